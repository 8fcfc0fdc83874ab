/* What the core's files share. Each section is named for the file that implements it. */
#ifndef FLOWSHEET_INTERNAL_H
#define FLOWSHEET_INTERNAL_H

#include "core.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#if defined __GNUC__ && !defined _WIN32 /* an FMU's sources may be built with any flags */
#pragma GCC visibility push(hidden)
#endif

/* The plant is evaluated at several points at once, one in each lane, which spreads the cost of
 * interpreting it: at a step's five stages, and at one more that checks it. */
enum { STAGES = 5, LANES = 6 };
typedef double Lanes[LANES];
#define EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)

/* Unlike fmax and fmin these are inlined. If `b` is NaN, so is the result. */
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double clamped(double x, double low, double high)
{
    return x < low ? low : x > high ? high : x;
}

/* Times that differ by no more than this share are one, as 3 × 0.1 and 0.3 are. */
#define SAME_TIME 4e-15
static inline bool is_due(double time, double now) { return time <= now + SAME_TIME * now; }

/* A running maximum, in which NaN counts as infinite. */
static inline double worst(double so_far, double x)
{
    return fabs(x) <= so_far ? so_far : x == x ? fabs(x) : INFINITY;
}

static inline double largest_stage(const Lanes x)
{
    return larger(larger(larger(fabs(x[0]), fabs(x[1])), larger(fabs(x[2]), fabs(x[3]))),
                  fabs(x[4]));
}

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

/* memory.c */

typedef struct {
    const int32_t *at;
    int count;
} Ints;

typedef struct {
    double *at;
    size_t count, capacity;
} List;

void *allocate(fs_run *run, size_t count, size_t size);
void release_all(fs_run *run);
bool reserve(fs_run *run, void *pointer, size_t *capacity, size_t count, size_t size);
double *append(fs_run *run, List *list, size_t count);

/* checks.c */

bool is_sound_plant(const fs_table *plant, const fs_table *given);
bool is_sound_table(const fs_run *run, int table, const double *data, size_t count);

/* programs.c and interpreter.c */

typedef struct {
    int32_t operation, result, a, b;
} Instruction;

/* Its outputs stay in their registers until another program runs. */
typedef struct {
    Instruction *code;
    int length, count;
    int *outputs;
} Program;

typedef enum {
    CONSTANTS,
    RATES,
    JACOBIAN,
    RESIDUALS,
    LOOP_JACOBIAN,
    ROOT_MARGINS,
    ENTERING,
    LAGS,
    TIMERS,
    INDICATORS,
    CONDITIONS,
    RESETS,
    MARGINS,
    HOLDUPS,
    WATCHED,
    PROGRAM_COUNT
} ProgramName;

enum {
    IS_MARGIN = 32,
    IS_CONDITION = 64,
    READS_TIME = 128,
    CUT_SHORT = 256
}; /* more flags of a switch */

void build_programs(fs_run *run);
void execute(fs_run *run, ProgramName name, int lane); /* in one lane, or with ALL in all */
enum { ALL = -1 };
void execute_with_rounding(fs_run *run, ProgramName name, double share);

/* sparse.c */

/* Three numbers that are worked on together: two complex and one real. */
typedef struct {
    double re[2], im[2], real;
} Triple;

typedef struct {
    Triple value;
    int index; /* in L a step of the elimination, and in U a column */
} Entry;

typedef struct {
    int size, differential; /* the first rows are differential equations, and the others not */
    int *starts, *columns, *order;
    double *values;
    Entry *entries;
    size_t capacity;
    int *lower, *upper, *pivots, *steps, *marks, *heap, *pattern;
    Triple *inverses, *work;
    bool is_analysed, is_singular;
} Sparse;

void allocate_sparse(fs_run *run, Sparse *matrix, int size, int differential, size_t nonzeros);
void build_sparse(fs_run *run, Sparse *matrix, int first_unknown);
bool factor(fs_run *run, Sparse *matrix, const Triple *shift, const double *sizes);
void solve(fs_run *run, Sparse *matrix, Triple *vector);

