/* The algebraic loops g = 0, which are solved wherever the plant is evaluated.
 *
 * Newton's method is damped by the natural monotonicity test (Deuflhard, Newton Methods for
 * Nonlinear Problems, 2004), which no scaling of the equations affects. Only a checked residual
 * is believed.
 */
#include "internal.h"

enum { EVERY_LOOP = -1, RANDOM_STARTS = 24, SIGN_SAMPLES = 73 };
static const double CONVERGED = 1e-13, ROUNDING = 1e-9; /* relative steps */

#define ROOT(run, i, lane) ((run)->registers[(run)->places[(run)->states + (i)]][lane])

static bool is_in(const fs_run *run, int i, int loop)
{
    return loop == EVERY_LOOP || run->tables[FS_LOOPS].at[i] == loop;
}

static double size_of(const fs_run *run, int i)
{
    return TABLE(run, FS_SIZES)[run->places[run->states + i]];
}

static void set_roots(fs_run *run, int lane, const double *roots)
{
    for (int i = 0; i < run->torn; i++) ROOT(run, i, lane) = roots[i];
}

static void get_roots(const fs_run *run, int lane, double *roots)
{
    for (int i = 0; i < run->torn; i++) roots[i] = ROOT(run, i, lane);
}

/* Newton's correction, in `vector`, for the residuals that a program has left. Return its norm. */
static double correction(fs_run *run, ProgramName name, int lane, int loop)
{
    double norm = 0;
    for (int i = 0; i < run->torn; i++) {
        run->loop_residuals[i] = is_in(run, i, loop) ? OUTPUT(run, name, i)[lane] : 0;
        if (!isfinite(run->loop_residuals[i])) return INFINITY;
        run->loop_vector[i] = (Triple){.real = run->loop_residuals[i]};
    }
    solve(run, &run->loops, run->loop_vector);
    for (int i = 0; i < run->torn; i++)
        norm = worst(norm, run->loop_vector[i].real / run->loop_sizes[i]);
    return norm;
}

static bool linearize(fs_run *run, int lane, int loop)
{
    Sparse *m = &run->loops;
    execute(run, LOOP_JACOBIAN, lane);
    for (int i = 0; i < run->torn; i++) {
        run->loop_sizes[i] = fabs(ROOT(run, i, lane)) + 1e-3 * size_of(run, i);
        for (int k = m->starts[i]; k < m->starts[i + 1]; k++) {
            double slope = OUTPUT(run, LOOP_JACOBIAN, run->torn + k)[lane];
            bool counts = isfinite(slope) && is_in(run, i, loop) && is_in(run, m->columns[k], loop);
            m->values[k] = counts ? slope : 0;
        }
    }
    return factor(run, m, NULL, run->loop_sizes);
}

/* Whether each residual is next to nothing beside how it answers a nudge of the unknowns. A secant
 * is used, since a root may lie on a corner, with no slope on one side of it. */
static bool is_root(fs_run *run, int lane, int loop)
{
    double *terms = run->loop_step;
    bool is_exact = true;
    execute(run, RESIDUALS, lane);
    for (int i = 0; i < run->torn; i++) {
        run->loop_residuals[i] = is_in(run, i, loop) ? OUTPUT(run, RESIDUALS, i)[lane] : 0;
        is_exact &= run->loop_residuals[i] == 0;
        terms[i] = 0;
    }
    if (is_exact) return true;
    get_roots(run, lane, run->loop_start);
    for (int pattern = 0; pattern < 6; pattern++) {
        for (int i = 0; i < run->torn; i++) {
            double nudge = ROUNDING * run->loop_sizes[i] * scattered_sign(i, pattern / 2);
            ROOT(run, i, lane) = run->loop_start[i] + (pattern % 2 ? nudge : -nudge);
        }
        execute(run, RESIDUALS, lane);
        for (int i = 0; i < run->torn; i++)
            terms[i] =
                fmax(terms[i], fabs(OUTPUT(run, RESIDUALS, i)[lane] - run->loop_residuals[i]));
    }
    set_roots(run, lane, run->loop_start);
    for (int i = 0; i < run->torn; i++)
        if (!(fabs(run->loop_residuals[i]) <= 0.01 * terms[i])) return false;
    return true;
}

