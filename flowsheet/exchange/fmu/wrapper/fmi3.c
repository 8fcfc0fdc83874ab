/* The functions of FMI 3.0 for co-simulation, declared from the text of that standard.
 *
 * To link them statically, define FMI3_FUNCTION_PREFIX. The importer's header then names them.
 */
#include "wrapper.h"

#ifdef FMI3_FUNCTION_PREFIX
#include "fmi3Functions.h"
#define API
#else
#define API FS_API
typedef Outcome fmi3Status;
typedef int fmi3DependencyKind, fmi3IntervalQualifier;
typedef void (*fmi3IntermediateUpdateCallback)(void), (*fmi3ClockUpdateCallback)(void),
    (*fmi3LockPreemptionCallback)(void), (*fmi3UnlockPreemptionCallback)(void);
#endif

#ifdef __GNUC__ /* the standard's functions take much that a plain co-simulation has no use for */
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

typedef void (*Log)(void *environment, fmi3Status status, const char *category, const char *text);
typedef const uint32_t *References;
#define ENTER(modes) may_call(fmu, __func__, modes)
#define STATUS(outcome) ((fmi3Status)(outcome))
#define OUTCOME STATUS(outcome_of(fmu))
#define ONLY_COSIMULATION "is only for co-simulation"
#define NO_EVENT_MODE "handles its own events, and has no event mode"

static void send(const Instance *fmu, Outcome outcome, const char *category, const char *text)
{
    ((Log)fmu->logger.function)(fmu->logger.environment, STATUS(outcome), category, text);
}

static Logger logger_of(Log log, void *environment)
{
    return (Logger){send, (void (*)(void))log, environment, false};
}

API const char *fmi3GetVersion(void) { return "3.0"; }

API void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *folder,
                                      bool is_visible, bool is_logging, bool uses_event_mode,
                                      bool may_return_early, References intermediates,
                                      size_t intermediate_count, void *environment, Log log,
                                      fmi3IntermediateUpdateCallback update)
{
    return instantiate(name, token, folder, logger_of(log, environment), is_logging,
                       uses_event_mode ? NO_EVENT_MODE : NULL);
}

API void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *folder,
                                       bool is_visible, bool is_logging, void *environment, Log log)
{
    return instantiate(name, token, folder, logger_of(log, environment), false, ONLY_COSIMULATION);
}

API void *fmi3InstantiateScheduledExecution(const char *name, const char *token, const char *folder,
                                            bool is_visible, bool is_logging, void *environment,
                                            Log log, fmi3ClockUpdateCallback update,
                                            fmi3LockPreemptionCallback lock,
                                            fmi3UnlockPreemptionCallback unlock)
{
    return instantiate(name, token, folder, logger_of(log, environment), false, ONLY_COSIMULATION);
}

API void fmi3FreeInstance(void *fmu) { free_instance(fmu); }

API fmi3Status fmi3SetDebugLogging(void *fmu, bool is_on, size_t count,
                                   const char *const *categories)
{
    if (ENTER(ANY_MODE)) choose_logging(fmu, is_on, count, categories);
    return OUTCOME;
}

API fmi3Status fmi3EnterInitializationMode(void *fmu, bool has_tolerance, double tolerance,
                                           double start, bool has_stop, double stop)
{
    if (ENTER(INSTANTIATED) &&
        set_experiment(fmu, has_tolerance ? tolerance : 0, start, has_stop ? stop : INFINITY))
        FIELD((Instance *)fmu, MODE) = INITIALIZING;
    return OUTCOME;
}

API fmi3Status fmi3ExitInitializationMode(void *fmu)
{
    if (ENTER(INITIALIZING)) end_initialization(fmu);
    return OUTCOME;
}

API fmi3Status fmi3DoStep(void *fmu, double from, double length, bool never_goes_back,
                          bool *has_event, bool *asks_to_end, bool *is_early, double *reached)
{
    if (!ENTER(STEPPING)) return OUTCOME;
    do_step(fmu, from, length);
    if (has_event) *has_event = false;
    if (asks_to_end) *asks_to_end = false;
    if (is_early) *is_early = false;
    if (reached) *reached = FIELD((Instance *)fmu, TIME);
    return OUTCOME;
}

