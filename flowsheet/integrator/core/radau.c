/* One step of Radau IIA with five stages: collocation of order 9, with dense output of order 5.
 *
 * E. Hairer and G. Wanner, Stiff differential equations solved by Radau methods, J. Comput. Appl.
 * Math. 111 (1999) 93–111; and Solving Ordinary Differential Equations II, section IV.8.
 *
 * The step is the polynomial u with u(0) = y and u' = f(u) at the five nodes. Its increments Z are
 * found by a simplified Newton iteration, in which the eigenvectors T of the matrix of
 * differentiation part the stages into two complex systems and a real one (see newton.c).
 *
 * Two things differ from RADAU. The error is judged by the defect u' − f(u) inside the step as well
 * as at its beginning, so that it holds for the dense output of stiff components too. And a step is
 * not believed until a fresh Jacobian agrees: that of a tank which was empty excuses any defect.
 */
#include "internal.h"

/* Of Radau's quadrature, at the nodes. */
const Lanes WEIGHTS = {
    0, 0.14371356079122594, 0.28135601514946207, 0.31182652297574126, 0.22310390108357075, 0.04};

const Triple EIGENVALUES = {{5.70095329867179, 3.655694325463572},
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

static const double START_WEIGHT = 0.3; /* of the defect at the beginning */
static const double TROUBLE = 0.2; /* the share of failing steps at which all stages are coupled */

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
    EACH_LANE(lane) thetas[lane] = theta_of(lane);
    tabulate(lagrange, thetas, method->values);
    tabulate(lagrange_slopes, thetas, method->slopes);
    lagrange_slopes(0, method->first_slope);
    for (int j = 0; j < STAGES; j++) {
        for (int i = 0; i < STAGES; i++) {
            method->to_modes[j][i] = T_INVERSE[i][j];
            EACH_LANE(lane) method->from_modes[j][lane] += method->values[i][lane] * T[i][j];
        }
    }
}

/* What a step needs to know of its beginning. */
bool prepare_step(fs_run *run)
{
    if (!run->has_jacobian && !differentiate(run, 0, run->rates, run->newton.values)) return false;
    run->has_jacobian = true;
    set_tolerances(run);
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

/* The error of a step that has converged, or NaN if a fresh Jacobian says that it has not. */
static double judge_step(fs_run *run, double residual, double norm)
{
    double error = estimate_error(run);
    run->cause = FS_STALLED;
    if (error > 1) return error;
    if (!differentiate(run, 1, run->end_rates, run->end_jacobian)) return NAN;
    if (jacobians_agree(run)) return error;
    if (!factor_for(run, run->end_jacobian, run->h)) return NAN;
    if (residual > 1 && find_increments(run, run->other_increments) > 2 * norm + 1) return NAN;
    return larger(error, estimate_error(run) / 3);
}

/* Take a step of length h from the predicted Z. Return its error in tolerances, or NaN if the
 * iteration failed. */
double radau_step(fs_run *run)
{
    double residual, norm;
    if (!factor_for(run, run->newton.values, run->h)) return run->cause = FS_STALLED, NAN;
    if (run->is_noisy || run->rejections) allow_for_rounding(run);
    double error = iterate(run, &residual, &norm) ? judge_step(run, residual, norm) : NAN;
    run->trouble = 0.95 * run->trouble + 0.05 * isnan(error);
    if (!isnan(error) || !run->has_switches || run->trouble < TROUBLE) return error;
    return converge_coupled(run) && renew_jacobian(run, CHECKED, run->h) ? judge_step(run, 0, 0)
                                                                         : NAN;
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
    if (!renew_jacobian(run, (from + to) / 2, EIGENVALUES.real * length)) return error;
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
