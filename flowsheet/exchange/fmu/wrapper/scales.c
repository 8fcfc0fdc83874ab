/* How large each quantity is, and the tolerances and bands that follow from that, as in
 * numeric/scales.py and numeric/resolution.py. */
#include "wrapper.h"

static const double NOTHING = 1e-30;
static const double BAND_SHARE = 1e-9, BAND_TOLERANCES = 10;

void measure_scales(Instance *fmu, const Form *form, const double *arguments, Scales scales)
{
    const Plant *plant = &fmu->plant;
    int count = plant->slot_count;
    double *sizes = scales.own, *largest = fmu->work, *smallest = fmu->work + count + 1;
    for (int group = 0; group <= count; group++) largest[group] = 0, smallest[group] = INFINITY;
    for (int slot = 0; slot < count; slot++) {
        int group = plant->groups.at[slot];
        bool is_constant = slot < plant->constant_count;
        double size = form->places[slot] ? fabs(arguments[form->places[slot]]) : 0;
        double stated = is_constant ? size : plant->declared[slot];
        sizes[slot] = is_constant || size > NOTHING ? size : 0;
        largest[group] = fmax(largest[group], fmax(sizes[slot], plant->declared[slot]));
        if (stated != 0) smallest[group] = fmin(smallest[group], stated);
    }
    for (int slot = 0; slot < count; slot++) {
        int group = plant->groups.at[slot];
        double declared = plant->declared[slot], least = smallest[group];
        if (!isfinite(least)) least = largest[group] != 0 ? largest[group] : 1;
        if (!group) least = fmin(least, 1); /* which is that of the unknown measures */
        scales.own[slot] = sizes[slot] > 1e-12 * largest[group] ? fmax(sizes[slot], 0.01 * declared)
                           : declared != 0                      ? declared
                                                                : least;
        scales.typical[slot] = fmax(scales.own[slot], group ? largest[group] : declared);
    }
}

/* The absolute tolerance by which an excursion beyond a limit is judged. */
double tolerance_of(const Instance *fmu, int slot)
{
    return 0.01 * FIELD(fmu, RTOL) * fmu->scales.typical[slot];
}

void set_usual_bands(Instance *fmu, double *arguments)
{
    Rows bands = fmu->plant.bands;
    for (int k = 0; k < bands.count; k++) arguments[bands.at[2 * k]] = 0;
    measure_scales(fmu, fmu->form, arguments, fmu->trial_scales);
    for (int k = 0; k < bands.count; k++)
        arguments[bands.at[2 * k]] = BAND_SHARE * fmu->trial_scales.own[bands.at[2 * k + 1]];
}

/* Suit the bands to the tolerances. The states within them move so as to keep their rates. */
bool fit_bands(Instance *fmu, double *arguments)
{
    const Form *form = fmu->form;
    Function *rates = fmu->form->functions + BAND_RATES;
    Rows bands = fmu->plant.bands;
    if (!bands.count) return true;
    double *targets = malloc((sizeof(double) + sizeof(int)) * ((size_t)rates->count + 1));
    if (!targets) return fail_for_status(fmu, FS_NO_MEMORY);
    int *places = (int *)(targets + rates->count), count = 0;
    bool has_rates = evaluate_at(rates, arguments);
    double *trial = memcpy(fmu->trial, arguments, sizeof(double) * (size_t)form->size);
    for (int row = 0; row < rates->count; row++) targets[row] = NAN;
    for (int k = 0, row = 0; k < bands.count; k++) {
        int width = bands.at[2 * k], slot = bands.at[2 * k + 1], place = form->places[slot];
        double old = arguments[width];
        double wanted = BAND_TOLERANCES * 0.01 * FIELD(fmu, RTOL) * fmu->scales.own[slot];
        arguments[width] = trial[width] = wanted;
        if (row == rates->count || rates->slots.at[row] != slot) continue;
        if (has_rates && place && fabs(wanted - old) > 1e-9 * old &&
            arguments[place] < fmax(old, wanted)) {
            targets[row] = rates->values[row];
            fmu->trial_scales.own[slot] = fmu->trial_scales.typical[slot] = wanted;
            if (trial[place] >= wanted) trial[place] = wanted / 2;
            places[count++] = place;
        }
        row++;
    }
    if (count && find_root(fmu, (Search){rates, targets, places, count, true}, trial))
        memcpy(arguments, trial, sizeof(double) * (size_t)form->size);
    free(targets);
    return fmu->outcome != FAILED;
}
