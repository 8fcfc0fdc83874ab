/* What each state's error is measured against in one step: less for one that can grow back from
 * next to nothing, and more for one that rounding stirs.
 */
#include "internal.h"

static const double MOST_NOISE = 0.01; /* of a state's size, that rounding may excuse */
static const double MAGNIFIED = 1000;  /* rounding, so that it is surely seen */
static const double SLIGHT = 4;        /* for a pressure drop so small that more would swamp it */

/* A culture that is washing out has no scale but its own size, from which it may grow back. */
static double absolute_tolerance(const fs_run *run, int i)
{
    const Sparse *m = &run->newton;
    const double *sizes = TABLE(run, FS_SIZES);
    double usual = TABLE(run, FS_ATOL)[run->places[i]], own = 100 * run->rtol * run->y[i],
           terms = 0;
    if (!(own > 0 && own < usual)) return usual;
    for (int k = m->starts[i]; k < m->starts[i + 1]; k++)
        if (fabs(run->y[m->columns[k]]) < 1e-3 * sizes[run->places[m->columns[k]]])
            terms += fabs(m->values[k] * run->y[m->columns[k]]);
    return fabs(run->rates[i]) <= 10 * terms ? larger(own, 1e-280) : usual;
}

void set_tolerances(fs_run *run)
{
    for (int i = 0; i < run->unknowns; i++) run->atol[i] = TABLE(run, FS_ATOL)[run->places[i]];
    for (int k = 0; k < run->tables[FS_AMPLIFYING].count; k++) {
        int i = run->tables[FS_AMPLIFYING].at[k];
        run->atol[i] = absolute_tolerance(run, i);
    }
    for (int i = 0; i < run->unknowns; i++)
        run->tolerances[i] = run->atol[i] + run->rtol * fabs(run->y[i]);
}

static double diagonal(const Sparse *m, int i)
{
    for (int k = m->starts[i]; k < m->starts[i + 1]; k++)
        if (m->columns[k] == i) return m->values[k];
    return 0;
}

/* Five samples of how far the rates at the point in lane 0 move, if rounding is by `share`. */
static void scatter_rates(fs_run *run, double share, Lanes *changes)
{
    for (int k = 0; k < run->moving_count; k++) {
        double *x = run->registers[run->moving[k]];
        bool is_root = k >= run->moving_count - run->torn;
        for (int lane = 1; lane < LANES; lane++)
            x[lane] = x[0] * (1 + is_root * share * paired_sign(k, lane));
    }
    execute_with_rounding(run, RATES, share);
    for (int i = 0; i < run->states; i++)
        for (int j = 0; j < STAGES; j++)
            changes[i][j] = OUTPUT(run, RATES, i)[j + 1] - OUTPUT(run, RATES, i)[0];
}

/* No tolerance can be met that is below what the rounding of f does to a step. That happens to the
 * film in an empty tank, whose flows come from a small head in a large pressure. */
void allow_for_rounding(fs_run *run)
{
    /* For nearly all digits, short steps come first: over them rounding averages out. */
    if (run->rtol < 1e-11 && run->h > 2e-5 * (run->end - run->t)) return;
    if (!load(run, 0, 0)) return;
    /* Noise grows with the rounding, also at a corner. A jump does not, and is no excuse. */
    scatter_rates(run, MAGNIFIED * MAGNIFIED * DBL_EPSILON, run->increments);
    scatter_rates(run, MAGNIFIED * DBL_EPSILON, run->residuals);
    scatter_rates(run, SLIGHT * DBL_EPSILON, run->other_increments);
    for (int i = 0; i < run->states; i++) {
        double *f = run->residuals[i], *slight = run->other_increments[i];
        bool is_noise = largest_stage(run->increments[i]) > 20 * largest_stage(f);
        bool is_swamped = largest_stage(f) > 20 * largest_stage(slight);
        EACH_LANE(lane)
            f[lane] = is_noise ? f[lane] / MAGNIFIED : is_swamped * slight[lane] / SLIGHT;
        run->vector[i] = (Triple){{f[0], f[1]}, {f[2], f[3]}, f[4]};
        run->rate_noise[i] = larger(largest_stage(f), 0.8 * run->rate_noise[i]);
    }
    solve_for_states(run);
    run->is_noisy = false;
    for (int i = 0; i < run->states; i++) {
        Triple e = run->vector[i];
        double noise = 10 * largest_stage((Lanes){e.re[0], e.re[1], e.im[0], e.im[1], e.real});
        /* Stiff neighbours take up the noise only in theory: a rounded flow moves in jumps. */
        double damping = EIGENVALUES.real / run->h + fabs(diagonal(&run->newton, i));
        noise = larger(noise, 10 * run->rate_noise[i] / damping);
        /* It comes and goes with the last bit of a root, so it is forgotten only slowly. */
        double size = fabs(run->y[i]) + run->atol[i] / run->rtol;
        noise = run->noise[i] = smaller(MOST_NOISE * size, fmax(noise, 0.8 * run->noise[i]));
        if (!(noise > 0.01 * run->tolerances[i])) continue;
        run->atol[i] += noise;
        run->tolerances[i] += noise;
        run->is_noisy = true;
    }
}
