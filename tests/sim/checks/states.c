/* Every run must find its keys as some write left them, and that write must not have been replaced
 * by an acknowledged one, voided by a flush or refused. A run lies between its request and its
 * answer, so under CONSISTENCY_LINEAR the order of the runs is a linearization. */
#include <stdlib.h>

#include "tests/sim/checks/checks.h"

static bool may_be_missing(const struct access *access, const struct standard *standard)
{
    const struct run *reader = access->run;
    uint64_t slack = slack_ms(consistency_of(standard, access->key));
    bool was_written = false;
    for (size_t place = access->place; place-- > 0;) {
        const struct access *write = access->key->accesses[place];
        /* An answer to a request that may write vouches for what it found, too. */
        was_written |= write->after.exists && run_is_answered(write->run) &&
                       record_may_write(write->run->record);
        if (!write->has_written || write->replaced_tick < reader->tick)
            continue;
        int64_t deadline_ms = write->after.deadline_ms;
        if (!write->after.exists ||
            (deadline_ms != 0 && deadline_ms <= (int64_t)reader->ms + standard->expiry_error_ms) ||
            is_possibly_flushed(write, reader, slack))
            return true;
    }
    return !was_written;
}

static bool was_refused(const struct access *write, const struct run *reader)
{
    const struct record *record = write->run->record;
    return (record->status == STATUS_FULL || record->status == STATUS_VALUE_TOO_LARGE) &&
           record->last_run == write->run && write->run->earlier == NULL &&
           record->end_tick < reader->tick;
}

static bool has_same_deadline(const struct key_state *a, const struct key_state *b,
                              const struct standard *standard)
{
    return (a->deadline_ms == 0) == (b->deadline_ms == 0) &&
           llabs(a->deadline_ms - b->deadline_ms) <= standard->expiry_error_ms;
}

/* Returns what is wrong with the state that the access found, or NULL. */
static const char *find_fault(const struct access *access, const struct standard *standard)
{
    const struct run *run = access->run;
    const struct access *source = access->source;
    enum consistency consistency = consistency_of(standard, access->key);
    if (access->before.exists && source == NULL)
        return "it found a value that was never written";
    /* Undoing a write gives the old value a new token. */
    if (source != NULL && source->after.token != access->before.token && !standard->may_refuse)
        return "the value's CAS token has changed";
    if (consistency == CONSISTENCY_NONE ||
        (consistency != CONSISTENCY_LINEAR && !run_is_answered(run)) ||
        (consistency == CONSISTENCY_MERGED && run->record->climate != CLIMATE_CALM))
        return NULL;

    if (source == NULL)
        return standard->may_miss || may_be_missing(access, standard)
                   ? NULL
                   : "an acknowledged write is missing";
    if (source->replaced_tick < run->tick)
        return source->rank_high != source->run
                   ? "it found a stale value, with a changed expiry or meta flag"
                   : "it found a stale value";
    if (is_surely_flushed(source, run, slack_ms(consistency)))
        return "it found a value from before a flush";
    /* After a death, it may be the retry of a write that has taken effect that was refused. */
    if (consistency == CONSISTENCY_LINEAR && was_refused(source, run))
        return "it found a value whose write was refused";
    if (!has_same_deadline(&source->after, &access->before, standard))
        return "the value's expiry has changed";
    return NULL;
}

void check_states(const struct history *history, const struct standard *standard)
{
    lineage_trace(history, standard);
    for (size_t i = 0; i < history->run_count && !world_has_failed(history->world); i++) {
        const struct run *run = history->runs[i];
        for (size_t k = 0; k < run->access_count; k++) {
            const char *fault = find_fault(&run->accesses[k], standard);
            if (fault != NULL)
                condemn(run->record, run->accesses[k].key, fault);
        }
    }
}