/* roots.c */

typedef struct {
    double before, after; /* the last position on the old side, and the first on the new */
    int flags;            /* of all that switch there */
    int margin;           /* the limit that is crossed, or -1 */
} Crossing;

enum { MOST_SAMPLES = 48 };

/* A search for the changes of sign in a program's outputs. */
typedef struct {
    ProgramName program;
    int count, *flags, *margins;
    double at, end, length, shortest;
    double samples[MOST_SAMPLES];
    int lanes[MOST_SAMPLES], sample_count, next, budget;
    bool has_noise, has_right, has_failed, met_noise;
    Lanes *values;
    double *left, *right, *low, *high, *probe, *noise, *offsets;
    bool *is_ignored;
    int *changes; /* since the last sample */
} Scan;

void build_scan(fs_run *run, Scan *scan);
void start_scan(Scan *scan, double from, double to);
bool next_crossing(fs_run *run, Scan *scan, Crossing *crossing);

/* The run. */

typedef struct {
    int place, piece_count, sine_count, piece;
    const double *pieces, *sines;
} Signal;

typedef struct {
    double count, times[4], marked_time;
} Firings;

typedef struct {
    double attempts, idle_since, culprit;
    fs_status cause; /* of the last rejection */
    double window_steps, window_rejections, switching_steps, window_start, window_gain,
        slow_windows;
    double steps, doubling_steps, doubling_start, doubling_gain;
} Progress;

/* Row j of each matrix holds what the j-th of five numbers adds to each lane. */
typedef struct {
    Lanes values[STAGES], slopes[STAGES], to_modes[STAGES], from_modes[STAGES], first_slope;
} Method;

typedef enum { FREE, AT_SWITCH, AT_EVENT } Aim;

struct fs_run {
    /* The plant. */
    Ints tables[FS_PLANT_TABLES];
    int argument_count, states, torn, unknowns, delays, events, clocks, signal_count, moving_count;
    int *moving, *places; /* the places of all that moves, and among those of the unknowns */
    Program programs[PROGRAM_COUNT];
    Lanes *registers; /* the first are the arguments */
    Signal *signals;
    bool lags_need_loops, lags_vary, has_switches;

    /* The present. Time is t + t_rest, so that the shortest step still adds to it. */
    List lists[FS_RUN_TABLES];
    double *arguments, *y; /* y holds the unknowns */
    double t, t_rest, rtol, end, work;
    fs_status status, cause; /* `cause` is why the last evaluation or step failed */
    size_t next_output;
    Progress progress;
    void *blocks;

    /* The stretch from the last restart to the next stop. */
    double restarted_at, stop, latest, timers_clear_until;
    int timer_flags, generation;
    bool must_restart, is_changed, has_ended, shows_jump, holds_ticks;

    /* The step of length h: y(θ) = y + Σ Z[j] ℓ_j(θ). It is kept as far as θ = cut. */
    Lanes *Z;
    double h, cut, *truths;
    double last_inside; /* the last θ before a switch at the cut */
    int changed_loop;
    bool is_pending, reaches_stop, is_curbed, is_hop, ends_in_jump;
    Scan timers, indicators;

    /* The choice of the next. `guide` is an earlier Z, on which the present is at `guide_origin`.
     */
    Lanes *guide;
    double guide_step, guide_origin, next_step, resumed_step, last_error, last_step;
    int rejections, loop_failures;
    Aim aim;
    bool is_before_switch;

    /* radau.c, newton.c and tolerances.c */
    Method method;
    Sparse newton, coupled;
    Triple *coupled_vector;
    double *coupled_sizes, trouble; /* the share of recent steps whose iteration failed */
    bool has_jacobian, is_noisy;
    double *rates, *end_rates, *end_jacobian, *other_jacobian, *atol, *tolerances, *weights, *noise,
        *rate_noise;
    Lanes *residuals, *increments, *other_increments;
    Triple *vector;

    /* loops.c */
    Sparse loops;
    double *loop_guess, *loop_start, *loop_step, *loop_sizes, *loop_residuals, *loop_kept;
    double *end_roots, *saved;
    bool has_saved;
    Triple *loop_vector;

