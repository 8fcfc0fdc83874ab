/* Move some arguments as little as lets a function meet its targets, as numeric/newton.py does.
 *
 * Newton's steps are damped by Deuflhard's natural monotonicity test. Each is the shortest that
 * fits best, by conjugate gradients on the normal equations (Hestenes and Stiefel, 1952), which
 * needs neither a square matrix nor a dense one. Only a checked residual is believed.
 */
#include "wrapper.h"

static const double TOLERANCE = 1e-10, NUDGE = 1e-7;

typedef struct {
    int row, column;
    double value; /* with the column in its unknown's size, and the row divided by its norm */
} Slope;

typedef struct {
    Instance *fmu;
    Search search;
    int rows;
    Slope *slopes;
    size_t slope_count, capacity;
    double *gaps, *norms, *left, *image;                /* by row */
    double *sizes, *step, *next, *direction, *gradient; /* by unknown */
    double *before;                                     /* by place */
} Solver;

static double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int k = 0; k < count; k++) sum += a[k] * b[k];
    return sum;
}

static double gap_of(const Solver *s, int row)
{
    double target = s->search.targets[row];
    return isnan(target) ? 0 : s->search.function->values[row] - target;
}

static bool find_gaps(Solver *s, double *arguments)
{
    bool is_finite = evaluate_at(s->search.function, arguments);
    for (int row = 0; row < s->rows; row++)
        is_finite &= isfinite(s->gaps[row] = gap_of(s, row)) != 0;
    return is_finite;
}

static double own_size(const Solver *s, int place)
{
    return s->fmu->trial_scales.own[s->fmu->form->slots[place]];
}

static bool keep_slope(Solver *s, Slope slope)
{
    if (s->slope_count == s->capacity) {
        Slope *more = realloc(s->slopes, sizeof(Slope) * (s->capacity = 2 * s->capacity + 64));
        if (!more) return fail_for_status(s->fmu, FS_NO_MEMORY);
        s->slopes = more;
    }
    s->slopes[s->slope_count++] = slope;
    s->norms[slope.row] += fabs(slope.value);
    return true;
}

static bool find_slopes(Solver *s, double *arguments)
{
    const Form *form = s->fmu->form;
    s->slope_count = 0;
    memset(s->norms, 0, sizeof(double) * (size_t)s->rows);
    for (int k = 0; k < s->search.count; k++) {
        int place = s->search.places[k];
        s->sizes[k] = fabs(arguments[place]) + own_size(s, place);
        double nudge =
            NUDGE * fmax(s->sizes[k], 1e-3 * s->fmu->trial_scales.typical[form->slots[place]]);
        if (arguments[place] + nudge > form->high[place]) nudge = -nudge;
        if (!evaluate_nudged(s->search.function, arguments, place, &nudge)) continue;
        for (int row = 0; row < s->rows; row++) {
            double slope = (gap_of(s, row) - s->gaps[row]) / nudge * s->sizes[k];
            if (slope != 0 && isfinite(slope) && !keep_slope(s, (Slope){row, k, slope}))
                return false;
        }
    }
    for (size_t k = 0; k < s->slope_count; k++) s->slopes[k].value /= s->norms[s->slopes[k].row];
    return true;
}

/* The step that would close the gaps, in the unknowns' sizes. Return its length. */
static double correct(Solver *s, double *step)
{
    int count = s->search.count;
    const Slope *end = s->slopes ? s->slopes + s->slope_count : NULL;
    for (int row = 0; row < s->rows; row++)
        s->left[row] = s->norms[row] > 0 ? -s->gaps[row] / s->norms[row] : 0;
    for (int k = 0; k < count; k++) step[k] = s->direction[k] = 0;
    double first = dot(s->left, s->left, s->rows), last = INFINITY;
    for (int iteration = 0; iteration < 100 + 10 * count; iteration++) {
        memset(s->gradient, 0, sizeof(double) * (size_t)count);
        for (const Slope *e = s->slopes; e != end; e++)
            s->gradient[e->column] += e->value * s->left[e->row];
        double steepness = dot(s->gradient, s->gradient, count);
        double miss = dot(s->left, s->left, s->rows);
        if (!(miss > 1e-26 * first && steepness > 1e-14 * miss)) break;
        for (int k = 0; k < count; k++)
            s->direction[k] = s->gradient[k] + steepness / last * s->direction[k];
        memset(s->image, 0, sizeof(double) * (size_t)s->rows);
        for (const Slope *e = s->slopes; e != end; e++)
            s->image[e->row] += e->value * s->direction[e->column];
        double share = steepness / dot(s->image, s->image, s->rows);
        for (int k = 0; k < count; k++) step[k] += share * s->direction[k];
        for (int row = 0; row < s->rows; row++) s->left[row] -= share * s->image[row];
        last = steepness;
    }
    return sqrt(dot(step, step, count));
}

