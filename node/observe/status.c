#include "node/observe/status.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/json.h"
#include "node/ops/fanout.h"

enum {
    ANSWER_TIMEOUT_MS = 500,
    ARC_SAMPLES = 360,
};

struct collection {
    struct fanout fanout;
    const struct status_sources *sources;
    status_taker *take;
    void *context;
    json_t *answers; /* by boot id */
};

struct hex {
    char text[17];
};

static struct hex hex_of(uint64_t value)
{
    struct hex out;
    snprintf(out.text, sizeof out.text, "%016" PRIx64, value);
    return out;
}

static void set_count(json_t *object, const char *key, uint64_t count)
{
    json_object_set_new(object, key, json_integer((json_int_t)count));
}

static json_t *list_transfers(const struct cluster *cluster)
{
    const struct membership *membership = cluster_membership(cluster);
    json_t *transfers = json_array();
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        struct transfer transfer;
        if (member != NULL && cluster_transfer_to(cluster, member, &transfer))
            json_array_append_new(
                transfers, json_pack("{ss sf sI}", "to", member->name, "progress",
                                     (double)transfer.positions_done / (double)transfer.positions,
                                     "keys", (json_int_t)transfer.keys));
    }
    return transfers;
}

struct cache_usage status_cache_usage(const struct status_sources *sources)
{
    struct store *store = sources->keyspace->store;
    size_t keys = store_count(store, DATABASE_ALL, cluster_served_arcs(sources->keyspace->cluster));
    size_t all = store_count(store, DATABASE_ALL, arcs_of(&(struct arc){0, UINT32_MAX}));
    return (struct cache_usage){keys, all - keys, ceiling_used_bytes(sources->ceiling)};
}

const char *status_route(const struct status_sources *sources, const struct member *member)
{
    if (!member_is_live(member) ||
        member == membership_local(cluster_membership(sources->keyspace->cluster)))
        return NULL;
    return sources->is_linked != NULL && sources->is_linked[member->id] ? "link" : "zeromq";
}

static uint32_t sample_position(size_t number)
{
    return (uint32_t)(RING_POSITIONS * number / ARC_SAMPLES);
}

static json_t *list_served_samples(const struct cluster *cluster)
{
    json_t *numbers = json_array();
    for (size_t number = 0; number < ARC_SAMPLES; number++) {
        if (arcs_contain(cluster_served_arcs(cluster), sample_position(number)))
            json_array_append_new(numbers, json_integer((json_int_t)number));
    }
    return numbers;
}

void status_describe(const struct status_sources *sources, bool wants_arcs, struct buffer *out)
{
    const struct keyspace *keyspace = sources->keyspace;
    struct cluster_status status = cluster_status(keyspace->cluster);
    struct cache_usage held = status_cache_usage(sources);
    json_t *self = json_object();
    if (wants_arcs)
        json_object_set_new(self, "samples", list_served_samples(keyspace->cluster));
    set_count(self, "keys", held.keys);
    set_count(self, "replica_keys", held.replica_keys);
    set_count(self, "memory_used", held.bytes);
    set_count(self, "memory_stored", store_stats(keyspace->store).bytes);
    set_count(self, "memory_limit", sources->settings->memory);
    set_count(self, "forwarded", status.forwarded);
    set_count(self, "keys_sent", status.keys_sent);
    set_count(self, "keys_received", status.keys_received);
    set_count(self, "hits", keyspace->hits);
    set_count(self, "misses", keyspace->misses);
    set_count(self, "evictions", store_stats(keyspace->store).evictions);
    set_count(self, "served", keyspace->served);
    set_count(self, "commands", sources->requests->commands);
    set_count(self, "clients", sources->clients->open);
    set_count(self, "redis_port", sources->settings->redis_port);
    set_count(self, "memcached_port", sources->settings->memcached_port);
    set_count(self, "secrets", sources->settings->credentials->secrets.count);
    set_count(self, "passwords", sources->settings->credentials->password_count);
    set_count(self, "http_port", sources->dashboard_url != NULL ? sources->settings->http_port : 0);
    if (sources->dashboard_url != NULL)
        json_object_set_new(self, "dashboard", json_string(sources->dashboard_url));
    json_object_set_new(self, "version", json_string(PACKAGE_VERSION));
    json_object_set_new(self, "view", json_string(hex_of(status.view).text));
    json_object_set_new(self, "settled",
                        json_boolean(status.is_settled && !store_is_flushing(keyspace->store)));
    json_object_set_new(self, "transfers", list_transfers(keyspace->cluster));
    json_move_to_buffer(self, out);
}

static json_t *describe_member(const struct status_sources *sources, const struct member *member)
{
    const struct cluster *cluster = sources->keyspace->cluster;
    bool is_on_ring = cluster_is_on_ring(cluster, member);
    return json_pack("{ss ss ss si ss sf ss sb si ss?}", "name", member->name, "address",
                     member->address, "state", member_state_name(member), "weight",
                     (int)member->weight, "zone", member->zone, "share",
                     is_on_ring ? ring_share(cluster_ring(cluster), member->id) : 0.0, "boot",
                     hex_of(member->boot).text, "on_ring", is_on_ring, "link_port",
                     (int)member->ports.link, "route", status_route(sources, member));
}

/* "node2" comes before "node10". */
static int compare_members(const void *a, const void *b)
{
    return strverscmp((*(const struct member *const *)a)->name,
                      (*(const struct member *const *)b)->name);
}

