/* The choice of steps: how long one may be, whether it is kept, and how far.
 *
 * The length follows Gustafsson's predictive controller (ACM Trans. Math. Softw. 20, 1994). A step
 * ends exactly at each stop: a signal's knot, a timer, an echo, or the end. A switch within a step
 * is crossed if the polynomial keeps to the equations on both sides of it. Otherwise the step is
 * aimed to end just short of the switch, and a sliver of that polynomial hops across.
 */
#include "internal.h"

static const double SAFETY = 0.85, MOST_GROWTH = 8, MOST_SHRINKING = 0.1;
enum { JUMPS = FS_LEVEL | FS_IN_DELAYED }; /* the switches at which a run restarts */
static const double SHORTEST = 1e-100;     /* s: a stop may be nearer, but 1/h must not overflow */
static const double EXPONENT = 1.0 / (STAGES + 1);

static double until_stop(const fs_run *run) { return run->stop - run->t - run->t_rest; }

void set_stop(fs_run *run, double stop)
{
    run->stop = stop;
    run->latest = larger(nextafter(stop, -INFINITY), run->t);
}

/* A timer within reach becomes the next stop. */
static void look_ahead(fs_run *run, double h)
{
    double horizon = smaller(run->t + 1.01 * h, run->latest);
    Crossing crossing;
    if (!run->timers.count || horizon <= run->timers_clear_until) return;
    start_scan(&run->timers, run->timers_clear_until, horizon);
    if (next_crossing(run, &run->timers, &crossing)) {
        set_stop(run, larger(crossing.after, nextafter(run->t, INFINITY)));
        run->timer_flags = crossing.flags;
    }
    run->timers_clear_until = horizon;
}

/* A hundredth of the time in which the fastest state would change by its size. */
static double first_step(const fs_run *run)
{
    double speed = 0;
    for (int i = 0; i < run->states; i++)
        speed =
            worst(speed, run->rates[i] / (fabs(run->y[i]) + TABLE(run, FS_SIZES)[run->places[i]]));
    return larger(smaller(0.01 / speed, run->end - run->t), SHORTEST);
}

static void choose_length(fs_run *run)
{
    if (!(run->next_step > 0)) run->next_step = first_step(run);
    double h = smaller(run->next_step, TABLE(run, FS_SETTINGS)[FS_LONGEST_STEP]);
    h = smaller(h, longest_step_in_history(run));
    look_ahead(run, h);
    double room = until_stop(run);
    run->reaches_stop = h >= room * (1 - 1e-9);
    run->h = run->reaches_stop  ? larger(room, SHORTEST)
             : run->aim == FREE ? smaller(h, room / 2)
                                : h;
    run->is_curbed = run->h < run->next_step;
}

static void reject(fs_run *run, double h)
{
    run->next_step = h;
    run->rejections++;
    TABLE(run, FS_COUNTS)[FS_REJECTED]++;
}

/* Take a shorter step to a place in this one, and then go on as before. */
static void aim_at(fs_run *run, double theta, double resumed, Aim aim)
{
    run->resumed_step = larger(run->resumed_step, resumed);
    run->aim = aim;
    reject(run, theta * run->h);
}

static bool is_momentary(const fs_run *run, double length)
{
    return length <= 1e-10 * run->t + 1e-14 * (run->end - run->restarted_at);
}

static bool keeps_its_roots(fs_run *run)
{
    if (!run->torn) return true;
    if (!load(run, 0, run->cut)) return false;
    for (int i = run->states; i < run->unknowns; i++)
        run->end_roots[i - run->states] = run->registers[run->places[i]][0];
    run->changed_loop = changed_root(run, run->arguments, run->end_roots);
    return run->changed_loop < 0 || is_momentary(run, run->cut * run->h);
}

