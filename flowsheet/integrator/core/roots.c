/* Find, in order, where switching functions and margins change sign: along the step's polynomial,
 * or for timers along time itself.
 *
 * Each function is sampled at the six nodes, on parts that are halved until the polynomial through
 * the samples resolves it. That polynomial's turning points near zero are sampled too, so that a
 * near miss, or two crossings between samples, is seen. A crossing is then bracketed by the
 * Illinois method, as in SUNDIALS (Hiebert and Shampine, report SAND80-0180, 1980).
 */
#include "internal.h"

enum { BUDGET = 400, FINE = 24 }; /* the parts and crossings of one scan; cells of one part */
static const double CLIPPED = 0.99 * LEEWAY; /* so that a run which stops can still be clipped */

void build_scan(fs_run *run, Scan *s)
{
    double **arrays[] = {&s->left, &s->right, &s->low, &s->high, &s->probe, &s->noise, &s->offsets};
    for (int k = 0; k < 7; k++) *arrays[k] = allocate(run, (size_t)s->count, sizeof(double));
    s->values = allocate(run, (size_t)s->count, sizeof(Lanes));
    s->changes = allocate(run, (size_t)s->count, sizeof(int));
    s->is_ignored = allocate(run, (size_t)s->count, sizeof(bool));
}

void start_scan(Scan *s, double from, double to)
{
    s->at = from;
    s->end = to;
    s->length = to - from;
    s->shortest = s->length / 65536;
    s->next = s->sample_count = 0;
    s->budget = BUDGET;
    s->has_noise = s->has_right = s->has_failed = false;
}

static const double *output(const fs_run *run, const Scan *s, int k)
{
    const Program *program = &run->programs[s->program];
    return k < program->count ? run->registers[program->outputs[k]]
                              : run->epochs[k - program->count];
}

static void evaluate(fs_run *run, Scan *s, double at, double *values)
{
    if (s->program == TIMERS) set_time(run, 0, at);
    else s->has_failed |= !load(run, 0, at);
    execute(run, s->program, 0);
    for (int k = 0; k < s->count; k++) values[k] = output(run, s, k)[0] + s->offsets[k];
}

/* A margin counts as unbroken on the left, however it stands. A switch that has changed twice
 * between two samples is only flickering with rounding. */
static bool differs(const Scan *s, int k, double left, double right)
{
    if (s->flags[k] & IS_MARGIN) return right < 0;
    if (s->flags[k] & FS_LEVEL) return left < right || left > right;
    if (s->flags[k] & IS_CONDITION) return (left == 0) != (right == 0);
    return (left > 0) != (right > 0) && !s->is_ignored[k] && s->changes[k] < 2;
}

static bool any_differs(const Scan *s, const double *left, const double *right)
{
    for (int k = 0; k < s->count; k++)
        if (differs(s, k, left[k], right[k])) return true;
    return false;
}

/* How far each function is uncertain by the states' tolerances, at either end of the step. */
static void find_noise(fs_run *run, Scan *s)
{
    if (s->has_noise || s->program == TIMERS) return;
    s->has_noise = true;
    memset(s->noise, 0, sizeof(double) * (size_t)s->count);
    measure_noise(run, s->program, 0, s->noise);
    measure_noise(run, s->program, s->end, s->noise);
    for (int k = 0; k < s->count; k++)
        if (s->flags[k] & IS_MARGIN)
            s->offsets[k] = CLIPPED * s->noise[k] + run->rounding[s->margins[k]];
}

/* Newton's divided differences on the nodes. */
static void divided_differences(const Lanes values, Lanes c)
{
    EACH_LANE(j) c[j] = values[j];
    for (int order = 1; order < LANES; order++)
        for (int j = STAGES; j >= order; j--)
            c[j] = (c[j] - c[j - 1]) / (NODES[j] - NODES[j - order]);
}

static double polynomial(const Lanes c, double theta, double *slope)
{
    double value = c[STAGES];
    *slope = 0;
    for (int j = STAGES - 1; j >= 0; j--) {
        *slope = *slope * (theta - NODES[j]) + value;
        value = value * (theta - NODES[j]) + c[j];
    }
    return value;
}

static void add_sample(Scan *s, double at, int lane)
{
    int k = s->sample_count++;
    for (; k && s->samples[k - 1] > at; k--) {
        s->samples[k] = s->samples[k - 1];
        s->lanes[k] = s->lanes[k - 1];
    }
    s->samples[k] = at;
    s->lanes[k] = lane;
}

