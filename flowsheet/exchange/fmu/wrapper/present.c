/* The core, which runs on from the memory, and can be made afresh from it at any time. */
#include "wrapper.h"

enum { PIECE_HEAD = 3, PIECE_NODES = 6 }; /* of a piece of FS_PAST */
static const int KEPT[MEMORY_COUNT] = {
    [TRUTHS] = FS_TRUTHS, [TICKS] = FS_TICKS, [ECHOES] = FS_ECHOES, [PAST] = FS_PAST};

/* Three tables of tolerances, which lie in `work`. */
static void tune(Instance *fmu, const Form *form, fs_table *given)
{
    double rtol = FIELD(fmu, RTOL), *atol = fmu->work, *limit = atol + form->size;
    double *sizes = limit + form->size;
    measure_scales(fmu, fmu->plant.forms, MEMORY(fmu, SCALED), fmu->scales);
    for (int place = 0; place < form->size; place++) {
        int slot = form->slots[place];
        limit[place] = place ? fmax(tolerance_of(fmu, slot), 1e-280) : 1;
        atol[place] = place ? fmax(fmax(0.01 * rtol * fmu->scales.own[slot], 1e-280),
                                   fmu->plant.least_shares[slot] * limit[place])
                            : 1;
        sizes[place] = limit[place] * (100 / rtol);
    }
    given[FS_ATOL] = (fs_table){atol, form->size};
    given[FS_LIMIT_ATOL] = (fs_table){limit, form->size};
    given[FS_SIZES] = (fs_table){sizes, form->size};
}

/* Replace the core by one at these arguments. Its other tables are the `earlier` core's, or else
 * the memory's. */
bool open_core(Instance *fmu, Form *form, const double *arguments, fs_run *earlier)
{
    double settings[FS_SETTING_COUNT] = {[FS_RTOL] = FIELD(fmu, RTOL),
                                         [FS_LONGEST_STEP] = INFINITY};
    fs_table given[FS_GIVEN_TABLES] = {
        [FS_LITERALS] = form->literals,
        [FS_LOW] = {form->low, form->size},
        [FS_HIGH] = {form->high, form->size},
        [FS_ARGUMENTS] = {arguments, form->size},
        [FS_SETTINGS] = {settings, FS_SETTING_COUNT},
    };
    tune(fmu, form, given);
    for (int k = TRUTHS; k < MEMORY_COUNT; k++) {
        fs_table *table = given + KEPT[k];
        *table = (fs_table){MEMORY(fmu, k), (int64_t)fmu->memory[k].count};
        if (earlier) table->data = fs_get(earlier, KEPT[k], &table->count);
    }
    fs_run *core;
    int status = fs_create(form->tables, given, &core);
    if (status) return fail_for_status(fmu, status);
    fs_destroy(fmu->core);
    fmu->core = core;
    fmu->form = form;
    memmove(fmu->present, arguments, sizeof(double) * (size_t)form->size);
    for (int slot = 0; slot < fmu->plant.slot_count; slot++) fmu->set_at[slot] = -1;
    return true;
}

/* Go back to what the memory holds. */
void drop_core(Instance *fmu)
{
    fs_destroy(fmu->core);
    fmu->core = NULL;
    fmu->form = fmu->plant.forms + (int)FIELD(fmu, FORM);
    memcpy(fmu->present, MEMORY(fmu, ARGUMENTS), sizeof(double) * (size_t)fmu->form->size);
    fmu->is_current = fmu->has_fired = fmu->knows[VALUES] = fmu->knows[IDLE_VALUES] = false;
}

/* How far back the dead times can ever look. */
static double longest_lag(Instance *fmu)
{
    Function *f = fmu->form->functions + DEAD_TIMES;
    double longest = 0;
    memcpy(fmu->trial, fmu->present, sizeof(double) * (size_t)fmu->form->size);
    if (!fmu->plant.has_fixed_lags || !evaluate_at(f, fmu->trial)) return INFINITY;
    for (int k = 0; k < f->count / 2; k++) longest = fmax(longest, f->values[k]);
    return longest;
}

/* The same, having first taken from the core as much of the past as is still needed. */
bool close_core(Instance *fmu)
{
    int64_t count, width = PIECE_HEAD + PIECE_NODES * (int64_t)fmu->form->dead_times.count;
    const double *past = fs_get(fmu->core, FS_PAST, &count);
    if (count && FIELD(fmu, HAS_START) != 0) {
        double now = MEMORY(fmu, ARGUMENTS)[0], oldest = now - 1.01 * longest_lag(fmu);
        while (count > width && past[count - width] >= now) count -= width;
        for (; count > width && past[width] < oldest; count -= width) past += width;
        if (!assign(fmu, &fmu->memory[PAST], past, (size_t)count)) return false;
    }
    drop_core(fmu);
    return true;
}

/* Make the present what the memory holds. */
bool remember(Instance *fmu)
{
    for (int k = TRUTHS; k < PAST; k++) {
        int64_t count;
        const double *table = fs_get(fmu->core, KEPT[k], &count);
        if (!assign(fmu, &fmu->memory[k], table, (size_t)count)) return false;
    }
    if (!assign(fmu, &fmu->memory[ARGUMENTS], fmu->present, (size_t)fmu->form->size)) return false;
    FIELD(fmu, FORM) = (double)(fmu->form - fmu->plant.forms);
    fmu->has_fired = false;
    return assign(fmu, &fmu->memory[CHANGES], NULL, fmu->memory[CHANGES].count);
}

/* Take the core's arguments, but for the roots that it has no need of. */
void read_present(Instance *fmu)
{
    Rows idle = fmu->form->idle;
    int64_t count;
    const double *arguments = fs_get(fmu->core, FS_ARGUMENTS, &count);
    for (int k = 0; k < idle.count; k++) fmu->trial[idle.at[k]] = fmu->present[idle.at[k]];
    memcpy(fmu->present, arguments, sizeof(double) * (size_t)count);
    for (int k = 0; k < idle.count; k++) fmu->present[idle.at[k]] = fmu->trial[idle.at[k]];
    fmu->knows[VALUES] = fmu->knows[IDLE_VALUES] = false;
}

/* Let the values jump that have been set. The tolerances follow one that changes its size. */
bool apply_changes(Instance *fmu)
{
    bool has_changed = false, has_new_size = false;
    read_present(fmu);
    for (int place = 1; place <= fmu->plant.constant_count; place++) {
        double value = MEMORY(fmu, CHANGES)[place], *scaled = MEMORY(fmu, SCALED) + place;
        if (isnan(value) || value == fmu->present[place]) continue;
        fmu->present[place] = value;
        has_changed = true;
        if (fabs(value) / 4 <= fabs(*scaled) && fabs(*scaled) <= 4 * fabs(value)) continue;
        *scaled = value;
        has_new_size = true;
    }
    int status = FS_OK;
    if (has_new_size) {
        fs_table given[FS_GIVEN_TABLES];
        tune(fmu, fmu->form, given);
        for (int k = FS_ATOL; !status && k <= FS_SIZES; k++)
            status = fs_set(fmu->core, k, given[k].data, given[k].count);
        if (!fit_bands(fmu, fmu->present)) return false;
    }
    if (has_changed && !status)
        status = fs_set(fmu->core, FS_ARGUMENTS, fmu->present, fmu->form->size);
    return !status || fail_for_status(fmu, status);
}
