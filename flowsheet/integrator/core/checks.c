/* The tables may come from a file, so no index in them is used before it has been checked here. */
#include "internal.h"

enum { LONGEST_TABLE = 1 << 28 };

/* What each number in a row of each table is: an Operation, a Place, a place or Zero, a Node, an
 * Unknown, a State, an Event, a Loop, or a Count. */
static const char *const COLUMNS[FS_PLANT_TABLES] = {
    [FS_OPERATIONS] = "ONN", [FS_STATES] = "P",       [FS_TORN] = "P",        [FS_DELAYED] = "P",
    [FS_HELD] = "P",         [FS_EQUATIONS] = "N",    [FS_JACOBIAN] = "UUN",  [FS_ORDER] = "U",
    [FS_LOOPS] = "L",        [FS_ROOT_MARGINS] = "N", [FS_ENTERING] = "N",    [FS_LAGS] = "N",
    [FS_SWITCHES] = "NF",    [FS_CONDITIONS] = "N",   [FS_EVENT_KINDS] = "K", [FS_RESETS] = "EZN",
    [FS_MARGINS] = "N",      [FS_HOLDUPS] = "N",      [FS_WATCHED] = "N",     [FS_AMPLIFYING] = "S",
    [FS_CLOCKS] = "PC",      [FS_SIGNALS] = "PCC",
};

static const int32_t *ints(const fs_table *plant, int table) { return plant[table].data; }

static bool is_in_range(const fs_table *plant, const fs_table *given, char column, int64_t value)
{
    int64_t places = given[FS_ARGUMENTS].count;
    int64_t leaves = places + given[FS_LITERALS].count;
    if (value < 0) return false;
    switch (column) {
    case 'O': return value < FS_OPERATION_COUNT;
    case 'P': return value > 0 && value < places;
    case 'Z': return value < places;
    case 'N': return value < leaves + plant[FS_OPERATIONS].count / 3;
    case 'U': return value < plant[FS_STATES].count + plant[FS_TORN].count;
    case 'S': return value < plant[FS_STATES].count;
    case 'E': return value < plant[FS_CONDITIONS].count;
    case 'L': return value < plant[FS_TORN].count;
    case 'F': return value < IS_MARGIN;
    case 'K': return value <= FS_ENDS_RUN;
    default: return true;
    }
}

static bool has_sound_indices(const fs_table *plant, const fs_table *given)
{
    for (int table = 0; table < FS_PLANT_TABLES; table++) {
        int width = (int)strlen(COLUMNS[table]);
        if (plant[table].count % width) return false;
        for (int64_t row = 0; row < plant[table].count; row += width)
            for (int k = 0; k < width; k++)
                if (!is_in_range(plant, given, COLUMNS[table][k], ints(plant, table)[row + k]))
                    return false;
    }
    int64_t node = given[FS_ARGUMENTS].count + given[FS_LITERALS].count;
    const int32_t *operation = ints(plant, FS_OPERATIONS), *nonzero = ints(plant, FS_JACOBIAN);
    for (int64_t k = 0; k < plant[FS_OPERATIONS].count; k += 3, node++)
        if (operation[k + 1] >= node || operation[k + 2] >= node) return false;
    for (int64_t k = 3; k < plant[FS_JACOBIAN].count; k += 3)
        if (nonzero[k] < nonzero[k - 3]) return false;
    return true;
}

/* No place has two roles, an event sets only states and held values, a clock only held values,
 * and the order is one. */
static bool has_sound_roles(const fs_table *plant, const fs_table *given)
{
    static const int ROLES[] = {FS_STATES, FS_TORN, FS_DELAYED, FS_HELD, FS_SIGNALS};
    size_t places = (size_t)given[FS_ARGUMENTS].count;
    char *roles = calloc(places + (size_t)plant[FS_ORDER].count, 1);
    bool is_sound = roles;
    for (int r = 0; is_sound && r < 5; r++)
        for (int64_t k = 0; k < plant[ROLES[r]].count; k += ROLES[r] == FS_SIGNALS ? 3 : 1) {
            char *role = &roles[ints(plant, ROLES[r])[k]];
            is_sound = is_sound && !*role;
            *role = (char)ROLES[r];
        }
    for (int64_t k = 1; is_sound && k < plant[FS_RESETS].count; k += 3) {
        int place = ints(plant, FS_RESETS)[k];
        is_sound = !place || roles[place] == FS_STATES || roles[place] == FS_HELD;
    }
    for (int64_t k = 0; is_sound && k < plant[FS_CLOCKS].count; k += 2)
        is_sound = roles[ints(plant, FS_CLOCKS)[k]] == FS_HELD;
    for (int64_t k = 0; is_sound && k < plant[FS_ORDER].count; k++)
        is_sound = !roles[places + (size_t)ints(plant, FS_ORDER)[k]]++;
    free(roles);
    return is_sound;
}

