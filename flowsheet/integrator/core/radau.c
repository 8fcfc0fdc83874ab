/* One step of Radau IIA with five stages: collocation of order 9, with dense output of order 5.
 *
 * E. Hairer and G. Wanner, Stiff differential equations solved by Radau methods, J. Comput. Appl.
 * Math. 111 (1999) 93–111; and Solving Ordinary Differential Equations II, section IV.8.
 *
 * The step is the polynomial u with u(0) = y and u' = f(u) at the five nodes. Its increments Z are
 * found by a simplified Newton iteration, in which the eigenvectors T of the matrix of
 * differentiation part the stages into two complex systems and a real one.
 *
 * Two things differ from RADAU. The error is judged by the defect u' − f(u) inside the step as well
 * as at its beginning, so that it holds for the dense output of stiff components too. And a step is
 * not believed until a fresh Jacobian agrees: that of a tank which was empty excuses any defect.
 */
#include "internal.h"

/* Of Radau's quadrature, at the nodes. */
const Lanes WEIGHTS = {
    0, 0.14371356079122594, 0.28135601514946207, 0.31182652297574126, 0.22310390108357075, 0.04};

static const Triple EIGENVALUES = {{5.70095329867179, 3.655694325463572},
                                   {3.2102656003085497, 6.543736899360077},
                                   6.2867047517292765};
/* clang-format off */
static const double T[STAGES][STAGES] = {
    {-0.011478515255229515, -0.010242047817908826, -0.01401985889287541, 0.04767387729029572, 0.013576867344947943},
    {-0.007668830749180163, 0.05017286451737106, 0.024708578426518527, -0.09433181918161143, 0.0016179004017190875},
    {0.01939846399882895, -0.23053953404341795, 0.08180035370375117, 0.1027030453801259, 0.07915785334744721},
    {0.40760117128019907, 0.37789390224886127, 0.19968242788680252, 0.46674413033249434, 0.41225608268046143},
    {1, 1, 0, 0, 1}};
static const double T_INVERSE[STAGES][STAGES] = {
    {-33.041880213519, -17.376953479063566, -0.17212906325400557, -0.09916977798254265, 0.5312281158383066},
    {5.344186437834912, 4.593615567759161, -3.0363603234594243, 1.050660190231459, -0.27277861186429625},
    {-8.611443979875292, 9.699991409528808, 1.9147286396968743, 2.41869200608494, -1.0474634879353375},
    {3.748059807439805, -3.984965736343885, -1.0444156416080188, 1.1840985681379486, -0.44991777015678036},
    {27.697693775684087, 12.783337911304406, 3.20848938671343, -0.9514904122489162, 0.7415504960259897}};
/* clang-format on */

static const double NEWTON_TOLERANCE = 0.003, START_WEIGHT = 0.3;
static const double MOST_NOISE = 0.01; /* of a state's size, that rounding may excuse */
enum { MOST_ITERATIONS = 10, RENEWALS = 2, MAGNIFIED = 1000 };

/* Row j holds what the increment of stage j adds to each lane. */
typedef Lanes Matrix[STAGES];

static inline void multiply(const Matrix matrix, const double *stages, Lanes result)
{
    Lanes sum;
    EACH_LANE(lane) sum[lane] = matrix[0][lane] * stages[0];
    for (int j = 1; j < STAGES; j++)
        EACH_LANE(lane) sum[lane] += matrix[j][lane] * stages[j];
    EACH_LANE(lane) result[lane] = sum[lane];
}

static double theta_of(int lane) { return lane < STAGES ? NODES[lane + 1] : CHECKED; }

static void tabulate(void (*basis)(double, Lanes), const Lanes thetas, Matrix matrix)
{
    EACH_LANE(lane) {
        Lanes weights;
        basis(thetas[lane], weights);
        for (int j = 0; j < STAGES; j++) matrix[j][lane] = weights[j + 1];
    }
}

