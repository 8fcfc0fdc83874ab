/* The plant at a point within the step: its time, signals, states, dead times and loops. */
#include "internal.h"

/* The step's beginning, and the zeros of d⁴/dθ⁴ [θ⁴ (θ − 1)⁵], which are Radau's points. */
const Lanes NODES = {
    0, 0.05710419611451768, 0.2768430136381238, 0.5835904323689168, 0.8602401356562195, 1};

/* The weights that interpolate values at the nodes. They are exact at a node. */
void lagrange(double theta, Lanes weights)
{
    EACH_LANE(j) {
        double above = 1, below = 1;
        EACH_LANE(k)
            if (k != j) {
                above *= theta - NODES[k];
                below *= NODES[j] - NODES[k];
            }
        weights[j] = above / below;
    }
}

/* Their derivatives in θ. */
void lagrange_slopes(double theta, Lanes weights)
{
    EACH_LANE(j) {
        double above = 1, slope = 0, below = 1;
        EACH_LANE(k)
            if (k != j) {
                slope = slope * (theta - NODES[k]) + above;
                above *= theta - NODES[k];
                below *= NODES[j] - NODES[k];
            }
        weights[j] = slope / below;
    }
}

/* Time stays short of the next stop, so that a jump there is not felt too early. */
double time_at(const fs_run *run, double theta)
{
    return smaller(run->t + (run->t_rest + theta * run->h), run->latest);
}

void set_time(fs_run *run, int lane, double t)
{
    run->registers[0][lane] = t;
    for (const Signal *s = run->signals; s < run->signals + run->signal_count; s++) {
        const double *piece = s->pieces + 3 * s->piece;
        double value = piece[1] + piece[2] * (t - piece[0]);
        for (int k = 0; k < s->sine_count; k++)
            value += s->sines[2 * k] * sin(s->sines[2 * k + 1] * t);
        run->registers[s->place][lane] = value;
    }
}

void note_failure(fs_run *run, int lane, fs_status cause, int culprit)
{
    run->cause = cause;
    TABLE(run, FS_CULPRIT)[0] = culprit;
    for (int place = 0; place < run->argument_count; place++)
        TABLE(run, FS_TRIAL)[place] = run->registers[place][lane];
}

/* A level a hair below zero must not spoil its square root. Tell whether any state was moved. */
static bool clip(fs_run *run, int lane)
{
    bool has_moved = false;
    for (int i = 0; i < run->states; i++) {
        int place = run->places[i];
        double *x = &run->registers[place][lane];
        double inside = clamped(*x, TABLE(run, FS_LOW)[place], TABLE(run, FS_HIGH)[place]);
        has_moved |= inside != *x;
        *x = inside;
    }
    return has_moved;
}

/* With time and the states in a lane, find what comes out of the dead times, and the roots. */
bool complete(fs_run *run, int lane)
{
    for (int tries = 0; tries < 2; tries++) {
        if (run->delays ? look_back(run, lane) : solve_loops(run, lane, false)) return true;
        if (!clip(run, lane)) break;
    }
    return false;
}

bool load(fs_run *run, int lane, double theta)
{
    Lanes weights;
    lagrange(theta, weights);
    set_time(run, lane, time_at(run, theta));
    for (int i = 0; i < run->unknowns; i++) {
        double change = 0;
        for (int j = 0; theta != 0 && j < STAGES; j++) change += weights[j + 1] * run->Z[i][j];
        run->registers[run->places[i]][lane] = run->y[i] + change;
    }
    run->work += 30 + run->unknowns;
    return complete(run, lane);
}

bool load_lanes(fs_run *run, const Lanes thetas)
{
    if (memcmp(thetas, NODES, sizeof NODES)) {
        EACH_LANE(lane)
            if (!load(run, lane, thetas[lane])) return false;
        return true;
    }
    for (int i = 0; i < run->unknowns; i++) {
        double *x = run->registers[run->places[i]];
        x[0] = run->y[i];
        for (int j = 0; j < STAGES; j++) x[j + 1] = run->y[i] + run->Z[i][j];
    }
    EACH_LANE(lane) {
        set_time(run, lane, time_at(run, thetas[lane]));
        if (!complete(run, lane)) return false;
    }
    return true;
}

static int undefined_lane(const fs_run *run)
{
    Lanes zeros = {0};
    for (int i = 0; i < run->states; i++)
        EACH_LANE(lane) zeros[lane] += 0 * OUTPUT(run, RATES, i)[lane];
    EACH_LANE(lane)
        if (zeros[lane] != 0) return lane;
    return ALL;
}

