/* An instance from its creation to its end, and the standard's calling sequence. */
#include "wrapper.h"

static const double USUAL_RTOL = 1e-8, LEAST_RTOL = 1e-14; /* as for `simulate` */

typedef union Block {
    union Block *next;
    long double alignment;
} Block;

/* Zeroed memory that lasts as long as the instance. */
void *lasting(Instance *fmu, size_t count, size_t size)
{
    Block *block = count < SIZE_MAX / 2 / size ? calloc(1, sizeof(Block) + count * size) : NULL;
    if (!block) return fail_for_status(fmu, FS_NO_MEMORY), NULL;
    block->next = fmu->blocks;
    fmu->blocks = block;
    return block + 1;
}

/* Make a table a copy of some values, or with none of those all NaN. */
bool assign(Instance *fmu, Numbers *numbers, const double *values, size_t count)
{
    if (count != numbers->count || !numbers->at) {
        double *at = realloc(numbers->at, sizeof(double) * (count + 1));
        if (!at) return fail_for_status(fmu, FS_NO_MEMORY);
        *numbers = (Numbers){at, count};
    }
    for (size_t k = 0; k < count; k++) numbers->at[k] = values ? values[k] : NAN;
    return true;
}

/* Each call of the importer's begins with this, and ends with `outcome_of`. */
bool may_call(Instance *fmu, const char *function, int modes)
{
    if (!fmu) return false;
    int mode = (int)FIELD(fmu, MODE);
    fmu->outcome = FINE;
    return mode & modes || fail(fmu, "`%s` may not be called %s.", function,
                                mode == INSTANTIATED   ? "before the initialization"
                                : mode == INITIALIZING ? "during the initialization"
                                : mode == STEPPING     ? "after the initialization"
                                : mode == TERMINATED   ? "after the run has been terminated"
                                                       : "after an error. Reset the FMU, or set "
                                                         "an earlier state");
}

Outcome outcome_of(const Instance *fmu) { return fmu ? fmu->outcome : FAILED; }

/* Whether there is an argument that must point to `count` items. */
bool is_given(Instance *fmu, const void *argument, size_t count)
{
    return argument || !count || fail(fmu, "An argument is a null pointer.");
}

Outcome refuse_call(Instance *fmu, const char *function, const char *reason)
{
    if (may_call(fmu, function, ANY_MODE))
        fail(fmu, "`%s` may not be called: this FMU %s.", function, reason);
    return FAILED;
}

static bool make_room(Instance *fmu)
{
    size_t slots = (size_t)fmu->plant.slot_count + 1, places = (size_t)fmu->plant.most_arguments;
    double **by_slot[] = {&fmu->values,
                          &fmu->set_at,
                          &fmu->set_to,
                          &fmu->scales.own,
                          &fmu->scales.typical,
                          &fmu->trial_scales.own,
                          &fmu->trial_scales.typical};
    for (int k = 0; k < 7; k++) *by_slot[k] = lasting(fmu, slots, sizeof(double));
    fmu->present = lasting(fmu, places, sizeof(double));
    fmu->trial = lasting(fmu, places, sizeof(double));
    fmu->work = lasting(fmu, 4 * slots, sizeof(double));
    return fmu->outcome == FINE;
}

static bool set_up(Instance *fmu, const char *name, const char *token, const char *folder,
                   const char *refusal)
{
    if (!(fmu->name = lasting(fmu, name ? strlen(name) + 1 : 1, 1))) return false;
    if (name) memcpy(fmu->name, name, strlen(name));
    if (refusal) return fail(fmu, "This FMU %s.", refusal);
    if (!folder) return fail(fmu, "This FMU needs its folder `resources`, but is given none.");
    if (!read_plant(fmu, folder)) return false;
    if (!token || strcmp(token, text_at(fmu->plant.token, 0)))
        return fail(fmu, "The model description is not that of the plant in `%s`.", folder);
    return make_room(fmu) && reset_instance(fmu);
}

/* NULL if it fails, as it does if there is a `refusal` of what the importer has asked for. */
Instance *instantiate(const char *name, const char *token, const char *folder, Logger logger,
                      bool is_logging, const char *refusal)
{
    Instance *fmu = calloc(1, sizeof *fmu);
    if (!fmu) return NULL;
    fmu->logger = logger;
    choose_logging(fmu, is_logging, 0, NULL);
    if (set_up(fmu, name, token, folder, refusal)) return fmu;
    free_instance(fmu);
    return NULL;
}

void free_instance(Instance *fmu)
{
    if (!fmu) return;
    fs_destroy(fmu->core);
    release_plant(&fmu->plant);
    for (int k = 0; k < MEMORY_COUNT; k++) free(fmu->memory[k].at);
    for (Block *block = fmu->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
    free(fmu);
}

bool reset_instance(Instance *fmu)
{
    double fields[FIELD_COUNT] = {
        [MODE] = INSTANTIATED, [RTOL] = USUAL_RTOL, [STOP_TIME] = INFINITY};
    size_t size = (size_t)fmu->plant.forms->size;
    const double *start = fmu->plant.exported;
    const double *contents[MEMORY_COUNT] = {
        [FIELDS] = fields, [SCALED] = start, [ARGUMENTS] = start};
    size_t counts[MEMORY_COUNT] = {FIELD_COUNT, size, size, size, (size_t)fmu->plant.doubts.count,
                                   size};
    for (int k = 0; k < MEMORY_COUNT; k++)
        if (!assign(fmu, &fmu->memory[k], contents[k], counts[k])) return false;
    drop_core(fmu);
    return true;
}

/* A tolerance can only be tightened, since importers ask for loose ones unbidden. */
bool set_experiment(Instance *fmu, double tolerance, double start, double stop)
{
    if (!isfinite(start) || !(stop >= start))
        return fail(fmu, "A run cannot go from %g s to %g s.", start, stop);
    FIELD(fmu, RTOL) = tolerance > 0 ? fmax(fmin(tolerance, USUAL_RTOL), LEAST_RTOL) : USUAL_RTOL;
    FIELD(fmu, START_TIME) = FIELD(fmu, TIME) = start;
    FIELD(fmu, STOP_TIME) = stop;
    FIELD(fmu, HAS_START) = false;
    drop_core(fmu);
    if (start != 0 && fmu->plant.reads_time) {
        say(fmu, "The run starts at %g s, and the plant's `TIME` counts from there.", start);
        send_message(fmu, LOG_WARNINGS);
    }
    return true;
}

void end_initialization(Instance *fmu)
{
    if (!catch_up(fmu)) return;
    FIELD(fmu, MODE) = STEPPING;
    warn_of_doubts(fmu);
}

void terminate_run(Instance *fmu)
{
    if (catch_up(fmu)) FIELD(fmu, MODE) = TERMINATED;
}