/* The matrices that follow from the tableau. */
void build_method(Method *method)
{
    Lanes thetas;
    Matrix values;
    EACH_LANE(lane) thetas[lane] = theta_of(lane);
    tabulate(lagrange, thetas, values);
    tabulate(lagrange_slopes, thetas, method->slopes);
    lagrange_slopes(0, method->first_slope);
    for (int j = 0; j < STAGES; j++) {
        for (int i = 0; i < STAGES; i++) {
            method->to_modes[j][i] = T_INVERSE[i][j];
            EACH_LANE(lane) method->from_modes[j][lane] += values[i][lane] * T[i][j];
        }
    }
}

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

/* The rates and the Jacobian at a point of the step. An infinite slope, as of √x at 0, is of no
 * use to the iteration, and would hold its state fast. */
static bool differentiate(fs_run *run, double theta, double *rates, double *jacobian)
{
    if (!load(run, 0, theta) || !evaluate_jacobian(run)) return false;
    for (int i = 0; rates && i < run->states; i++) rates[i] = OUTPUT(run, JACOBIAN, i)[0];
    for (int k = 0; k < run->newton.starts[run->unknowns]; k++) {
        double slope = OUTPUT(run, JACOBIAN, run->states + k)[0];
        jacobian[k] = isfinite(slope) ? slope : 0;
    }
    return true;
}

/* What a step needs to know of its beginning. */
bool prepare_step(fs_run *run)
{
    if (!run->has_jacobian && !differentiate(run, 0, run->rates, run->newton.values)) return false;
    run->has_jacobian = true;
    for (int i = 0; i < run->unknowns; i++) run->atol[i] = TABLE(run, FS_ATOL)[run->places[i]];
    for (int k = 0; k < run->tables[FS_AMPLIFYING].count; k++) {
        int i = run->tables[FS_AMPLIFYING].at[k];
        run->atol[i] = absolute_tolerance(run, i);
    }
    for (int i = 0; i < run->unknowns; i++)
        run->tolerances[i] = run->atol[i] + run->rtol * fabs(run->y[i]);
    return true;
}

/* A first Z: the last polynomial continued; failing that a straight line, or no change at all. */
void predict(fs_run *run, bool from_slope)
{
    bool has_guide = run->h < 10 * run->guide_step;
    Lanes thetas, origin;
    Matrix matrix;
    if (has_guide) {
        EACH_LANE(lane)
            thetas[lane] = run->guide_origin + theta_of(lane) * run->h / run->guide_step;
        tabulate(lagrange, thetas, matrix);
        lagrange(run->guide_origin, origin);
        for (int j = 0; j < STAGES; j++)
            EACH_LANE(lane) matrix[j][lane] -= origin[j + 1];
    }
    for (int i = 0; i < run->unknowns; i++) {
        double change = from_slope && i < run->states ? run->h * run->rates[i] : 0;
        if (has_guide && i < run->states) multiply((const Lanes *)matrix, run->guide[i], run->Z[i]);
        else
            EACH_LANE(lane) run->Z[i][lane] = change * theta_of(lane);
    }
}

/* With the Jacobian `values`, for a step of length `h`. */
static bool factor_for(fs_run *run, double *values, double h)
{
    Triple shift = {{EIGENVALUES.re[0] / h, EIGENVALUES.re[1] / h},
                    {EIGENVALUES.im[0] / h, EIGENVALUES.im[1] / h},
                    EIGENVALUES.real / h};
    double *own = run->newton.values;
    run->newton.values = values;
    bool is_regular = factor(run, &run->newton, &shift, run->tolerances);
    run->newton.values = own;
    TABLE(run, FS_COUNTS)[FS_FACTORIZATIONS]++;
    return is_regular;
}

static void solve_for_states(fs_run *run)
{
    for (int i = run->states; i < run->unknowns; i++) run->vector[i] = (Triple){.real = 0};
    solve(run, &run->newton, run->vector);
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
            x[lane] = x[0] * (1 + is_root * share * scattered_sign(k, lane));
    }
    execute_with_rounding(run, RATES, share);
    for (int i = 0; i < run->states; i++)
        for (int j = 0; j < STAGES; j++)
            changes[i][j] = OUTPUT(run, RATES, i)[j + 1] - OUTPUT(run, RATES, i)[0];
}

