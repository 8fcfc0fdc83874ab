/* What must hold of a run beyond its equations: the limits, and the smoothness of the holdups.
 *
 * The integrator sees only states and their rates. It could step across the whole of a latent
 * heat without noticing, and so make energy from nothing.
 */
#include "internal.h"

static const double NOTHING = 1e-30; /* a holdup that sets out from zero has no size yet */

/* How far each margin may be off by the rounding of the constants, as 1 − 0.7 − 0.3 is. */
void measure_rounding(fs_run *run)
{
    const Program *margins = &run->programs[MARGINS];
    if (!margins->count) return;
    for (int place = 1; place < run->argument_count; place++)
        for (int lane = 1; lane < LANES; lane++)
            run->registers[place][lane] *= 1 + 1e-13 * scattered_sign(place, lane);
    for (int k = 0; k < run->tables[FS_HELD].count; k++) { /* which may be compared by == */
        double *held = run->registers[run->tables[FS_HELD].at[k]];
        EACH_LANE(lane) held[lane] = held[0];
    }
    execute(run, CONSTANTS, ALL);
    execute(run, MARGINS, ALL);
    for (int k = 0; k < margins->count; k++) {
        const double *values = OUTPUT(run, MARGINS, k);
        run->rounding[k] = 0;
        EACH_LANE(lane)
            if (isfinite(values[lane] - values[0]))
                run->rounding[k] = larger(run->rounding[k], fabs(values[lane] - values[0]));
    }
    spread_arguments(run, run->arguments);
}

/* At the present point, which is in lane 0. */
bool check_limits(fs_run *run)
{
    int count = run->programs[MARGINS].count;
    bool is_any_negative = false;
    execute(run, MARGINS, 0);
    for (int k = 0; k < count; k++) is_any_negative |= OUTPUT(run, MARGINS, k)[0] < 0;
    if (!is_any_negative) return true;
    memset(run->margin_noise, 0, sizeof(double) * (size_t)count);
    measure_noise(run, MARGINS, 0, run->margin_noise);
    for (int k = 0; k < count; k++) {
        /* A little more than a step allows, so that a step's own end is never refused. */
        if (!(OUTPUT(run, MARGINS, k)[0] <
              -1.5 * (LEEWAY * run->margin_noise[k] + run->rounding[k])))
            continue;
        TABLE(run, FS_CULPRIT)[0] = k;
        return run->status = FS_LIMIT_BROKEN, false;
    }
    return true;
}

/* Add a multiple of each holdup, in a lane where it has been evaluated, to its `holdup_gaps`. */
static void add_holdups(fs_run *run, int lane, double weight)
{
    for (int k = 0; k < run->programs[HOLDUPS].count; k++) {
        run->holdup_gaps[k] += weight * OUTPUT(run, HOLDUPS, k)[lane];
        run->holdup_sizes[k] = larger(run->holdup_sizes[k], fabs(OUTPUT(run, HOLDUPS, k)[lane]));
    }
}

/* Whether the gaps are within the tolerance; if not, name the first. They are left at zero. */
static bool gaps_vanish(fs_run *run)
{
    size_t count = (size_t)run->programs[HOLDUPS].count;
    bool has_noise = false, vanish = true;
    for (size_t k = 0; k < count && vanish; k++) {
        double excess = fabs(run->holdup_gaps[k]) - 3 * run->rtol * run->holdup_sizes[k] - NOTHING;
        if (excess > 0 && !has_noise) { /* near zero, the states' tolerances give the measure */
            memset(run->holdup_noise, 0, sizeof(double) * count);
            measure_noise(run, HOLDUPS, 0, run->holdup_noise);
            has_noise = true;
        }
        if (excess > 0 && excess > 0.01 * run->holdup_noise[k]) {
            TABLE(run, FS_CULPRIT)[0] = (double)k;
            run->cause = FS_HOLDUP_JUMPS;
            vanish = false;
        }
    }
    memset(run->holdup_gaps, 0, sizeof(double) * count);
    return vanish;
}

/* Over the part of the step that is kept, each holdup must be as smooth as the states are. */
bool holdups_are_resolved(fs_run *run)
{
    Lanes thetas, weights;
    if (!run->programs[HOLDUPS].count) return true;
    memset(run->holdup_gaps, 0, sizeof(double) * (size_t)run->programs[HOLDUPS].count);
    if (!load(run, 0, run->cut * CHECKED)) return false;
    execute(run, HOLDUPS, 0);
    add_holdups(run, 0, -1);
    EACH_LANE(j) thetas[j] = run->cut * NODES[j];
    if (!load_lanes(run, thetas)) return false;
    execute(run, HOLDUPS, ALL);
    lagrange(CHECKED, weights);
    EACH_LANE(j) add_holdups(run, j, weights[j]);
    return gaps_vanish(run);
}

/* Before a restart's jumps in time. */
void note_holdups(fs_run *run)
{
    if (!run->programs[HOLDUPS].count) return;
    set_moving(run, run->arguments);
    execute(run, HOLDUPS, 0);
    add_holdups(run, 0, -1);
}

/* And after them. */
bool holdups_are_continuous(fs_run *run)
{
    execute(run, HOLDUPS, 0);
    add_holdups(run, 0, 1);
    if (!gaps_vanish(run)) run->status = FS_HOLDUP_JUMPS;
    return !run->status;
}
