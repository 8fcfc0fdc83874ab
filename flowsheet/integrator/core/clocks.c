/* Clocks. Each raises a held value to 1 for the instant of a tick, which conditions read.
 *
 * A tick is at first + count · period, so no error adds up. Clocks that are due together take
 * turns, and all the events of one turn are carried out before the next.
 */
#include "internal.h"

enum { FIRST, PERIOD, COUNT };

static double next_tick(const fs_run *run, int clock)
{
    const double *row = TABLE(run, FS_TICKS) + 3 * clock;
    return row[FIRST] + row[COUNT] * row[PERIOD];
}

/* Lower what was raised, and raise the clocks whose turn it is. False if there are neither. */
bool take_turn(fs_run *run)
{
    const int32_t *rows = run->tables[FS_CLOCKS].at;
    int32_t turn = INT32_MAX;
    bool has_moved = false;
    if (run->holds_ticks && run->t >= run->end) return false;
    for (int k = 0; k < run->clocks; k++)
        if (is_due(next_tick(run, k), run->t) && rows[2 * k + 1] < turn) turn = rows[2 * k + 1];
    for (int k = 0; k < run->clocks; k++) {
        int place = rows[2 * k];
        bool ticks = rows[2 * k + 1] == turn && is_due(next_tick(run, k), run->t);
        has_moved |= ticks || run->arguments[place] != 0;
        run->arguments[place] = ticks;
        EACH_LANE(lane) run->registers[place][lane] = ticks;
        TABLE(run, FS_TICKS)[3 * k + COUNT] += ticks;
        if (ticks && is_due(next_tick(run, k), run->t)) run->status = FS_STALLED;
    }
    return has_moved && !run->status;
}

void fs_hold_ticks(fs_run *run, int holds)
{
    if (!run) return;
    run->holds_ticks = holds;
    for (int k = 0; !holds && k < run->clocks; k++)
        run->must_restart |= is_due(next_tick(run, k), run->t);
}

/* The earlier of a stop and the next tick. A tick waits for a stop that is at the same time. */
double stop_or_tick(const fs_run *run, double stop)
{
    double tick = INFINITY;
    for (int k = 0; k < run->clocks; k++) tick = smaller(tick, next_tick(run, k));
    return is_due(stop, tick) ? stop : tick;
}
