/* Advance the core, and do the little that it leaves to its caller (simulation/integration.py).
 *
 * In `simulate`, a sample that is taken as an input jumps sees the new value. An importer sets that
 * only after the step to that time. So the ticks at a step's end wait until a value is asked for,
 * and if an input is set after that, what has fired is taken back and tried again.
 */
#include "wrapper.h"

enum { PARTS_OF_A_RUN = 50 };  /* a step is at most one of them, if time stands in the equations */
enum { LOOKS = 200 };          /* for doubts, in a run */
enum { SPARE_PAST = 1 << 16 }; /* numbers, after which the past that is not needed is let go */
static const double MOST_TICKS = 1e9;

static void take_event(Instance *fmu, int event, const double **numbers, double t)
{
    const Plant *plant = &fmu->plant;
    const int32_t *resets = fmu->form->tables[FS_RESETS].data, *how = plant->events.at + 2 * event;
    bool is_told = how[0] && fmu->logs[LOG_EVENTS];
    if (is_told) say_time(fmu, t), say(fmu, "%s", text_at(plant->event_texts, event));
    for (int k = 0, told = 0; k < plant->reset_slots.count; k++) {
        if (resets[3 * k] != event) continue;
        int slot = plant->reset_slots.at[k];
        fmu->set_at[slot] = t;
        fmu->set_to[slot] = *(*numbers)++;
        if (!resets[3 * k + 1]) fmu->last_event = event;
        if (is_told && how[1])
            say(fmu, "%s %s = %.6g", told++ ? "," : ":", text_at(plant->names, slot),
                fmu->set_to[slot]);
    }
    if (is_told) send_message(fmu, LOG_EVENTS);
}

static void take_events(Instance *fmu)
{
    int64_t count;
    const double *first = fs_get(fmu->core, FS_EVENTS, &count), *numbers = first;
    while (count && numbers - first < count) {
        double t = *numbers++;
        int event = (int)*numbers++;
        fmu->has_fired = true;
        if (event >= 0) {
            take_event(fmu, event, &numbers, t);
            continue;
        }
        say_time(fmu, t);
        say(fmu,
            "the root that `%s` was following ends at a fold, and the run goes on from another. If "
            "the plant should make no such jump, look at that loop's equations.",
            text_at(fmu->form->loops, -1 - event));
        send_message(fmu, LOG_WARNINGS);
    }
}

/* Move the states that an event left alone, to give a computed quantity its value. */
static bool fit_resets(Instance *fmu)
{
    const Form *form = fmu->form;
    Function *f = fmu->form->functions + TARGETS;
    double t = fmu->present[0];
    double *targets = malloc(sizeof(double) * (size_t)(f->count + f->used.count));
    if (!targets) return fail_for_status(fmu, FS_NO_MEMORY);
    int *places = (int *)(targets + f->count), count = 0, slot = -1;
    for (int row = 0; row < f->count; row++) {
        bool is_set = fmu->set_at[f->slots.at[row]] == t;
        targets[row] = is_set ? fmu->set_to[slot = f->slots.at[row]] : NAN;
    }
    for (int k = 0; k < f->used.count; k++) { /* the states come right after the constants */
        int place = f->used.at[k], state = place - 1 - fmu->plant.constant_count;
        if (state >= 0 && state < form->states.count && fmu->set_at[form->slots[place]] != t)
            places[count++] = place;
    }
    bool is_met = fit_states(fmu, (Search){f, targets, places, count, true}, fmu->present);
    free(targets);
    for (int k = 0; k < fmu->plant.slot_count; k++) fmu->set_at[k] = -1;
    if (!is_met) {
        say_time(fmu, t);
        return fail(fmu, "`%s` cannot give `%s` that value.",
                    text_at(fmu->plant.event_names, fmu->last_event),
                    text_at(fmu->plant.names, slot));
    }
    int status = fs_set(fmu->core, FS_ARGUMENTS, fmu->present, form->size);
    return !status || fail_for_status(fmu, status);
}

static bool holdups_can_move(Instance *fmu)
{
    Function *f = fmu->form->functions + STUCK;
    if (!f->count || !evaluate_at(f, fmu->present)) return true;
    for (int k = 0; k < f->count; k++) {
        if (f->values[k] != 1) continue;
        say_time(fmu, fmu->present[0]);
        return fail(
            fmu,
            "the holdup of `%s` has an infinite slope, as a square root has at zero, so its "
            "state could never move. Start a little way off this value.",
            text_at(fmu->form->holdups, k));
    }
    return true;
}

/* The length of the run, as far as it is known. */
static double span_to(const Instance *fmu, double end)
{
    double span = FIELD(fmu, STOP_TIME) - FIELD(fmu, START_TIME);
    return isfinite(span) ? fmax(span, end) : end;
}

