/* Sparse LU factors of  shift·M − J,  for three shifts at once. M is 1 for a state, and else 0.
 *
 * Rows are eliminated one by one, with threshold pivoting among the columns (Gilbert and Peierls,
 * SIAM J. Sci. Stat. Comput. 9, 1988). As in KLU, the pattern and the pivots are kept for as long
 * as they stay good. A state's row pivots on a state, and a loop's row on a loop's unknown. Where
 * a loop is singular, as between two shut valves, its row is left out and its unknown stays put.
 */
#include "internal.h"

static const double CHOSEN = 1e-3, KEPT = 1e-6; /* a pivot's least share of its row's largest */
static const double NEGLIGIBLE = 1e-13;
enum { NONE = -1 };

static inline Triple product(Triple a, Triple b)
{
    Triple c = {.real = a.real * b.real};
    for (int k = 0; k < 2; k++) {
        c.re[k] = a.re[k] * b.re[k] - a.im[k] * b.im[k];
        c.im[k] = a.re[k] * b.im[k] + a.im[k] * b.re[k];
    }
    return c;
}

static inline void subtract(Triple *a, Triple b)
{
    for (int k = 0; k < 2; k++) {
        a->re[k] -= b.re[k];
        a->im[k] -= b.im[k];
    }
    a->real -= b.real;
}

static inline Triple inverse(Triple a)
{
    Triple c = {.real = 1 / a.real};
    for (int k = 0; k < 2; k++) { /* scaled by the real one, so that no square overflows */
        double re = a.re[k] * c.real, im = a.im[k] * c.real, scale = c.real / (re * re + im * im);
        c.re[k] = re * scale;
        c.im[k] = -im * scale;
    }
    return c;
}

void allocate_sparse(fs_run *run, Sparse *m, int size, int differential, size_t nonzeros)
{
    int **arrays[] = {&m->starts, &m->order, &m->lower, &m->upper,  &m->pivots,
                      &m->steps,  &m->marks, &m->heap,  &m->pattern};
    for (int k = 0; k < 9; k++) *arrays[k] = allocate(run, (size_t)size + 1, sizeof(int));
    m->size = size;
    m->differential = differential;
    m->columns = allocate(run, size ? nonzeros : 0, sizeof(int));
    m->values = allocate(run, size ? nonzeros : 0, sizeof(double));
    m->inverses = allocate(run, (size_t)size, sizeof(Triple));
    m->work = allocate(run, (size_t)size, sizeof(Triple));
}

/* The matrix of the equations and the unknowns from `first_unknown` on. */
void build_sparse(fs_run *run, Sparse *m, int first_unknown)
{
    Ints nonzeros = run->tables[FS_JACOBIAN];
    allocate_sparse(run, m, run->unknowns - first_unknown, run->states - first_unknown,
                    (size_t)nonzeros.count / 3);
    if (run->status) return;
    for (int k = 0, count = 0; k < nonzeros.count; k += 3) {
        int row = nonzeros.at[k] - first_unknown, column = nonzeros.at[k + 1] - first_unknown;
        if (row < 0 || column < 0) continue;
        m->columns[count++] = column;
        m->starts[row + 1]++;
    }
    for (int row = 0; row < m->size; row++) m->starts[row + 1] += m->starts[row];
    for (int k = 0, count = 0; k < run->unknowns; k++)
        if (run->tables[FS_ORDER].at[k] >= first_unknown)
            m->order[count++] = run->tables[FS_ORDER].at[k] - first_unknown;
}

static void push(int *heap, int *count, int value)
{
    int k = (*count)++;
    for (; k && heap[(k - 1) / 2] > value; k = (k - 1) / 2) heap[k] = heap[(k - 1) / 2];
    heap[k] = value;
}

static int pop(int *heap, int *count)
{
    int least = heap[0], value = heap[--*count], k = 0;
    for (int child = 1; child < *count; k = child, child = 2 * k + 1) {
        child += child + 1 < *count && heap[child + 1] < heap[child];
        if (heap[child] >= value) break;
        heap[k] = heap[child];
    }
    heap[k] = value;
    return least;
}

/* The pattern of one row of L and of U, in which the pivot will come first. */
static bool find_pattern(fs_run *run, Sparse *m, int step)
{
    int row = m->order[step], waiting = 0, free_count = 0, at = m->lower[step];
    if (at > INT32_MAX / 2) run->status = FS_NO_MEMORY;
    if (run->status ||
        !reserve(run, &m->entries, &m->capacity, (size_t)(at + m->size), sizeof(Entry)))
        return false;
#define VISIT(column)                                                                              \
    if (m->marks[column] != step) {                                                                \
        m->marks[column] = step;                                                                   \
        if (m->steps[column] == NONE) m->pattern[free_count++] = column;                           \
        else push(m->heap, &waiting, m->steps[column]);                                            \
    }
    VISIT(row)
    for (int k = m->starts[row]; k < m->starts[row + 1]; k++) VISIT(m->columns[k])
    while (waiting) {
        int earlier = m->entries[at++].index = pop(m->heap, &waiting);
        for (int k = m->upper[earlier] + 1; k < m->lower[earlier + 1]; k++)
            VISIT(m->entries[k].index)
    }
    m->upper[step] = at;
    for (int k = 0; k < free_count; k++) m->entries[at++].index = m->pattern[k];
    m->lower[step + 1] = at;
    return true;
}