static bool has_sound_signals(const fs_table *plant, const fs_table *given)
{
    const double *pieces = given[FS_PIECES].data;
    int64_t piece_count = 0, sine_count = 0;
    for (int64_t k = 0; k < plant[FS_SIGNALS].count; k += 3) {
        const int32_t *signal = ints(plant, FS_SIGNALS) + k;
        if (!signal[1] || 3 * (piece_count + signal[1]) > given[FS_PIECES].count) return false;
        for (int64_t piece = piece_count + 1; piece < piece_count + signal[1]; piece++)
            if (!(pieces[3 * piece] >= pieces[3 * piece - 3])) return false;
        piece_count += signal[1];
        sine_count += signal[2];
    }
    return 3 * piece_count == given[FS_PIECES].count && 2 * sine_count == given[FS_SINES].count;
}

bool is_sound_plant(const fs_table *plant, const fs_table *given)
{
    for (int k = 0; k < FS_PLANT_TABLES + FS_GIVEN_TABLES; k++) {
        fs_table table = k < FS_PLANT_TABLES ? plant[k] : given[k - FS_PLANT_TABLES];
        if (table.count < 0 || table.count > LONGEST_TABLE || (table.count && !table.data))
            return false;
    }
    int64_t unknowns = plant[FS_STATES].count + plant[FS_TORN].count;
    return given[FS_ARGUMENTS].count > 0 && plant[FS_EQUATIONS].count == unknowns &&
           plant[FS_ORDER].count == unknowns && plant[FS_LOOPS].count == plant[FS_TORN].count &&
           plant[FS_ENTERING].count == plant[FS_DELAYED].count &&
           plant[FS_LAGS].count == plant[FS_DELAYED].count &&
           plant[FS_EVENT_KINDS].count == plant[FS_CONDITIONS].count &&
           has_sound_indices(plant, given) && has_sound_roles(plant, given) &&
           has_sound_signals(plant, given);
}

/* Whether the rows are finite, and rise in their first column. */
static bool rises(const double *data, size_t count, size_t width)
{
    for (size_t k = 0; k < count; k++)
        if (!isfinite(data[k]) || (k >= width && k % width == 0 && data[k] < data[k - width]))
            return false;
    return count % width == 0;
}

bool is_sound_table(const fs_run *run, int table, const double *data, size_t count)
{
    bool is_by_place = count == (size_t)run->argument_count;
    switch (table) {
    case FS_LITERALS: return true;
    case FS_PIECES:
    case FS_SINES: return !count || rises(data, count, count);
    case FS_LOW:
    case FS_HIGH: return is_by_place;
    case FS_ARGUMENTS: return is_by_place && rises(data, count, count) && data[0] >= 0;
    case FS_ATOL:
    case FS_LIMIT_ATOL:
    case FS_SIZES:
        for (size_t k = 0; k < count; k++)
            if (!(data[k] > 0 && isfinite(data[k]))) return false;
        return is_by_place;
    case FS_SETTINGS:
        return count == FS_SETTING_COUNT && data[FS_RTOL] > 0 && data[FS_RTOL] < 1 &&
               data[FS_LONGEST_STEP] > 0;
    case FS_OUTPUT_TIMES: return rises(data, count, 1);
    case FS_TICKS:
        for (size_t k = 0; k < count; k++)
            if (!(isfinite(data[k]) && (k % 3 == 1 ? data[k] > 0 : data[k] >= 0))) return false;
        return count == 3 * (size_t)run->clocks;
    case FS_TRUTHS: return !count || count == (size_t)run->events;
    case FS_PAST: return rises(data, count, 3 + LANES * (size_t)run->delays);
    case FS_ECHOES: return rises(data, count, 2);
    default: return false;
    }
}
