/* Dead time, by the method of steps: the past is kept as polynomials, and no step is longer than
 * the shortest lag (Bellen and Zennaro, Numerical Methods for Delay Differential Equations, 2003).
 *
 * A corner in the past comes out of a dead time as an "echo", at which the run restarts.
 */
#include "internal.h"

enum { START, LENGTH, EPOCH, VALUES };
enum { PIECES_IN_A_STEP = 8, DEEPEST = 24, MOST_SPLITS = 200 };

static size_t width_of(const fs_run *run) { return VALUES + LANES * (size_t)run->delays; }
static size_t piece_count(const fs_run *run) { return run->lists[FS_PAST].count / width_of(run); }
static double *piece_at(const fs_run *run, size_t k)
{
    return TABLE(run, FS_PAST) + k * width_of(run);
}

static size_t find_piece(const fs_run *run, double t)
{
    size_t low = 0, high = piece_count(run);
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(piece_at(run, middle)[START] <= t ? &low : &high) = middle;
    }
    return low;
}

static double interpolate(const double *values, double theta)
{
    Lanes weights;
    double change = 0;
    lagrange(theta, weights);
    EACH_LANE(j) change += weights[j] * (values[j] - values[0]);
    return values[0] + change;
}

/* A lag that shrinks can reach a little beyond the last piece. */
static double value_in(const double *piece, int channel, double t)
{
    double theta = (t - piece[START]) / piece[LENGTH];
    return interpolate(piece + VALUES + LANES * channel, theta > 0 ? smaller(theta, 1.5) : 0);
}

/* Before the run, each dead time has held what it puts out now. */
void start_history(fs_run *run)
{
    if (!run->delays) return;
    double *piece = piece_count(run) ? NULL : append(run, &run->lists[FS_PAST], width_of(run));
    if (piece) {
        piece[START] = run->t - 1;
        piece[LENGTH] = 1;
        piece[EPOCH] = 0;
    }
    for (int k = 0; k < run->delays; k++) {
        double value = run->arguments[run->tables[FS_DELAYED].at[k]];
        run->largest_entering[k] = fabs(value);
        if (piece)
            EACH_LANE(j) piece[VALUES + LANES * k + j] = value;
    }
    if (!run->status) run->epoch = piece_at(run, piece_count(run) - 1)[EPOCH];
}

/* Set what comes out of the dead times in a lane, and solve the loops there. */
bool look_back(fs_run *run, int lane)
{
    for (int round = 0; round < 200; round++) {
        if (run->lags_need_loops && !solve_loops(run, lane, false)) return false;
        execute(run, LAGS, lane);
        bool has_instant = false, has_moved = false;
        for (int k = 0; k < run->delays; k++) {
            double lag = run->lags[k] = OUTPUT(run, LAGS, k)[lane], t = run->registers[0][lane];
            if (!(lag >= 0)) return note_failure(run, lane, FS_UNDEFINED, 0), false;
            has_instant |= lag == 0;
            if (lag == 0) continue;
            /* A hair inside, so that rounding cannot pick the wrong side of a past jump. */
            double hair = 1e-13 * larger(t, lag);
            t = larger(smaller(t, run->latest - hair), run->restarted_at + hair) - lag;
            const double *piece = piece_at(run, find_piece(run, t));
            run->registers[run->tables[FS_DELAYED].at[k]][lane] = value_in(piece, k, t);
            run->epochs[k][lane] = piece[EPOCH];
        }
        if (!solve_loops(run, lane, false)) return false;
        if (!has_instant) return true;
        execute(run, ENTERING, lane); /* a dead time of no length is a plain connection */
        for (int k = 0; k < run->delays; k++) {
            double *leaving = &run->registers[run->tables[FS_DELAYED].at[k]][lane];
            double entering = OUTPUT(run, ENTERING, k)[lane];
            if (run->lags[k] != 0) continue;
            has_moved |= !(fabs(entering - *leaving) <= 1e-13 * fabs(entering));
            *leaving = entering;
        }
        if (!has_moved) return true;
    }
    return note_failure(run, lane, FS_INSTANT_LOOP, 0), false;
}

