/* Say, in the user's names, why the core stopped or is in doubt, as simulation/diagnostics.py does.
 */
#include "wrapper.h"

enum { MOST_OPERANDS = 6 };
static const double TOGETHER = 0.1; /* of its allowance: a margin that breaks along with another */

static const char *name_at(const Instance *fmu, int place)
{
    return text_at(fmu->plant.names, fmu->form->slots[place]);
}

static const double *table_of(fs_run *core, int table)
{
    int64_t count;
    return fs_get(core, table, &count);
}

bool fail_for_root(Instance *fmu, const Function *f)
{
    say_time(fmu, fmu->present[0]);
    return fail(fmu, "%s", text_at(f->rootless, (int)table_of(f->core, FS_CULPRIT)[0]));
}

/* The values that the equation of a slot reads. */
static void say_operands(Instance *fmu, int slot, const double *values, const char *opening)
{
    Rows operands = fmu->form->operands;
    for (int k = 0, said = 0; k < operands.count && said < MOST_OPERANDS; k++) {
        int other = operands.at[2 * k + 1];
        if (operands.at[2 * k] != slot || !isfinite(values[other])) continue;
        say(fmu, "%s`%s` = ", said++ ? ", " : opening, text_at(fmu->plant.names, other));
        say_amount(fmu, other, values[other]);
    }
}

/* Tell whether a slot is NaN or infinite, and name the equation in which that begins. */
bool fail_if_undefined(Instance *fmu, const double *values)
{
    for (int k = 0; k < fmu->form->defined.count; k++) {
        int slot = fmu->form->defined.at[k];
        if (isfinite(values[slot])) continue;
        say_time(fmu, fmu->present[0]);
        say(fmu, "`%s` gives `%s` no finite value", text_at(fmu->form->equations, slot),
            text_at(fmu->plant.names, slot));
        say_operands(fmu, slot, values, " for ");
        return !fail(fmu, ". Look for a division by zero, or for the root or logarithm of a "
                          "negative number.");
    }
    return false;
}

/* As many of the values as can be had at some arguments, which are left in `trial`. */
static const double *values_at(Instance *fmu, const double *arguments)
{
    memcpy(fmu->trial, arguments, sizeof(double) * (size_t)fmu->form->size);
    memset(fmu->values, 0, sizeof(double) * (size_t)fmu->plant.slot_count);
    for (FunctionName name = VALUES; name <= IDLE_VALUES; name++) {
        evaluate_slots(fmu, name, fmu->trial, fmu->values);
        fmu->knows[name] = false;
    }
    return fmu->values;
}

static int rank_of(const Form *form, int margin)
{
    const int32_t *row = form->margins.at + 2 * margin;
    return row[0] == STATED ? 0 : form->places[row[1]] ? 1 : 2;
}

/* Of margins that break together, the likeliest cause: a stated limit, then a state. */
static int foremost(Instance *fmu, int margin)
{
    Function *f = fmu->form->functions + MARGINS;
    double *allowed = allowances(fmu, f, fmu->present);
    for (int k = 0; allowed && k < f->count; k++)
        if (f->values[k] < -TOGETHER * allowed[k] &&
            rank_of(fmu->form, k) < rank_of(fmu->form, margin))
            margin = k;
    free(allowed);
    return margin;
}

static bool fail_for_limit(Instance *fmu, int culprit, bool is_crossing)
{
    const Form *form = fmu->form;
    int margin = foremost(fmu, culprit), slot = form->margins.at[2 * margin + 1];
    bool is_lower = form->margins.at[2 * margin] == LOWER;
    const double *values = values_at(fmu, fmu->present);
    if (form->margins.at[2 * margin] == STATED)
        return fail(fmu, "%s", text_at(form->limited, margin));
    say(fmu, "`%s` ", text_at(form->limited, margin));
    if (is_crossing) say(fmu, "%s what it may be: ", is_lower ? "falls below" : "rises above");
    else say(fmu, "would be "), say_amount(fmu, slot, values[slot]), say(fmu, ", but ");
    say_breach(fmu, slot, is_lower);
    for (int k = 0; is_crossing && k < form->states.count; k++) {
        if (form->states.at[k] != form->places[slot]) continue;
        say(fmu, ". `%s` %s", text_at(form->equations, form->rates.at[k]),
            is_lower ? "takes out more than is there" : "puts in more than fits");
        say_operands(fmu, form->rates.at[k], values, ", with ");
    }
    return fail(fmu, ".%s", text_at(form->advice, margin));
}

/* The first dead time for which one of the two halves of DEAD_TIMES is not in a range, or NULL. */
static const char *odd_dead_time(Instance *fmu, int half, double least)
{
    Function *f = fmu->form->functions + DEAD_TIMES;
    Rows dead_times = fmu->form->dead_times;
    memcpy(fmu->trial, table_of(fmu->core, FS_TRIAL), sizeof(double) * (size_t)fmu->form->size);
    evaluate_at(f, fmu->trial);
    for (int k = 0; k < dead_times.count; k++) {
        double value = f->values[half * dead_times.count + k];
        if (!(value >= least && isfinite(value))) return name_at(fmu, dead_times.at[k]);
    }
    return NULL;
}