static bool are_alike(const Sparse *m, int row, int column)
{
    return (row < m->differential) == (column < m->differential);
}

/* Fill in one row of L and of U. Return the size below which its entries are only rounding. */
static double eliminate(fs_run *run, Sparse *m, int step, const Triple *shift, const double *sizes)
{
    int row = m->order[step];
    double largest = 0;
    if (row < m->differential) m->work[row] = *shift;
    for (int k = m->starts[row]; k < m->starts[row + 1]; k++) {
        double value = m->values[k];
        subtract(&m->work[m->columns[k]], (Triple){{value, value}, {0, 0}, value});
        if (row >= m->differential && m->columns[k] >= m->differential)
            largest = larger(largest, fabs(value) * sizes[m->columns[k]]);
    }
    for (int k = m->lower[step]; k < m->upper[step]; k++) {
        int earlier = m->entries[k].index;
        Triple *leading = &m->work[m->pivots[earlier]];
        Triple multiplier = m->entries[k].value = product(*leading, m->inverses[earlier]);
        *leading = (Triple){.real = 0};
        for (int u = m->upper[earlier] + 1; u < m->lower[earlier + 1]; u++)
            subtract(&m->work[m->entries[u].index], product(multiplier, m->entries[u].value));
        run->work += m->lower[earlier + 1] - m->upper[earlier];
    }
    for (int k = m->upper[step]; k < m->lower[step + 1]; k++) {
        m->entries[k].value = m->work[m->entries[k].index];
        m->work[m->entries[k].index] = (Triple){.real = 0};
    }
    return NEGLIGIBLE * largest;
}

/* The entry of a row of U to pivot on: `preferred`, if it is within `share` of the largest. */
static int choose_pivot(const Sparse *m, int step, int preferred, double share, double negligible,
                        const double *sizes)
{
    int best = NONE, favourite = NONE;
    double largest = negligible, its_size = 0;
    for (int k = m->upper[step]; k < m->lower[step + 1]; k++) {
        int column = m->entries[k].index;
        double size = fabs(m->entries[k].value.real) * sizes[column];
        if (!are_alike(m, m->order[step], column)) continue;
        if (size > largest) largest = size, best = k;
        if (column == preferred) its_size = size, favourite = k;
    }
    return its_size > negligible && its_size >= share * largest ? favourite : best;
}

/* `sizes` make the columns comparable. It fails if the states' part of the matrix is singular. */
bool factor(fs_run *run, Sparse *m, const Triple *shift, const double *sizes)
{
    bool keeps_pattern = m->is_analysed;
    m->is_analysed = m->is_singular = false;
    run->work += 10 * m->size;
    for (int step = 0, analysed_from = 0; step < m->size; step++) {
        int row = m->order[step], pivot = NONE;
        if (keeps_pattern) {
            double negligible = eliminate(run, m, step, shift, sizes);
            pivot = choose_pivot(m, step, m->pivots[step], KEPT, negligible, sizes);
            keeps_pattern = pivot == (m->pivots[step] == NONE ? NONE : m->upper[step]);
            analysed_from = step;
        }
        if (!keeps_pattern) {
            for (int column = 0; step == analysed_from && column < m->size; column++) {
                if (!step || m->steps[column] >= step) m->steps[column] = NONE;
                m->marks[column] = NONE;
            }
            if (!find_pattern(run, m, step)) return false;
            pivot =
                choose_pivot(m, step, row, CHOSEN, eliminate(run, m, step, shift, sizes), sizes);
            m->pivots[step] = pivot == NONE ? NONE : m->entries[pivot].index;
            if (pivot != NONE) {
                Entry chosen = m->entries[pivot];
                m->entries[pivot] = m->entries[m->upper[step]];
                m->entries[m->upper[step]] = chosen;
                m->steps[chosen.index] = step;
            }
        }
        if (pivot != NONE) m->inverses[step] = inverse(m->entries[m->upper[step]].value);
        else if (row < m->differential) return false;
        m->is_singular |= pivot == NONE;
    }
    return m->is_analysed = true;
}

/* Replace a right-hand side by the solution. */
void solve(fs_run *run, Sparse *m, Triple *vector)
{
    const Entry *entries = m->entries;
    for (int step = 0; step < m->size; step++) {
        Triple sum = vector[m->order[step]];
        for (int k = m->lower[step]; k < m->upper[step]; k++)
            subtract(&sum, product(entries[k].value, m->work[entries[k].index]));
        m->work[step] = sum;
    }
    if (m->is_singular) memset(vector, 0, sizeof(Triple) * (size_t)m->size);
    for (int step = m->size - 1; step >= 0; step--) {
        Triple sum = m->work[step];
        m->work[step] = (Triple){.real = 0};
        if (m->pivots[step] == NONE) continue;
        for (int k = m->upper[step] + 1; k < m->lower[step + 1]; k++)
            subtract(&sum, product(entries[k].value, vector[entries[k].index]));
        vector[m->pivots[step]] = product(sum, m->inverses[step]);
    }
    run->work += 2 * m->lower[m->size];
}
