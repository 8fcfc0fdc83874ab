/* A restart: all that jumps at one time. Signals go on to their next pieces, the loops are solved
 * afresh, and events fire until none is left to. Then the clocks that are due take their turns.
 */
#include "internal.h"

enum { MOST_ROUNDS = 100 };
static const double SUMMED_TIME = 1e-12; /* the share by which rounding moves a sum of 10⁴ times */

/* How many timers have come to their switch by a time, from where they stood in `timers.low`. */
static int timers_reached(fs_run *run, double t)
{
    const Scan *s = &run->timers;
    int count = 0;
    set_time(run, 0, t);
    execute(run, TIMERS, 0);
    for (int k = 0; k < s->count; k++) {
        double was = s->low[k], is = OUTPUT(run, TIMERS, k)[0];
        count += s->flags[k] & FS_LEVEL ? is < was || is > was
                                        : (was > 0 && is <= 0) || (was < 0 && is >= 0);
    }
    return count;
}

/* The conditions in lane 0. A timer that only rounding keeps from the present counts as due, so it
 * comes before a tick at the same time, and durations that are added up are put back in step. */
static void read_conditions(fs_run *run)
{
    double now = run->registers[0][0], before = now, due = now + SUMMED_TIME * now;
    if (run->timers.count) {
        execute(run, TIMERS, 0);
        for (int k = 0; k < run->timers.count; k++) run->timers.low[k] = OUTPUT(run, TIMERS, k)[0];
        int count = timers_reached(run, due);
        for (double t; count && (t = (before + due) / 2) > before && t < due;)
            *(timers_reached(run, t) < count ? &before : &due) = t;
        set_time(run, 0, count ? due : now);
    }
    execute(run, CONDITIONS, 0);
    if (run->timers.count) set_time(run, 0, now);
}

/* Whether a condition has turned true in lane 0. Those that have turned false are noted. */
bool condition_rises(fs_run *run, double *truths)
{
    bool rises = false;
    read_conditions(run);
    for (int k = 0; k < run->events; k++) {
        if (OUTPUT(run, CONDITIONS, k)[0] == 0) truths[k] = 0;
        else rises |= truths[k] == 0;
    }
    return rises;
}

static void note(fs_run *run, double number)
{
    double *entry = append(run, &run->lists[FS_EVENTS], 1);
    if (entry) *entry = number;
}

void note_root_change(fs_run *run, int loop)
{
    note(run, run->t);
    note(run, -1 - loop);
    run->generation = 0;
    run->shows_jump = true;
    check_chatter(run, run->events, -1 - loop);
}

/* Move each signal on to its present piece, and return the time of the next knot. */
static double advance_signals(fs_run *run)
{
    double next_knot = INFINITY;
    for (Signal *s = run->signals; s < run->signals + run->signal_count; s++) {
        for (; s->piece + 1 < s->piece_count && s->pieces[3 * s->piece + 3] <= run->t; s->piece++)
            run->generation = 0;
        if (s->piece + 1 < s->piece_count)
            next_knot = smaller(next_knot, s->pieces[3 * s->piece + 3]);
    }
    return next_knot;
}

/* Bring the signals, the dead times and the loops up to the present, in lane 0. */
static bool refresh(fs_run *run)
{
    run->loop_failures = 2; /* after a jump, the last roots may be far off */
    bool is_defined = load(run, 0, 0) && solve_loops(run, 0, true);
    run->loop_failures = 0;
    if (!is_defined) return run->status = run->cause, false;
    keep_arguments(run, 0);
    return true;
}