/* Go a share of the way along Newton's step. Return the norm of the correction there. */
static double try_share(fs_run *run, int lane, int loop, double share)
{
    for (int i = 0; i < run->torn; i++)
        ROOT(run, i, lane) = run->loop_start[i] + share * run->loop_step[i];
    execute(run, RESIDUALS, lane);
    return correction(run, RESIDUALS, lane, loop);
}

static bool has_overshot(const fs_run *run)
{
    double along = 0;
    for (int i = 0; i < run->torn; i++)
        along += run->loop_vector[i].real / run->loop_sizes[i] *
                 (run->loop_step[i] / run->loop_sizes[i]);
    return along < 0;
}

/* Move as far along the step as helps. Return the norm of the next correction, or NaN. */
static double damp(fs_run *run, int lane, int loop, double norm)
{
    double short_of = 0, beyond = 0, next;
    for (double share = 1; share > 1e-10 && !short_of; share /= 2) {
        if ((next = try_share(run, lane, loop, share)) < (1 - share / 4) * norm && !beyond)
            return next;
        if (next < (1 - share / 4) * norm && share > 0.1) return next;
        if (next < INFINITY && has_overshot(run)) beyond = share;
        else if (beyond) short_of = share;
        if (share * norm < DBL_EPSILON) break;
    }
    /* From the steep side of a corner every step is far too short: go round it, and look again. */
    if (!beyond && norm > 100 * DBL_EPSILON && (next = try_share(run, lane, loop, 1)) < 1.01 * norm)
        return larger(next, CONVERGED);
    /* From the flat side of a corner every step is far too long: bisect, to just round the corner.
     */
    while (beyond && (beyond - short_of) * norm > DBL_EPSILON &&
           beyond - short_of > DBL_EPSILON * beyond) {
        double share = (short_of + beyond) / 2;
        *(try_share(run, lane, loop, share) < INFINITY && !has_overshot(run) ? &short_of
                                                                             : &beyond) = share;
    }
    next = try_share(run, lane, loop, beyond);
    return beyond * norm > 4 * DBL_EPSILON ? next : NAN;
}

static bool newton(fs_run *run, int lane, int loop)
{
    for (int iteration = 0; iteration < 30; iteration++) {
        if (!linearize(run, lane, loop)) return false;
        double norm = correction(run, LOOP_JACOBIAN, lane, loop);
        if (norm == INFINITY) return false;
        if (norm < DBL_EPSILON) return !run->loops.is_singular || is_root(run, lane, loop);
        get_roots(run, lane, run->loop_start);
        for (int i = 0; i < run->torn; i++) run->loop_step[i] = run->loop_vector[i].real;
        double next = damp(run, lane, loop, norm);
        if (isnan(next))
            return norm < ROUNDING && !run->loops.is_singular ? true : is_root(run, lane, loop);
        if (next < CONVERGED && !run->loops.is_singular) {
            for (int i = 0; i < run->torn; i++) ROOT(run, i, lane) += run->loop_vector[i].real;
            return true;
        }
    }
    return is_root(run, lane, loop);
}

static bool root_is_allowed(fs_run *run, int lane)
{
    execute(run, ROOT_MARGINS, lane);
    for (int k = 0; k < run->programs[ROOT_MARGINS].count; k++)
        if (OUTPUT(run, ROOT_MARGINS, k)[lane] < 0) return false;
    return true;
}

static double residual_at(fs_run *run, int lane, int i, double z)
{
    ROOT(run, i, lane) = z;
    execute(run, RESIDUALS, lane);
    return OUTPUT(run, RESIDUALS, i)[lane];
}

/* Bisect one unknown's own equation, if its sign differs at two values. */
static bool bracket(fs_run *run, int lane, int i, double near, double far)
{
    double at_near = residual_at(run, lane, i, near);
    if (!(at_near * residual_at(run, lane, i, far) <= 0) || near == far) return false;
    for (int k = 0; k < 60; k++) {
        double middle = (near + far) / 2;
        *(residual_at(run, lane, i, middle) * at_near > 0 ? &near : &far) = middle;
    }
    ROOT(run, i, lane) = far;
    return true;
}