/* No tolerance can be met that is below what the rounding of f does to a step. That happens to the
 * film in an empty tank, whose flows come from a small head in a large pressure. */
static void allow_for_rounding(fs_run *run)
{
    /* One who asks for nearly all digits gets short steps first, over which rounding averages out.
     */
    if (run->rtol < 1e-11 && run->h > 2e-5 * (run->end - run->t)) return;
    if (!load(run, 0, 0)) return;
    /* Noise grows with the rounding, also at a corner. A jump does not, and is no excuse. */
    scatter_rates(run, MAGNIFIED * MAGNIFIED * DBL_EPSILON, run->increments);
    scatter_rates(run, MAGNIFIED * DBL_EPSILON, run->residuals);
    for (int i = 0; i < run->states; i++) {
        double *f = run->residuals[i];
        bool is_noise = largest_stage(run->increments[i]) > 20 * largest_stage(f);
        EACH_LANE(lane) f[lane] = is_noise ? f[lane] / MAGNIFIED : 0;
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

/* The residuals f(u) − u' in all lanes. Return the stages' largest, as an error over the step. */
static double find_residuals(fs_run *run)
{
    for (int i = 0; i < run->unknowns; i++) {
        Lanes x;
        EACH_LANE(lane) x[lane] = run->y[i] + run->Z[i][lane];
        memcpy(run->registers[run->places[i]], x, sizeof x);
    }
    EACH_LANE(lane) {
        set_time(run, lane, time_at(run, theta_of(lane)));
        if (!complete(run, lane)) return NAN;
        for (int i = run->states; i < run->unknowns; i++)
            run->Z[i][lane] = run->registers[run->places[i]][lane] - run->y[i];
    }
    if (!evaluate_rates(run)) return NAN;
    double largest = 0, per_step = 1 / run->h;
    for (int i = 0; i < run->states; i++) {
        Lanes slopes, r;
        multiply((const Lanes *)run->method.slopes, run->Z[i], slopes);
        EACH_LANE(lane) r[lane] = OUTPUT(run, RATES, i)[lane] - per_step * slopes[lane];
        memcpy(run->residuals[i], r, sizeof r);
        double size = larger(fabs(run->y[i]), fabs(run->y[i] + run->Z[i][STAGES - 1]));
        run->weights[i] = 1 / (run->atol[i] + run->rtol * size);
        largest = larger(largest, largest_stage(r) * run->weights[i]);
    }
    return largest * run->h;
}

/* Newton's increments for the residuals. Return the largest, in tolerances. */
static double find_increments(fs_run *run, Lanes *increments)
{
    double norm = 0;
    for (int i = 0; i < run->states; i++) {
        Lanes w;
        multiply((const Lanes *)run->method.to_modes, run->residuals[i], w);
        run->vector[i] = (Triple){{w[0], w[1]}, {w[2], w[3]}, w[4]};
    }
    solve_for_states(run);
    for (int i = 0; i < run->states; i++) {
        Triple w = run->vector[i];
        double modes[STAGES] = {w.re[0], w.re[1], w.im[0], w.im[1], w.real};
        multiply((const Lanes *)run->method.from_modes, modes, increments[i]);
        norm = worst(norm, largest_stage(increments[i]) * run->weights[i]);
    }
    run->work += 40 * run->states;
    return norm;
}

static void apply_increments(fs_run *run)
{
    for (int i = 0; i < run->states; i++)
        EACH_LANE(lane) run->Z[i][lane] += run->increments[i][lane];
}

/* Solve for Z. Give the last residual and increment, of which the increment has been applied. */
static bool converge(fs_run *run, double *residual, double *norm)
{
    double last_norm = INFINITY, last_residual = INFINITY;
    for (int iteration = 1; iteration <= MOST_ITERATIONS; iteration++) {
        TABLE(run, FS_COUNTS)[FS_ITERATIONS]++;
        *norm = INFINITY;
        if (isnan(*residual = find_residuals(run))) return false;
        if ((*norm = find_increments(run, run->increments)) == INFINITY) break;
        double rate = iteration > 1 ? *norm / last_norm : 0.5, tolerance = NEWTON_TOLERANCE;
        bool has_converged = *norm <= 10 && *norm * rate <= tolerance * (1 - rate);
        bool is_rounding = iteration > 1 && *norm <= 0.1 && !(rate < 0.5);
        bool is_too_slow = !(rate < 1) || *norm * pow(rate, MOST_ITERATIONS - iteration) > 0.1;
        if (iteration > 1 + (rate < 2) && *norm > 0.1 && is_too_slow && !has_converged) break;
        apply_increments(run);
        /* A nearly dry tank's outflow feels errors in its level far below the level's tolerance. */
        double fall = iteration > 1 ? *residual / last_residual : 0.4;
        bool flows_improve = *residual * fall > 30 && fall < 0.5 && iteration < MOST_ITERATIONS;
        if ((has_converged || is_rounding) && !flows_improve) return true;
        last_norm = *norm;
        last_residual = *residual;
    }
    run->cause = FS_STALLED;
    return false;
}

/* A step that begins at a corner needs the Jacobian from beyond it, where the stages have gone. */
static bool iterate(fs_run *run, double *residual, double *norm)
{
    for (int renewals = 0; !converge(run, residual, norm); renewals++)
        if (!run->has_switches || renewals == RENEWALS || *norm == INFINITY ||
            !differentiate(run, NODES[4 - renewals], NULL, run->other_jacobian) ||
            !factor_for(run, run->other_jacobian, run->h))
            return false;
    return true;
}

/* The defects, inside and at the beginning, become errors through (γ/h − J)⁻¹, which damps those
 * of stiff components. The first was found before the last increment, and is corrected for it. */
static double estimate_error(fs_run *run)
{
    const Method *method = &run->method;
    double error = 0, per_step = 1 / run->h;
    for (int i = 0; i < run->states; i++) {
        const double *increment = run->increments[i];
        double moved_slope = 0, first_slope = 0;
        for (int j = 0; j < STAGES; j++) {
            moved_slope += method->slopes[j][STAGES] * increment[j];
            first_slope += method->first_slope[j + 1] * run->Z[i][j];
        }
        double inside = run->residuals[i][STAGES] +
                        per_step * (EIGENVALUES.real * increment[STAGES] - moved_slope);
        run->vector[i] = (Triple){{run->rates[i] - per_step * first_slope, 0}, {0, 0}, inside};
    }
    solve_for_states(run);
    for (int i = 0; i < run->states; i++) {
        Triple e = run->vector[i];
        error = worst(error, (e.real - run->increments[i][STAGES]) * run->weights[i]);
        error = worst(error, START_WEIGHT * (fabs(e.re[0]) + fabs(e.im[0])) * run->weights[i]);
    }
    return error;
}

static bool jacobians_agree(const fs_run *run)
{
    const Sparse *m = &run->newton;
    for (int i = 0; i < run->unknowns; i++) {
        double slight = i < run->states ? run->tolerances[i] / run->h : 0;
        for (int k = m->starts[i]; k < m->starts[i + 1]; k++) {
            double change =
                fabs(m->values[k] - run->end_jacobian[k]) - 0.5 * fabs(run->end_jacobian[k]);
            if (change * run->tolerances[m->columns[k]] > slight) return false;
        }
    }
    return true;
}

/* Whether the rates at the stages agree with the polynomial, for the states that are next to
 * nothing. An increment far below its tolerance can take an empty tank's level round the corner of
 * its outflow. The level is none the worse, but the flow that is read from it is. */
static bool flows_are_settled(fs_run *run)
{
    if (!run->has_switches || run->rejections > 3) return true;
    for (int round = 0; round < 3; round++) {
        bool is_found = false, is_settled = true;
        for (int i = 0; i < run->states && is_settled; i++) {
            if (fabs(run->y[i] + run->Z[i][STAGES - 1]) > 1e4 * run->atol[i] ||
                !largest_stage(run->increments[i]))
                continue;
            if (!is_found && isnan(find_residuals(run))) return false;
            is_found = true;
            is_settled = largest_stage(run->residuals[i]) <=
                         30 * (run->tolerances[i] / run->h + run->rate_noise[i]);
        }
        if (is_settled) return true;
        if (!(find_increments(run, run->increments) < 1)) break;
        apply_increments(run);
    }
    return false;
}

/* Take a step of length h from the predicted Z. Return its error in tolerances, or NaN if the
 * iteration failed. */
double radau_step(fs_run *run)
{
    double residual, norm;
    if (!factor_for(run, run->newton.values, run->h)) return run->cause = FS_STALLED, NAN;
    if (run->is_noisy || run->rejections) allow_for_rounding(run);
    if (!iterate(run, &residual, &norm)) return NAN;
    double error = estimate_error(run);
    run->cause = FS_STALLED;
    if (error > 1) return error;
    if (!differentiate(run, 1, run->end_rates, run->end_jacobian)) return NAN;
    if (!jacobians_agree(run)) {
        if (!factor_for(run, run->end_jacobian, run->h)) return NAN;
        if (residual > 1 && find_increments(run, run->other_increments) > 2 * norm + 1) return NAN;
        error = larger(error, estimate_error(run) / 3);
    }
    return error > 1 || flows_are_settled(run) ? error : NAN;
}

/* The error that the polynomial's defect makes between two values of θ, in tolerances.
 * It is for where the equations switch, so it uses the Jacobian of that very part. */
double defect_between(fs_run *run, double from, double to, bool may_damp)
{
    static const Lanes SHARES = {0, 0.15, 0.4, 0.6, 0.85, 1};
    Lanes thetas;
    Matrix slopes;
    EACH_LANE(lane) thetas[lane] = lane == STAGES ? to : from + (to - from) * SHARES[lane];
    if (!load_lanes(run, thetas) || !evaluate_rates(run)) return INFINITY;
    tabulate(lagrange_slopes, thetas, slopes);
    /* Over a long part a smooth defect changes sign, and mostly cancels. */
    double length = run->h * (to - from) / (1 + 20 * (to - from)), error = 0;
    for (int i = 0; i < run->states; i++) {
        Lanes r;
        double largest = 0;
        multiply((const Lanes *)slopes, run->Z[i], r);
        EACH_LANE(lane) {
            double defect = r[lane] = OUTPUT(run, RATES, i)[lane] - r[lane] / run->h;
            largest = worst(largest, defect);
        }
        memcpy(run->residuals[i], r, sizeof r);
        run->weights[i] = 1 / (run->tolerances[i] + run->rtol * fabs(run->Z[i][STAGES - 1]) * to);
        error = worst(error, length * largest * run->weights[i]);
    }
    if (error <= 0.1 || !may_damp) return error;
    if (!differentiate(run, (from + to) / 2, NULL, run->other_jacobian) ||
        !factor_for(run, run->other_jacobian, EIGENVALUES.real * length))
        return error;
    error = 0;
    for (int half = 0; half < LANES; half += 3) {
        for (int i = 0; i < run->states; i++) {
            const double *r = run->residuals[i] + half;
            run->vector[i] = (Triple){{r[0], r[1]}, {0, 0}, r[2]};
        }
        solve_for_states(run);
        for (int i = 0; i < run->states; i++) {
            Triple e = run->vector[i];
            double parts[] = {e.real, hypot(e.re[0], e.im[0]), hypot(e.re[1], e.im[1])};
            for (int k = 0; k < 3; k++) error = worst(error, parts[k] * run->weights[i]);
        }
    }
    return error;
}
