/* From the values that the importer has set, to a consistent start.
 *
 * The exporter noted the stages by which it found the start (numeric/start.py). If the importer has
 * changed anything that they read, they are gone through again.
 */
#include "wrapper.h"

static const double AGREEMENT = 1e-6; /* of a start value with what the constraints make of it */

static bool is_set(const Instance *fmu, int place) { return !isnan(MEMORY(fmu, GIVEN)[place]); }

/* A parameter that is set to its own value changes nothing, but a state is then held there. */
static bool reads_a_change(const Instance *fmu, const Function *f)
{
    for (int k = 0; k < f->used.count; k++) {
        int place = f->used.at[k];
        if (is_set(fmu, place) && (place > fmu->plant.constant_count ||
                                   MEMORY(fmu, GIVEN)[place] != fmu->plant.unsettled[place]))
            return true;
    }
    return false;
}

/* A guess that has no value yet, such as 0/0, may have one once the others are set. */
static void guess(Instance *fmu, const Stage *stage, Search search, double *targets, int *places,
                  double *arguments)
{
    Function *gaps = search.function;
    measure_scales(fmu, fmu->form, arguments, fmu->trial_scales);
    search.is_bounded = false;
    for (int solved = 0; evaluate_at(gaps, arguments); solved = search.count) {
        search.count = 0;
        for (int row = 0; row < gaps->count; row++) {
            bool counts = isfinite(gaps->values[row]) && !is_set(fmu, stage->movable.at[row]);
            targets[row] = counts ? 0 : NAN;
            if (counts) places[search.count++] = stage->movable.at[row];
        }
        if (search.count <= solved) return;
        bool is_found = find_root(fmu, search, arguments);
        /* Around a recycle, passing values on gets further. */
        for (int round = 0; !is_found && round < 500 && evaluate_at(gaps, arguments); round++)
            for (int row = 0; row < gaps->count; row++)
                if (isfinite(gaps->values[row] + targets[row]))
                    arguments[stage->movable.at[row]] += gaps->values[row];
        for (int k = 0; k < search.count; k++)
            arguments[places[k]] = fmin(fmax(arguments[places[k]], fmu->form->low[places[k]]),
                                        fmu->form->high[places[k]]);
    }
}

/* Set the held values whose events count at the start. Tell whether any has changed. */
static bool switch_held(Instance *fmu, double *arguments)
{
    Function *f = &fmu->plant.standing;
    const int32_t *places = fmu->plant.switched.at;
    double *before = memcpy(fmu->trial, arguments, sizeof(double) * (size_t)fmu->form->size);
    bool has_changed = false;
    if (!evaluate_at(f, arguments)) return fail_for_root(fmu, f);
    for (int k = 0; k < f->count; k += 2)
        if (f->values[k] != 0) arguments[places[k / 2]] = f->values[k + 1];
    for (int k = 0; k < f->count / 2; k++) has_changed |= arguments[places[k]] != before[places[k]];
    return has_changed;
}

/* Let the dead times hold what goes into them, and the held values answer to the start. */
static void settle(Instance *fmu, Search search, double *arguments)
{
    for (int round = 0; round < fmu->plant.switched.count + 2; round++) {
        measure_scales(fmu, fmu->form, arguments, fmu->trial_scales);
        if (search.count && !find_root(fmu, search, arguments)) {
            say(fmu, "At the start, no constant past fits the dead times");
            for (int k = 0; k < search.count && k < 8; k++)
                say(fmu, "%s `%s`", k ? "," : "",
                    text_at(fmu->plant.names, fmu->form->slots[search.places[k]]));
            fail(fmu, ".");
            return;
        }
        if (!switch_held(fmu, arguments)) return;
    }
}

