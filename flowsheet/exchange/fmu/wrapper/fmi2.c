/* The functions of FMI 2.0 for co-simulation, declared from the text of that standard.
 *
 * To link them statically, define FMI2_FUNCTION_PREFIX. The importer's header then names them.
 */
#include "wrapper.h"

#ifdef FMI2_FUNCTION_PREFIX
#include "fmi2Functions.h"
#define API
#else
#define API FS_API
typedef Outcome fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum { fmi2LastSuccessfulTime = 2, fmi2Terminated } fmi2StatusKind;
typedef struct {
    void (*logger)(void *, const char *, fmi2Status, const char *, const char *, ...);
    void (*unused[3])(void);
    void *componentEnvironment;
} fmi2CallbackFunctions;
#endif

typedef void (*Log)(void *environment, const char *name, fmi2Status status, const char *category,
                    const char *format, ...);
enum { DISCARDED = 2 }; /* the status that says that a figure is not available */
#define ENTER(modes) may_call(fmu, __func__, modes)
#define STATUS(outcome) ((fmi2Status)(outcome))
#define OUTCOME STATUS(outcome_of(fmu))

static void send(const Instance *fmu, Outcome outcome, const char *category, const char *text)
{
    const char *name = fmu->name ? fmu->name : "";
    ((Log)fmu->logger.function)(fmu->logger.environment, name, STATUS(outcome), category, text);
}

API const char *fmi2GetTypesPlatform(void) { return "default"; }
API const char *fmi2GetVersion(void) { return "2.0"; }

API void *fmi2Instantiate(const char *name, fmi2Type type, const char *guid, const char *location,
                          const fmi2CallbackFunctions *callbacks, int is_visible, int is_logging)
{
    Logger logger = {send, callbacks ? (void (*)(void))callbacks->logger : NULL,
                     callbacks ? callbacks->componentEnvironment : NULL, true};
    char *folder = path_of_uri(location);
    Instance *fmu = instantiate(name, guid, folder, logger, is_logging,
                                type == fmi2CoSimulation ? NULL : "is only for co-simulation");
    free(folder);
    (void)is_visible;
    return fmu;
}

API void fmi2FreeInstance(void *fmu) { free_instance(fmu); }

API fmi2Status fmi2SetDebugLogging(void *fmu, int is_on, size_t count,
                                   const char *const *categories)
{
    if (ENTER(ANY_MODE)) choose_logging(fmu, is_on, count, categories);
    return OUTCOME;
}

API fmi2Status fmi2SetupExperiment(void *fmu, int has_tolerance, double tolerance, double start,
                                   int has_stop, double stop)
{
    if (ENTER(INSTANTIATED))
        set_experiment(fmu, has_tolerance ? tolerance : 0, start, has_stop ? stop : INFINITY);
    return OUTCOME;
}

API fmi2Status fmi2EnterInitializationMode(void *fmu)
{
    if (ENTER(INSTANTIATED)) FIELD((Instance *)fmu, MODE) = INITIALIZING;
    return OUTCOME;
}

API fmi2Status fmi2ExitInitializationMode(void *fmu)
{
    if (ENTER(INITIALIZING)) end_initialization(fmu);
    return OUTCOME;
}

API fmi2Status fmi2DoStep(void *fmu, double from, double length, int never_goes_back)
{
    if (ENTER(STEPPING)) do_step(fmu, from, length);
    (void)never_goes_back; /* each state holds its own past */
    return OUTCOME;
}

API fmi2Status fmi2Terminate(void *fmu)
{
    if (ENTER(STEPPING)) terminate_run(fmu);
    return OUTCOME;
}

API fmi2Status fmi2Reset(void *fmu)
{
    if (ENTER(ANY_MODE)) reset_instance(fmu);
    return OUTCOME;
}

/* The standard does not let an importer get values before the initialization, but some do. */
API fmi2Status fmi2GetReal(void *fmu, const unsigned *references, size_t count, double *values)
{
    if (ENTER(ANY_MODE)) get_values(fmu, references, count, values);
    return OUTCOME;
}

