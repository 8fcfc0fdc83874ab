/* A co-simulation FMU around the integrator's core: what its files share.
 *
 * The same binary serves every plant, which it reads from resources/plant.bin. It does what a
 * Python run does around the core, and fmi2.c and fmi3.c give that the standard's two faces.
 * Each section is named for the file that implements it.
 *
 * A "slot" is a position among the values of all quantities, with the constants first. A "place"
 * is one among the core's arguments: time, the constants, the states and the loops' unknowns.
 */
#ifndef FLOWSHEET_WRAPPER_H
#define FLOWSHEET_WRAPPER_H

#include "core.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined __GNUC__ && !defined _WIN32 /* the sources may be built with any flags */
#pragma GCC visibility push(hidden)
#define LIKE_PRINTF __attribute__((format(printf, 2, 3)))
#else
#define LIKE_PRINTF
#endif

typedef struct Instance Instance;

/* plant_file.c */

typedef struct {
    const int32_t *at;
    int count; /* of rows */
} Rows;

typedef struct {
    const char **at;
    int count;
} Texts;

/* Some expressions in the arguments, with the loops that they need: a plant with no states. */
typedef struct {
    fs_run *core;
    Rows used;      /* the place of each of its own arguments */
    Rows slots;     /* that of each value, if they are the values of slots */
    Texts rootless; /* what to say if a loop has no root */
    int count;
    double *arguments, *values;
} Function;

typedef enum {
    VALUES,      /* of the unknowns that need only the loops that a run solves */
    IDLE_VALUES, /* and of the others */
    TARGETS,     /* the computed quantities that events set */
    REMOVED,     /* the would-be states that constraints determine */
    BAND_RATES,  /* the rates of the states that have bands, by those states' slots */
    MARGINS,     /* from here on the values have no slots */
    STUCK,       /* 1 for each holdup whose slope is infinite while something flows in */
    DEAD_TIMES,  /* the dead times' lengths, and then what goes into them */
    DOUBTS,      /* positive where the equations cannot be trusted */
    FUNCTION_COUNT
} FunctionName;

/* The plant in one choice of states. The first is the model's own. */
typedef struct {
    fs_table tables[FS_PLANT_TABLES], literals;
    int size;                      /* of the arguments */
    int *slots;                    /* by place; that of time is not used */
    int *places;                   /* by slot; 0 if it is computed */
    double *low, *high;            /* by place */
    Rows states, dead_times, idle; /* places; the last are those of the roots that no run needs */
    Rows rates;                    /* the slot of each state's rate */
    Rows defined;                  /* the computed slots, each after those that it reads */
    Rows operands;                 /* (slot, another in the equation that defines it) */
    Rows margins;                  /* (a Bound, slot) */
    Rows likenesses; /* (kind of measure, order of derivative) of the states, then of REMOVED */
    Texts equations; /* by slot: the one that defines it */
    Texts limited, advice; /* by margin: the name or the whole message, and what may follow it */
    Texts loops, rootless, holdups;
    Function functions[FUNCTION_COUNT];
} Form;

typedef enum { STATED, LOWER, UPPER } Bound;
typedef enum { COMPUTED, STARTING, FIXED, TUNABLE, INPUT } Access;
typedef enum { SET_BANDS, GUESS, FIT, SETTLE, CHECK } StageKind;

/* One step on the way to a start: it moves some places, until a function meets its targets. */
typedef struct {
    StageKind kind;
    Function function;
    const double *targets;
    Rows movable;
    Rows releases; /* (row, place): the row is left out if the importer has set that place */
} Stage;