    /* history.c */
    double *lags, *largest_entering, epoch;
    Lanes *epochs; /* the count of jumps before the time that each lane looks back to */

    /* limits.c, progress.c and run.c */
    double *rounding, *margin_noise, *holdup_gaps, *holdup_sizes, *holdup_noise, *watched;
    Firings *firings;
};

#define OUTPUT(run, name, k) ((run)->registers[(run)->programs[name].outputs[k]])
#define TABLE(run, name) ((run)->lists[name].at)

/* evaluate.c */

extern const Lanes NODES;
#define CHECKED 0.43 /* the θ near which a polynomial through the nodes strays most */
static inline double theta_of(int lane) { return lane < STAGES ? NODES[lane + 1] : CHECKED; }
void lagrange(double theta, Lanes weights);
void lagrange_slopes(double theta, Lanes weights);
double time_at(const fs_run *run, double theta);
void set_time(fs_run *run, int lane, double t);
bool complete(fs_run *run, int lane);
bool load(fs_run *run, int lane, double theta);
bool load_lanes(fs_run *run, const Lanes thetas);
bool evaluate_rates(fs_run *run);
bool evaluate_jacobian(fs_run *run);
void keep_arguments(fs_run *run, int lane);
void set_moving(fs_run *run, const double *arguments);
void spread_arguments(fs_run *run, const double *arguments);
double scattered_sign(int place, int pattern);
double paired_sign(int place, int lane);
void measure_noise(fs_run *run, ProgramName name, double theta, double *noise);
void note_failure(fs_run *run, int lane, fs_status cause, int culprit);

/* loops.c */

bool solve_loops(fs_run *run, int lane, bool afresh);
int changed_root(fs_run *run, const double *earlier, const double *roots);

/* history.c */

enum { FINAL_GENERATION = 3 }; /* of the echoes of a corner */
void start_history(fs_run *run);
bool look_back(fs_run *run, int lane);
bool record_history(fs_run *run);
double longest_step_in_history(fs_run *run);
void pass_echoes(fs_run *run);
void send_echoes(fs_run *run);

/* tolerances.c */

void set_tolerances(fs_run *run);
void allow_for_rounding(fs_run *run);

/* newton.c */

bool differentiate(fs_run *run, double theta, double *rates, double *jacobian);
bool factor_for(fs_run *run, double *jacobian, double h);
bool renew_jacobian(fs_run *run, double theta, double h);
void solve_for_states(fs_run *run);
double find_increments(fs_run *run, Lanes *increments);
bool iterate(fs_run *run, double *residual, double *norm);
bool converge_coupled(fs_run *run);

/* radau.c */

extern const Lanes WEIGHTS;
extern const Triple EIGENVALUES;
void build_method(Method *method);
bool prepare_step(fs_run *run);
void predict(fs_run *run, bool from_slope);
double radau_step(fs_run *run);
double defect_between(fs_run *run, double from, double to, bool may_damp);

/* steps.c */

void set_stop(fs_run *run, double stop);
void attempt_step(fs_run *run);
void commit_step(fs_run *run);

/* clocks.c */

bool take_turn(fs_run *run);
double stop_or_tick(const fs_run *run, double stop);

/* events.c */

bool condition_rises(fs_run *run, double *truths);
void note_root_change(fs_run *run, int loop);
void save_arguments(fs_run *run);
void set_first_truths(fs_run *run);
void restart(fs_run *run);

/* limits.c */

enum { LEEWAY = 100 }; /* tolerances by which a margin may fall below zero */
void measure_rounding(fs_run *run);
bool check_limits(fs_run *run);
bool holdups_are_resolved(fs_run *run);
void note_holdups(fs_run *run);
bool holdups_are_continuous(fs_run *run);

/* progress.c */

void check_progress(fs_run *run, bool is_accepted);
void check_chatter(fs_run *run, int counter, int event);

/* output.c */

void record_present(fs_run *run);
void record_again(fs_run *run);
void record_step(fs_run *run);

#endif
