/* Change to other states before the present ones turn singular, as numeric/selection.py does.
 *
 * The FMU cannot compile, so it chooses among the forms that the exporter has given it.
 */
#include "wrapper.h"

static const double ILL_CONDITIONED = 2.5; /* how far a removed state may move, for each unit */
static const double BETTER = 0.8;          /* of the present form's figure */
static const double HOPELESS = 10;         /* times the figure at the start, or the usual bound */

/* The size of each kind of measure: its largest value in the constraints. */
static void measure_kinds(const Instance *fmu, double *sizes)
{
    Rows constrained = fmu->plant.constrained;
    memset(sizes, 0, sizeof(double) * (size_t)fmu->plant.slot_count);
    for (const int32_t *row = constrained.at; row < constrained.at + 2 * constrained.count;
         row += 2)
        if (isfinite(fmu->values[row[0]]))
            sizes[row[1]] = fmax(sizes[row[1]], fabs(fmu->values[row[0]]));
    for (int kind = 0; kind < fmu->plant.slot_count; kind++)
        if (sizes[kind] == 0) sizes[kind] = 1;
}

/* The present as the arguments of a form, in `trial`. */
static double *arguments_in(Instance *fmu, const Form *form)
{
    fmu->trial[0] = fmu->present[0];
    for (int place = 1; place < form->size; place++)
        fmu->trial[place] = fmu->values[form->slots[place]];
    return fmu->trial;
}

/* How far a removed state moves, at most, for each unit that a chosen one like it does. */
static double amplification(Instance *fmu, Form *form, const double *sizes)
{
    Function *removed = form->functions + REMOVED;
    double *arguments = arguments_in(fmu, form), most = 0;
    for (int k = 0; k < form->states.count; k++) {
        const int32_t *chosen = form->likenesses.at + 2 * k;
        double step = 1e-7 * sizes[chosen[0]];
        if (!evaluate_nudged(removed, arguments, form->states.at[k], &step)) return INFINITY;
        for (int row = 0; row < removed->count; row++) {
            const int32_t *other = form->likenesses.at + 2 * (form->states.count + row);
            double slope = (removed->values[row] - fmu->values[removed->slots.at[row]]) / step;
            if (other[1] != chosen[1]) continue;
            most = isnan(slope) ? INFINITY
                                : fmax(most, fabs(slope) * sizes[chosen[0]] / sizes[other[0]]);
        }
    }
    return most;
}

static bool fail_for_states(Instance *fmu)
{
    const Form *form = fmu->form;
    say_time(fmu, fmu->present[0]);
    say(fmu, "the states");
    for (int k = 0; k < form->states.count && k < 8; k++)
        say(fmu, "%s `%s`", k ? "," : "",
            text_at(fmu->plant.names, form->slots[form->states.at[k]]));
    return fail(fmu, " turn singular, and the FMU holds no better choice. Compile the plant with "
                     "`states=` that stay sound, or export it from a start near here.");
}

bool reselect(Instance *fmu)
{
    Plant *plant = &fmu->plant;
    Form *best = fmu->form;
    if (plant->form_count == 1 && !plant->lacks_forms) return true;
    for (FunctionName name = VALUES; name <= IDLE_VALUES; name++)
        if (!evaluate_slots(fmu, name, fmu->present, fmu->values))
            return fail_for_root(fmu, fmu->form->functions + name);
    measure_kinds(fmu, fmu->work);
    double own = amplification(fmu, best, fmu->work), least = own;
    if (FIELD(fmu, FIRST_AMPLIFICATION) == 0)
        FIELD(fmu, FIRST_AMPLIFICATION) = fmax(own, ILL_CONDITIONED);
    for (int k = 0; own >= ILL_CONDITIONED && k < plant->form_count; k++) {
        double figure = amplification(fmu, plant->forms + k, fmu->work);
        if (figure < least && figure < BETTER * own) least = figure, best = plant->forms + k;
    }
    if (plant->lacks_forms && least > HOPELESS * FIELD(fmu, FIRST_AMPLIFICATION))
        return fail_for_states(fmu);
    if (best == fmu->form) return true;
    fmu->has_fired = true;
    return !fail_if_undefined(fmu, fmu->values) &&
           open_core(fmu, best, arguments_in(fmu, best), fmu->core);
}
