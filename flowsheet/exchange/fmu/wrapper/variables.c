/* Get and set the variables, by their value references. All are real numbers. */
#include "wrapper.h"

typedef struct {
    const char *name;
    int slot, place; /* the place is that in the model's own form */
    Access access;
} Variable;

static bool look_up(Instance *fmu, uint32_t reference, Variable *found)
{
    const Plant *plant = &fmu->plant;
    *found = (Variable){"time", -1, 0, COMPUTED};
    if (reference > (uint32_t)plant->variables.count)
        return fail(fmu, "No variable has the value reference %lu.", (unsigned long)reference);
    if (!reference) return true;
    const int32_t *row = plant->variables.at + 2 * (reference - 1);
    *found = (Variable){text_at(plant->variable_names, (int)reference - 1), row[0],
                        plant->forms->places[row[0]], (Access)row[1]};
    return true;
}

/* What has been set, or else what the FMU came with. */
static double setting_of(const Instance *fmu, Variable v)
{
    double change = MEMORY(fmu, CHANGES)[v.place], given = MEMORY(fmu, GIVEN)[v.place];
    if (!isnan(change)) return change;
    if (v.access != STARTING && FIELD(fmu, HAS_START) != 0) return MEMORY(fmu, ARGUMENTS)[v.place];
    return isnan(given) ? fmu->plant.exported[v.place] : given;
}

/* The row of a slot in a function whose slots rise, or −1. */
static int row_of(const Function *f, int slot)
{
    int low = 0, high = f->count;
    while (low < high) {
        int middle = (low + high) / 2;
        if (f->slots.at[middle] < slot) low = middle + 1;
        else high = middle;
    }
    return low < f->count && f->slots.at[low] == slot ? low : -1;
}

/* A run does not watch what it has no need to compute, so that is checked as it is read. */
static bool is_allowed(Instance *fmu, Variable v, int row, double excess)
{
    if (fabs(excess) <= LEEWAY * tolerance_of(fmu, v.slot)) return true;
    double *allowed = allowances(fmu, fmu->form->functions + IDLE_VALUES, fmu->present);
    bool is_within = allowed && fabs(excess) <= allowed[row];
    free(allowed);
    if (is_within) return true;
    say_time(fmu, fmu->present[0]);
    say(fmu, "`%s` would be ", v.name);
    say_amount(fmu, v.slot, fmu->values[v.slot]);
    say(fmu, ", but ");
    say_breach(fmu, v.slot, excess < 0);
    return fail(fmu, ".");
}

static bool know(Instance *fmu, FunctionName name)
{
    return fmu->knows[name] ||
           (fmu->knows[name] = evaluate_slots(fmu, name, fmu->present, fmu->values)) ||
           fail_for_root(fmu, fmu->form->functions + name);
}

/* After an error, the values are those at the end of the last good step. */
static bool compute(Instance *fmu, Variable v, double *value)
{
    if (FIELD(fmu, MODE) != BROKEN && !catch_up(fmu)) return false;
    int idle_row = row_of(fmu->form->functions + IDLE_VALUES, v.slot);
    if (!know(fmu, VALUES) || (idle_row >= 0 && !know(fmu, IDLE_VALUES))) return false;
    double found = fmu->values[v.slot];
    if (!isfinite(found))
        return know(fmu, IDLE_VALUES) && !fail_if_undefined(fmu, fmu->values) &&
               fail(fmu, "`%s` has no finite value.", v.name);
    *value = fmin(fmax(found, fmu->plant.low[v.slot]), fmu->plant.high[v.slot]);
    return idle_row < 0 || is_allowed(fmu, v, idle_row, found - *value);
}

void get_values(Instance *fmu, const uint32_t *references, size_t count, double *values)
{
    Variable v;
    if (!is_given(fmu, references, count) || !is_given(fmu, values, count)) return;
    for (size_t k = 0; k < count && look_up(fmu, references[k], &v); k++) {
        if (v.slot < 0) values[k] = FIELD(fmu, TIME);
        else if (v.access > STARTING || (v.access == STARTING && FIELD(fmu, MODE) == INSTANTIATED))
            values[k] = setting_of(fmu, v);
        else if (!compute(fmu, v, values + k)) return;
    }
}

/* Another tool's signal may pass a limit by its rounding, and is then taken as on that limit. */
static bool bring_within_limits(Instance *fmu, Variable v, double *value)
{
    double low = fmu->plant.low[v.slot], high = fmu->plant.high[v.slot];
    double inside = fmin(fmax(*value, low), high);
    double size = fmax(fabs(fmu->plant.exported[v.place]), fabs(setting_of(fmu, v)));
    bool may_touch = v.access == INPUT && !(inside > 0 && inside < DBL_MIN);
    if (!isfinite(*value))
        return fail(fmu, "`%s` cannot be set to what is no finite number.", v.name);
    if (fabs(*value - inside) <= may_touch * 1e-9 * (size > 0 ? size : 1e-3))
        return *value = inside, true;
    say(fmu, "`%s` cannot be ", v.name);
    say_amount(fmu, v.slot, *value);
    say(fmu, ": ");
    say_breach(fmu, v.slot, *value < low);
    return fail(fmu, ".");
}

/* Before the start, a value is like one in `values=` or `start=` of `simulate`. After it, and for
 * an input during the initialization, it is like a jump in `inputs=`. */
static bool set_value(Instance *fmu, Variable v, double value)
{
    int mode = (int)FIELD(fmu, MODE);
    if (v.access == COMPUTED)
        return fail(fmu, "`%s` cannot be set: it is a variable, which the equations determine.",
                    v.name);
    if (!bring_within_limits(fmu, v, &value)) return false;
    if (mode == INSTANTIATED || (mode == INITIALIZING && v.access != INPUT)) {
        MEMORY(fmu, GIVEN)[v.place] = value;
        FIELD(fmu, HAS_START) = fmu->is_current = false;
    } else if (v.access == STARTING || (v.access == FIXED && value != setting_of(fmu, v))) {
        return fail(fmu, "`%s` can be set only before the start.", v.name);
    } else if (value != setting_of(fmu, v) || FIELD(fmu, HAS_START) == 0) {
        MEMORY(fmu, CHANGES)[v.place] = value;
        fmu->is_current = false;
    }
    return true;
}

void set_values(Instance *fmu, const uint32_t *references, size_t count, const double *values)
{
    Variable v;
    if (!is_given(fmu, references, count) || !is_given(fmu, values, count)) return;
    for (size_t k = 0; k < count; k++)
        if (!look_up(fmu, references[k], &v) || !set_value(fmu, v, values[k])) return;
}

/* Importers do ask for none at all of the other types. */
Outcome no_such_type(Instance *fmu, const char *function, size_t count)
{
    if (count) return refuse_call(fmu, function, "has no variables of that type");
    return fmu ? FINE : FAILED;
}
