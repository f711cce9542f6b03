/* Works out, for each state that a key was found in, which write made it, what that was built on,
 * and when an acknowledged write replaced it. */
#include <stdlib.h>

#include "tests/sim/checks/checks.h"

static bool is_closer(const struct key_state *a, const struct key_state *b,
                      const struct key_state *to)
{
    if ((a->token == to->token) != (b->token == to->token))
        return a->token == to->token;
    return llabs(a->deadline_ms - to->deadline_ms) < llabs(b->deadline_ms - to->deadline_ms);
}

/* A value may be given a new version outside any request, as when a write is undone. So the
 * version decides only between writes that left the same contents. Two sides of a partition can
 * give out the same version, and then the token decides. */
static const struct access *find_source(const struct access *access)
{
    const struct access *alike = NULL;
    const struct access *of_version = NULL;
    for (size_t place = access->place; access->before.exists && place-- > 0;) {
        const struct access *write = access->key->accesses[place];
        if (!write->has_written || !write->after.exists ||
            write->after.digest != access->before.digest)
            continue;
        if (write->after.version == access->before.version) {
            if (write->after.token == access->before.token)
                return write;
            of_version = of_version != NULL ? of_version : write;
        }
        if (alike == NULL || is_closer(&write->after, &alike->after, &access->before))
            alike = write;
    }
    return of_version != NULL ? of_version : alike;
}

static bool stores_given_value(const struct request *request)
{
    return request->code == OP_SET || request->code == OP_RESTORE;
}

static bool is_plain_set(const struct request *request)
{
    return stores_given_value(request) &&
           !(request->options & ~(uint32_t)(OPTION_EXPIRES | OPTION_TIMED));
}

/* The write whose value this one could not have been made without, or NULL. */
static const struct access *sure_base(const struct access *write)
{
    const struct record *record = write->run->record;
    /* A conditional SET stores the client's own value, so a flush may void it or not. */
    if (write->run->evictions > 0 || stores_given_value(&record->op.request))
        return NULL;
    /* These read the request's own key before they write any other. */
    if (record->group != NULL && write->key->kind != KEY_ACCOUNT)
        return write->run->accesses[record->key - record->group].source;
    return write->source;
}

static void trace_origins(struct access *write)
{
    const struct run *run = write->run;
    const struct access *base = sure_base(write);
    write->sure_origin = base != NULL ? base->sure_origin : run;
    write->possible_origin = run;
    for (size_t i = 0; !is_plain_set(&run->record->op.request) && i < run->access_count; i++) {
        const struct access *source = run->accesses[i].source;
        if (source != NULL && source->possible_origin->tick < write->possible_origin->tick)
            write->possible_origin = source->possible_origin;
    }
}

static void trace_rank(struct access *write)
{
    const struct request *request = &write->run->record->op.request;
    bool amends = request->code == OP_EXPIRE || request->code == OP_RETRIEVE;
    /* It changes only a meta flag, but is also a kind of delete, and gives a new token. */
    bool invalidates = request->code == OP_DELETE && (request->options & OPTION_INVALIDATE);
    write->rank_low = write->rank_high = write->run;
    if (write->source != NULL && (amends || invalidates))
        write->rank_low = write->source->rank_low;
    if (write->source != NULL && amends && write->run->evictions == 0)
        write->rank_high = write->source->rank_high;
}

static bool is_later(const struct run *a, const struct run *b, uint64_t slack)
{
    return a->tick > b->tick && (slack == 0 || a->boot == b->boot || a->ms > b->ms + slack);
}

static bool outranks(const struct access *a, const struct access *b, enum consistency consistency)
{
    uint64_t slack = slack_ms(consistency);
    if (consistency == CONSISTENCY_LINEAR)
        return is_later(a->run, b->run, 0);
    bool is_newer = a->rank_low == b->rank_high ? is_later(a->run, b->run, slack)
                                                : is_later(a->rank_low, b->rank_high, slack);
    return is_newer && !(consistency == CONSISTENCY_MERGED && may_flush_only(a, b, slack));
}

/* The write that an answer vouches for. A request that may write and does not still waits for the
 * followers, so it vouches for the state that it found. */
static const struct access *vouched_write(const struct access *access)
{
    if (!run_is_answered(access->run))
        return NULL;
    if (access->has_written)
        return access;
    bool is_exact =
        access->source != NULL && access->source->after.version == access->before.version;
    return is_exact && record_may_write(access->run->record) ? access->source : NULL;
}

static void trace_replacement(struct access *write, enum consistency consistency)
{
    const struct sim_key *key = write->key;
    write->replaced_tick = UINT64_MAX;
    for (size_t place = write->place + 1; place < key->access_count; place++) {
        const struct access *vouched = vouched_write(key->accesses[place]);
        if (vouched != NULL && outranks(vouched, write, consistency)) {
            write->replaced_tick = key->accesses[place]->run->tick;
            return;
        }
    }
}

void lineage_trace(const struct history *history, const struct standard *standard)
{
    for (size_t i = 0; i < history->run_count; i++) {
        struct run *run = history->runs[i];
        for (size_t k = 0; k < run->access_count; k++)
            run->accesses[k].source = find_source(&run->accesses[k]);
        for (size_t k = 0; k < run->access_count; k++) {
            trace_origins(&run->accesses[k]);
            trace_rank(&run->accesses[k]);
        }
    }
    for (const struct sim_key *key = history->keys; key < history->keys + history->key_count;
         key++) {
        for (size_t place = 0; place < key->access_count; place++) {
            if (key->accesses[place]->has_written)
                trace_replacement(key->accesses[place], consistency_of(standard, key));
        }
    }
}