static json_t *list_members(const struct status_sources *sources)
{
    const struct membership *membership = cluster_membership(sources->keyspace->cluster);
    const struct member **sorted =
        must_calloc(membership_id_limit(membership), sizeof(struct member *));
    size_t count = 0;
    for (size_t id = 0; id < membership_id_limit(membership); id++) {
        const struct member *member = membership_at(membership, (member_id)id);
        if (member != NULL && !membership_is_superseded(membership, member))
            sorted[count++] = member;
    }
    qsort(sorted, count, sizeof(struct member *), compare_members);
    json_t *members = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(members, describe_member(sources, sorted[i]));
    free(sorted);
    return members;
}

static json_t *make_view(const struct status_sources *sources)
{
    const struct settings *settings = sources->settings;
    const struct cluster *cluster = sources->keyspace->cluster;
    return json_pack("{ss ss ss ss sI sI sI so}", "cluster", settings->cluster, "node",
                     settings->name, "ring", hex_of(ring_digest(cluster_ring(cluster))).text,
                     "hash", settings->hash, "points", (json_int_t)settings->points, "copies",
                     (json_int_t)settings->copies, "max_value", (json_int_t)settings->max_value,
                     "members", list_members(sources));
}

void status_view(const struct status_sources *sources, struct buffer *out)
{
    json_move_to_buffer(make_view(sources), out);
}

static void on_answer(struct fanout *fanout, uint64_t boot, const struct result *result)
{
    struct collection *collection = CONTAINER_OF(fanout, struct collection, fanout);
    if (result->status == STATUS_OK)
        json_object_set_new(collection->answers, hex_of(boot).text,
                            json_loadb(result->value.data, result->value.length, 0, NULL));
}

/* Returns whether the member has answered that it is settled in `view`. */
static bool add_figures(json_t *member, json_t *answer, const char *view)
{
    static const char *const always[] = {"keys",      "replica_keys", "memory_used",
                                         "forwarded", "keys_sent",    "keys_received"};
    json_object_update_missing(member, answer);
    json_object_set_new(member, "answered", json_boolean(answer != NULL));
    for (size_t i = 0; i < COUNT_OF(always); i++) {
        if (json_object_get(member, always[i]) == NULL)
            set_count(member, always[i], 0);
    }
    const char *its_view = json_string_value(json_object_get(answer, "view"));
    return json_is_true(json_object_get(answer, "settled")) && its_view != NULL &&
           strcmp(its_view, view) == 0 &&
           strcmp(json_string_value(json_object_get(member, "state")), "alive") == 0;
}

/* Pairs of places in `members`: the owner and the serving member, or null. A member that did not
 * say what it serves, being of an older release, is taken to serve what it owns. */
static json_t *pair_up_samples(const struct cluster *cluster, json_t *members)
{
    json_t *pairs = json_array();
    json_t *places = json_object(); /* by boot id */
    size_t place;
    json_t *member;
    json_array_foreach (members, place, member)
        set_count(places, json_string_value(json_object_get(member, "boot")), place);
    for (size_t number = 0; number < ARC_SAMPLES; number++) {
        const struct member *owner =
            membership_at(cluster_membership(cluster),
                          ring_owner(cluster_ring(cluster), sample_position(number)));
        json_t *found = owner != NULL ? json_object_get(places, hex_of(owner->boot).text) : NULL;
        member = json_array_get(members, (size_t)json_integer_value(found));
        bool is_older = json_is_true(json_object_get(member, "answered")) &&
                        json_object_get(member, "samples") == NULL;
        json_array_append_new(pairs, json_pack("[O? O?]", found, is_older ? found : NULL));
    }
    json_array_foreach (members, place, member) {
        size_t i;
        json_t *number;
        json_array_foreach (json_object_get(member, "samples"), i, number)
            json_array_set_new(json_array_get(pairs, (size_t)json_integer_value(number)), 1,
                               json_integer((json_int_t)place));
        json_object_del(member, "samples");
    }
    json_decref(places);
    return pairs;
}

static void on_end(struct fanout *fanout)
{
    struct collection *collection = CONTAINER_OF(fanout, struct collection, fanout);
    struct hex view = hex_of(cluster_status(fanout->cluster).view);
    json_t *status = make_view(collection->sources);
    size_t settled = 0;
    size_t i;
    json_t *member;
    json_array_foreach (json_object_get(status, "members"), i, member) {
        const char *boot = json_string_value(json_object_get(member, "boot"));
        settled += add_figures(member, json_object_get(collection->answers, boot), view.text);
    }
    bool is_settled = cluster_status(fanout->cluster).is_settled &&
                      settled == membership_live_count(cluster_membership(fanout->cluster));
    json_object_set_new(status, "settled", json_boolean(is_settled));
    json_object_set_new(status, "events", events_to_json(collection->sources->events));
    if (fanout->request.amount == 1)
        json_object_set_new(status, "arcs",
                            pair_up_samples(fanout->cluster, json_object_get(status, "members")));

    struct buffer text = {0};
    json_move_to_buffer(status, &text);
    collection->take(collection->context, buffer_slice(&text), is_settled);
    buffer_free(&text);
    json_decref(collection->answers);
    free(collection);
}

void status_collect(const struct status_sources *sources, bool wants_arcs, status_taker *take,
                    void *context)
{
    struct collection *collection = must_malloc(sizeof *collection);
    *collection = (struct collection){{.cluster = sources->keyspace->cluster,
                                       .request = {.code = OP_DESCRIBE, .amount = wants_arcs},
                                       .timeout_ms = ANSWER_TIMEOUT_MS,
                                       .on_answer = on_answer,
                                       .on_end = on_end},
                                      sources,
                                      take,
                                      context,
                                      json_object()};
    fanout_start(&collection->fanout, 0);
}

static void finish_op(void *context, struct slice json, bool is_settled)
{
    struct op *op = context;
    (void)is_settled;
    op->done(op, &(struct result){.value = json});
}

void status_submit(const struct status_sources *sources, struct op *op)
{
    status_collect(sources, false, finish_op, op);
}
