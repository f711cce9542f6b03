/* A terminal gets each percent, in place. A log gets a line for each tenth at most, and seldom. */
#include "cli/simulate/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "common/timing.h"

enum {
    TERMINAL_QUIET_MS = 1000,
    LOG_QUIET_MS = 10000,
    LOG_STEP_PERCENT = 10,
};

struct progress progress_begin(uint64_t total)
{
    bool is_terminal = isatty(STDERR_FILENO);
    uint64_t quiet_ms = is_terminal ? TERMINAL_QUIET_MS : LOG_QUIET_MS;
    return (struct progress){total, .next_ms = steady_ms() + quiet_ms, .is_terminal = is_terminal};
}

void progress_advance(struct progress *progress, uint64_t amount)
{
    progress->done += amount;
    unsigned percent = (unsigned)(progress->done * 100 / progress->total);
    unsigned step = progress->is_terminal ? 1 : LOG_STEP_PERCENT;
    if (percent < progress->shown_percent + step || percent == 100 ||
        steady_ms() < progress->next_ms)
        return;
    progress->shown_percent = percent;
    fprintf(stderr, progress->is_terminal ? "\rsimulating: %u%%" : "simulating: %u%%\n", percent);
    if (!progress->is_terminal)
        progress->next_ms = steady_ms() + LOG_QUIET_MS;
}

void progress_end(const struct progress *progress)
{
    if (progress->is_terminal && progress->shown_percent > 0)
        fputs("\r                \r", stderr);
}