typedef struct {
    uint32_t checksum;
    int slot_count, constant_count, form_count, stage_count, most_arguments;
    bool lacks_forms, has_fixed_lags, reads_time;
    const double *low, *high, *declared, *least_shares; /* by slot */
    Rows groups;                                        /* by slot: the quantities of like size */
    Texts token, names, measures;
    Rows variables; /* (slot, an Access) for each value reference from 1 on; 0 is time */
    Texts variable_names;
    Rows bands;       /* (place of a width, slot of its variable) */
    Rows constrained; /* (slot, kind of measure) of the unknowns in differentiated constraints */
    Rows reset_slots; /* for each row of FS_RESETS */
    Rows events;      /* (is listed, shows its values) */
    Texts event_names, event_texts, clock_names, doubters, doubts;
    Form *forms;
    const double *exported, *unsettled; /* the start, and the arguments before its first stage */
    Function clocks;                    /* (first time, period) of each */
    Function standing; /* (condition, value) for each held value that an event sets at the start */
    Rows switched;     /* their places */
    Stage *stages;
} Plant;

bool read_plant(Instance *fmu, const char *folder);
void release_plant(Plant *plant);
uint32_t checksum_of(const void *bytes, size_t count);

static inline const char *text_at(Texts texts, int k)
{
    return k >= 0 && k < texts.count ? texts.at[k] : "?";
}

/* locations.c */

char *path_of_uri(const char *uri);
FILE *open_in(const char *folder, const char *name);

/* instance.c */

typedef enum { FINE = 0, WARNED = 1, FAILED = 3 } Outcome; /* as the standard numbers them */
typedef enum {
    INSTANTIATED = 1,
    INITIALIZING = 2,
    STEPPING = 4,
    TERMINATED = 8,
    BROKEN = 16,
    BEFORE_START = INSTANTIATED | INITIALIZING,
    ANY_MODE = 31
} Mode;

/* With the plant, these tables are all that an instance remembers. They are as the last step left
 * them: before the ticks that are due at its end, and before the inputs that have been set since.
 */
typedef enum {
    FIELDS,
    GIVEN,   /* by place: the start values that the importer has set, or else NaN */
    CHANGES, /* by place: the values that jump at this time, or else NaN */
    SCALED,  /* by place: the values from which sizes are judged */
    DOUBTED, /* 1 for each doubt whose reason has been told, or else NaN */
    ARGUMENTS,
    TRUTHS,
    TICKS,
    ECHOES,
    PAST, /* while there is a core, the core's own counts */
    MEMORY_COUNT
} MemoryName;
typedef enum {
    MODE,
    RTOL,
    START_TIME,
    STOP_TIME,
    TIME,
    FORM,
    HAS_START,
    FIRST_AMPLIFICATION,
    FIELD_COUNT
} Field;

typedef struct {
    double *at;
    size_t count;
} Numbers;

typedef struct {
    double *own, *typical; /* by slot: a quantity's size, and that of the largest of its kind */
} Scales;

typedef enum { LOG_EVENTS, LOG_WARNINGS, LOG_ERRORS, CATEGORY_COUNT } Category;

/* How a version of the standard reaches the importer's logger. */
typedef struct {
    void (*send)(const Instance *fmu, Outcome outcome, const char *category, const char *text);
    void (*function)(void);
    void *environment;
    bool takes_format;
} Logger;

struct Instance {
    Plant plant;
    Numbers memory[MEMORY_COUNT];

    /* The present. It is current once the changes and the ticks at this time have taken effect. */
    fs_run *core;
    Form *form;
    double *present, *values; /* by place, and by slot */
    bool is_current, has_fired, knows[IDLE_VALUES + 1];
    Scales scales;
    double *set_at, *set_to; /* by slot: when an event last set it, and to what */
    int last_event;

    Scales trial_scales;
    double *trial, *work; /* room for some arguments, and for four numbers a slot */
    void *blocks;

    Logger logger;
    char *name, message[2000];
    bool logs[CATEGORY_COUNT];
    Outcome outcome;
};

#define FIELD(fmu, name) ((fmu)->memory[FIELDS].at[name])
#define MEMORY(fmu, name) ((fmu)->memory[name].at)

