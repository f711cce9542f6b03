#include "cli/transfer/transfer.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/log.h"
#include "common/text.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    TERMINAL_INTERVAL_MS = 200,
    LOG_INTERVAL_MS = 5000,
    NAMED_BYTES_MAX = 256,
};

void transfer_start(struct transfer_run *run)
{
    run->started_ms = run->shown_ms = steady_ms();
}

bool transfer_fail(struct transfer_run *run, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    if (buffer_length(&run->error) == 0)
        buffer_vprintf(&run->error, format, arguments);
    va_end(arguments);
    return false;
}

static void clear_line(struct transfer_run *run)
{
    if (run->has_open_line)
        fputs("\r\033[K", stderr);
    run->has_open_line = false;
}

void transfer_skip(struct transfer_run *run, uint64_t database, struct slice key, const char *why)
{
    struct buffer name = {0};
    text_escape(&name, (struct slice){key.data, MIN(key.length, NAMED_BYTES_MAX)});
    clear_line(run);
    complain("skipped \"%s%s\" in database %" PRIu64 ": %s", buffer_text(&name),
             key.length > NAMED_BYTES_MAX ? "..." : "", database, why);
    buffer_free(&name);
    run->skipped++;
}

void transfer_show_progress(struct transfer_run *run)
{
    uint64_t now_ms = steady_ms();
    if (run->verb == NULL || now_ms - run->shown_ms < TERMINAL_INTERVAL_MS)
        return;
    bool is_terminal = isatty(STDERR_FILENO);
    if (!is_terminal && now_ms - run->shown_ms < LOG_INTERVAL_MS)
        return;
    uint64_t count = run->done + run->kept + run->expired + run->skipped;
    run->shown_ms = now_ms;
    clear_line(run);
    fprintf(stderr, "%s: %s", run->verb, count_text(count).text);
    if (run->expected >= count)
        fprintf(stderr, " of %s", count_text(run->expected).text);
    fprintf(stderr, " keys, %s a second%s",
            count_text(count * 1000 / (now_ms - run->started_ms)).text, is_terminal ? "" : "\n");
    run->has_open_line = is_terminal;
}

double transfer_finish(struct transfer_run *run)
{
    clear_line(run);
    return (double)(steady_ms() - run->started_ms) / 1000;
}