/* The rates in all lanes, which have been loaded. */
bool evaluate_rates(fs_run *run)
{
    execute(run, RATES, ALL);
    for (int lane; (lane = undefined_lane(run)) != ALL; execute(run, RATES, ALL))
        if (!clip(run, lane) || !complete(run, lane)) {
            note_failure(run, lane, FS_UNDEFINED, 0);
            return false;
        }
    return true;
}

/* The rates and the Jacobian in lane 0, which has been loaded. */
bool evaluate_jacobian(fs_run *run)
{
    do {
        execute(run, JACOBIAN, 0);
        double zero = 0;
        for (int i = 0; i < run->states; i++) zero += 0 * OUTPUT(run, JACOBIAN, i)[0];
        if (zero == 0) return true;
    } while (clip(run, 0) && complete(run, 0));
    note_failure(run, 0, FS_UNDEFINED, 0);
    return false;
}

/* Make a lane's time, signals, dead times and roots the present ones, beside the states in y. */
void keep_arguments(fs_run *run, int lane)
{
    run->arguments[0] = run->registers[0][lane];
    for (int k = 0; k < run->signal_count; k++)
        run->arguments[run->signals[k].place] = run->registers[run->signals[k].place][lane];
    for (int k = 0; k < run->delays; k++) {
        int place = run->tables[FS_DELAYED].at[k];
        run->arguments[place] = run->registers[place][lane];
    }
    for (int i = run->states; i < run->unknowns; i++)
        run->y[i] = run->registers[run->places[i]][lane];
    for (int i = 0; i < run->unknowns; i++) run->arguments[run->places[i]] = run->y[i];
}

/* Put all that moves in lane 0, from some arguments. */
void set_moving(fs_run *run, const double *arguments)
{
    for (int k = 0; k < run->moving_count; k++)
        run->registers[run->moving[k]][0] = arguments[run->moving[k]];
}

/* Put some arguments in all lanes, with all that follows from the constants. */
void spread_arguments(fs_run *run, const double *arguments)
{
    for (int place = 0; place < run->argument_count; place++)
        EACH_LANE(lane) run->registers[place][lane] = arguments[place];
    execute(run, CONSTANTS, ALL);
}

/* +1 or −1, as good as at random, but the same in every run. */
double scattered_sign(int place, int pattern)
{
    uint32_t bits = (uint32_t)place * 0x9E3779B1u + (uint32_t)pattern * 0x85EBCA77u;
    bits = (bits ^ bits >> 15) * 0x2C1B3C6Du;
    bits = (bits ^ bits >> 12) * 0x297A2D39u;
    return bits >> 31 ? 1 : -1;
}

/* The same, but each even lane opposes the one before, so that both sides of a corner are tried. */
double paired_sign(int place, int lane)
{
    return (lane % 2 ? 1 : -1) * scattered_sign(place, (lane + 1) / 2);
}

/* Raise `noise` to how far a program's outputs move if each state is off by its tolerance. */
void measure_noise(fs_run *run, ProgramName name, double theta, double *noise)
{
    if (!load(run, 0, theta)) return;
    for (int side = -1; side < 2; side += 2) {
        for (int lane = 1; lane < LANES; lane++) {
            set_time(run, lane, run->registers[0][0]);
            for (int k = 0; k < run->unknowns + run->delays; k++) {
                int place = k < run->unknowns ? run->places[k]
                                              : run->tables[FS_DELAYED].at[k - run->unknowns];
                double *x = run->registers[place];
                double tolerance = TABLE(run, FS_LIMIT_ATOL)[place] + run->rtol * fabs(x[0]);
                bool is_root = k >= run->states && k < run->unknowns;
                x[lane] = x[0] + (is_root ? 0 : tolerance) * side * scattered_sign(place, lane);
            }
            solve_loops(run, lane, false);
            for (int i = run->states; i < run->unknowns; i++) /* a root is rounded too */
                run->registers[run->places[i]][lane] *= 1 + 1e-14 * side * scattered_sign(i, lane);
        }
        execute(run, name, ALL);
        for (int k = 0; k < run->programs[name].count; k++) {
            const double *values = OUTPUT(run, name, k);
            EACH_LANE(lane)
                if (isfinite(values[lane] - values[0]))
                    noise[k] = larger(noise[k], fabs(values[lane] - values[0]));
        }
    }
}
