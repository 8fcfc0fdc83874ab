/* The rows of a run: all that moves, at the output times. */
#include "internal.h"

enum { MOST_WAITING = 1 << 20 }; /* numbers, before the caller is asked to take them */

static void record_lane(fs_run *run, int lane, double first)
{
    double *row = append(run, &run->lists[FS_ROWS], (size_t)run->moving_count);
    if (!row) return;
    row[0] = first;
    for (int k = 1; k < run->moving_count; k++) row[k] = run->registers[run->moving[k]][lane];
}

static double next_output_time(const fs_run *run)
{
    List times = run->lists[FS_OUTPUT_TIMES];
    return run->next_output < times.count ? times.at[run->next_output] : INFINITY;
}

static int recording(const fs_run *run)
{
    double setting = TABLE(run, FS_SETTINGS)[FS_RECORDING];
    return setting == FS_AT_NODES     ? FS_AT_NODES
           : setting == FS_AT_OUTPUTS ? FS_AT_OUTPUTS
                                      : FS_AT_OUTPUTS_AND_JUMPS;
}

static void record_arguments(fs_run *run, double t)
{
    double *row = append(run, &run->lists[FS_ROWS], (size_t)run->moving_count);
    for (int k = 0; row && k < run->moving_count; k++)
        row[k] = k ? run->arguments[run->moving[k]] : t;
}

/* At a restart, after its jumps: if this is an output time, or may become one. */
void record_present(fs_run *run)
{
    bool is_wanted = run->shows_jump && recording(run) == FS_AT_OUTPUTS_AND_JUMPS;
    for (; is_due(next_output_time(run), run->t); run->next_output++) {
        double t = next_output_time(run);
        record_arguments(run, is_due(run->t, t) ? t : run->t);
        is_wanted = false;
    }
    if (is_wanted) record_arguments(run, run->t);
}

/* The caller has made a jump, so a row at this time must show what comes after it. */
void record_again(fs_run *run)
{
    while (run->next_output && is_due(run->t, TABLE(run, FS_OUTPUT_TIMES)[run->next_output - 1]))
        run->next_output--;
    run->shows_jump = true;
}

static bool load_for_output(fs_run *run, int lane, double theta)
{
    run->loop_failures = 2;
    if (!load(run, lane, theta)) run->status = run->cause;
    run->loop_failures = 0;
    return !run->status;
}

static void record_nodes(fs_run *run)
{
    EACH_LANE(j) {
        if (!load_for_output(run, 0, run->last_inside * NODES[j])) return;
        double *weight = append(run, &run->lists[FS_ROWS], 1);
        if (weight) *weight = run->cut * run->h * WEIGHTS[j];
        record_lane(run, 0, run->registers[0][0]);
    }
}

/* The output times from the pending step's beginning to just before its end. If the caller must
 * act first, the status says so, and this is called again. */
void record_step(fs_run *run)
{
    bool is_at_stop = run->cut == 1 && run->reaches_stop;
    double end =
        is_at_stop ? run->stop : smaller(run->t + (run->t_rest + run->cut * run->h), run->stop);
    /* An output that rounding has put just before a sample belongs to that sample. */
    if (!run->timer_flags && (run->clocks || run->stop == run->end))
        end = smaller(end, run->stop - SAME_TIME / 2 * run->stop);
    if (run->lists[FS_ROWS].count > MOST_WAITING) run->status = FS_PAUSED;
    if (!run->status && recording(run) == FS_AT_NODES) record_nodes(run);
    while (!run->status && next_output_time(run) < end) {
        double t = next_output_time(run);
        if (!load_for_output(run, 0, clamped((t - run->t - run->t_rest) / run->h, 0, run->cut)))
            return;
        record_lane(run, 0, t);
        if (++run->next_output == run->lists[FS_OUTPUT_TIMES].count) run->status = FS_RECORDED;
        else if (run->lists[FS_ROWS].count > MOST_WAITING) run->status = FS_PAUSED;
    }
}