/* Carry out the events whose conditions have turned true, all from the values before any. */
static bool fire(fs_run *run)
{
    Ints resets = run->tables[FS_RESETS];
    double *truths = TABLE(run, FS_TRUTHS), *fires = run->truths;
    bool sets_more_than_held = false, ends = false, needs_caller = false;
    if (!run->events || !condition_rises(run, truths)) return false;
    for (int k = 0; k < run->events; k++)
        fires[k] = OUTPUT(run, CONDITIONS, k)[0] != 0 && truths[k] == 0;
    for (int k = 0; k < resets.count; k += 3) {
        bool is_held = false;
        for (int j = 0; fires[resets.at[k]] && j < run->tables[FS_HELD].count; j++)
            is_held |= run->tables[FS_HELD].at[j] == resets.at[k + 1];
        sets_more_than_held |= fires[resets.at[k]] && !is_held;
    }
    /* A spill must not hide a start above the brim. */
    if (sets_more_than_held && !(check_limits(run) && load(run, 0, 0))) return false;

    execute(run, RESETS, 0);
    save_arguments(run);
    for (int event = 0; event < run->events && !run->status; event++) {
        if (!fires[event]) continue;
        truths[event] = 1;
        ends |= run->tables[FS_EVENT_KINDS].at[event] == FS_ENDS_RUN;
        note(run, run->t);
        note(run, event);
        for (int k = 0; k < resets.count; k += 3) {
            if (resets.at[k] != event) continue;
            double value = OUTPUT(run, RESETS, k / 3)[0];
            note(run, value);
            if (!isfinite(value)) run->status = FS_BAD_RESET, TABLE(run, FS_CULPRIT)[0] = event;
            else if (resets.at[k + 1]) run->arguments[resets.at[k + 1]] = value;
            else needs_caller = true;
        }
        if (!run->status) check_chatter(run, event, event);
    }
    for (int i = 0; i < run->states; i++) run->y[i] = run->arguments[run->places[i]];
    for (int k = 0; k < run->tables[FS_HELD].count; k++) {
        int place = run->tables[FS_HELD].at[k];
        EACH_LANE(lane) run->registers[place][lane] = run->arguments[place];
    }
    run->generation = 0;
    run->shows_jump = true;
    run->has_ended |= ends;
    if (needs_caller && !run->status) run->status = FS_NEEDS_RESET;
    return !run->status;
}

/* What is true from the outset has not turned true, unless its event says that it counts. */
void set_first_truths(fs_run *run)
{
    if (!run->events) return;
    spread_arguments(run, run->arguments);
    execute(run, CONDITIONS, 0);
    for (int k = 0; k < run->events; k++) TABLE(run, FS_TRUTHS)
    [k] = OUTPUT(run, CONDITIONS, k)[0] != 0 && run->tables[FS_EVENT_KINDS].at[k] == FS_ON_CHANGE;
}

/* Before a jump, so that a root can be traced back across it. */
void save_arguments(fs_run *run)
{
    if (!run->torn || run->has_saved) return;
    memcpy(run->saved, run->arguments, sizeof(double) * (size_t)run->argument_count);
    run->has_saved = true;
}

/* And after it. The caller may have changed any constant. */
static void note_any_root_change(fs_run *run)
{
    if (!run->has_saved) return;
    if (run->is_changed) spread_arguments(run, run->saved);
    int loop = changed_root(run, run->saved, run->y + run->states);
    if (run->is_changed) spread_arguments(run, run->arguments);
    if (loop >= 0) note_root_change(run, loop);
    run->has_saved = false;
}

static void fire_all(fs_run *run)
{
    int most = MOST_ROUNDS + run->events;
    for (int round = 0; round < most && !run->status && fire(run) && refresh(run); round++)
        note_any_root_change(run);
}

void restart(fs_run *run)
{
    bool follows_step = !run->is_changed, is_at_timer = run->t >= run->stop && run->timer_flags;
    if (is_at_timer || run->ends_in_jump) run->generation = 0;
    run->shows_jump |= is_at_timer && run->timer_flags & READS_TIME;
    run->restarted_at = run->t;
    run->latest = INFINITY;
    run->t_rest = 0;
    if (run->is_changed) {
        run->generation = 0;
        spread_arguments(run, run->arguments);
        measure_rounding(run);
    }
    pass_echoes(run);
    double stop = smaller(advance_signals(run), run->end);
    if (follows_step) note_holdups(run), save_arguments(run);
    if (!refresh(run) || (follows_step && !holdups_are_continuous(run))) return;
    note_any_root_change(run);
    do fire_all(run);
    while (!run->status && take_turn(run));
    run->is_changed = false;
    if (run->status || !check_limits(run)) return;
    if (run->delays && load(run, 0, 0)) send_echoes(run);

    List echoes = run->lists[FS_ECHOES];
    stop = stop_or_tick(run, stop);
    set_stop(run, echoes.count && echoes.at[0] < stop - 1e-13 * stop ? echoes.at[0] : stop);
    record_present(run);
    run->timers_clear_until = run->t;
    run->generation = FINAL_GENERATION;
    run->timer_flags = 0;
    run->guide_step = run->last_error = 0;
    run->must_restart = run->has_jacobian = run->is_before_switch = run->shows_jump =
        run->ends_in_jump = false;
    if (run->has_ended && !run->status) run->status = FS_ENDED;
}