/* Put the n-th of ever wider starts in a lane: changes of sign, nearest first, and then scatter. */
static bool choose_start(fs_run *run, int lane, int loop, int n)
{
    bool is_new = n == 0 || n > 2 * SIGN_SAMPLES;
    for (int i = 0; n && i < run->torn; i++) {
        if (!is_in(run, i, loop)) continue;
        int place = run->places[run->states + i], decade = (n - 1) / 2 - SIGN_SAMPLES / 2;
        double z = run->loop_guess[i], size = size_of(run, i) + fabs(z), scatter = 0;
        double low = TABLE(run, FS_LOW)[place], high = TABLE(run, FS_HIGH)[place];
        double reach = (n % 2 ? size : -size) * pow(10, decade / 4.0);
        if (n > 2 * SIGN_SAMPLES) {
            for (int bit = 0; bit < 4; bit++)
                scatter += scattered_sign(place, 5 * n + bit) / (1 << bit);
            reach = size * pow(10, scatter - 1) * scattered_sign(place, 5 * n + 4);
            ROOT(run, i, lane) = clamped(z + reach, low, high);
        } else if (bracket(run, lane, i, n > 2 ? z + reach / pow(10, 0.25) : z, z + reach)) {
            is_new = true;
        } else {
            ROOT(run, i, lane) = z;
        }
    }
    return is_new;
}

/* Look widely for one loop's root. One beyond a limit will do: the limit's own message follows. */
static bool search(fs_run *run, int lane, int loop)
{
    bool has_root = false;
    get_roots(run, lane, run->loop_guess);
    for (int n = 0; n <= 2 * SIGN_SAMPLES + RANDOM_STARTS && !run->status; n++) {
        set_roots(run, lane, run->loop_guess);
        if (!choose_start(run, lane, loop, n) || !newton(run, lane, loop)) continue;
        if (root_is_allowed(run, lane)) return true;
        if (!has_root) get_roots(run, lane, run->loop_kept);
        has_root = true;
    }
    set_roots(run, lane, has_root ? run->loop_kept : run->loop_guess);
    return has_root;
}

/* From the roots in the lane, or else from the present ones. With `afresh`, or after several
 * failures, any root will do; but one within the limits is preferred. */
bool solve_loops(fs_run *run, int lane, bool afresh)
{
    if (!run->torn) return true;
    if (newton(run, lane, EVERY_LOOP) && (!afresh || root_is_allowed(run, lane))) return true;
    set_roots(run, lane, run->y + run->states);
    for (int i = 0, loop = EVERY_LOOP; i < run->torn; i++) {
        if (run->tables[FS_LOOPS].at[i] == loop) continue;
        loop = run->tables[FS_LOOPS].at[i];
        if (afresh || run->loop_failures > 1 ? search(run, lane, loop) : newton(run, lane, loop))
            continue;
        note_failure(run, lane, FS_NO_ROOT, loop);
        return false;
    }
    return true;
}

/* Whether a hump of the residuals parts the root in lane 0 from that in the `earlier` arguments. */
static bool are_parted(fs_run *run, const double *earlier)
{
    double *at_roots = run->loop_kept;
    get_roots(run, 0, run->loop_guess);
    execute(run, RESIDUALS, 0);
    for (int i = 0; i < run->torn; i++) at_roots[i] = fabs(OUTPUT(run, RESIDUALS, i)[0]);
    set_moving(run, earlier);
    execute(run, RESIDUALS, 0);
    for (int i = 0; i < run->torn; i++) {
        at_roots[i] += fabs(OUTPUT(run, RESIDUALS, i)[0]);
        ROOT(run, i, 0) = 0.618 * ROOT(run, i, 0) + 0.382 * run->loop_guess[i];
    }
    if (is_root(run, 0, EVERY_LOOP)) return false;
    for (int i = 0; i < run->torn; i++)
        if (fabs(run->loop_residuals[i]) > 1000 * at_roots[i]) return true;
    return false;
}

/* The first loop whose `roots` are not on the branch of those in some `earlier` arguments, or −1.
 *
 * They are solved for back there. On one branch that returns to the earlier roots, but beyond a
 * fold it finds others. Roots that are merely undetermined have roots between them too.
 */
int changed_root(fs_run *run, const double *earlier, const double *roots)
{
    int changed = -1;
    if (!run->torn) return changed;
    set_moving(run, earlier);
    set_roots(run, 0, roots);
    bool is_solved = newton(run, 0, EVERY_LOOP);
    for (int i = run->torn - 1; is_solved && i >= 0; i--) {
        double old = earlier[run->places[run->states + i]];
        if (fabs(ROOT(run, i, 0) - old) > 1e-4 * run->loop_sizes[i])
            changed = run->tables[FS_LOOPS].at[i];
    }
    if (changed >= 0 && !are_parted(run, earlier)) changed = -1;
    set_moving(run, run->arguments);
    return changed;
}