typedef enum { CLEAR, CLOSE, UNRESOLVED } Verdict;

/* Add the turning points that head for zero and come near it. */
static Verdict add_turning_points(Scan *s, const Lanes c, double near, double roughness)
{
    Verdict verdict = CLEAR;
    double last_slope, slope;
    polynomial(c, 0, &last_slope);
    for (int cell = 1; cell <= FINE; cell++, last_slope = slope) {
        double low = (cell - 1.0) / FINE, high = (double)cell / FINE, inner;
        polynomial(c, high, &slope);
        if ((slope > 0) == (last_slope > 0)) continue;
        for (int k = 0; k < 50; k++) {
            polynomial(c, (low + high) / 2, &inner);
            *((inner > 0) == (last_slope > 0) ? &low : &high) = (low + high) / 2;
        }
        double gap = polynomial(c, high, &inner) * (slope > 0 ? 1 : -1);
        if (gap > near) continue;
        if (fabs(gap) < roughness || s->sample_count == MOST_SAMPLES) verdict = UNRESOLVED;
        if (verdict == CLEAR) verdict = CLOSE;
        if (s->sample_count < MOST_SAMPLES) add_sample(s, s->at + high * s->length, ALL);
    }
    return verdict;
}

/* The commonest margin is a state itself, whose uncertainty is known with no evaluation. */
static bool is_a_state(const fs_run *run, Scan *s, int k)
{
    const Program *program = &run->programs[s->program];
    if (!(s->flags[k] & IS_MARGIN) || program->outputs[k] >= run->argument_count) return false;
    for (int i = run->states; i < run->unknowns; i++)
        if (run->places[i] == program->outputs[k]) return false;
    s->noise[k] = TABLE(run, FS_LIMIT_ATOL)[program->outputs[k]];
    s->offsets[k] = CLIPPED * s->noise[k];
    return true;
}

static Verdict judge(fs_run *run, Scan *s, int k)
{
    const double *values = s->values[k];
    double low = values[0], high = values[0];
    for (int j = 1; j < LANES; j++) {
        low = smaller(low, values[j]);
        high = larger(high, values[j]);
    }
    double range = high - low;
    int flags = s->flags[k];
    s->is_ignored[k] = false;
    s->changes[k] = 0;
    if (flags & (FS_LEVEL | IS_CONDITION)) return range == 0 ? CLEAR : CLOSE;
    if (flags & IS_MARGIN ? low + s->offsets[k] >= 2 * range && (low >= 0 || s->has_noise)
                          : low > 2 * range || high <= -2 * range)
        return CLEAR;
    if (!isfinite(range)) return CLOSE;

    if (s->has_noise || !is_a_state(run, s, k)) find_noise(run, s);
    low += s->offsets[k];
    high += s->offsets[k];
    /* A plant may rest on a corner. Which side it is on is then beyond the tolerances. */
    if (!(flags & IS_MARGIN) && larger(high, -low) <= s->noise[k]) {
        s->is_ignored[k] = s->met_noise = true;
        if (!(flags & FS_IN_CONDITION)) return CLEAR;
    }
    double distance = low > 0 || flags & IS_MARGIN ? low : -high;
    if (distance > 2 * range) return CLEAR;
    Lanes c;
    divided_differences(values, c);
    c[0] += s->offsets[k];
    double roughness =
        range > s->noise[k] ? fabs(c[STAGES]) / 100 : 0; /* five last Chebyshev terms */
    if (roughness > larger(0.02 * range, distance / 4)) return UNRESOLVED;
    Verdict turns = add_turning_points(s, c, 0.01 * range + roughness, roughness);
    return turns == CLEAR && distance <= 0 && !s->is_ignored[k] ? CLOSE : turns;
}

