/* Each round asks every member for its keys from the cursor on, and keeps those up to the first
 * position that no answer covers. */
#include "node/ops/listing.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "node/ops/fanout.h"

enum {
    RETRY_MS = 5,
    WHOLE_LIST_PAGE = 4000,
};

struct listing {
    struct fanout fanout;
    struct op *op;
    size_t bytes_max;
    uint64_t deadline_ms; /* for getting any further */
    struct buffer keys;
    int64_t count;
    uint8_t failure;
    bool has_wrapped; /* with OPTION_SAMPLE: the cursor has been at the ring's start */

    /* of the round */
    struct arcs covered;
    struct buffer found; /* packed positions and keys */
    struct buffer crowd; /* the same, from a member that stopped within a crowded piece */
    uint64_t crowd_cursor;
};

static void on_answer(struct fanout *fanout, uint64_t boot, const struct result *result)
{
    struct listing *listing = CONTAINER_OF(fanout, struct listing, fanout);
    (void)boot;
    if (status_is_failure(result->status) && result->status != STATUS_MEMBER_LOST)
        listing->failure = result->status;
    if (result->status != STATUS_OK)
        return;
    struct arcs_pool pool = {0};
    struct reader reader = reader_of(result->value);
    struct arcs listed = arcs_read(&pool, &reader);
    /* During a handover, the giver and then the heir may both list an arc. */
    while (result->version == 0 && reader_more(&reader)) {
        uint32_t position = (uint32_t)read_uint(&reader);
        struct slice key = read_bytes(&reader);
        if (reader.failed || arcs_contain(listing->covered, position))
            continue;
        pack_uint(&listing->found, position);
        pack_bytes(&listing->found, key);
    }
    buffer_add(&listing->crowd, reader_rest(&reader));
    arcs_add(&listing->covered, listed);
    if (fanout->is_local && result->number > 0 && (uint64_t)result->number <= RING_POSITIONS)
        arcs_add(&listing->covered, arcs_of(&(struct arc){0, (uint32_t)(result->number - 1)}));
    if (result->version != 0)
        listing->crowd_cursor = result->version;
    arcs_pool_drain(&pool);
}

static void keep_keys(struct listing *listing, struct buffer *found, uint64_t end)
{
    for (struct reader reader = reader_of(buffer_slice(found)); reader_more(&reader);) {
        uint64_t position = read_uint(&reader);
        struct slice key = read_bytes(&reader);
        if (position < end && !reader.failed) {
            pack_bytes(&listing->keys, key);
            listing->count++;
        }
    }
}

/* Moves the cursor on as far as the answers allow. Returns false if that is nowhere. */
static bool advance(struct listing *listing, bool *is_finished)
{
    uint64_t *cursor = &listing->fanout.request.version;
    uint32_t start = cursor_unpack(*cursor).position;
    uint64_t end = start;
    for (size_t i = 0; i < listing->covered.count; i++) {
        if (listing->covered.at[i].first <= start && start <= listing->covered.at[i].last)
            end = (uint64_t)listing->covered.at[i].last + 1;
    }
    if (end > start) {
        keep_keys(listing, &listing->found, end);
        *cursor = (uint32_t)end;
    } else if (listing->crowd_cursor != 0) {
        keep_keys(listing, &listing->crowd, RING_POSITIONS);
        *cursor = listing->crowd_cursor;
    }
    *is_finished = end == RING_POSITIONS;
    bool has_moved = end > start || listing->crowd_cursor != 0;
    arcs_clear(&listing->covered);
    buffer_free(&listing->found);
    buffer_free(&listing->crowd);
    listing->crowd_cursor = 0;
    return has_moved;
}

static void start(struct listing *listing, uint64_t delay_ms)
{
    uint64_t now_ms = cluster_now_ms(listing->fanout.cluster);
    listing->fanout.timeout_ms =
        listing->deadline_ms - MIN(now_ms + delay_ms, listing->deadline_ms);
    fanout_start(&listing->fanout, delay_ms);
}

static void on_end(struct fanout *fanout)
{
    struct listing *listing = CONTAINER_OF(fanout, struct listing, fanout);
    uint64_t now_ms = cluster_now_ms(fanout->cluster);
    bool is_finished;
    bool has_moved = advance(listing, &is_finished);
    if (has_moved)
        listing->deadline_ms = now_ms + REQUEST_DEADLINE_MS;
    if (cluster_refusal(fanout->cluster) != STATUS_OK)
        listing->failure = (uint8_t)cluster_refusal(fanout->cluster);
    else if (now_ms + RETRY_MS >= listing->deadline_ms)
        listing->failure = STATUS_UNSETTLED;
    else if (buffer_length(&listing->keys) > listing->bytes_max &&
             !(fanout->request.options & OPTION_PAGE))
        listing->failure = STATUS_REPLY_TOO_LARGE;

    bool wants_more = (fanout->request.options & OPTION_SAMPLE) && listing->count == 0;
    if (wants_more && is_finished && !listing->has_wrapped) {
        listing->has_wrapped = true;
        is_finished = false;
    }
    bool has_page = has_moved && !wants_more && (fanout->request.options & OPTION_PAGE);
    if (listing->failure == STATUS_OK && !is_finished && !has_page) {
        start(listing, has_moved ? 0 : RETRY_MS);
        return;
    }
    struct result result = {.status = listing->failure};
    if (listing->failure == STATUS_OK)
        result = (struct result){.value = buffer_slice(&listing->keys),
                                 .number = listing->count,
                                 .version = fanout->request.version};
    listing->op->done(listing->op, &result);
    buffer_free(&listing->keys);
    free(listing);
}

void listing_submit(struct cluster *cluster, struct op *op, size_t bytes_max)
{
    struct listing *listing = must_calloc(1, sizeof *listing);
    struct request *request = &listing->fanout.request;
    listing->op = op;
    listing->bytes_max = bytes_max;
    listing->deadline_ms = cluster_now_ms(cluster) + REQUEST_DEADLINE_MS;
    listing->fanout = (struct fanout){.cluster = cluster,
                                      .request = op->request,
                                      .is_local = op->request.options & OPTION_OWN_KEYS,
                                      .on_answer = on_answer,
                                      .on_end = on_end};
    request->reply_room = REPLY_ROOM_ANY;
    /* Each member gives its share of the page. */
    int64_t members =
        listing->fanout.is_local ? 1 : (int64_t)membership_live_count(cluster_membership(cluster));
    request->amount = request->options & OPTION_PAGE
                          ? MAX(request->amount / members + 1, MIN(request->amount, 10))
                          : WHOLE_LIST_PAGE;
    start(listing, 0);
}