static bool fail_for_no_value(Instance *fmu)
{
    const char *name = odd_dead_time(fmu, 0, 0);
    if (!name && fail_if_undefined(fmu, values_at(fmu, table_of(fmu->core, FS_TRIAL))))
        return false;
    say_time(fmu, fmu->present[0]);
    if (name) return fail(fmu, "the dead time of `%s` is negative or undefined.", name);
    if ((name = odd_dead_time(fmu, 1, -INFINITY)))
        return fail(fmu, "what goes into `%s` has no finite value.", name);
    return true;
}

/* The state that moves fastest for its tolerance, with its value and its equation. */
static void say_fastest(Instance *fmu)
{
    const Form *form = fmu->form;
    const double *values = values_at(fmu, fmu->present);
    int fastest = 0;
    double most = 0;
    if (!form->states.count) {
        say(fmu, "the plant");
        return;
    }
    for (int k = 0; k < form->states.count; k++) {
        int slot = form->slots[form->states.at[k]];
        double speed =
            fabs(values[form->rates.at[k]]) / (0.01 * fmu->scales.own[slot] + fabs(values[slot]));
        if (!(speed <= most)) fastest = k, most = isnan(speed) ? INFINITY : speed;
    }
    int place = form->states.at[fastest];
    say(fmu, "`%s` (now ", name_at(fmu, place));
    say_amount(fmu, form->slots[place], fmu->present[place]);
    say(fmu, ", from `%s`)", text_at(form->equations, form->rates.at[fastest]));
}

static bool fail_for_pace(Instance *fmu, int status, double step)
{
    if (status == FS_SLIDES) {
        say(fmu, "the run chatters: its steps have shrunk to %.3g s around a jump in ", step);
        say_fastest(fmu);
        return fail(fmu, ". A switch is sliding along its threshold: smooth it, or give it a dead "
                         "band.");
    }
    if (status == FS_CRAWLS) {
        say(fmu, "the step would never end: the integrator's own are %.3g s long, to follow ",
            step);
        say_fastest(fmu);
        return fail(fmu, ". Take the fastest part of the plant as being at rest.");
    }
    say(fmu, "the integrator cannot go on: ");
    say_fastest(fmu);
    return fail(fmu, " changes too fast to follow. It may be growing without bound, or chattering "
                     "at a switch.");
}

static bool fail_for_chatter(Instance *fmu, const double *culprit)
{
    int event = (int)culprit[0];
    if (event < 0) say(fmu, "the loop of `%s`", text_at(fmu->form->loops, -1 - event));
    else say(fmu, "the event `%s`", text_at(fmu->plant.event_names, event));
    return fail(fmu, " chatters: it has switched %.0f times, the last %.3g s apart.", culprit[1],
                culprit[2]);
}

bool fail_for_status(Instance *fmu, int status)
{
    if (status == FS_NO_MEMORY) return fail(fmu, "The FMU has run out of memory.");
    if (status == FS_BAD_DATA)
        return fail(fmu, "The integrator was given numbers that it cannot use, such as a start "
                         "value that is not finite.");
    const double *culprit = table_of(fmu->core, FS_CULPRIT);
    int number = (int)culprit[0];
    if (status != FS_UNDEFINED) say_time(fmu, fmu->present[0]);
    else if (!fail_for_no_value(fmu)) return false;
    switch (status) {
    case FS_LIMIT_BROKEN:
    case FS_LIMIT_CROSSED: return fail_for_limit(fmu, number, status == FS_LIMIT_CROSSED);
    case FS_NO_ROOT: return fail(fmu, "%s", text_at(fmu->form->rootless, number));
    case FS_INSTANT_LOOP: {
        const char *name = odd_dead_time(fmu, 0, DBL_MIN);
        return fail(fmu, "with no dead time, `%s` is in an algebraic loop.", name ? name : "?");
    }
    case FS_HOLDUP_JUMPS:
        return fail(fmu,
                    "the holdup of `%s` jumps, which would take an infinite flow. Spread the "
                    "change over a narrow range.",
                    text_at(fmu->form->holdups, number));
    case FS_BAD_RESET:
        return fail(fmu, "`%s` gives a value that is not finite.",
                    text_at(fmu->plant.event_names, number));
    case FS_EVENT_CHATTERS: return fail_for_chatter(fmu, culprit);
    default: return fail_for_pace(fmu, status, culprit[1]);
    }
}

/* Once for each reason, when it is first seen. */
void warn_of_doubts(Instance *fmu)
{
    Function *f = fmu->form->functions + DOUBTS;
    Texts reasons = fmu->plant.doubts;
    if (!f->count) return;
    clip_states(fmu, fmu->present);
    if (!evaluate_at(f, fmu->present)) return;
    for (int k = 0; k < f->count; k++) {
        if (!(f->values[k] > 0) || MEMORY(fmu, DOUBTED)[k] == 1) continue;
        for (int other = 0; other < f->count; other++)
            if (!strcmp(reasons.at[other], reasons.at[k])) MEMORY(fmu, DOUBTED)[other] = 1;
        say_time(fmu, fmu->present[0]);
        say(fmu, "in `%s`, %s", text_at(fmu->plant.doubters, k), reasons.at[k]);
        send_message(fmu, LOG_WARNINGS);
    }
}