API fmi2Status fmi2SetReal(void *fmu, const unsigned *references, size_t count,
                           const double *values)
{
    if (ENTER(BEFORE_START | STEPPING)) set_values(fmu, references, count, values);
    return OUTCOME;
}

API fmi2Status fmi2GetFMUstate(void *fmu, void **state)
{
    return STATUS(get_snapshot(fmu, __func__, state));
}

API fmi2Status fmi2SetFMUstate(void *fmu, void *state)
{
    return STATUS(set_snapshot(fmu, __func__, state));
}

API fmi2Status fmi2FreeFMUstate(void *fmu, void **state)
{
    return STATUS(free_snapshot(fmu, __func__, state));
}

API fmi2Status fmi2SerializedFMUstateSize(void *fmu, void *state, size_t *size)
{
    return STATUS(measure_snapshot(fmu, __func__, state, size));
}

API fmi2Status fmi2SerializeFMUstate(void *fmu, void *state, char *bytes, size_t size)
{
    return STATUS(write_snapshot(fmu, __func__, state, bytes, size));
}

API fmi2Status fmi2DeSerializeFMUstate(void *fmu, const char *bytes, size_t size, void **state)
{
    return STATUS(read_snapshot(fmu, __func__, bytes, size, state));
}

API fmi2Status fmi2GetRealStatus(void *fmu, const fmi2StatusKind kind, double *value)
{
    if (!ENTER(ANY_MODE) || !is_given(fmu, value, 1)) return STATUS(FAILED);
    if (kind != fmi2LastSuccessfulTime) return STATUS(DISCARDED);
    *value = FIELD((Instance *)fmu, TIME);
    return OUTCOME;
}

API fmi2Status fmi2GetBooleanStatus(void *fmu, const fmi2StatusKind kind, int *value)
{
    if (!ENTER(ANY_MODE) || !is_given(fmu, value, 1)) return STATUS(FAILED);
    if (kind != fmi2Terminated) return STATUS(DISCARDED);
    *value = 0; /* the plant never asks for the run to end */
    return OUTCOME;
}

/* The standard wants the rest to be there, though the model description offers none of it. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

#define NO_STATUS(name, Type)                                                                      \
    API fmi2Status name(void *fmu, const fmi2StatusKind kind, Type *value)                         \
    {                                                                                              \
        return STATUS(ENTER(ANY_MODE) ? DISCARDED : (int)FAILED);                                  \
    }
#define NO_VARIABLES(name, Type)                                                                   \
    API fmi2Status name(void *fmu, const unsigned *references, size_t count, Type *values)         \
    {                                                                                              \
        return STATUS(no_such_type(fmu, __func__, count));                                         \
    }
#define REFUSED(reason, name, parameters)                                                          \
    API fmi2Status name parameters { return STATUS(refuse_call(fmu, __func__, reason)); }

/* clang-format off */
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, int)
NO_STATUS(fmi2GetStringStatus, const char *)
NO_VARIABLES(fmi2GetInteger, int)
NO_VARIABLES(fmi2GetBoolean, int)
NO_VARIABLES(fmi2GetString, const char *)
NO_VARIABLES(fmi2SetInteger, const int)
NO_VARIABLES(fmi2SetBoolean, const int)
NO_VARIABLES(fmi2SetString, const char *const)
REFUSED("has no step in progress", fmi2CancelStep, (void *fmu))
REFUSED("holds its inputs through a step", fmi2SetRealInputDerivatives,
        (void *fmu, const unsigned *references, size_t count, const int *orders, const double *in))
REFUSED("gives no derivatives", fmi2GetRealOutputDerivatives,
        (void *fmu, const unsigned *references, size_t count, const int *orders, double *out))
REFUSED("gives no derivatives", fmi2GetDirectionalDerivative,
        (void *fmu, const unsigned *unknowns, size_t unknown_count, const unsigned *knowns,
         size_t known_count, const double *seed, double *out))
