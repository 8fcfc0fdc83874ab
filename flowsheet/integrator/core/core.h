/* The integrator's core: this header is its whole interface.
 *
 * It solves  x' = f(t, x, z, w),  0 = g(t, x, z, w),  w(t) = d(t - lag)  with events and limits,
 * by the Radau IIA method of order 9 (see radau.c). The plant is data: a table of operations on
 * one vector of arguments, which holds time, the constants, w, x and z. A "place" is a position
 * in that vector, and time is at place 0.
 *
 * It is C99 with no dependency but the standard library. It has no global state and calls nothing
 * back, so each run may be in a thread of its own. It checks all that it is given.
 */
#ifndef FLOWSHEET_CORE_H
#define FLOWSHEET_CORE_H

#include <stdint.h>

#ifndef FS_API
#ifdef _WIN32
#define FS_API __declspec(dllexport)
#elif defined __ELF__ /* so that an FMU calls its own core, whatever else has been loaded */
#define FS_API __attribute__((visibility("protected")))
#else
#define FS_API __attribute__((visibility("default")))
#endif
#endif

/* Nodes are numbered through the arguments, the literals and the operations, in that order. */
/* clang-format off */
typedef enum {
    FS_NEG, FS_EXP, FS_LOG, FS_SQRT, FS_SQ, FS_TWICE, FS_INV, FS_FABS, FS_SIGN, FS_FLOOR, FS_CEIL,
    FS_NOT, FS_SIN, FS_COS, FS_TAN, FS_ASIN, FS_ACOS, FS_ATAN, FS_SINH, FS_COSH, FS_TANH,
    FS_ASINH, FS_ACOSH, FS_ATANH, FS_ERF, FS_ERFINV, FS_LOG1P, FS_EXPM1, FS_ASSIGN,
    FS_ADD, FS_SUB, FS_MUL, FS_DIV, FS_POW, FS_CONSTPOW, FS_FMIN, FS_FMAX, FS_FMOD, FS_REMAINDER,
    FS_LT, FS_LE, FS_EQ, FS_NE, FS_AND, FS_OR, FS_IF_ELSE_ZERO, FS_COPYSIGN, FS_ATAN2, FS_HYPOT,
    FS_PRINTME, FS_OPERATION_COUNT
} fs_operation;
/* clang-format on */

/* A switch is where its node changes sign. These flags say what else is known of it. */
typedef enum {
    FS_LEVEL = 1,        /* its node is a whole number, and switches whenever that changes */
    FS_IN_RATES = 2,     /* f or g changes abruptly there */
    FS_IN_CONDITION = 4, /* an event's condition may change there */
    FS_IN_DELAYED = 8,   /* what enters a dead time changes abruptly there */
    FS_IN_MARGIN = 16    /* a margin does */
} fs_switch_flag;

/* The plant, in tables of int32_t. The unknowns are numbered through x and then z. */
typedef enum {
    FS_OPERATIONS,   /* (operation, node, node); one of a single operand has it twice */
    FS_STATES,       /* the places of x */
    FS_TORN,         /* the places of z */
    FS_DELAYED,      /* the places of w */
    FS_HELD,         /* the places of the values that change only at events */
    FS_EQUATIONS,    /* the nodes of f, and then of g */
    FS_JACOBIAN,     /* (equation, unknown, node) for each nonzero, by rising equation */
    FS_ORDER,        /* the unknowns, in an order of elimination that makes little fill */
    FS_LOOPS,        /* the loop that each of z is in; a loop needs only those numbered before it */
    FS_ROOT_MARGINS, /* nodes that are not negative at an allowed root of g */
    FS_ENTERING,     /* the nodes of d */
    FS_LAGS,         /* the nodes of the lags */
    FS_SWITCHES,     /* (node, flags) */
    FS_CONDITIONS,   /* a node for each event, which fires as that node turns from 0 */
    FS_EVENT_KINDS,  /* an fs_event_kind for each event */
    FS_RESETS,       /* (event, place, node): what an event sets; at place 0, the caller must */
    FS_MARGINS,      /* nodes that must not fall below zero */
    FS_HOLDUPS,      /* the nodes of the holdups whose changes a step might leap over */
    FS_WATCHED,      /* nodes on whose drift the caller may want other states */
    FS_AMPLIFYING,   /* the states that can grow from next to nothing, as a culture can */
    FS_CLOCKS,  /* (place of a held value that is 1 at a tick, turn among those that are due) */
    FS_SIGNALS, /* (place, count of pieces, count of sines) for each constant that moves */
    FS_PLANT_TABLES
} fs_plant_table;

typedef enum { FS_ON_CHANGE, FS_ALSO_AT_START, FS_ENDS_RUN } fs_event_kind;

