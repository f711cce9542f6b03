#include "tests/sim/workload.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/random.h"

enum {
    COUNTER_DATABASE = 2
};

static uint32_t roll(struct workload *workload, uint64_t bound)
{
    return random_below(&workload->random, bound);
}

static enum key_kind kind_of(const struct workload *workload, size_t key)
{
    static const enum key_kind kinds[] = {KEY_REGISTER, KEY_REGISTER, KEY_COUNTER, KEY_FLEETING};
    return key < workload->hot_keys ? kinds[key % COUNT_OF(kinds)] : KEY_STILL;
}

static struct key name_key(const struct workload *workload, size_t key, char text[16])
{
    static const uint8_t databases[] = {
        [KEY_COUNTER] = COUNTER_DATABASE, [KEY_STILL] = STILL_DATABASE};
    snprintf(text, 16, "key%u", (unsigned)key);
    return (struct key){.bytes = slice_of(text), .database = databases[kind_of(workload, key)]};
}

static void on_done(struct op *op, const struct result *result)
{
    struct record *record = CONTAINER_OF(op, struct record, op);
    struct world *world = record->history->world;
    char digits[24] = {0};
    if (result->value.length > 0)
        memcpy(digits, result->value.data, MIN(result->value.length, sizeof digits - 1));
    record->end_tick = ++record->history->tick;
    record->end_ms = world->agenda.now_ms;
    record->status = result->status;
    record->is_cut_off = !node_is_up(&world->nodes[record->host]);
    record->was_paused = world->nodes[record->host].paused_ms >= record->start_ms &&
                         record->end_ms - record->start_ms >= 1000;
    record->version = result->version;
    record->value = op->request.code == OP_GET ? strtoll(digits, NULL, 10) : result->number;
    buffer_free(&record->value_text);
}

static struct record *new_record(struct workload *workload, enum op_code code, size_t key)
{
    struct history *history = &workload->history;
    struct record *record = must_calloc(1, sizeof *record);
    history->records =
        must_grow(history->records, history->count, &history->capacity, sizeof(struct record *));
    history->records[history->count] = record;
    record->history = history;
    record->number = history->count++;
    record->key = code >= OP_PING ? ALL_KEYS : (int)key;
    record->kind = kind_of(workload, key);
    record->op.done = on_done;
    record->op.request = (struct request){.code = (uint8_t)code,
                                          .key = name_key(workload, key, record->key_text),
                                          .amount = code == OP_INCREMENT};
    if (code == OP_SET) {
        int padding = (int)roll(workload, roll(workload, 20) == 0 ? workload->value_bytes_max : 40);
        buffer_printf(&record->value_text, "%zu%*s", record->number + 1, padding, "");
        record->op.request.value = buffer_slice(&record->value_text);
    }
    return record;
}

static void submit(struct workload *workload, struct record *record, size_t client, size_t host)
{
    record->client = client;
    record->host = host;
    record->is_judged = workload->is_judged;
    record->start_tick = ++workload->history.tick;
    record->start_ms = workload->world->agenda.now_ms;
    world_submit(workload->world, host, &record->op);
}

static bool takes_requests(const struct sim_node *node)
{
    return node->state == HOST_RUNNING && !node->is_stopping;
}

/* HOSTS_MAX when there is none. */
static size_t pick_host(struct workload *workload)
{
    for (int tries = 0; tries < 200; tries++) {
        size_t host = roll(workload, HOSTS_MAX);
        if (takes_requests(&workload->world->nodes[host]))
            return host;
    }
    return HOSTS_MAX;
}

static bool is_running(const struct record *record)
{
    return record != NULL && record->end_tick == 0;
}

static bool connect_client(struct workload *workload, struct client *client)
{
    const struct sim_node *node = &workload->world->nodes[client->host];
    if (takes_requests(node) && node->boot == client->boot && roll(workload, 8) != 0)
        return true;
    size_t host = pick_host(workload);
    if (host < HOSTS_MAX)
        *client = (struct client){++workload->connections, host, workload->world->nodes[host].boot};
    return host < HOSTS_MAX;
}

static enum op_code pick_code(struct workload *workload, enum key_kind kind)
{
    uint32_t dice = roll(workload, 10);
    if (kind == KEY_STILL || dice < 4)
        return OP_GET;
    return kind == KEY_COUNTER ? OP_INCREMENT : dice < 8 ? OP_SET : OP_DELETE;
}

static void issue(struct workload *workload, struct client *client, size_t key)
{
    enum op_code code = pick_code(workload, kind_of(workload, key));
    struct record **place = NULL;
    for (size_t i = 0; i < PIPELINE_MAX; i++) {
        const struct record *ahead = client->running[i];
        if (!is_running(ahead))
            place = &client->running[i];
        /* As in the node's pipeline, a write waits for a read of its key. */
        else if (ahead->key == (int)key && ahead->op.request.code == OP_GET)
            code = OP_GET;
    }
    if (place == NULL)
        return;
    struct request *request = &(*place = new_record(workload, code, key))->op.request;
    if (code == OP_SET && (*place)->kind == KEY_FLEETING && roll(workload, 2) == 0) {
        request->options = OPTION_EXPIRES;
        request->expiry_ms = 1 + roll(workload, 6000);
    } else if (code == OP_SET && roll(workload, 4) == 0) {
        request->options = roll(workload, 2) == 0 ? OPTION_IF_ABSENT : OPTION_IF_PRESENT;
    }
    submit(workload, *place, client->id, client->host);
}