/* Sample the next part. If nothing in it can change sign, pass over it. */
static void sample(fs_run *run, Scan *s)
{
    Lanes points;
    bool is_last = s->length >= s->end - s->at;
    if (is_last) s->length = s->end - s->at;
    EACH_LANE(j) points[j] = j == STAGES && is_last ? s->end : s->at + s->length * NODES[j];
    if (s->program == TIMERS)
        EACH_LANE(j) set_time(run, j, points[j]);
    else s->has_failed |= !load_lanes(run, points);
    execute(run, s->program, ALL);
    for (int k = 0; k < s->count; k++) memcpy(s->values[k], output(run, s, k), sizeof(Lanes));
    s->next = s->sample_count = 0;
    for (int j = 1; j < LANES; j++) add_sample(s, points[j], j);

    Verdict verdict = CLEAR;
    bool may_split = s->length > s->shortest && points[1] > points[0];
    for (int k = 0; k < s->count && !(verdict == UNRESOLVED && may_split); k++) {
        Verdict own = judge(run, s, k);
        if (own > verdict) verdict = own;
    }
    if (verdict == UNRESOLVED && may_split) {
        s->sample_count = 0;
        s->length /= 2;
        return;
    }
    s->length *= 2;
    if (verdict == CLEAR) {
        s->sample_count = 0;
        s->at = points[STAGES];
    }
    for (int k = 0; verdict != CLEAR && k < s->count; k++)
        s->left[k] = s->values[k][0] + s->offsets[k];
}

/* Narrow the bracket from `at` to `after`, to the first point at which anything differs. */
static void locate(fs_run *run, Scan *s, double after, Crossing *crossing)
{
    size_t size = sizeof(double) * (size_t)s->count;
    double before = s->at, weight = 1;
    int last_side = 0;
    memcpy(s->low, s->left, size);
    memcpy(s->high, s->right, size);
    for (int k = 0; k < 200 && !s->has_failed; k++) {
        double width = after - before, share = INFINITY;
        if (s->program != TIMERS && width <= 1e-13 * after + 1e-30) break;
        for (int i = 0; i < s->count; i++) {
            if (s->flags[i] & (FS_LEVEL | IS_CONDITION) || !differs(s, i, s->low[i], s->high[i]))
                continue;
            double own = weight * fabs(s->low[i]) / (weight * fabs(s->low[i]) + fabs(s->high[i]));
            share = own < share ? own : share;
        }
        if (share > 1 || k % 4 == 3) share = 0.5;
        /* A step that is too timid to get beyond the root would leave the bracket as wide. */
        double least = smaller(
            0.25, larger(1e-9, (s->program == TIMERS ? DBL_EPSILON : 5e-14) * after / width));
        double at = before + width * clamped(share, least, 1 - least);
        if (!(at > before && at < after)) at = before + width / 2;
        if (!(at > before && at < after)) break;
        evaluate(run, s, at, s->probe);
        int side = any_differs(s, s->low, s->probe) ? 1 : -1;
        memcpy(side > 0 ? s->high : s->low, s->probe, size);
        *(side > 0 ? &after : &before) = at;
        weight = side != last_side ? 1 : side > 0 ? weight / 4 : weight * 4;
        last_side = side;
    }
    *crossing = (Crossing){before, after, 0, -1};
    for (int k = s->count - 1; k >= 0; k--) {
        if (!differs(s, k, s->low[k], s->high[k])) continue;
        crossing->flags |= s->flags[k];
        s->changes[k]++;
        if (s->flags[k] & IS_MARGIN) crossing->margin = s->margins[k];
    }
    memcpy(s->left, s->high, size);
    s->at = after;
}

/* The next crossing, if there is one. A scan that cannot be finished gives one marked CUT_SHORT. */
bool next_crossing(fs_run *run, Scan *s, Crossing *crossing)
{
    while (s->count && s->at < s->end) {
        if (s->has_failed || s->budget < 0) {
            *crossing = (Crossing){s->at, s->at, CUT_SHORT, -1};
            return true;
        }
        if (s->next == s->sample_count) {
            s->budget--;
            sample(run, s);
            continue;
        }
        double point = s->samples[s->next];
        int lane = s->lanes[s->next];
        if (!s->has_right && lane == ALL) evaluate(run, s, point, s->right);
        for (int k = 0; !s->has_right && lane != ALL && k < s->count; k++)
            s->right[k] = s->values[k][lane] + s->offsets[k];
        s->has_right = true;
        if (point > s->at && any_differs(s, s->left, s->right)) {
            s->budget -= 4;
            locate(run, s, point, crossing);
            return true;
        }
        memcpy(s->left, s->right, sizeof(double) * (size_t)s->count);
        s->at = larger(s->at, point);
        memset(s->changes, 0, sizeof(int) * (size_t)s->count);
        s->has_right = false;
        s->next++;
    }
    return false;
}