API fmi3Status fmi3Terminate(void *fmu)
{
    if (ENTER(STEPPING)) terminate_run(fmu);
    return OUTCOME;
}

API fmi3Status fmi3Reset(void *fmu)
{
    if (ENTER(ANY_MODE)) reset_instance(fmu);
    return OUTCOME;
}

static bool are_scalars(Instance *fmu, size_t count, size_t value_count)
{
    return count == value_count || fail(fmu, "Each variable has one value, but the counts differ.");
}

API fmi3Status fmi3GetFloat64(void *fmu, References references, size_t count, double *values,
                              size_t value_count)
{
    if (ENTER(ANY_MODE) && are_scalars(fmu, count, value_count))
        get_values(fmu, references, count, values);
    return OUTCOME;
}

API fmi3Status fmi3SetFloat64(void *fmu, References references, size_t count, const double *values,
                              size_t value_count)
{
    if (ENTER(BEFORE_START | STEPPING) && are_scalars(fmu, count, value_count))
        set_values(fmu, references, count, values);
    return OUTCOME;
}

API fmi3Status fmi3GetFMUState(void *fmu, void **state)
{
    return STATUS(get_snapshot(fmu, __func__, state));
}

API fmi3Status fmi3SetFMUState(void *fmu, void *state)
{
    return STATUS(set_snapshot(fmu, __func__, state));
}

API fmi3Status fmi3FreeFMUState(void *fmu, void **state)
{
    return STATUS(free_snapshot(fmu, __func__, state));
}

API fmi3Status fmi3SerializedFMUStateSize(void *fmu, void *state, size_t *size)
{
    return STATUS(measure_snapshot(fmu, __func__, state, size));
}

API fmi3Status fmi3SerializeFMUState(void *fmu, void *state, uint8_t *bytes, size_t size)
{
    return STATUS(write_snapshot(fmu, __func__, state, bytes, size));
}

API fmi3Status fmi3DeserializeFMUState(void *fmu, const uint8_t *bytes, size_t size, void **state)
{
    return STATUS(read_snapshot(fmu, __func__, bytes, size, state));
}

/* The standard wants the rest to be there, though the model description offers none of it. */
#define NO_VARIABLES(name, ...)                                                                    \
    API fmi3Status name(void *fmu, References references, size_t count, __VA_ARGS__)               \
    {                                                                                              \
        return STATUS(no_such_type(fmu, __func__, count));                                         \
    }