static int prepare_core(Instance *fmu, double end, bool holds_ticks)
{
    double longest = span_to(fmu, end) / PARTS_OF_A_RUN;
    double settings[FS_SETTING_COUNT] = {
        [FS_RTOL] = FIELD(fmu, RTOL),
        [FS_LONGEST_STEP] = fmu->plant.reads_time && longest > 0 ? longest : INFINITY};
    fs_hold_ticks(fmu->core, holds_ticks);
    return fs_set(fmu->core, FS_SETTINGS, settings, FS_SETTING_COUNT);
}

static bool advance(Instance *fmu, double end, bool holds_ticks)
{
    for (bool goes_on = true; goes_on;) {
        int status = prepare_core(fmu, end, holds_ticks);
        if (!status) status = fs_advance(fmu->core, end, INFINITY);
        read_present(fmu);
        if (status != FS_NO_MEMORY) take_events(fmu); /* or the last may not be whole */
        if (status == FS_OK) return holdups_can_move(fmu);
        goes_on = status == FS_NEEDS_RESET ? fit_resets(fmu)
                  : status == FS_DRIFTED   ? reselect(fmu)
                                           : fail_for_status(fmu, status);
    }
    return false;
}

/* A long step is cut into parts, so that a doubt does not come and go unseen. */
static bool advance_and_watch(Instance *fmu, double end)
{
    double from = fmu->present[0], share = (end - from) / span_to(fmu, end);
    int parts = fmu->plant.doubts.count && share > 0 ? (int)fmax(share * LOOKS, 1) : 1;
    for (int left = parts - 1; left >= 0; left--) {
        double next = fmax(end - (end - from) * left / parts, fmu->present[0]);
        if (!advance(fmu, next, !left)) return false;
        warn_of_doubts(fmu);
    }
    return true;
}

static bool has_changed(Instance *fmu, MemoryName name, int table)
{
    int64_t count;
    const double *now = fs_get(fmu->core, table, &count);
    return (size_t)count != fmu->memory[name].count ||
           (count && memcmp(now, MEMORY(fmu, name), sizeof(double) * (size_t)count));
}

/* Let all that has been set take effect, and then the ticks that are due. */
bool catch_up(Instance *fmu)
{
    if (fmu->is_current) return true;
    if (FIELD(fmu, HAS_START) == 0) {
        drop_core(fmu);
        if (!find_start(fmu)) return false;
    }
    if (fmu->has_fired && !close_core(fmu)) return false;
    if (!fmu->core && !open_core(fmu, fmu->form, MEMORY(fmu, ARGUMENTS), NULL)) return false;
    if (!apply_changes(fmu) || !advance(fmu, fmu->present[0], false)) return false;
    fmu->has_fired |= has_changed(fmu, TICKS, FS_TICKS) || has_changed(fmu, TRUTHS, FS_TRUTHS);
    return fmu->is_current = true;
}

/* An importer that adds up its steps misses a tick by rounding, so the step is made to end there.
 */
static bool meet_ticks(Instance *fmu, double *end, double length)
{
    double wanted = *end, rounding = 4 * DBL_EPSILON * (fabs(FIELD(fmu, START_TIME)) + wanted);
    for (size_t k = 0; k < fmu->memory[TICKS].count / 3; k++) {
        double first = MEMORY(fmu, TICKS)[3 * k], period = MEMORY(fmu, TICKS)[3 * k + 1];
        double tick = first + fmax(round((wanted - first) / period), 0) * period;
        if (fmin(length, wanted - first) > MOST_TICKS * period)
            return fail(fmu, "`%s` would tick %.3g times in this step. Give it a longer period.",
                        text_at(fmu->plant.clock_names, (int)k), length / period);
        if (fabs(tick - wanted) <= 1e-6 * fmin(length, period) + rounding) *end = tick;
    }
    return true;
}

static bool is_sound_step(Instance *fmu, double from, double length)
{
    double slack = 1e-3 * length + 1e-9 * fabs(from);
    if (!(length > 0 && isfinite(from + length)))
        return fail(fmu, "A step's length must be positive, but it is %g s from %g s.", length,
                    from);
    if (fabs(from - FIELD(fmu, TIME)) > slack)
        return fail(fmu, "A step cannot begin at t = %.12g s: the FMU is at %.12g s.", from,
                    FIELD(fmu, TIME));
    if (from + length > FIELD(fmu, STOP_TIME) + slack)
        return fail(fmu, "A step to t = %.12g s would pass the stop time of %.12g s.",
                    from + length, FIELD(fmu, STOP_TIME));
    return true;
}

/* The plant's own clock starts at 0, as in `simulate`. */
bool do_step(Instance *fmu, double from, double length)
{
    double end = from + length - FIELD(fmu, START_TIME);
    if (!is_sound_step(fmu, from, length) || !meet_ticks(fmu, &end, length)) return false;
    if (!catch_up(fmu) || !advance_and_watch(fmu, end) || !remember(fmu))
        return close_core(fmu), false;
    FIELD(fmu, TIME) = from + length;
    fmu->is_current = !fmu->memory[TICKS].count;
    int64_t count;
    fs_get(fmu->core, FS_PAST, &count);
    return (size_t)count < 2 * fmu->memory[PAST].count + SPARE_PAST || close_core(fmu);
}