/* The last checks of a step that is to be kept as far as a crossing, or its end. */
static bool accept(fs_run *run, Crossing end)
{
    run->cut = end.after;
    run->last_inside = end.before;
    run->ends_in_jump = end.flags & JUMPS;
    run->is_pending = keeps_its_roots(run) && holdups_are_resolved(run) && record_history(run);
    return run->is_pending;
}

/* Along the prediction, which knows only this side of any switch: hop across one, or aim at it. */
static bool deal_with_switch(fs_run *run, bool may_aim)
{
    Crossing crossing;
    if (!run->indicators.count) return false;
    predict(run, true);
    start_scan(&run->indicators, 0, 1);
    memcpy(run->truths, TABLE(run, FS_TRUTHS), sizeof(double) * (size_t)run->events);
    fs_status cause = run->cause;
    bool is_found = next_crossing(run, &run->indicators, &crossing) &&
                    !(crossing.flags & (IS_MARGIN | CUT_SHORT));
    bool is_near = is_found && defect_between(run, 0, crossing.before, false) <= 0.1;
    run->cause = cause;
    if (is_near && accept(run, crossing)) {
        run->next_step = run->h * (may_aim ? 0.5 : 1);
        run->is_hop = true;
        return true;
    }
    if (!is_found || !may_aim || is_near) return false;
    aim_at(run,
           larger(crossing.before * 0.9999, 1e-3) *
               (run->rejections ? smaller(1, 0.5 / crossing.before) : 1),
           run->h / 2, AT_SWITCH);
    return true;
}

static void refuse(fs_run *run, double error)
{
    double shrink = isnan(error) ? 0.4 : larger(SAFETY * pow(error, -EXPONENT), MOST_SHRINKING);
    run->loop_failures += run->cause == FS_NO_ROOT;
    if (deal_with_switch(run, true)) return;
    if (isnan(error)) run->guide_step = 0;
    run->aim = FREE;
    run->resumed_step = 0;
    reject(run, run->h * (run->rejections > 1 ? smaller(shrink, 0.2) : shrink));
}

/* A step across a corner can overshoot a limit falsely, so the limit is approached in steps. */
static void approach_limit(fs_run *run, const Crossing *crossing)
{
    if (is_momentary(run, crossing->after * run->h)) {
        run->status = FS_LIMIT_CROSSED;
        TABLE(run, FS_CULPRIT)[0] = crossing->margin;
    }
    reject(run, run->h * larger(0.9 * crossing->before, 0.01));
}

static bool keeps_to_equations(fs_run *run, double from, double to)
{
    double error = defect_between(run, from, to, true);
    if (error > 1) refuse(run, error);
    return error <= 1;
}

/* Follow the step through its crossings, to the `end` of what is kept. False if it is retaken. */
static bool inspect(fs_run *run, Crossing *end)
{
    double from = 0;
    Crossing crossing;
    *end = (Crossing){1, 1, 0, -1};
    start_scan(&run->indicators, 0, 1);
    while (next_crossing(run, &run->indicators, &crossing)) {
        if (run->indicators.has_failed || crossing.after == 0) return refuse(run, NAN), false;
        if (crossing.flags & FS_IN_RATES) {
            if (!keeps_to_equations(run, from, crossing.before)) return false;
            from = crossing.after;
        }
        bool has_event = crossing.flags & IS_CONDITION && load(run, 0, crossing.after) &&
                         condition_rises(run, run->truths);
        if (!has_event && crossing.flags & IS_MARGIN) return approach_limit(run, &crossing), false;
        if (has_event || crossing.flags & (JUMPS | CUT_SHORT)) {
            *end = crossing;
            break;
        }
    }
    if (from > 0 && from < end->after && !keeps_to_equations(run, from, end->before)) return false;
    if (end->after < 1e-4 || end->after > 0.999 || run->aim == AT_EVENT) return true;
    /* A step's end is of order 9, and its inside only of order 5. */
    memcpy(run->guide, run->Z, sizeof(Lanes) * (size_t)run->states);
    run->guide_step = run->h;
    run->guide_origin = 0;
    aim_at(run, end->after * (1 + 1e-5), run->h, AT_EVENT);
    return false;
}

