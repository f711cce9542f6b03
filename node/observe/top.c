#include "node/observe/top.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/json.h"
#include "node/ops/fanout.h"

enum {
    SHOWN_ROWS = 10,
    ANSWER_TIMEOUT_MS = 1000,
    SEARCH_MS = 1500, /* for which a member that is still searching is asked again */
};

struct collection {
    struct fanout fanout;
    const struct keyspace *keyspace;
    top_taker *take;
    void *context;
    struct buffer merged; /* the best of the answers so far, laid out as one answer */
    json_t *left_out;
};

struct lists {
    struct ranking hot;
    struct ranking large;
};

static void write_lists(struct buffer *out, const struct lists *lists)
{
    ranking_write(out, &lists->hot);
    ranking_write(out, &lists->large);
}

/* Returns false unless the bytes are sound. Both lists can be used all the same. */
static bool read_lists(struct slice bytes, struct lists *lists)
{
    struct reader reader = reader_of(bytes);
    lists->hot = ranking_read(&reader);
    lists->large = ranking_read(&reader);
    return !reader.failed;
}

enum status top_describe(const struct keyspace *keyspace, struct buffer *out)
{
    struct lists lists = {{SHOWN_ROWS}, {SHOWN_ROWS}};
    hot_keys_rank(keyspace->hot_keys, &lists.hot);
    bool is_complete =
        store_rank_largest(keyspace->store, cluster_served_arcs(keyspace->cluster), &lists.large);
    write_lists(out, &lists);
    return is_complete ? STATUS_OK : STATUS_BUSY;
}

/* Several members may name one key. Each has then counted different requests, around a handover or
 * as the entry node of transactions, but they have measured the same value. */
static bool merge(struct collection *collection, struct slice answer)
{
    struct lists all;
    struct lists more;
    if (!read_lists(answer, &more))
        return false;
    read_lists(buffer_slice(&collection->merged), &all);
    for (size_t i = 0; i < more.hot.count; i++) {
        struct ranked_key row = more.hot.rows[i];
        uint64_t sum = row.amount + ranking_remove(&all.hot, row);
        row.amount = MIN(sum, (uint64_t)INT64_MAX);
        ranking_add(&all.hot, row);
    }
    for (size_t i = 0; i < more.large.count; i++) {
        ranking_remove(&all.large, more.large.rows[i]);
        ranking_add(&all.large, more.large.rows[i]);
    }
    struct buffer merged = {0};
    write_lists(&merged, &all);
    buffer_free(&collection->merged);
    collection->merged = merged;
    return true;
}

static const char *reason_for(unsigned status)
{
    switch (status) {
    case STATUS_UNKNOWN_OPERATION:
        return "it is older than release 0.3; upgrade it";
    case STATUS_BUSY:
        return "it is still searching for its largest keys; ask again";
    case STATUS_MALFORMED:
        return "its answer is malformed";
    default:
        return "it did not answer";
    }
}

static void on_answer(struct fanout *fanout, uint64_t boot, const struct result *result)
{
    struct collection *collection = CONTAINER_OF(fanout, struct collection, fanout);
    const struct member *member = membership_find(cluster_membership(fanout->cluster), boot);
    unsigned status = result->status;
    if ((status == STATUS_OK || status == STATUS_BUSY) && !merge(collection, result->value))
        status = STATUS_MALFORMED;
    if (status != STATUS_OK && member != NULL)
        json_array_append_new(collection->left_out, json_pack("{ss ss}", "member", member->name,
                                                              "reason", reason_for(status)));
}

static json_t *describe_key(const struct keyspace *keyspace, const struct ranked_key *row)
{
    const struct cluster *cluster = keyspace->cluster;
    const struct member *owner = membership_at(
        cluster_membership(cluster),
        ring_owner(cluster_ring(cluster), keyspace->ring.hash->key_position(row->bytes)));
    return json_pack("{so si ss?}", "key", json_of_key(row->bytes), "database", (int)row->database,
                     "owner", owner != NULL ? owner->name : NULL);
}

static json_t *list_hot(const struct keyspace *keyspace, const struct ranking *ranking)
{
    json_t *list = json_array();
    for (size_t i = 0; i < MIN(ranking->count, (size_t)SHOWN_ROWS); i++) {
        uint64_t rate = (ranking->rows[i].amount + HOT_RATE_SCALE / 2) / HOT_RATE_SCALE;
        if (rate == 0)
            break;
        json_t *row = describe_key(keyspace, &ranking->rows[i]);
        json_object_set_new(row, "per_second", json_integer((json_int_t)rate));
        json_array_append_new(list, row);
    }
    return list;
}

static json_t *list_large(const struct keyspace *keyspace, const struct ranking *ranking)
{
    json_t *list = json_array();
    for (size_t i = 0; i < MIN(ranking->count, (size_t)SHOWN_ROWS); i++) {
        json_t *row = describe_key(keyspace, &ranking->rows[i]);
        json_object_set_new(row, "type", json_string(entry_type_name(ranking->rows[i].type)));
        json_object_set_new(row, "bytes", json_integer((json_int_t)ranking->rows[i].amount));
        json_array_append_new(list, row);
    }
    return list;
}

static void on_end(struct fanout *fanout)
{
    struct collection *collection = CONTAINER_OF(fanout, struct collection, fanout);
    struct lists lists;
    read_lists(buffer_slice(&collection->merged), &lists);
    json_t *top = json_pack("{so so}", "hot_keys", list_hot(collection->keyspace, &lists.hot),
                            "large_keys", list_large(collection->keyspace, &lists.large));
    if (json_array_size(collection->left_out) > 0)
        json_object_set(top, "left_out", collection->left_out);

    struct buffer text = {0};
    json_move_to_buffer(top, &text);
    collection->take(collection->context, buffer_slice(&text));
    buffer_free(&text);
    buffer_free(&collection->merged);
    json_decref(collection->left_out);
    free(collection);
}

void top_collect(const struct keyspace *keyspace, top_taker *take, void *context)
{
    struct collection *collection = must_malloc(sizeof *collection);
    *collection =
        (struct collection){{.cluster = keyspace->cluster,
                             .request = {.code = OP_TOP_KEYS},
                             .timeout_ms = ANSWER_TIMEOUT_MS,
                             .repeat_until_ms = cluster_now_ms(keyspace->cluster) + SEARCH_MS,
                             .on_answer = on_answer,
                             .on_end = on_end},
                            keyspace,
                            take,
                            context,
                            .left_out = json_array()};
    fanout_start(&collection->fanout, 0);
}

static void finish_op(void *context, struct slice json)
{
    struct op *op = context;
    op->done(op, &(struct result){.value = json});
}

void top_submit(const struct keyspace *keyspace, struct op *op)
{
    top_collect(keyspace, finish_op, op);
}
