/* Notice a run that will never end: one that stands still, slides along a switch or chatters. */
#include "internal.h"

static const double MOST_IDLE_ATTEMPTS = 5000;
static const double WINDOW = 500;       /* steps, or firings of one event, that show a pace */
static const double MOST_SLIDING = 2e6; /* steps that a run would still need along a switch */
static const double MOST_STEPS = 1e10;  /* or for any reason */
static const double LONG_RUN = 2e6;     /* steps after which a hundredth of that is too many */
static const double MOST_FIRINGS = 1e5;

static void stop_for(fs_run *run, fs_status status, double step)
{
    run->status = status;
    TABLE(run, FS_CULPRIT)[1] = step;
}

static void check_sliding(fs_run *run, Progress *p)
{
    p->switching_steps += run->indicators.met_noise || run->is_hop;
    if (++p->window_steps < WINDOW) return;
    double gain = run->t - p->window_start;
    bool is_slow =
        gain * MOST_SLIDING < WINDOW * (run->end - run->t) && gain <= 1.5 * p->window_gain;
    bool is_stuck = p->switching_steps > WINDOW / 4 && p->window_rejections > WINDOW / 4;
    p->slow_windows = is_slow && is_stuck ? p->slow_windows + 1 : 0;
    if (p->slow_windows >= 8) stop_for(run, FS_SLIDES, gain / WINDOW);
    p->window_start = run->t;
    p->window_gain = gain;
    p->window_steps = p->switching_steps = p->window_rejections = 0;
}

/* Each time the count of steps doubles. A run that is gathering speed is let be. */
static void check_crawling(fs_run *run, Progress *p)
{
    if (++p->steps < 2 * p->doubling_steps) return;
    double gain = run->t - p->doubling_start, step = gain / (p->steps - p->doubling_steps);
    double most = p->steps > LONG_RUN ? MOST_STEPS / 100 : MOST_STEPS;
    if (p->steps > 2e5 && gain <= 3 * p->doubling_gain && step * most < run->end - run->t)
        stop_for(run, FS_CRAWLS, step);
    p->doubling_start = run->t;
    p->doubling_gain = gain;
    p->doubling_steps = p->steps;
}

/* After each attempt at a step. */
void check_progress(fs_run *run, bool is_accepted)
{
    Progress *p = &run->progress;
    if (run->status) return;
    if (!is_accepted) {
        p->window_rejections++;
        p->cause = run->cause;
        p->culprit = TABLE(run, FS_CULPRIT)[0];
    }
    if (run->t - p->idle_since > 1e-11 * run->t) {
        p->idle_since = run->t;
        p->attempts = 0;
    }
    if (++p->attempts > MOST_IDLE_ATTEMPTS || !(run->next_step > 1e-30 * run->t + 1e-200)) {
        run->status = p->cause ? p->cause : FS_STALLED;
        TABLE(run, FS_CULPRIT)[0] = p->culprit;
    } else if (is_accepted) {
        check_sliding(run, p);
        check_crawling(run, p);
    }
}

/* An event that fires ever faster, or so fast that the run could not be finished.
 * One that a timer fires does so just as often as it was asked to. */
void check_chatter(fs_run *run, int counter, int event)
{
    Firings *f = &run->firings[counter];
    memmove(f->times + 1, f->times, 3 * sizeof(double));
    f->times[0] = run->t;
    bool is_timed = run->t >= run->stop;
    bool piles_up = ++f->count >= 4 && run->t - f->times[3] <= (is_timed ? 0 : 1e-8) * run->t;
    bool is_hopeless = false;
    if (fmod(f->count, WINDOW / 5) == 0) {
        is_hopeless = !is_timed && f->count >= WINDOW &&
                      (run->t - f->marked_time) * MOST_FIRINGS < WINDOW / 5 * (run->end - run->t);
        f->marked_time = run->t;
    }
    if (!piles_up && !is_hopeless) return;
    run->status = FS_EVENT_CHATTERS;
    TABLE(run, FS_CULPRIT)[0] = event;
    TABLE(run, FS_CULPRIT)[1] = f->count;
    TABLE(run, FS_CULPRIT)[2] = run->t - f->times[1];
}
