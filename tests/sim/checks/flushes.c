/* A flush takes effect at one moment between its request and its answer, or its delay after that.
 * It voids what was written before then, and all that is ever built on that. */
#include "tests/sim/checks/checks.h"

enum {
    /* A flush that is planned, or was not answered, has no answer to mark the latest moment. */
    MOMENT_ERROR_MS = 500,
};

static uint64_t delay_of(const struct record *flush)
{
    return (uint64_t)flush->op.request.expiry_ms;
}

static bool concerns(const struct record *flush, const struct sim_key *key)
{
    return flush->op.request.amount == DATABASE_ALL || flush->op.request.amount == key->database;
}

static uint64_t latest_ms(const struct record *flush)
{
    return flush->end_ms + delay_of(flush) + MOMENT_ERROR_MS;
}

static bool is_surely_before(const struct run *run, const struct record *flush, uint64_t slack)
{
    if (delay_of(flush) > 0)
        return run->ms + slack + MOMENT_ERROR_MS < flush->start_ms + delay_of(flush);
    return slack > 0 ? run->ms + slack < flush->start_ms : run->tick < flush->start_tick;
}

static bool is_surely_after(const struct run *run, const struct record *flush, uint64_t slack)
{
    if (delay_of(flush) > 0 || !record_is_answered(flush))
        return run->ms > latest_ms(flush) + slack;
    return slack > 0 ? run->ms > flush->end_ms + slack : run->tick > flush->end_tick;
}

/* A plan gives way to any flush or plan that is asked for before it is due. */
static bool may_be_replaced(const struct record *plan, const struct sim_key *key)
{
    const struct history *history = plan->history;
    for (size_t i = 0; delay_of(plan) > 0 && i < history->flush_count; i++) {
        const struct record *other = history->flushes[i];
        if (other != plan && concerns(other, key) &&
            other->end_ms + MOMENT_ERROR_MS >= plan->start_ms && other->start_ms <= latest_ms(plan))
            return true;
    }
    return false;
}

bool is_surely_flushed(const struct access *write, const struct run *reader, uint64_t slack)
{
    const struct history *history = reader->record->history;
    for (size_t i = 0; i < history->flush_count; i++) {
        const struct record *flush = history->flushes[i];
        if (concerns(flush, write->key) && record_is_answered(flush) &&
            is_surely_before(write->sure_origin, flush, slack) &&
            is_surely_after(reader, flush, 0) && !may_be_replaced(flush, write->key))
            return true;
    }
    return false;
}

bool is_possibly_flushed(const struct access *write, const struct run *reader, uint64_t slack)
{
    const struct history *history = reader->record->history;
    for (size_t i = 0; i < history->flush_count; i++) {
        const struct record *flush = history->flushes[i];
        if (concerns(flush, write->key) && !is_surely_after(write->possible_origin, flush, slack) &&
            !is_surely_before(reader, flush, 0))
            return true;
    }
    return false;
}

bool may_flush_only(const struct access *later, const struct access *earlier, uint64_t slack)
{
    const struct history *history = later->run->record->history;
    for (size_t i = 0; i < history->flush_count; i++) {
        const struct record *flush = history->flushes[i];
        if (concerns(flush, later->key) && !is_surely_after(later->possible_origin, flush, slack) &&
            !is_surely_before(earlier->sure_origin, flush, slack))
            return true;
    }
    return false;
}
