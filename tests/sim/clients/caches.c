/* Clients that keep copies of keys until they hear of a change.
 *
 * A node puts news behind the replies to requests already sent. So here, news of a key drops its
 * copy even if that has yet to come. */
#include "common/alloc.h"
#include "tests/sim/clients/audience.h"

static void end_request(struct copy *copy, enum status status)
{
    copy->running--;
    copy->cache->audience->running--;
    if (!status_is_failure(status))
        return;
    copy->is_kept = false;
    if (recipient_has_node(copy->cache))
        copy->cache->failure = (uint8_t)status;
}

static void on_tracked(struct op *op, const struct result *result)
{
    end_request(CONTAINER_OF(op, struct copy, track), (enum status)result->status);
}

static void on_read(struct op *op, const struct result *result)
{
    struct copy *copy = CONTAINER_OF(op, struct copy, read);
    copy->exists = result->status == STATUS_OK;
    copy->version = result->version;
    copy->ttl_ms = result->ttl_ms;
    copy->answered_ms = copy->cache->audience->world->agenda.now_ms;
    end_request(copy, (enum status)result->status);
}

/* A write that failed may still be applied at any time, and its client would not hear of it. */
static bool is_free(const struct copy *copy)
{
    return copy->running == 0 && (copy->own_write == NULL || record_is_answered(copy->own_write));
}

struct copy *cache_place(struct sim_recipient *cache, const struct sim_key *key, size_t spare)
{
    for (struct copy *copy = cache->copies; copy < cache->copies + CACHE_PLACES; copy++) {
        if (copy->key == key)
            return is_free(copy) ? copy : NULL;
    }
    if (!is_free(&cache->copies[spare]))
        return NULL;
    cache->copies[spare] = (struct copy){.cache = cache, .key = key};
    return &cache->copies[spare];
}

void copy_fetch(struct copy *copy)
{
    struct sim_recipient *cache = copy->cache;
    struct world *world = cache->audience->world;
    struct key key = {slice_of(copy->key->name), .database = copy->key->database};
    bool tracks = cache->interest == NULL;
    if (copy->is_kept)
        return;
    copy->is_kept = true;
    copy->is_suspect = false;
    copy->asked_ms = world->agenda.now_ms;
    copy->running = 1 + tracks;
    cache->audience->running += copy->running;
    copy->track =
        (struct op){{.code = OP_TRACK, .key.bytes = key.bytes, .version = cache->boot}, on_tracked};
    copy->read = (struct op){{.code = OP_INSPECT, .key = key}, on_read};
    if (tracks)
        world_submit(world, cache->node->host, &copy->track);
    world_submit(world, cache->node->host, &copy->read);
}

void cache_on_change(struct sim_recipient *cache, const struct change *change)
{
    if (!(cache->interest != NULL ? change->has_prefix : change->was_read) ||
        (cache->skips_own_writes && change->client == cache->id))
        return;
    for (struct copy *copy = cache->copies; copy < cache->copies + CACHE_PLACES; copy++) {
        if (copy->is_kept && slice_equal(change->key, slice_of(copy->key->name))) {
            copy->is_kept = false;
            cache->audience->tally.invalidations++;
        }
    }
}

void cache_on_missed(struct sim_recipient *cache, unsigned missed)
{
    if (!(missed & (cache->interest != NULL ? MISSED_PREFIXES : MISSED_KEYS)))
        return;
    for (size_t i = 0; i < CACHE_PLACES; i++)
        cache->copies[i].is_kept = false;
}
