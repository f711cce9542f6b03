/* One member's part of an operation on the whole keyspace. Each answer says which positions it
 * covers, for node/ops/global.c and node/ops/listing.c to check. */
#include "node/ops/ops.h"

#include "common/alloc.h"
#include "common/glob.h"
#include "common/random.h"
#include "node/ops/listing.h"
#include "node/ops/work.h"

#define FLUSH_DELAY_MS_MAX (INT64_C(1) << 41)

enum {
    SCAN_KEYS_MAX = 4000,
    SCAN_VISITS = 8000,
    SCAN_BYTES = 256 << 10,
};

static void cover(const struct keyspace *keyspace, struct result *result)
{
    result->version = arcs_checksum(cluster_served_arcs(keyspace->cluster));
}

static bool check_flush(const struct request *request, struct result *result)
{
    if ((uint64_t)request->amount > DATABASE_ALL || request->version > INT64_MAX / 2)
        result->status = STATUS_MALFORMED;
    return result->status == STATUS_OK;
}

void op_ping(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    cover(keyspace, result);
    if ((request->options & OPTION_AHEAD) && check_flush(request, result))
        membership_expect_flush(cluster_membership(keyspace->cluster), (unsigned)request->amount,
                                request->version);
}

void op_flush(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct membership *membership = cluster_membership(keyspace->cluster);
    uint64_t delay = (uint64_t)MIN(request->expiry_ms, FLUSH_DELAY_MS_MAX) << CLOCK_COUNTER_BITS;
    cover(keyspace, result);
    if (!check_flush(request, result))
        return;
    if (request->expiry_ms > 0) {
        membership_plan_flush(membership, request->version, request->version + delay);
        return;
    }
    if (request->amount == 0)
        membership_plan_flush(membership, request->version, 0);
    membership_flush(membership, (unsigned)request->amount, request->version);
    membership_run_due_flushes(membership);
    if ((request->options & OPTION_AHEAD) &&
        cluster_was_late_to_flush(keyspace->cluster, request->version))
        result->status = STATUS_BUSY;
}

void op_count(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    cover(keyspace, result);
    if (store_is_flushing(keyspace->store) || !cluster_status(keyspace->cluster).is_serving)
        result->status = STATUS_BUSY;
    else
        result->number = (int64_t)store_count(keyspace->store, request->key.database,
                                              cluster_served_arcs(keyspace->cluster));
}

struct page {
    struct keyspace *keyspace;
    const struct request *request;
    struct result *result;
    struct buffer keys;
    size_t found;
    size_t visited;
};

static unsigned list_key(void *context, const struct entry *entry)
{
    struct page *page = context;
    const struct request *request = page->request;
    page->visited++;
    if (entry->type == ENTRY_TOMBSTONE || entry->key.database != request->key.database ||
        (request->flags != 0 && request->flags != entry->type) ||
        !work_matches(page->keyspace, request->value, entry->key.bytes, page->result))
        return SCAN_ON;
    pack_uint(&page->keys, entry->key.position);
    pack_bytes(&page->keys, entry->key.bytes);
    page->found++;
    return SCAN_ON;
}

static bool is_filled(const struct page *page)
{
    return page->found >= (size_t)MIN(MAX(page->request->amount, 1), SCAN_KEYS_MAX) ||
           page->visited >= SCAN_VISITS || buffer_length(&page->keys) >= SCAN_BYTES ||
           work_fills_page(page->keyspace);
}

/* A crowded piece goes a page at a time. Pages differ from one process to the next, and say nothing
 * of positions outside the piece, so the cursor names both; with another, the piece starts again.
 */
static uint64_t scan_crowded(struct keyspace *keyspace, struct arc piece, struct page *page)
{
    uint64_t boot = membership_local(cluster_membership(keyspace->cluster))->boot;
    struct cursor cursor = cursor_unpack(page->request->version);
    uint16_t author = (uint16_t)(1 + mix64(boot + piece.last) % CURSOR_AUTHOR_MAX);
    cursor.page = store_scan_page(keyspace->store, piece, cursor.author == author ? cursor.page : 0,
                                  list_key, page);
    cursor.author = author;
    return cursor.page != 0 ? cursor_pack(cursor) : 0;
}

/* Returns the position before which all that is served here has been listed. */
static uint64_t scan_arcs(struct keyspace *keyspace, struct arcs arcs, struct page *page,
                          struct result *result)
{
    for (size_t i = 0; i < arcs.count; i++) {
        for (uint64_t first = arcs.at[i].first; first <= arcs.at[i].last;) {
            struct arc piece = {
                (uint32_t)first,
                MIN(store_part_end(keyspace->store, (uint32_t)first), arcs.at[i].last)};
            bool is_crowded = store_is_crowded(keyspace->store, piece.first);
            if (is_filled(page) ||
                (is_crowded && first != cursor_unpack(page->request->version).position))
                return first;
            if (!is_crowded)
                store_scan_page(keyspace->store, piece, 0, list_key, page);
            else if ((result->version = scan_crowded(keyspace, piece, page)) != 0)
                return first;
            first = (uint64_t)piece.last + 1;
        }
    }
    return RING_POSITIONS;
}

/* The value is the arcs that were listed, and then each key after its position. `number` is where
 * it stopped. If that is within a crowded piece, `version` is the cursor to go on from. */
void op_scan(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    if (!cluster_status(keyspace->cluster).is_serving ||
        request->value.length > PATTERN_BYTES_MAX) {
        result->status = request->value.length > PATTERN_BYTES_MAX ? STATUS_MALFORMED : STATUS_BUSY;
        return;
    }
    struct arcs_pool pool = {0};
    struct page page = {keyspace, request, result};
    struct arc window = {cursor_unpack(request->version).position, UINT32_MAX};
    struct arcs arcs = arcs_both(&pool, cluster_served_arcs(keyspace->cluster), arcs_of(&window));
    uint64_t end = scan_arcs(keyspace, arcs, &page, result);
    if (end < RING_POSITIONS)
        arcs = arcs_minus(&pool, arcs, arcs_of(&(struct arc){(uint32_t)end, UINT32_MAX}));
    arcs_pack(&keyspace->answer, arcs);
    buffer_add(&keyspace->answer, buffer_slice(&page.keys));
    result->number = (int64_t)end;
    ops_answer(keyspace, result);
    buffer_free(&page.keys);
    arcs_pool_drain(&pool);
}
