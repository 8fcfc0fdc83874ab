/* The plant's expressions at any arguments, beside the run. Slopes are found by differences. */
#include "wrapper.h"

static bool evaluate_apart(Function *f, const double *arguments)
{
    for (int k = 0; k < f->used.count; k++) f->arguments[k] = arguments[f->used.at[k]];
    return fs_evaluate(f->core, f->arguments, f->values) == FS_OK;
}

/* False if a loop has no root. The roots are left in the arguments, as the next call's guess. */
bool evaluate_at(Function *f, double *arguments)
{
    if (!evaluate_apart(f, arguments)) return false;
    for (int k = 0; k < f->used.count; k++) arguments[f->used.at[k]] = f->arguments[k];
    return true;
}

/* With one argument moved by `step`, or else the other way. `step` becomes what was taken. */
bool evaluate_nudged(Function *f, double *arguments, int place, double *step)
{
    double kept = arguments[place];
    bool is_solved = false;
    for (int side = 1; side > -2 && !is_solved; side -= 2) {
        arguments[place] = kept + side * *step;
        is_solved = evaluate_apart(f, arguments);
    }
    *step = arguments[place] - kept;
    arguments[place] = kept;
    return is_solved && *step != 0;
}

/* Undo the states' small excursions. A level a hair below zero would spoil a square root. */
void clip_states(const Instance *fmu, double *arguments)
{
    const Form *form = fmu->form;
    for (int k = 0; k < form->states.count; k++) {
        int place = form->states.at[k];
        double inside = fmin(fmax(arguments[place], form->low[place]), form->high[place]);
        if (fabs(inside - arguments[place]) <= LEEWAY * tolerance_of(fmu, form->slots[place]))
            arguments[place] = inside;
    }
}

/* Put the constants and some of the unknowns into `values`, by slot. */
bool evaluate_slots(Instance *fmu, FunctionName name, double *arguments, double *values)
{
    Function *f = fmu->form->functions + name;
    clip_states(fmu, arguments);
    memcpy(values, arguments + 1, sizeof(double) * (size_t)fmu->plant.constant_count);
    if (!evaluate_at(f, arguments)) return false;
    for (int k = 0; k < f->count; k++) values[f->slots.at[k]] = f->values[k];
    return true;
}

/* How far each value may be off through the states' errors. It is to be freed, and may be NULL. */
double *allowances(Instance *fmu, Function *f, double *arguments)
{
    const Form *form = fmu->form;
    size_t count = (size_t)f->count;
    double *sums = evaluate_at(f, arguments) ? calloc(2 * count + 1, sizeof(double)) : NULL;
    if (!sums) return NULL;
    double *values = memcpy(sums + count, f->values, sizeof(double) * count);
    for (int n = 0; n < form->states.count + form->dead_times.count; n++) {
        int place = n < form->states.count ? form->states.at[n]
                                           : form->dead_times.at[n - form->states.count];
        double error =
            tolerance_of(fmu, form->slots[place]) + FIELD(fmu, RTOL) * fabs(arguments[place]);
        if (!evaluate_nudged(f, arguments, place, &error)) continue;
        for (size_t k = 0; k < count; k++)
            if (isfinite(f->values[k] - values[k]))
                sums[k] += LEEWAY * fabs(f->values[k] - values[k]);
    }
    memcpy(f->values, values, sizeof(double) * count);
    return sums;
}
