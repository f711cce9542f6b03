/* Nobody stays connected with a gap in its messages, or with a stale copy.
 *
 * News may be under way at any moment. So whatever is lacking in a settled cluster is given a
 * while to arrive, or for its recipient to be told that it may not. */
#include <inttypes.h>

#include "common/alloc.h"
#include "tests/sim/checks/checks.h"

enum {
    GRACE_MS = 5000,
    STEP_MS = 5,
    EXPIRY_ERROR_MS = 1000,
};

static const struct sim_node *owner_of(const struct world *world, const struct sim_key *key)
{
    return &world->nodes[key_owner(key, &world->nodes[__builtin_ctz(world_members(world))])];
}

static bool was_applied(const struct publication *publication)
{
    const struct sim_audience *audience = publication->audience;
    const struct sim_key *log = audience->publishers[publication->publisher].logs;
    struct store *store = owner_of(audience->world, log)->keyspace.store;
    struct key key = {slice_of(log->name), .database = log->database};
    struct entry entry;
    store_prepare(store, &key);
    return store_find(store, &key, &entry) && entry.type != ENTRY_TOMBSTONE &&
           publication_is_in_log(publication, entry.value);
}

static bool is_due(const struct publication *publication)
{
    if (publication->end_tick == 0)
        return false;
    return (publication->status == STATUS_OK && !publication->is_cut_off) ||
           (publication->way != PUBLISH_PLAIN && was_applied(publication));
}

struct gap {
    size_t seat;
    const struct sim_recipient *recipient;
    const struct publication *publication;
};

static void find_gaps(struct sim_audience *audience, struct buffer *gaps)
{
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        struct sim_recipient *recipient = audience->seats[seat];
        if (!recipient_is_open(recipient) || recipient->copies != NULL)
            continue;
        for (size_t i = 0; i < audience->publication_count; i++) {
            const struct publication *publication = audience->publications[i];
            if (!subscriber_is_owed(recipient, publication))
                continue;
            if (subscriber_has(recipient, publication))
                audience->tally.deliveries += i >= recipient->judged_until;
            else if (is_due(publication) && publication->strangers[seat] != 0)
                audience->tally.excuses += i >= recipient->judged_until;
            else if (is_due(publication))
                buffer_append(gaps, &(struct gap){seat, recipient, publication},
                              sizeof(struct gap));
        }
        recipient->judged_until = audience->publication_count;
    }
}

static const struct gap *first_open_gap(struct buffer *gaps)
{
    for (; buffer_length(gaps) > 0; buffer_consume(gaps, sizeof(struct gap))) {
        const struct gap *gap = (const void *)buffer_slice(gaps).data;
        if (recipient_is_open(gap->recipient) && !subscriber_has(gap->recipient, gap->publication))
            return gap;
    }
    return NULL;
}

static bool is_stale(const struct world *world, const struct copy *copy)
{
    struct key_state state = key_state_at(copy->key, owner_of(world, copy->key));
    if (!state.exists || !copy->exists)
        return state.exists != copy->exists;
    if (state.version != copy->version || (state.deadline_ms == 0) != (copy->ttl_ms == 0))
        return true;
    int64_t read_ms = state.deadline_ms - copy->ttl_ms;
    return copy->ttl_ms != 0 && (read_ms < (int64_t)copy->asked_ms - EXPIRY_ERROR_MS ||
                                 read_ms > (int64_t)copy->answered_ms + EXPIRY_ERROR_MS);
}

static void mark_stale_copies(struct sim_audience *audience)
{
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        struct sim_recipient *cache = audience->seats[seat];
        if (!recipient_is_open(cache) || cache->copies == NULL)
            continue;
        for (struct copy *copy = cache->copies; copy < cache->copies + CACHE_PLACES; copy++) {
            copy->is_suspect = copy_is_held(copy) && is_stale(audience->world, copy);
            audience->tally.copies += copy_is_held(copy);
        }
    }
}

static const struct copy *first_stale_copy(const struct sim_audience *audience)
{
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        const struct sim_recipient *cache = audience->seats[seat];
        if (!recipient_is_open(cache) || cache->copies == NULL)
            continue;
        for (const struct copy *copy = cache->copies; copy < cache->copies + CACHE_PLACES; copy++) {
            if (copy->is_suspect && copy->is_kept)
                return copy;
        }
    }
    return NULL;
}

void check_no_silence(struct sim_audience *audience)
{
    struct world *world = audience->world;
    uint64_t until_ms = world->agenda.now_ms + GRACE_MS;
    struct buffer gaps = {0};
    subscribers_review_strangers(audience);
    find_gaps(audience, &gaps);
    mark_stale_copies(audience);
    while ((first_open_gap(&gaps) != NULL || first_stale_copy(audience) != NULL) &&
           world->agenda.now_ms < until_ms)
        world_run(world, STEP_MS);
    const struct gap *gap = first_open_gap(&gaps);
    const struct copy *copy = first_stale_copy(audience);
    if (gap != NULL)
        world_fail(world,
                   "the subscriber in seat %zu, at %s, stays connected without message %u, "
                   "published via node%zu at %.3f",
                   gap->seat, gap->recipient->node->name, gap->publication->number,
                   gap->publication->host, (double)gap->publication->start_ms / 1000);
    if (copy != NULL)
        world_fail(world, "a %s client at %s keeps a stale copy of %s, read at %.3f as %" PRIx64,
                   copy->cache->interest != NULL ? "broadcast" : "tracking",
                   copy->cache->node->name, copy->key->name, (double)copy->asked_ms / 1000,
                   copy->version);
    buffer_free(&gaps);
}
