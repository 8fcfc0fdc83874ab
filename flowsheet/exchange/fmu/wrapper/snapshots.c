/* Get, set and serialize the state, which is a copy of the memory's tables in one block.
 *
 * Getting it makes the core afresh, as setting it does, so both runs go on with the very same bits.
 */
#include "wrapper.h"

typedef struct {
    uint32_t checksum; /* of all that follows, once it is serialized */
    uint32_t plant;    /* that plant's own */
    uint64_t counts[MEMORY_COUNT];
    double numbers[];
} Snapshot;

static size_t size_of(const Snapshot *snapshot)
{
    size_t size = sizeof *snapshot;
    for (int k = 0; k < MEMORY_COUNT; k++) size += sizeof(double) * (size_t)snapshot->counts[k];
    return size;
}

/* The tables that only the core reads are checked by the core. */
static bool suits(const Plant *plant, const Snapshot *snapshot)
{
    const uint64_t *counts = snapshot->counts;
    const double *fields = snapshot->numbers;
    if (snapshot->plant != plant->checksum || counts[FIELDS] != FIELD_COUNT) return false;
    for (int k = GIVEN; k <= SCALED; k++)
        if (counts[k] != (uint64_t)plant->forms->size) return false;
    return counts[DOUBTED] == (uint64_t)plant->doubts.count && fields[MODE] >= INSTANTIATED &&
           fields[MODE] <= BROKEN && fields[FORM] >= 0 && fields[FORM] < plant->form_count &&
           counts[ARGUMENTS] == (uint64_t)plant->forms[(int)fields[FORM]].size;
}

Outcome get_snapshot(Instance *fmu, const char *function, void **state)
{
    Snapshot head = {0, 0, {0}};
    if (!may_call(fmu, function, ANY_MODE) || !is_given(fmu, state, 1) || !close_core(fmu))
        return FAILED;
    head.plant = fmu->plant.checksum;
    for (int k = 0; k < MEMORY_COUNT; k++) head.counts[k] = fmu->memory[k].count;
    Snapshot *snapshot = realloc(*state, size_of(&head));
    if (!snapshot) return fail_for_status(fmu, FS_NO_MEMORY), FAILED;
    *state = memcpy(snapshot, &head, sizeof head);
    double *at = snapshot->numbers;
    for (int k = 0; k < MEMORY_COUNT; at += head.counts[k++])
        memcpy(at, MEMORY(fmu, k), sizeof(double) * fmu->memory[k].count);
    return outcome_of(fmu);
}

Outcome set_snapshot(Instance *fmu, const char *function, const void *state)
{
    const Snapshot *snapshot = state;
    if (!may_call(fmu, function, ANY_MODE) || !is_given(fmu, state, 1)) return FAILED;
    if (!suits(&fmu->plant, snapshot)) return fail(fmu, "That state is not of this FMU."), FAILED;
    Numbers memory[MEMORY_COUNT] = {{NULL, 0}};
    const double *at = snapshot->numbers;
    for (int k = 0; k < MEMORY_COUNT; at += snapshot->counts[k++])
        assign(fmu, memory + k, at, (size_t)snapshot->counts[k]);
    for (int k = 0; k < MEMORY_COUNT; k++) { /* all or nothing */
        free(fmu->outcome == FINE ? MEMORY(fmu, k) : memory[k].at);
        if (fmu->outcome == FINE) fmu->memory[k] = memory[k];
    }
    if (fmu->outcome == FINE) drop_core(fmu);
    return outcome_of(fmu);
}

Outcome free_snapshot(Instance *fmu, const char *function, void **state)
{
    if (may_call(fmu, function, ANY_MODE) && state) free(*state), *state = NULL;
    return outcome_of(fmu);
}

Outcome measure_snapshot(Instance *fmu, const char *function, const void *state, size_t *size)
{
    if (may_call(fmu, function, ANY_MODE) && is_given(fmu, state, 1) && is_given(fmu, size, 1))
        *size = size_of(state);
    return outcome_of(fmu);
}

Outcome write_snapshot(Instance *fmu, const char *function, const void *state, void *bytes,
                       size_t size)
{
    if (!may_call(fmu, function, ANY_MODE) || !is_given(fmu, state, 1) || !is_given(fmu, bytes, 1))
        return FAILED;
    size_t needed = size_of(state);
    if (size < needed) return fail(fmu, "There is too little room for that state."), FAILED;
    uint32_t checksum = checksum_of((const char *)state + 4, needed - 4);
    memcpy(memcpy(bytes, state, needed), &checksum, 4);
    return outcome_of(fmu);
}

static bool is_whole(const Snapshot *snapshot, size_t size)
{
    for (int k = 0; k < MEMORY_COUNT; k++) {
        if (snapshot->counts[k] > (size - sizeof *snapshot) / sizeof(double)) return false;
        size -= sizeof(double) * (size_t)snapshot->counts[k];
    }
    return snapshot->checksum == checksum_of((const char *)snapshot + 4, size_of(snapshot) - 4);
}

Outcome read_snapshot(Instance *fmu, const char *function, const void *bytes, size_t size,
                      void **state)
{
    if (!may_call(fmu, function, ANY_MODE) || !is_given(fmu, bytes, 1) || !is_given(fmu, state, 1))
        return FAILED;
    Snapshot *snapshot = malloc(size + 1);
    if (!snapshot) return fail_for_status(fmu, FS_NO_MEMORY), FAILED;
    memcpy(snapshot, bytes, size);
    if (size >= sizeof *snapshot && is_whole(snapshot, size) && suits(&fmu->plant, snapshot)) {
        *state = snapshot;
        return FINE;
    }
    free(snapshot);
    return fail(fmu, "Those bytes are damaged, or are no state of this FMU."), FAILED;
}
