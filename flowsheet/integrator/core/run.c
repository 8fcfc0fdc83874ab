/* A run from its creation to its end: the functions of core.h. */
#include "internal.h"

static double *doubles(fs_run *run, int count)
{
    return allocate(run, (size_t)count, sizeof(double));
}

static void copy_plant(fs_run *run, const fs_table *plant)
{
    for (int table = 0; table < FS_PLANT_TABLES; table++) {
        Ints *own = &run->tables[table];
        *own = (Ints){plant[table].data, (int)plant[table].count};
        if (table == FS_OPERATIONS || table == FS_JACOBIAN)
            continue; /* large, and soon done with */
        int32_t *copy = allocate(run, (size_t)own->count, sizeof(int32_t));
        if (copy && own->count) memcpy(copy, own->at, sizeof(int32_t) * (size_t)own->count);
        own->at = copy;
    }
    run->states = run->tables[FS_STATES].count;
    run->torn = run->tables[FS_TORN].count;
    run->unknowns = run->states + run->torn;
    run->delays = run->tables[FS_DELAYED].count;
    run->events = run->tables[FS_CONDITIONS].count;
    run->clocks = run->tables[FS_CLOCKS].count / 2;
    run->signal_count = run->tables[FS_SIGNALS].count / 3;
}

static void make_room(fs_run *run)
{
    int n = run->unknowns, nonzeros = run->tables[FS_JACOBIAN].count / 3;
    int margins = run->tables[FS_MARGINS].count, holdups = run->tables[FS_HOLDUPS].count;
    struct {
        double **array;
        int count;
    } arrays[] = {
        {&run->y, n},
        {&run->rates, n},
        {&run->end_rates, n},
        {&run->atol, n},
        {&run->tolerances, n},
        {&run->weights, n},
        {&run->noise, n},
        {&run->rate_noise, n},
        {&run->end_jacobian, nonzeros},
        {&run->other_jacobian, nonzeros},
        {&run->loop_guess, run->torn},
        {&run->loop_step, run->torn},
        {&run->loop_sizes, run->torn},
        {&run->loop_residuals, run->torn},
        {&run->loop_kept, run->torn},
        {&run->loop_start, run->torn},
        {&run->end_roots, run->torn},
        {&run->truths, run->events},
        {&run->saved, run->argument_count},
        {&run->rounding, margins},
        {&run->margin_noise, margins},
        {&run->lags, run->delays},
        {&run->largest_entering, run->delays},
        {&run->holdup_sizes, holdups},
        {&run->holdup_gaps, holdups},
        {&run->holdup_noise, holdups},
        {&run->watched, 2 * run->tables[FS_WATCHED].count},
    };
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
        *arrays[k].array = doubles(run, arrays[k].count);
    Lanes **in_lanes[] = {&run->Z, &run->guide, &run->residuals, &run->increments,
                          &run->other_increments};
    for (int k = 0; k < 5; k++) *in_lanes[k] = allocate(run, (size_t)n, sizeof(Lanes));
    run->vector = allocate(run, (size_t)n, sizeof(Triple));
    run->loop_vector = allocate(run, (size_t)run->torn, sizeof(Triple));
    run->epochs = allocate(run, (size_t)run->delays, sizeof(Lanes));
    run->firings = allocate(run, (size_t)run->events + 1, sizeof(Firings));
    run->signals = allocate(run, (size_t)run->signal_count, sizeof(Signal));
    run->moving = allocate(run, (size_t)run->argument_count, sizeof(int));
    int lengths[][2] = {
        {FS_CULPRIT, 3}, {FS_TRIAL, run->argument_count}, {FS_COUNTS, FS_COUNT_COUNT}};
    for (int k = 0; k < 3; k++) {
        double *table = append(run, &run->lists[lengths[k][0]], (size_t)lengths[k][1]);
        if (table) memset(table, 0, sizeof(double) * (size_t)lengths[k][1]);
    }
}

static int replace(fs_run *run, int table, const double *data, int64_t count)
{
    if (count < 0 || (count && !data) || !is_sound_table(run, table, data, (size_t)count))
        return FS_BAD_DATA;
    size_t length = table == FS_TRUTHS ? (size_t)run->events : (size_t)count;
    run->lists[table].count = 0;
    double *copy = append(run, &run->lists[table], length);
    if (!copy) return FS_NO_MEMORY;
    memset(copy, 0, sizeof(double) * length);
    if (count) memcpy(copy, data, sizeof(double) * (size_t)count);
    if (table == FS_OUTPUT_TIMES) run->next_output = 0;
    if (table == FS_SETTINGS) run->rtol = larger(copy[FS_RTOL], 3e-14);
    return FS_OK;
}

static void take_up_arguments(fs_run *run)
{
    run->arguments = TABLE(run, FS_ARGUMENTS);
    run->t = run->arguments[0];
    for (int i = 0; i < run->unknowns; i++) run->y[i] = run->arguments[run->places[i]];
    run->must_restart = run->is_changed = true;
    run->is_pending = false;
}

/* The places of all that moves, in the order of a row, which ends with the unknowns. */
static void list_moving(fs_run *run)
{
    static const int ROLES[] = {FS_HELD, FS_DELAYED, FS_STATES, FS_TORN};
    const double *pieces = TABLE(run, FS_PIECES), *sines = TABLE(run, FS_SINES);
    run->moving_count = 1;
    for (int k = 0; k < run->signal_count; k++) {
        const int32_t *row = run->tables[FS_SIGNALS].at + 3 * k;
        run->signals[k] = (Signal){row[0], row[1], row[2], 0, pieces, sines};
        run->moving[run->moving_count++] = row[0];
        pieces += 3 * row[1];
        sines += 2 * row[2];
    }
    for (int r = 0; r < 4; r++)
        for (int k = 0; k < run->tables[ROLES[r]].count; k++)
            run->moving[run->moving_count++] = run->tables[ROLES[r]].at[k];
    run->places = run->moving + run->moving_count - run->unknowns;
}

