/* Running requests on this node, ours and forwarded ones, and holding each write's result back
 * until its replicas have it. */
#include "cluster/internal.h"

#include <stdlib.h>

enum {
    FREE_COMMITS_MAX = 4096
};

struct waiter {
    uint64_t offset;
    struct commit *commit;
};

bool serving_may_run(struct cluster *cluster, const struct duty *duty,
                     const struct request *request)
{
    if (!duty->is_served || duty->is_held || cluster->is_waking || !cluster->is_allowed ||
        must_wait_for_bulk(cluster, request) ||
        (cluster->serving.tentative_count > 0 && tentative_holds_back(cluster, duty, request)))
        return false;
    for (size_t i = 0; (request->traits & TRAIT_WRITES) && i < duty->follower_count; i++) {
        if (is_congested(cluster, follower_at(cluster, duty, i)))
            return false;
    }
    return true;
}

/* All that the operation writes goes in one record, so a replica has all of it or none. */
static void execute_group(struct cluster *cluster, const struct duty *duty,
                          const struct request *request, struct result *result)
{
    enum {
        EMPTY_GROUP_BYTES = RECORD_PREFIX_BYTES + 1
    };
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        peer->feed.group_mark = record_begin(&peer->stream.out, RECORD_GROUP);
    }
    cluster->serving.is_grouping = true;
    cluster->options.execute(cluster->options.execute_context, request, result);
    cluster->serving.is_grouping = false;
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        if (stream_backlog(&peer->stream) == peer->feed.group_mark + EMPTY_GROUP_BYTES) {
            peer->stream.out.end -= EMPTY_GROUP_BYTES;
            continue;
        }
        record_end(&peer->stream.out, peer->feed.group_mark);
        serving_await_replica(cluster, peer);
        if (tentative_is_needed(cluster, peer, request->key.position)) {
            record_retype(&peer->stream.out, peer->feed.group_mark, RECORD_TENTATIVE);
            tentative_begin(cluster, peer, request->key.position);
        }
    }
}

/* A write that changes nothing still vouches for what it found, such as a field that is gone. That
 * may be the work of a write which the replicas do not have yet. */
static void await_earlier_writes(struct cluster *cluster, const struct duty *duty)
{
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        if (buffer_length(&peer->feed.waiters) > 0)
            serving_await_replica(cluster, peer);
    }
}

struct commit *serving_run(struct cluster *cluster, const struct duty *duty,
                           const struct request *request, struct result *result)
{
    struct serving *serving = &cluster->serving;
    *result = (struct result){0};
    if (duty != NULL && (request->traits & TRAIT_GROWS) && duty->follower_count > 0 &&
        (result->status = (uint8_t)room_check(cluster, duty, request)) != STATUS_OK)
        return NULL;
    serving->is_executing = true;
    serving->may_grow = request->traits & (TRAIT_GROWS | TRAIT_GROUP);
    serving->grown_bytes = serving->largest_bytes = 0;
    if (duty != NULL && (request->traits & TRAIT_GROUP))
        execute_group(cluster, duty, request, result);
    else
        cluster->options.execute(cluster->options.execute_context, request, result);
    if (duty != NULL && (request->traits & TRAIT_WRITES) && serving->current == NULL &&
        !status_is_failure(result->status))
        await_earlier_writes(cluster, duty);
    serving->is_executing = false;

    struct commit *commit = serving->current;
    if (commit != NULL) {
        serving->current = NULL;
        commit->result = *result;
        buffer_add(&commit->value, result->value);
        commit->result.value = buffer_slice(&commit->value);
    }
    return commit;
}

static struct commit *new_commit(struct serving *serving)
{
    struct commit *commit = serving->free_commits;
    if (commit != NULL) {
        serving->free_commits = commit->next_free;
        serving->free_count--;
    } else {
        commit = must_malloc(sizeof *commit);
    }
    *commit = (struct commit){0};
    serving->commit_count++;
    return commit;
}

static void free_commit(struct serving *serving, struct commit *commit)
{
    if (commit->value.memory != NULL)
        buffer_free(&commit->value);
    serving->commit_count--;
    if (serving->free_count == FREE_COMMITS_MAX) {
        free(commit);
        return;
    }
    commit->next_free = serving->free_commits;
    serving->free_commits = commit;
    serving->free_count++;
}

void serving_free(struct serving *serving)
{
    while (serving->free_commits != NULL) {
        struct commit *commit = serving->free_commits;
        serving->free_commits = commit->next_free;
        free(commit);
    }
}

void serving_extend(struct commit *commit, struct peer *peer)
{
    commit->waits++;
    buffer_append(&peer->feed.waiters, &(struct waiter){stream_await(&peer->stream), commit},
                  sizeof(struct waiter));
}

/* Makes the running operation wait for all that has been written to `peer`. */
void serving_await_replica(struct cluster *cluster, struct peer *peer)
{
    struct serving *serving = &cluster->serving;
    if (!serving->is_executing || serving->is_grouping || !cluster->options.waits_for_replicas)
        return;
    if (serving->current == NULL)
        serving->current = new_commit(serving);
    serving_extend(serving->current, peer);
}

