#include "tests/sim/clients/history.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"
#include "common/units.h"

#define STILL_PREFIX "still"

static bool is_labelled_by_amount(const struct request *request)
{
    return request->code == OP_TRANSACTION || request->code == OP_SCRIPT ||
           request->code == OP_RESTORE;
}

/* A request carries its record's number, plus one, in a field that does not steer it. */
static void set_label(struct request *request, size_t label)
{
    if (is_labelled_by_amount(request))
        request->amount = (int64_t)label;
    else if (request->code >= OP_ADD && request->code <= OP_SORT)
        request->expiry_ms = (int64_t)label;
    else
        request->flags = (uint32_t)label;
}

static int64_t label_of(const struct request *request)
{
    if (request->key.database == LOCK_DATABASE)
        return 0;
    if (is_labelled_by_amount(request))
        return request->amount;
    return request->code >= OP_ADD && request->code <= OP_SORT ? request->expiry_ms
                                                               : request->flags;
}

static struct key store_key(const struct sim_key *key)
{
    return (struct key){.bytes = slice_of(key->name), .database = key->database};
}

struct key_state key_state_at(const struct sim_key *key, const struct sim_node *node)
{
    struct key prepared = store_key(key);
    struct entry entry;
    store_prepare(node->keyspace.store, &prepared);
    if (!store_find(node->keyspace.store, &prepared, &entry))
        return (struct key_state){0};
    int64_t life_ms = entry.expires_ms - (int64_t)cluster_now_ms(node->keyspace.cluster);
    if (entry.type == ENTRY_TOMBSTONE || (entry.expires_ms != 0 && life_ms <= 0))
        return (struct key_state){.version = entry.version};
    uint64_t attributes =
        (uint64_t)entry.flags << 16 | (uint64_t)entry.type << 8 | (entry.meta & META_COPIED);
    return (struct key_state){
        .exists = true,
        .version = entry.version,
        .token = entry_token(&entry),
        .digest = hash_xxh3(entry.value, attributes),
        .deadline_ms = entry.expires_ms != 0 ? (int64_t)node->world->agenda.now_ms + life_ms : 0};
}

static struct ring_span span_of(const struct sim_key *key, const struct sim_node *node)
{
    return ring_span_at(cluster_ring(node->keyspace.cluster),
                        node->keyspace.ring.hash->key_position(slice_of(key->name)));
}

static size_t host_of(member_id id, const struct sim_node *node)
{
    return network_host(membership_at(cluster_membership(node->keyspace.cluster), id)->address);
}

size_t key_owner(const struct sim_key *key, const struct sim_node *node)
{
    return host_of(span_of(key, node).holders[0], node);
}

uint32_t key_holders(const struct sim_key *key, const struct sim_node *node)
{
    struct ring_span span = span_of(key, node);
    uint32_t hosts = 0;
    for (size_t i = 0; i < span.count; i++)
        hosts |= 1U << host_of(span.holders[i], node);
    return hosts;
}

static uint64_t digest_result(const struct result *result)
{
    return hash_xxh3(result->value,
                     mix64(mix64(result->version) + (uint64_t)result->number) + result->status);
}

static void check_one_side(struct history *history, const struct run *run)
{
    struct sim_key *key = run->record->key;
    if (history->minority == 0)
        return;
    if (!(history->minority >> run->host & 1))
        key->majority_tick = run->tick;
    else if (key->majority_tick > history->cut_tick)
        world_fail(history->world, "node%zu served %s after the majority had taken it over",
                   run->host, key->name);
}

static void begin_run(struct history *history, struct record *record, const struct sim_node *node)
{
    size_t count = record->group != NULL ? GROUP_KEYS : 1;
    struct run *run = must_calloc(1, sizeof *run + count * sizeof *run->accesses);
    *run = (struct run){.record = record,
                        .earlier = record->last_run,
                        .tick = ++history->tick,
                        .ms = history->world->agenda.now_ms,
                        .host = node->host,
                        .boot = node->boot,
                        .evictions = store_stats(node->keyspace.store).evictions,
                        .access_count = count};
    if (run->earlier != NULL) {
        const struct sim_node *runner = &history->world->nodes[run->earlier->host];
        record->was_runner_alive = node_is_up(runner) && runner->boot == run->earlier->boot;
    }
    record->last_run = run;
    history->runs =
        must_grow(history->runs, history->run_count, &history->run_capacity, sizeof(struct run *));
    history->runs[history->run_count++] = run;
    for (size_t i = 0; i < count; i++) {
        struct sim_key *key = record->group != NULL ? record->group + i : record->key;
        run->accesses[i] = (struct access){run, key, key->access_count, key_state_at(key, node)};
        key->accesses = must_grow(key->accesses, key->access_count, &key->access_capacity,
                                  sizeof(struct access *));
        key->accesses[key->access_count++] = &run->accesses[i];
    }
    check_one_side(history, run);
}

static void end_run(struct run *run, const struct sim_node *node, const struct result *result)
{
    run->result_digest = digest_result(result);
    run->evictions = store_stats(node->keyspace.store).evictions - run->evictions;
    for (struct access *each = run->accesses; each < run->accesses + run->access_count; each++) {
        each->after = key_state_at(each->key, node);
        /* A key can also go, or lose its tombstone, to make room. */
        each->has_written = each->after.version != 0 ? each->after.version != each->before.version
                                                     : each->before.exists && run->evictions == 0;
    }
}