static void burst(void *context, void *data)
{
    struct workload *workload = context;
    struct client *client = &workload->clients[roll(workload, CLIENT_COUNT)];
    size_t all_keys = workload->hot_keys + workload->history.still_keys;
    (void)data;
    if (!workload->is_running)
        return;
    /* Mostly in flurries, to crowd the moments at which arcs change hands. */
    uint32_t gap_ms = roll(workload, roll(workload, 8) == 0 ? workload->gap_ms : 3);
    agenda_add(&workload->world->agenda, workload->world->agenda.now_ms + gap_ms, burst, workload,
               NULL);
    if (!connect_client(workload, client))
        return;
    uint32_t dice = roll(workload, 400);
    if (dice < 3)
        submit(workload, new_record(workload, OP_COUNT, all_keys), ++workload->connections,
               client->host);
    else if (dice == 3 && workload->flushes)
        submit(workload, new_record(workload, OP_FLUSH, 0), ++workload->connections, client->host);
    size_t key = roll(workload, workload->hot_keys);
    for (uint32_t left = 1 + roll(workload, 4); left > 0; left--) {
        issue(workload, client, key);
        if (roll(workload, 2) == 0)
            key = roll(workload, roll(workload, 3) == 0 ? all_keys : workload->hot_keys);
    }
}

static void drain(struct workload *workload)
{
    const struct history *history = &workload->history;
    uint64_t until_ms = workload->world->agenda.now_ms + 2 * (uint64_t)REQUEST_DEADLINE_MS;
    for (size_t i = 0; i < history->count && workload->world->agenda.now_ms < until_ms;) {
        if (is_running(history->records[i]))
            world_run(workload->world, 5);
        else
            i++;
    }
}

static void for_keys(struct workload *workload, enum op_code code, size_t first)
{
    for (size_t key = first; key < workload->hot_keys + workload->history.still_keys; key++) {
        size_t host = pick_host(workload);
        if (host < HOSTS_MAX)
            submit(workload, new_record(workload, code, key), ++workload->connections, host);
    }
    drain(workload);
}

void workload_start(struct workload *workload, size_t still_keys)
{
    workload->history = (struct history){.world = workload->world, .still_keys = still_keys};
    workload->is_running = workload->is_judged = true;
    for_keys(workload, OP_SET, workload->hot_keys);
    burst(workload, NULL);
}

void workload_excuse(struct workload *workload)
{
    workload->is_judged = false;
    for (size_t i = 0; i < workload->history.count; i++)
        workload->history.records[i]->is_judged &= !is_running(workload->history.records[i]);
}

void workload_judge(struct workload *workload)
{
    workload->is_judged = true;
}

static bool peek(struct sim_node *node, struct key key, struct entry *entry)
{
    store_prepare(node->keyspace.store, &key);
    return store_peek(node->keyspace.store, &key, entry);
}

static void compare_copies(struct workload *workload, size_t number, bool may_evict)
{
    struct world *world = workload->world;
    char text[16];
    struct key key = name_key(workload, number, text);
    key.position = world->options.ring.hash->key_position(key.bytes);
    struct entry first = {0};
    size_t holders = 0;
    size_t copies = 0;
    for (struct sim_node *node = world->nodes; node < world->nodes + HOSTS_MAX; node++) {
        if (!node_is_up(node))
            continue;
        const struct cluster *cluster = node->keyspace.cluster;
        struct ring_span span = ring_span_at(cluster_ring(cluster), key.position);
        bool should_hold = false;
        for (size_t i = 0; i < span.count; i++)
            should_hold |= span.holders[i] == membership_local(cluster_membership(cluster))->id;
        holders += should_hold;
        struct entry entry;
        if (!peek(node, key, &entry))
            continue;
        if (!should_hold)
            world_fail(world, "%s has a surplus copy of %s", node->name, text);
        if (copies++ == 0)
            first = entry;
        else if (entry.version != first.version || !slice_equal(entry.value, first.value))
            world_fail(world, "the copies of %s differ", text);
    }
    if (copies != 0 && copies != holders && !may_evict)
        world_fail(world, "%s has %zu copies, not %zu", text, copies, holders);
}

void workload_finish(struct workload *workload)
{
    workload->is_running = false;
    drain(workload);
    /* Long enough for every expiry, and for writes that were acknowledged by the owner alone. */
    world_run(workload->world, 8000);
    if (world_settle(workload->world))
        for_keys(workload, OP_GET, 0);
}

void workload_compare_copies(struct workload *workload, bool may_evict)
{
    for (size_t key = 0; key < workload->hot_keys + workload->history.still_keys; key++)
        compare_copies(workload, key, may_evict);
}
