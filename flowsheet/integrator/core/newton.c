/* The collocation equations of a step, solved for its increments Z.
 *
 * The simplified Newton iteration is that of Hairer and Wanner, Solving Ordinary Differential
 * Equations II, section IV.8. One Jacobian serves all stages, which fails at a corner. It is then
 * renewed, and if that keeps failing, each stage gets its own.
 */
#include "internal.h"

static const double NEWTON_TOLERANCE = 0.003;
enum { MOST_ITERATIONS = 10, RENEWALS = 2 };

/* The rates and the Jacobian at a point of the step. An infinite slope, as of √x at 0, is of no
 * use to the iteration, and would hold its state fast. */
bool differentiate(fs_run *run, double theta, double *rates, double *jacobian)
{
    if (!load(run, 0, theta) || !evaluate_jacobian(run)) return false;
    for (int i = 0; rates && i < run->states; i++) rates[i] = OUTPUT(run, JACOBIAN, i)[0];
    for (int k = 0; k < run->newton.starts[run->unknowns]; k++) {
        double slope = OUTPUT(run, JACOBIAN, run->states + k)[0];
        jacobian[k] = isfinite(slope) ? slope : 0;
    }
    return true;
}

/* With the Jacobian `values`, for a step of length `h`. */
bool factor_for(fs_run *run, double *values, double h)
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

void solve_for_states(fs_run *run)
{
    for (int i = run->states; i < run->unknowns; i++) run->vector[i] = (Triple){.real = 0};
    solve(run, &run->newton, run->vector);
}

bool renew_jacobian(fs_run *run, double theta, double h)
{
    return differentiate(run, theta, NULL, run->other_jacobian) &&
           factor_for(run, run->other_jacobian, h);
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
double find_increments(fs_run *run, Lanes *increments)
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

/* An increment far below its tolerance can take an empty tank's level round the corner of its
 * outflow. The level is none the worse, but the flow that is read from it is. */
typedef enum { NONE_EMPTY, SETTLED, UNSETTLED } Empties;

static Empties judge_empties(const fs_run *run)
{
    Empties verdict = NONE_EMPTY;
    for (int i = 0; run->has_switches && run->rejections < 4 && i < run->states; i++) {
        bool is_empty = fabs(run->y[i] + run->Z[i][STAGES - 1]) < 1e4 * run->atol[i];
        if (!is_empty || !largest_stage(run->increments[i])) continue;
        double allowed = 30 * (run->tolerances[i] / run->h + run->rate_noise[i]);
        if (largest_stage(run->residuals[i]) > allowed) return UNSETTLED;
        verdict = SETTLED;
    }
    return verdict;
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
        double rate = iteration > 1 ? *norm / last_norm : 0.5;
        bool has_converged = *norm <= 10 && *norm * rate <= NEWTON_TOLERANCE * (1 - rate);
        bool is_rounding = iteration > 1 && *norm <= 0.1 && !(rate < 0.5);
        bool is_too_slow = !(rate < 1) || *norm * pow(rate, MOST_ITERATIONS - iteration) > 0.1;
        if (iteration > 1 + (rate < 2) && *norm > 0.1 && is_too_slow && !has_converged) break;
        /* A very stiff flow feels errors in a state that are far below the state's tolerance. */
        double fall = iteration > 1 ? *residual / last_residual : 0.4;
        bool flows_improve = *residual * fall > 30 && fall < 0.5 && iteration < MOST_ITERATIONS;
        bool is_done = (has_converged || is_rounding) && !flows_improve;
        Empties empties = is_done ? judge_empties(run) : UNSETTLED;
        if (empties == SETTLED && iteration > 1 && (*norm <= NEWTON_TOLERANCE || is_rounding)) {
            memset(run->increments, 0, sizeof(Lanes) * (size_t)run->states);
            return true;
        }
        apply_increments(run);
        if (empties == NONE_EMPTY) return true;
        last_norm = *norm;
        last_residual = *residual;
    }
    run->cause = FS_STALLED;
    return false;
}

/* A step that begins at a corner needs the Jacobian from beyond it, where the stages have gone. */
bool iterate(fs_run *run, double *residual, double *norm)
{
    for (int renewals = 0; !converge(run, residual, norm); renewals++)
        if (!run->has_switches || renewals == RENEWALS || *norm == INFINITY ||
            !renew_jacobian(run, NODES[4 - renewals], run->h))
            return false;
    return true;
}

/* The matrix of all stages at once, in which unknown i at stage j is number STAGES i + j. */
static bool factor_coupled(fs_run *run)
{
    const Sparse *one = &run->newton;
    Sparse *m = &run->coupled;
    if (!m->size) {
        size_t size = STAGES * (size_t)one->size;
        allocate_sparse(run, m, (int)size, STAGES * run->states,
                        STAGES * (size + (size_t)one->starts[one->size]));
        run->coupled_vector = allocate(run, size, sizeof(Triple));
        run->coupled_sizes = allocate(run, size, sizeof(double));
    }
    if (run->status) return false;
    execute(run, JACOBIAN, ALL);
    for (int row = 0, count = 0; row < m->size; m->starts[++row] = count) {
        int i = row / STAGES, j = row % STAGES;
        m->order[row] = STAGES * one->order[i] + j;
        run->coupled_sizes[row] = run->tolerances[i];
        for (int k = one->starts[i]; k < one->starts[i + 1]; k++, count++) {
            double slope = OUTPUT(run, JACOBIAN, run->states + k)[j];
            m->columns[count] = STAGES * one->columns[k] + j;
            m->values[count] = isfinite(slope) ? slope : 0;
        }
        for (int other = 0; i < run->states && other < STAGES; other++, count++) {
            m->columns[count] = STAGES * i + other;
            m->values[count] = -run->method.slopes[other][j] / run->h;
        }
    }
    TABLE(run, FS_COUNTS)[FS_FACTORIZATIONS]++;
    return factor(run, m, &(Triple){.real = 0}, run->coupled_sizes);
}

/* Newton's own method, with each stage's Jacobian, for stages on different sides of a corner. */
bool converge_coupled(fs_run *run)
{
    double last_residual = INFINITY;
    memset(run->Z, 0, sizeof(Lanes) * (size_t)run->unknowns);
    for (int iteration = 1; iteration <= MOST_ITERATIONS + 2; iteration++) {
        TABLE(run, FS_COUNTS)[FS_ITERATIONS]++;
        double residual = find_residuals(run), norm = 0;
        if (isnan(residual) || !factor_coupled(run)) return false;
        for (int k = 0; k < run->coupled.size; k++)
            run->coupled_vector[k] = (Triple){
                .real = k < STAGES * run->states ? run->residuals[k / STAGES][k % STAGES] : 0};
        solve(run, &run->coupled, run->coupled_vector);
        for (int i = 0; i < run->states; i++) {
            double stages[STAGES];
            for (int j = 0; j < STAGES; j++) stages[j] = run->coupled_vector[STAGES * i + j].real;
            multiply((const Lanes *)run->method.values, stages, run->increments[i]);
            for (int j = 0; j < STAGES; j++) norm = worst(norm, stages[j] * run->weights[i]);
        }
        if (norm == INFINITY) break;
        bool is_rounding = norm < 0.1 && iteration > 3 && residual > 0.5 * last_residual;
        if (residual < 30 ? iteration > 1 && norm < 0.01
                          : is_rounding && judge_empties(run) != UNSETTLED) {
            memset(run->increments, 0, sizeof(Lanes) * (size_t)run->states);
            return true;
        }
        apply_increments(run);
        last_residual = residual;
    }
    run->cause = FS_STALLED;
    return false;
}