/* A run's numbers, in tables of double. */
typedef enum {
    /* These are given at the start. */
    FS_LITERALS,
    FS_PIECES, /* (knot, value, slope) for each piece of each signal; a jump is at its knot */
    FS_SINES,  /* (amplitude, frequency) for each sine of each signal */
    FS_LOW,    /* by place: the limits */
    FS_HIGH,
    /* These are given at the start, and may be set again between calls. */
    FS_ARGUMENTS,    /* by place: the present point */
    FS_ATOL,         /* by place: the absolute tolerances */
    FS_LIMIT_ATOL,   /* by place: those by which an excursion beyond a limit is judged */
    FS_SIZES,        /* by place: typical sizes */
    FS_SETTINGS,     /* by fs_setting */
    FS_OUTPUT_TIMES, /* in rising order */
    /* With the arguments, these are all that a run remembers. All but the first may be empty. */
    FS_TICKS,  /* (first time, period, count of ticks so far) for each clock */
    FS_TRUTHS, /* 1 for each event whose condition is true, else 0 */
    FS_PAST,   /* (start, length, count of jumps before it, d at each of the six nodes) */
    FS_ECHOES, /* (time, generation): where a corner will come out of a dead time */
    FS_GIVEN_TABLES,
    /* These can only be read. Reading the first two empties them. */
    FS_ROWS = FS_GIVEN_TABLES, /* (t, signals, held values, w, x, z) at each output time */
    FS_EVENTS,  /* (t, event, each value that it sets); loop k's change of root is event -1 - k */
    FS_CULPRIT, /* the margin, holdup, loop or event that a status speaks of, and its details */
    FS_TRIAL,   /* by place: where the equations last had no value */
    FS_COUNTS,  /* by fs_count */
    FS_RUN_TABLES
} fs_run_table;

typedef enum { FS_RTOL, FS_LONGEST_STEP, FS_RECORDING, FS_SETTING_COUNT } fs_setting;

typedef enum {
    FS_AT_OUTPUTS,
    FS_AT_OUTPUTS_AND_JUMPS,
    FS_AT_NODES /* a row for each of a step's six nodes, after its weight in Radau's rule */
} fs_recording;

typedef enum { FS_STEPS, FS_REJECTED, FS_ITERATIONS, FS_FACTORIZATIONS, FS_COUNT_COUNT } fs_count;

typedef enum {
    FS_OK,
    /* The run can go on. */
    FS_PAUSED,      /* the work allowed is done, or rows are waiting to be read */
    FS_RECORDED,    /* the last output time has been passed */
    FS_DRIFTED,     /* a watched node has moved */
    FS_NEEDS_RESET, /* an event sets what is neither a state nor a held value */
    /* It cannot. */
    FS_ENDED,         /* by an event of the kind FS_ENDS_RUN */
    FS_LIMIT_BROKEN,  /* the culprit margin is below zero */
    FS_LIMIT_CROSSED, /* it is about to be */
    FS_UNDEFINED,     /* the equations have no value, or a lag is negative */
    FS_NO_ROOT,       /* of the culprit loop */
    FS_INSTANT_LOOP,  /* dead times of no length form an algebraic loop */
    FS_HOLDUP_JUMPS,
    FS_BAD_RESET,      /* the culprit event gives a value that is not finite */
    FS_EVENT_CHATTERS, /* the culprit is (event, count of firings, time between the last two) */
    FS_SLIDES,         /* along a switch; the culprit is (0, length of the steps) */
    FS_STALLED,        /* no step is short enough */
    FS_CRAWLS,         /* the end would never be reached; the culprit is as for FS_SLIDES */
    FS_BAD_DATA,
    FS_NO_MEMORY
} fs_status;

typedef struct {
    const void *data;
    int64_t count; /* of numbers */
} fs_table;

typedef struct fs_run fs_run;

/* Start a run, from FS_PLANT_TABLES and FS_GIVEN_TABLES tables, which need not outlive the call. */
FS_API int fs_create(const fs_table *plant, const fs_table *given, fs_run **run);

/* Run on to the time `end`, or until about `work` operations are done. Returns an fs_status. */
FS_API int fs_advance(fs_run *run, double end, double work);

/* While `holds` is not 0, the ticks that are due at `end` wait, so that a jump can come first. */
FS_API void fs_hold_ticks(fs_run *run, int holds);

/* At any arguments: solve the loops there, and give the values of the watched nodes. */
FS_API int fs_evaluate(fs_run *run, double *arguments, double *watched);

/* Replace one of a run's tables. */
FS_API int fs_set(fs_run *run, int table, const double *data, int64_t count);

/* One of a run's tables, which is valid until the next call. */
FS_API const double *fs_get(fs_run *run, int table, int64_t *count);

FS_API void fs_destroy(fs_run *run);

#endif