static bool agrees(Instance *fmu, Search search, double *arguments)
{
    Function *f = search.function;
    if (!evaluate_at(f, arguments)) return fail_for_root(fmu, f);
    measure_scales(fmu, fmu->form, arguments, fmu->trial_scales);
    for (int row = 0; row < f->slots.count; row++) {
        int slot = f->slots.at[row];
        double wanted = search.targets[row];
        double size = fmax(fabs(wanted), 1e-3 * fmu->trial_scales.typical[slot]);
        if (!(fabs(f->values[row] - wanted) > AGREEMENT * size)) continue;
        say(fmu, "`%s` is given the start value ", text_at(fmu->plant.names, slot));
        say_amount(fmu, slot, wanted);
        say(fmu, ", which contradicts a constraint: the equations make it ");
        say_amount(fmu, slot, f->values[row]);
        return fail(fmu, ". Set values that agree, or export the plant without this one.");
    }
    return true;
}

static bool go_through(Instance *fmu, Stage *stage, double *arguments)
{
    size_t rows = (size_t)stage->function.count;
    double *targets = malloc(sizeof(double) * (rows + (size_t)stage->movable.count + 1));
    if (!targets) return fail_for_status(fmu, FS_NO_MEMORY);
    int *places = (int *)(targets + rows);
    Search search = {&stage->function, targets, places, 0, true};
    memcpy(targets, stage->targets, sizeof(double) * rows);
    for (int k = 0; k < stage->releases.count; k++)
        if (is_set(fmu, stage->releases.at[2 * k + 1])) targets[stage->releases.at[2 * k]] = NAN;
    for (int k = 0; k < stage->movable.count; k++)
        if (!is_set(fmu, stage->movable.at[k])) places[search.count++] = stage->movable.at[k];
    switch (stage->kind) {
    case SET_BANDS: set_usual_bands(fmu, arguments); break;
    case GUESS: guess(fmu, stage, search, targets, places, arguments); break;
    case FIT: fit_states(fmu, search, arguments); break;
    case SETTLE: settle(fmu, search, arguments); break;
    case CHECK: agrees(fmu, search, arguments); break;
    }
    free(targets);
    return fmu->outcome != FAILED;
}

static bool start_clocks(Instance *fmu, double *arguments)
{
    Function *f = &fmu->plant.clocks;
    if (!evaluate_at(f, arguments)) return fail_for_root(fmu, f);
    if (!assign(fmu, &fmu->memory[TICKS], NULL, 3 * (size_t)f->count / 2)) return false;
    for (int k = 0; k < f->count / 2; k++) {
        double *tick = MEMORY(fmu, TICKS) + 3 * k;
        double first = tick[0] = f->values[2 * k], period = tick[1] = f->values[2 * k + 1];
        tick[2] = 0;
        if (!(period > 0 && first >= 0 && isfinite(first + period)))
            return fail(fmu,
                        "`%s` cannot tick every %g s from t = %g s. The period must be positive, "
                        "and the first time not negative.",
                        text_at(fmu->plant.clock_names, k), period, first);
    }
    return true;
}

/* Put the start in the memory. */
bool find_start(Instance *fmu)
{
    Plant *plant = &fmu->plant;
    Form *home = fmu->form = plant->forms;
    size_t size = (size_t)home->size;
    bool is_affected = reads_a_change(fmu, &plant->standing);
    for (int k = 0; k < plant->stage_count; k++)
        is_affected |= reads_a_change(fmu, &plant->stages[k].function);
    FIELD(fmu, FORM) = FIELD(fmu, FIRST_AMPLIFICATION) = 0;
    for (int k = TRUTHS; k < MEMORY_COUNT; k++) fmu->memory[k].count = 0;
    if (!assign(fmu, &fmu->memory[ARGUMENTS], is_affected ? plant->unsettled : plant->exported,
                size))
        return false;
    double *arguments = MEMORY(fmu, ARGUMENTS);
    for (int place = 1; place < home->size; place++)
        if (is_set(fmu, place)) arguments[place] = MEMORY(fmu, GIVEN)[place];
    for (int k = 0; is_affected && k < plant->stage_count; k++)
        if (!go_through(fmu, plant->stages + k, arguments)) return false;
    evaluate_at(home->functions + VALUES, arguments); /* the roots, which the conditions read */
    memcpy(MEMORY(fmu, SCALED), arguments, sizeof(double) * size);
    measure_scales(fmu, home, arguments, fmu->scales);
    if (!fit_bands(fmu, arguments) || !start_clocks(fmu, arguments)) return false;
    FIELD(fmu, HAS_START) = true;
    return true;
}