/* Go a share of the step, but only `reach` of the way to a limit, where a slope may be infinite. */
static void go(const Solver *s, double *arguments, double share, double reach)
{
    const Form *form = s->fmu->form;
    memcpy(arguments, s->before, sizeof(double) * (size_t)form->size);
    for (int k = 0; k < s->search.count; k++) {
        int place = s->search.places[k];
        double x = arguments[place], wanted = x + share * s->step[k] * s->sizes[k];
        arguments[place] = !s->search.is_bounded
                               ? wanted
                               : fmin(fmax(wanted, reach * form->low[place] + (1 - reach) * x),
                                      reach * form->high[place] + (1 - reach) * x);
    }
}

/* Whether each gap is next to nothing beside its terms, judged by how it answers a nudge. */
static bool are_closed(Solver *s, double *arguments)
{
    int size = s->fmu->form->size;
    double *terms = memset(s->left, 0, sizeof(double) * (size_t)s->rows);
    if (!find_gaps(s, arguments)) return false;
    for (int pattern = 0; pattern < 4; pattern++) {
        for (int place = 0; place < size; place++)
            s->before[place] = place ? fabs(arguments[place]) : 0;
        for (int k = 0; k < s->search.count; k++)
            s->before[s->search.places[k]] += 1e-4 * own_size(s, s->search.places[k]);
        for (int place = 0; place < size; place++) {
            double way = sin((double)place * place * (1 + pattern / 2));
            way = copysign(0.3, way) + 0.7 * way;
            s->before[place] =
                arguments[place] + (pattern % 2 ? 1e-6 : -1e-6) * way * s->before[place];
        }
        if (!evaluate_at(s->search.function, s->before)) continue;
        for (int row = 0; row < s->rows; row++)
            if (isfinite(gap_of(s, row)))
                terms[row] = fmax(terms[row], fabs(gap_of(s, row) - s->gaps[row]) / 1e-6);
    }
    for (int row = 0; row < s->rows; row++)
        if (fabs(s->gaps[row]) > TOLERANCE * terms[row]) return false;
    return true;
}

static bool iterate_to_root(Solver *s, double *arguments)
{
    if (!find_gaps(s, arguments)) return false;
    for (int iteration = 0; iteration < 60 && dot(s->gaps, s->gaps, s->rows) > 0; iteration++) {
        if (!find_slopes(s, arguments)) return false;
        double norm = correct(s, s->step), length = 0;
        for (int k = 0; k < s->search.count; k++) {
            int place = s->search.places[k];
            length = fmax(length, fabs(s->step[k]) * s->sizes[k] /
                                      (fabs(arguments[place]) + 1e-3 * own_size(s, place)));
        }
        memcpy(s->before, arguments, sizeof(double) * (size_t)s->fmu->form->size);
        bool has_moved = false;
        for (int k = 0; length >= TOLERANCE && !has_moved && k < (length < 1e-8 ? 2 : 34); k++) {
            double share = ldexp(1, -k);
            go(s, arguments, share, 0.99);
            has_moved = find_gaps(s, arguments) && correct(s, s->next) < (1 - share / 4) * norm;
        }
        if (has_moved) continue;
        go(s, arguments, length < 1e-8, 1);
        break;
    }
    return are_closed(s, arguments);
}

/* The unknowns' sizes are those in `trial_scales`. If it fails, the arguments are as they were. */
bool find_root(Instance *fmu, Search search, double *arguments)
{
    size_t rows = (size_t)search.function->count, count = (size_t)search.count;
    size_t places = (size_t)fmu->form->size;
    double *room = calloc(4 * rows + 5 * count + 2 * places, sizeof(double)), *at = room;
    if (!room) return fail_for_status(fmu, FS_NO_MEMORY);
    Solver s = {.fmu = fmu, .search = search, .rows = (int)rows};
    double **arrays[] = {&s.gaps, &s.norms, &s.left,      &s.image,    &s.sizes,
                         &s.step, &s.next,  &s.direction, &s.gradient, &s.before};
    for (int k = 0; k < 10; at += k < 4 ? rows : k < 9 ? count : places, k++) *arrays[k] = at;
    double *trial = memcpy(at, arguments, sizeof(double) * places);
    bool is_found = iterate_to_root(&s, trial);
    if (is_found) memcpy(arguments, trial, sizeof(double) * places);
    free(s.slopes);
    free(room);
    return is_found;
}

/* The same, with the sizes of this point. It may be one where the values do not feel the states. */
bool fit_states(Instance *fmu, Search search, double *arguments)
{
    const Form *form = fmu->form;
    measure_scales(fmu, form, arguments, fmu->trial_scales);
    if (find_root(fmu, search, arguments)) return true;
    double *shifted = memcpy(fmu->trial, arguments, sizeof(double) * (size_t)form->size);
    for (int k = 0; k < search.count; k++) {
        int place = search.places[k];
        shifted[place] = fmin(shifted[place] + 0.1 * fmu->trial_scales.own[form->slots[place]],
                              form->high[place]);
    }
    if (!find_root(fmu, search, shifted)) return false;
    memcpy(arguments, shifted, sizeof(double) * (size_t)form->size);
    return true;
}