static int build(fs_run *run, const fs_table *plant, const fs_table *given)
{
    run->argument_count = (int)given[FS_ARGUMENTS].count;
    run->changed_loop = -1;
    copy_plant(run, plant);
    make_room(run);
    for (int table = 0; table < FS_GIVEN_TABLES && !run->status; table++)
        run->status = (fs_status)replace(run, table, given[table].data, given[table].count);
    if (run->status) return run->status;
    list_moving(run);
    take_up_arguments(run);
    build_method(&run->method);
    build_programs(run);
    if (run->status) return run->status;
    build_sparse(run, &run->newton, 0);
    build_sparse(run, &run->loops, run->states);
    build_scan(run, &run->timers);
    build_scan(run, &run->indicators);
    start_history(run);
    if (!given[FS_TRUTHS].count) set_first_truths(run);
    return run->status;
}

int fs_create(const fs_table *plant, const fs_table *given, fs_run **run)
{
    if (!run) return FS_BAD_DATA;
    *run = NULL;
    if (!plant || !given || !is_sound_plant(plant, given)) return FS_BAD_DATA;
    fs_run *made = calloc(1, sizeof *made);
    int status = made ? build(made, plant, given) : FS_NO_MEMORY;
    if (status) fs_destroy(made);
    else *run = made;
    return status;
}

/* Pause if a watched node has moved by a tenth since the caller last heard of it. */
static void watch_for_drift(fs_run *run)
{
    int count = run->programs[WATCHED].count;
    double *told = run->watched, *largest = run->watched + count;
    bool drifted = false;
    if (run->status || !count) return;
    execute(run, WATCHED, 0);
    for (int k = 0; k < count; k++) {
        double value = OUTPUT(run, WATCHED, k)[0];
        largest[k] = larger(fabs(value), largest[k]);
        drifted |= fabs(value - told[k]) > 0.1 * larger(fabs(told[k]), 0.1 * largest[k]);
    }
    for (int k = 0; drifted && k < count; k++) told[k] = OUTPUT(run, WATCHED, k)[0];
    if (drifted) run->status = FS_DRIFTED;
}

int fs_advance(fs_run *run, double end, double work)
{
    if (!run || !(end >= run->t && isfinite(end))) return FS_BAD_DATA;
    if (run->status >= FS_ENDED) return run->status;
    if (end != run->end) { /* the pace is judged against the end, and a stop may lie beyond it */
        run->progress =
            (Progress){.idle_since = run->t, .window_start = run->t, .doubling_start = run->t};
        if (run->is_pending) return FS_BAD_DATA;
        run->must_restart = true;
        run->end = end;
    }
    run->status = FS_OK;
    for (run->work = 0; !run->status;) {
        if (run->is_pending) {
            record_step(run);
            if (run->status) break;
            commit_step(run);
            check_progress(run, true);
            if (!run->must_restart) watch_for_drift(run);
        } else if (run->must_restart) {
            restart(run);
            watch_for_drift(run);
        } else if (run->t >= end) {
            break;
        } else if (!(run->work < work)) {
            run->status = FS_PAUSED;
        } else {
            attempt_step(run);
            if (!run->is_pending) check_progress(run, false);
        }
    }
    return run->status;
}

int fs_evaluate(fs_run *run, double *arguments, double *watched)
{
    if (!run || !arguments || !watched || run->is_pending) return FS_BAD_DATA;
    spread_arguments(run, arguments);
    for (int i = 0; i < run->unknowns; i++) run->y[i] = arguments[run->places[i]];
    bool is_solved = solve_loops(run, 0, true);
    for (int i = run->states; is_solved && i < run->unknowns; i++)
        arguments[run->places[i]] = run->registers[run->places[i]][0];
    execute(run, WATCHED, 0);
    for (int k = 0; k < run->programs[WATCHED].count; k++) watched[k] = OUTPUT(run, WATCHED, k)[0];
    take_up_arguments(run);
    return run->status == FS_NO_MEMORY ? FS_NO_MEMORY : is_solved ? FS_OK : FS_NO_ROOT;
}

int fs_set(fs_run *run, int table, const double *data, int64_t count)
{
    if (!run || table < FS_ARGUMENTS || table > FS_OUTPUT_TIMES) return FS_BAD_DATA;
    if (table == FS_ARGUMENTS &&
        (run->is_pending || !data || count < 1 || data[0] != run->arguments[0]))
        return FS_BAD_DATA;
    if (table == FS_ARGUMENTS) save_arguments(run);
    int status = replace(run, table, data, count);
    if (status || table != FS_ARGUMENTS) return status;
    take_up_arguments(run);
    record_again(run);
    return FS_OK;
}

const double *fs_get(fs_run *run, int table, int64_t *count)
{
    if (count) *count = 0;
    if (!run || !count || table < 0 || table >= FS_RUN_TABLES) return NULL;
    List *list = &run->lists[table];
    *count = (int64_t)list->count;
    if (table == FS_ROWS || table == FS_EVENTS) list->count = 0;
    return list->at;
}

void fs_destroy(fs_run *run)
{
    if (run) release_all(run);
    free(run);
}