void *lasting(Instance *fmu, size_t count, size_t size);
bool assign(Instance *fmu, Numbers *numbers, const double *values, size_t count);
bool may_call(Instance *fmu, const char *function, int modes);
bool is_given(Instance *fmu, const void *argument, size_t count);
Outcome outcome_of(const Instance *fmu);
Outcome refuse_call(Instance *fmu, const char *function, const char *reason);
Instance *instantiate(const char *name, const char *token, const char *folder, Logger logger,
                      bool is_logging, const char *refusal);
void free_instance(Instance *fmu);
bool reset_instance(Instance *fmu);
bool set_experiment(Instance *fmu, double tolerance, double start, double stop);
void end_initialization(Instance *fmu);
void terminate_run(Instance *fmu);

/* messages.c */

void say(Instance *fmu, const char *format, ...) LIKE_PRINTF;
bool fail(Instance *fmu, const char *format, ...) LIKE_PRINTF;
void send_message(Instance *fmu, Category category);
void say_time(Instance *fmu, double t);
void say_amount(Instance *fmu, int slot, double value);
void say_breach(Instance *fmu, int slot, bool is_lower);
void choose_logging(Instance *fmu, bool is_on, size_t count, const char *const *categories);

/* failures.c */

bool fail_for_status(Instance *fmu, int status);
bool fail_for_root(Instance *fmu, const Function *function);
bool fail_if_undefined(Instance *fmu, const double *values);
void warn_of_doubts(Instance *fmu);

/* functions.c */

enum { LEEWAY = 100 }; /* tolerances by which a value may pass its limit */
bool evaluate_at(Function *function, double *arguments);
bool evaluate_nudged(Function *function, double *arguments, int place, double *step);
void clip_states(const Instance *fmu, double *arguments);
bool evaluate_slots(Instance *fmu, FunctionName name, double *arguments, double *values);
double *allowances(Instance *fmu, Function *function, double *arguments);

/* fitting.c */

/* The places to move, so that a function meets its targets. A target of NaN is left out. */
typedef struct {
    Function *function;
    const double *targets;
    const int *places;
    int count;
    bool is_bounded;
} Search;

bool find_root(Instance *fmu, Search search, double *arguments);
bool fit_states(Instance *fmu, Search search, double *arguments);

/* scales.c */

void measure_scales(Instance *fmu, const Form *form, const double *arguments, Scales scales);
double tolerance_of(const Instance *fmu, int slot);
void set_usual_bands(Instance *fmu, double *arguments);
bool fit_bands(Instance *fmu, double *arguments);

/* start.c */

bool find_start(Instance *fmu);

/* present.c */

bool open_core(Instance *fmu, Form *form, const double *arguments, fs_run *earlier);
bool close_core(Instance *fmu);
void drop_core(Instance *fmu);
bool remember(Instance *fmu);
void read_present(Instance *fmu);
bool apply_changes(Instance *fmu);

/* stepping.c */

bool catch_up(Instance *fmu);
bool do_step(Instance *fmu, double from, double length);

/* selection.c */

bool reselect(Instance *fmu);

/* variables.c */

void get_values(Instance *fmu, const uint32_t *references, size_t count, double *values);
void set_values(Instance *fmu, const uint32_t *references, size_t count, const double *values);
Outcome no_such_type(Instance *fmu, const char *function, size_t count);

/* snapshots.c */

Outcome get_snapshot(Instance *fmu, const char *function, void **state);
Outcome set_snapshot(Instance *fmu, const char *function, const void *state);
Outcome free_snapshot(Instance *fmu, const char *function, void **state);
Outcome measure_snapshot(Instance *fmu, const char *function, const void *state, size_t *size);
Outcome write_snapshot(Instance *fmu, const char *function, const void *state, void *bytes,
                       size_t size);
Outcome read_snapshot(Instance *fmu, const char *function, const void *bytes, size_t size,
                      void **state);

#if defined __GNUC__ && !defined _WIN32
#pragma GCC visibility pop
#endif

#endif