static void observe(void *context, struct sim_node *node, const struct request *request,
                    const struct result *result)
{
    struct history *history = context;
    int64_t label = label_of(request);
    if (!request_has_key(request) || label == 0)
        return;
    struct record *record = history->records[label - 1];
    if (result == NULL)
        begin_run(history, record, node);
    else
        end_run(record->last_run, node, result);
}

void history_init(struct history *history, struct world *world, size_t groups, size_t still_keys)
{
    static const enum key_kind kinds[] = {KEY_STRING,     KEY_NUMBER, KEY_ACCOUNT, KEY_HASH,
                                          KEY_SORTED_SET, KEY_LIST,   KEY_SET,     KEY_STRING};
    static const uint8_t databases[] = {
        [KEY_ACCOUNT] = ACCOUNT_DATABASE, [KEY_STILL] = STILL_DATABASE};
    *history = (struct history){
        .world = world, .key_count = groups * GROUP_KEYS + still_keys, .still_keys = still_keys};
    history->keys = must_calloc(history->key_count, sizeof *history->keys);
    for (size_t i = 0; i < history->key_count; i++) {
        struct sim_key *key = &history->keys[i];
        size_t group = i / GROUP_KEYS;
        key->kind = group < groups ? kinds[group % COUNT_OF(kinds)] : KEY_STILL;
        key->database = databases[key->kind];
        if (key->kind == KEY_STILL)
            snprintf(key->name, sizeof key->name, STILL_PREFIX "%u", (unsigned)i);
        else
            snprintf(key->name, sizeof key->name, "{%u}%c", (unsigned)group,
                     (char)('a' + i % GROUP_KEYS));
    }
    world->observe = observe;
    world->observer = history;
}

void history_free(struct history *history)
{
    for (size_t i = 0; i < history->count; i++) {
        buffer_free(&history->records[i]->value);
        free(history->records[i]);
    }
    for (size_t i = 0; i < history->run_count; i++)
        free(history->runs[i]);
    for (size_t i = 0; i < history->key_count; i++)
        free(history->keys[i].accesses);
    free(history->records);
    free(history->runs);
    free(history->flushes);
    free(history->keys);
}

/* An audit's reply is that of MGET, in RESP: each balance follows a line that gives its length. */
static int64_t sum_balances(struct slice reply)
{
    char text[128] = {0};
    int64_t sum = 0;
    memcpy(text, reply.data, MIN(reply.length, sizeof text - 1));
    for (const char *line = strchr(text + 1, '$'); line != NULL; line = strchr(line + 1, '$')) {
        if (line[1] != '-')
            sum += strtoll(line + strcspn(line, "\n"), NULL, 10);
    }
    return sum;
}

static void on_done(struct op *op, const struct result *result)
{
    struct record *record = CONTAINER_OF(op, struct record, op);
    const struct world *world = record->history->world;
    const struct sim_node *entry = &world->nodes[record->host];
    record->end_tick = ++record->history->tick;
    record->end_ms = world->agenda.now_ms;
    record->status = result->status;
    record->is_cut_off = !node_is_up(entry);
    record->was_paused =
        entry->paused_ms >= record->start_ms && record->end_ms - record->start_ms >= 1000;
    record->answering_run = record->last_run;
    record->result_digest = digest_result(result);
    record->number_told = result->number;
    if (record->is_audit && result->value.length > 0)
        record->number_told = sum_balances(result->value);
    if (record->key != NULL && result->version != 0)
        record->key->token = result->version;
    buffer_free(&record->value);
}

struct record *history_add(struct history *history, struct sim_key *key)
{
    struct record *record = must_calloc(1, sizeof *record);
    history->records =
        must_grow(history->records, history->count, &history->capacity, sizeof(struct record *));
    history->records[history->count] = record;
    record->history = history;
    record->number = history->count++;
    record->key = key;
    record->op.done = on_done;
    record->op.request.key = key != NULL ? store_key(key) : (struct key){slice_of("")};

    return record;
}

static void begin(struct record *record)
{
    struct history *history = record->history;
    record->start_tick = ++history->tick;
    record->start_ms = history->world->agenda.now_ms;
    if (record->op.request.code != OP_FLUSH)
        return;
    history->flushes = must_grow(history->flushes, history->flush_count, &history->flush_capacity,
                                 sizeof(struct record *));
    history->flushes[history->flush_count++] = record;
}

void history_submit(struct record *record, size_t host, enum climate climate)
{
    record->host = host;
    record->climate = climate;
    struct request *request = &record->op.request;
    request->value = buffer_slice(&record->value);
    if (record->key != NULL)
        set_label(request, record->number + 1);
    if (record->key != NULL && record_is_running(record->key->overwrites[host]))
        record->ahead = record->key->overwrites[host];
    if (record->key != NULL && record_may_write(record) && !(request_traits(request) & TRAIT_ONCE))
        record->key->overwrites[host] = record;
    begin(record);
    world_submit(record->history->world, host, &record->op);
}

void history_note_wipe(struct history *history)
{
    struct record *record = history_add(history, NULL);
    record->op.request.code = OP_FLUSH;
    record->op.request.amount = DATABASE_ALL;
    begin(record);
    record->end_tick = record->start_tick;
    record->end_ms = record->start_ms;
    record->is_cut_off = true;
}