#define NO_TYPE(Name, Type)                                                                        \
    NO_VARIABLES(fmi3Get##Name, Type *values, size_t value_count)                                  \
    NO_VARIABLES(fmi3Set##Name, Type const *values, size_t value_count)
#define REFUSED(reason, name, parameters)                                                          \
    API fmi3Status name parameters { return STATUS(refuse_call(fmu, __func__, reason)); }
#define NO_PARTIALS(name)                                                                          \
    REFUSED("gives no derivatives", name,                                                          \
            (void *fmu, References unknowns, size_t unknown_count, References knowns,              \
             size_t known_count, const double *seed, size_t seed_count, double *out,               \
             size_t count))

/* clang-format off */
NO_TYPE(Float32, float) NO_TYPE(Boolean, bool) NO_TYPE(String, const char *)
NO_TYPE(Int8, int8_t) NO_TYPE(Int16, int16_t) NO_TYPE(Int32, int32_t) NO_TYPE(Int64, int64_t)
NO_TYPE(UInt8, uint8_t) NO_TYPE(UInt16, uint16_t) NO_TYPE(UInt32, uint32_t)
NO_TYPE(UInt64, uint64_t)
NO_VARIABLES(fmi3GetBinary, size_t *sizes, const uint8_t **values, size_t value_count)
NO_VARIABLES(fmi3SetBinary, const size_t *sizes, const uint8_t *const *values, size_t value_count)
NO_VARIABLES(fmi3GetClock, bool *values)
NO_VARIABLES(fmi3SetClock, const bool *values)
NO_VARIABLES(fmi3GetIntervalDecimal, double *intervals, fmi3IntervalQualifier *qualifiers)
NO_VARIABLES(fmi3GetIntervalFraction, uint64_t *counters, uint64_t *resolutions,
             fmi3IntervalQualifier *qualifiers)
NO_VARIABLES(fmi3SetIntervalDecimal, const double *intervals)
NO_VARIABLES(fmi3SetIntervalFraction, const uint64_t *counters, const uint64_t *resolutions)
NO_VARIABLES(fmi3GetShiftDecimal, double *shifts)
NO_VARIABLES(fmi3GetShiftFraction, uint64_t *counters, uint64_t *resolutions)
NO_VARIABLES(fmi3SetShiftDecimal, const double *shifts)
NO_VARIABLES(fmi3SetShiftFraction, const uint64_t *counters, const uint64_t *resolutions)

NO_PARTIALS(fmi3GetDirectionalDerivative)
NO_PARTIALS(fmi3GetAdjointDerivative)
REFUSED("gives no derivatives", fmi3GetOutputDerivatives,
        (void *fmu, References references, size_t count, const int32_t *orders, double *out,
         size_t value_count))
REFUSED("lists its dependencies in its description", fmi3GetNumberOfVariableDependencies,
        (void *fmu, uint32_t reference, size_t *count))
REFUSED("lists its dependencies in its description", fmi3GetVariableDependencies,
        (void *fmu, uint32_t reference, size_t *elements, uint32_t *others, size_t *their_elements,
         fmi3DependencyKind *kinds, size_t count))
REFUSED("has no structural parameters", fmi3EnterConfigurationMode, (void *fmu))
REFUSED("has no structural parameters", fmi3ExitConfigurationMode, (void *fmu))

REFUSED(NO_EVENT_MODE, fmi3EnterEventMode, (void *fmu))
REFUSED(NO_EVENT_MODE, fmi3EnterStepMode, (void *fmu))
REFUSED(NO_EVENT_MODE, fmi3EvaluateDiscreteStates, (void *fmu))
REFUSED(NO_EVENT_MODE, fmi3UpdateDiscreteStates,
        (void *fmu, bool *needs_more, bool *asks_to_end, bool *has_new_nominals,
         bool *has_new_states, bool *has_next_event, double *next_event))

REFUSED(ONLY_COSIMULATION, fmi3EnterContinuousTimeMode, (void *fmu))
REFUSED(ONLY_COSIMULATION, fmi3CompletedIntegratorStep,
        (void *fmu, bool never_goes_back, bool *has_event, bool *asks_to_end))
REFUSED(ONLY_COSIMULATION, fmi3SetTime, (void *fmu, double t))
REFUSED(ONLY_COSIMULATION, fmi3SetContinuousStates, (void *fmu, const double *in, size_t count))
REFUSED(ONLY_COSIMULATION, fmi3GetContinuousStates, (void *fmu, double *out, size_t count))
REFUSED(ONLY_COSIMULATION, fmi3GetContinuousStateDerivatives, (void *fmu, double *out, size_t n))
REFUSED(ONLY_COSIMULATION, fmi3GetNominalsOfContinuousStates, (void *fmu, double *out, size_t n))
REFUSED(ONLY_COSIMULATION, fmi3GetEventIndicators, (void *fmu, double *out, size_t count))
REFUSED(ONLY_COSIMULATION, fmi3GetNumberOfEventIndicators, (void *fmu, size_t *count))
REFUSED(ONLY_COSIMULATION, fmi3GetNumberOfContinuousStates, (void *fmu, size_t *count))
REFUSED(ONLY_COSIMULATION, fmi3ActivateModelPartition, (void *fmu, uint32_t clock, double t))