static void choose_next_length(fs_run *run, double error)
{
    error = larger(error, 1e-12);
    double growth = SAFETY * pow(error, -EXPONENT);
    if (run->last_error > 0 && !run->is_curbed && run->aim == FREE)
        growth *= smaller(1, run->h / run->last_step * pow(run->last_error / error, EXPONENT));
    double h = run->h * clamped(growth, 0.2, run->rejections ? 1 : MOST_GROWTH);
    run->next_step = run->is_curbed && growth > 1 ? larger(h, run->next_step) : h;
    run->last_error = run->is_curbed || run->aim != FREE ? 0 : larger(error, 0.01);
    run->last_step = run->h;
    if (run->aim != FREE) run->next_step = larger(run->next_step, run->resumed_step);
}

/* Try one step. If it is good, it is left pending, to be recorded and then committed. */
void attempt_step(fs_run *run)
{
    run->is_hop = run->ends_in_jump = run->indicators.met_noise = false;
    if (!prepare_step(run)) {
        run->status = run->cause;
        return;
    }
    choose_length(run);
    memcpy(run->truths, TABLE(run, FS_TRUTHS), sizeof(double) * (size_t)run->events);
    bool is_before_switch = run->is_before_switch;
    run->is_before_switch = false;
    if (is_before_switch && deal_with_switch(run, false)) return;
    predict(run, false);
    double error = radau_step(run);
    if (!(error <= 1)) {
        refuse(run, error);
        return;
    }
    Crossing end;
    if (!inspect(run, &end)) return;
    if (accept(run, end)) choose_next_length(run, error);
    else reject(run, run->h * end.after * 0.3);
}

static void swap(double **a, double **b)
{
    double *kept = *a;
    *a = *b;
    *b = kept;
}

/* Make the end of the pending step the present. */
void commit_step(fs_run *run)
{
    Lanes weights, *polynomial = run->Z;
    bool is_whole = run->cut == 1, is_at_stop = is_whole && run->reaches_stop;
    if ((run->torn || run->delays || run->events || run->programs[WATCHED].count) &&
        !load(run, 0, run->cut))
        run->status = run->cause;
    set_time(run, 0, time_at(run, run->cut));
    lagrange(run->cut, weights);
    for (int i = 0; i < run->states; i++) {
        double change = is_whole ? run->Z[i][STAGES - 1] : 0;
        for (int j = 0; !is_whole && j < STAGES; j++) change += weights[j + 1] * run->Z[i][j];
        run->y[i] += change;
    }
    keep_arguments(run, 0);

    double length = run->t_rest + run->cut * run->h, t = run->t + length;
    run->t_rest = length - (t - run->t);
    run->t = t;
    is_at_stop |= t >= run->stop;
    if (is_at_stop) run->t = run->stop, run->t_rest = 0;

    memcpy(TABLE(run, FS_TRUTHS), run->truths, sizeof(double) * (size_t)run->events);
    bool has_event = run->events && condition_rises(run, TABLE(run, FS_TRUTHS));
    if (run->changed_loop >= 0) note_root_change(run, run->changed_loop);
    run->must_restart = is_at_stop || has_event || run->ends_in_jump || run->changed_loop >= 0;

    run->has_jacobian = is_whole && !run->is_hop;
    swap(&run->rates, &run->end_rates);
    swap(&run->newton.values, &run->end_jacobian);
    run->Z = run->guide;
    run->guide = polynomial;
    run->guide_step = run->is_hop ? 0 : run->h;
    run->guide_origin = run->cut;
    run->is_before_switch = run->aim == AT_SWITCH && !run->is_hop;
    run->is_pending = false;
    run->aim = FREE;
    run->resumed_step = run->rejections = run->loop_failures = 0;
    run->changed_loop = -1;
    TABLE(run, FS_COUNTS)[FS_STEPS]++;
}