static void conclude(struct cluster *cluster, struct commit *commit)
{
    if (commit->is_in_doubt)
        commit->result = (struct result){.status = STATUS_OUTCOME_UNKNOWN};
    else if (commit->declined != STATUS_OK)
        commit->result = (struct result){.status = commit->declined};
    struct peer *origin = live_peer(cluster, commit->origin);
    if (commit->op != NULL)
        routing_finish(cluster, commit->op, &commit->result);
    else if (origin != NULL && origin->member->boot == commit->origin_boot &&
             origin->stream.epoch == commit->epoch)
        result_write(&origin->stream.out, commit->id, &commit->result);
    free_commit(&cluster->serving, commit);
}

static void release_waiters(struct cluster *cluster, struct peer *peer, uint64_t until, bool doubts)
{
    struct waiter waiter;
    while (buffer_length(&peer->feed.waiters) > 0) {
        memcpy(&waiter, buffer_slice(&peer->feed.waiters).data, sizeof waiter);
        if (waiter.offset > until)
            return;
        buffer_consume(&peer->feed.waiters, sizeof waiter);
        waiter.commit->is_in_doubt |= doubts;
        if (--waiter.commit->waits == 0)
            conclude(cluster, waiter.commit);
    }
}

void serving_on_acks(struct cluster *cluster, struct peer *peer)
{
    if (stream_has_unread_caveats(&peer->stream))
        return;
    if (peer->stream.acked >= peer->feed.tentative.until)
        tentative_end(cluster, peer);
    if (peer->stream.acked >= peer->feed.repaired_until)
        release_waiters(cluster, peer, peer->stream.acked, false);
}

/* A dead replica is not waited for. A live one that dropped the stream may have replaced us. */
void serving_on_peer_lost(struct cluster *cluster, struct peer *peer, bool wrote_us_off)
{
    tentative_end(cluster, peer);
    release_waiters(cluster, peer, UINT64_MAX, wrote_us_off || !may_serve(cluster));
    buffer_free(&peer->feed.waiters);
    free(peer->exchange.refused_lanes);
    peer->exchange.refused_lanes = NULL;
}

/* Notes whether a request is refused, as it must be if the one before it in its lane was. Returns
 * true when it may run. */
static bool pass_through_lane(struct exchange *exchange, const struct request *request,
                              bool refuses)
{
    if (exchange->refused_lanes == NULL && !refuses)
        return true;
    if (exchange->refused_lanes == NULL)
        exchange->refused_lanes = must_calloc(LANE_COUNT / 8, 1);
    uint32_t lane = request->key.position >> (32 - LANE_BITS);
    uint8_t *bits = &exchange->refused_lanes[lane / 8];
    uint8_t bit = (uint8_t)(1U << lane % 8);
    refuses |= (*bits & bit) && !(request->traits & TRAIT_FIRST);
    *bits = (uint8_t)(refuses ? *bits | bit : *bits & ~bit);
    return !refuses;
}

static void refuse(struct cluster *cluster, struct peer *peer, uint64_t id, const struct duty *duty,
                   uint32_t position)
{
    const struct member *hint =
        duty->is_served
            ? local_member(cluster)
            : membership_at(cluster->membership, routing_whereabouts(cluster, position));
    result_write(
        &peer->stream.out, id,
        &(struct result){.status = STATUS_REFUSED, .version = hint != NULL ? hint->boot : 0});
}

static void serve(struct cluster *cluster, struct peer *peer, uint64_t id, struct request *request)
{
    const struct duty *duty = NULL;
    if (!(request->traits & TRAIT_DIRECT)) {
        duty = duty_at(cluster, request->key.position);
        bool refuses = peer->exchange.is_late || cluster->is_departing ||
                       is_congested(cluster, peer) || !serving_may_run(cluster, duty, request);
        if (!pass_through_lane(&peer->exchange, request, refuses)) {
            refuse(cluster, peer, id, duty, request->key.position);
            return;
        }
    }
    bool is_absolute = request->traits & TRAIT_ABSOLUTE;
    if (is_absolute)
        request->expiry_ms = deadline_shift(request->expiry_ms, -peer->offset.ms);
    struct result now;
    struct commit *commit = serving_run(cluster, duty, request, &now);
    struct result *result = commit != NULL ? &commit->result : &now;
    if (is_absolute && result->ttl_ms != 0)
        result->ttl_ms = deadline_shift(result->ttl_ms, peer->offset.ms);
    if (commit == NULL) {
        result_write(&peer->stream.out, id, result);
        return;
    }
    commit->origin = peer->member->id;
    commit->origin_boot = peer->member->boot;
    commit->epoch = peer->stream.epoch;
    commit->id = id;
}

/* Reads a batch before running any of it, so that the store can fetch ahead. */
bool serving_on_requests(struct cluster *cluster, struct peer *peer, struct reader *fields,
                         struct reader *records)
{
    struct request requests[RECEIVE_BATCH];
    uint64_t ids[RECEIVE_BATCH];
    size_t count = 0;
    do {
        if (!request_read(fields, &ids[count], &requests[count]))
            return false;
        store_prepare(cluster->store, &requests[count].key);
    } while (++count < RECEIVE_BATCH && read_record_of(records, RECORD_REQUEST, fields));

    for (unsigned pass = 0; pass < WARM_PASSES; pass++) {
        for (size_t i = 0; i < count; i++)
            store_warm(cluster->store, &requests[i].key, pass);
    }
    for (size_t i = 0; i < count; i++)
        serve(cluster, peer, ids[i], &requests[i]);
    return true;
}