/* Keep a part of the step, split until its polynomials are as accurate as the run. */
static bool record(fs_run *run, double from, double to, int depth, int *splits)
{
    double start = run->t + (run->t_rest + from * run->h);
    double length = run->t + (run->t_rest + to * run->h) - start;
    if (!(length > 0)) return true;
    Lanes thetas;
    EACH_LANE(j) thetas[j] = from + (to - from) * NODES[j];
    if (!load_lanes(run, thetas)) return false;
    execute(run, ENTERING, ALL);
    double *piece = append(run, &run->lists[FS_PAST], width_of(run));
    if (!piece) return false;
    piece[START] = start;
    piece[LENGTH] = length;
    piece[EPOCH] = run->epoch;
    for (int k = 0; k < run->delays; k++)
        EACH_LANE(j) {
            double value = piece[VALUES + LANES * k + j] = OUTPUT(run, ENTERING, k)[j];
            if (!isfinite(value)) return note_failure(run, j, FS_UNDEFINED, 0), false;
            run->largest_entering[k] = larger(run->largest_entering[k], fabs(value));
        }
    if (!load(run, 0, from + (to - from) * CHECKED)) return false;
    execute(run, ENTERING, 0);
    bool is_rough = false;
    for (int k = 0; k < run->delays; k++) {
        double miss =
            interpolate(piece + VALUES + LANES * k, CHECKED) - OUTPUT(run, ENTERING, k)[0];
        is_rough |= fabs(miss) > run->rtol * run->largest_entering[k] + 1e-14;
    }
    if (!is_rough || depth == DEEPEST || length < 1e-12 * start || ++*splits > MOST_SPLITS)
        return true;
    run->lists[FS_PAST].count -= width_of(run);
    return record(run, from, (from + to) / 2, depth + 1, splits) &&
           record(run, (from + to) / 2, to, depth + 1, splits);
}

bool record_history(fs_run *run)
{
    size_t kept = run->lists[FS_PAST].count;
    int splits = 0;
    if (!run->delays || record(run, 0, run->cut, 0, &splits)) return true;
    run->lists[FS_PAST].count = kept;
    return false;
}

/* Within the shortest lag, and over few pieces: many short ones mark something narrow. */
double longest_step_in_history(fs_run *run)
{
    double longest = INFINITY;
    if (!run->delays || !load(run, 0, 0)) return longest;
    for (int k = 0; k < run->delays; k++) {
        double lag = run->lags[k];
        if (lag == 0) continue;
        size_t beyond = find_piece(run, run->t - lag) + PIECES_IN_A_STEP;
        if (beyond < piece_count(run))
            lag = clamped(piece_at(run, beyond)[START] - (run->t - lag), 1e-10 * run->t,
                          run->lags[k]);
        longest = smaller(longest, lag);
    }
    return longest;
}

/* Drop the echoes that are due, and take over the earliest generation among them. */
void pass_echoes(fs_run *run)
{
    List *echoes = &run->lists[FS_ECHOES];
    size_t due = 0;
    for (; due < echoes->count && echoes->at[due] <= run->t + 1e-13 * run->t; due += 2) {
        run->generation = (int)clamped(echoes->at[due + 1], 0, run->generation);
        run->shows_jump = true;
    }
    echoes->count -= due;
    if (due) memmove(echoes->at, echoes->at + due, sizeof(double) * echoes->count);
}

/* At a restart, which is in lane 0. A corner is followed for a few generations, a jump always. */
void send_echoes(fs_run *run)
{
    List *echoes = &run->lists[FS_ECHOES];
    if (!run->delays) return;
    execute(run, ENTERING, 0);
    const double *last = piece_at(run, piece_count(run) - 1);
    bool has_jump = false;
    for (int k = 0; k < run->delays; k++) {
        double change = OUTPUT(run, ENTERING, k)[0] - last[VALUES + LANES * k + STAGES];
        bool jumps = fabs(change) > 100 * run->rtol * run->largest_entering[k];
        double due = run->t + run->lags[k];
        has_jump |= jumps;
        if (!(due > run->t && isfinite(due)) || (!jumps && run->generation >= FINAL_GENERATION))
            continue;
        double *echo = append(run, echoes, 2);
        if (!echo) return;
        for (; echo > echoes->at && echo[-2] > due; echo -= 2)
            memcpy(echo, echo - 2, 2 * sizeof(double));
        echo[0] = due;
        echo[1] = run->generation + 1;
    }
    run->epoch += has_jump;
}
