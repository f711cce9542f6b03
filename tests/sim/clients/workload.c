#include "tests/sim/clients/workload.h"

#include <stdlib.h>

#include "common/alloc.h"

enum {
    GREETING_ACTS = 20
};

static uint32_t roll(struct workload *workload, uint64_t bound)
{
    return mix_roll(&workload->mix, bound);
}

static enum climate climate_at(const struct workload *workload, size_t host)
{
    return workload->sick_hosts >> host & 1 ? CLIMATE_DISRUPTED : workload->climate;
}

static void submit(struct workload *workload, struct record *record, size_t host)
{
    history_submit(record, host, climate_at(workload, host));
}

static bool takes_requests(struct workload *workload, size_t host)
{
    const struct sim_node *node = &workload->world->nodes[host];
    return node->state == HOST_RUNNING && !node->is_stopping && !node->is_outsider &&
           (!workload->awaits_readiness || node->was_ready ||
            world_is_ready(workload->world, host));
}

/* HOSTS_MAX when there is none. */
static size_t pick_host(struct workload *workload)
{
    for (int tries = 0; tries < 200; tries++) {
        size_t host = roll(workload, HOSTS_MAX);
        if (takes_requests(workload, host))
            return host;
    }
    return HOSTS_MAX;
}

static bool connect_client(struct workload *workload, struct client *client)
{
    if (workload->world->nodes[client->host].boot == client->boot &&
        takes_requests(workload, client->host) && roll(workload, 8) != 0)
        return true;
    size_t host = pick_host(workload);
    if (host < HOSTS_MAX)
        *client = (struct client){host, workload->world->nodes[host].boot};
    return host < HOSTS_MAX;
}

/* As in the node's pipeline, a write may not pass an unfinished read of a key that it may change.
 */
static bool must_wait(const struct record *write, const struct record *read)
{
    return !record_may_write(read) &&
           (read->key == write->key || (write->group != NULL && read->key >= write->group &&
                                        read->key < write->group + GROUP_KEYS));
}

static void issue(struct workload *workload, struct client *client, struct sim_key *key)
{
    size_t place = 0;
    while (place < PIPELINE_MAX && record_is_running(client->running[place]))
        place++;
    if (place == PIPELINE_MAX)
        return;
    struct record *record = history_add(&workload->history, key);
    make_any_request(&workload->mix, record);
    for (size_t i = 0; i < PIPELINE_MAX; i++) {
        const struct record *other = client->running[i];
        if (record_is_running(other) && record_may_write(record) && must_wait(record, other)) {
            record->op.request.code = OP_INSPECT;
            record->op.request.options = 0;
            record->is_audit = false;
            record->group = NULL;
        }
    }
    client->running[place] = record;
    submit(workload, record, client->host);
}

static void survey_still_keys(struct workload *workload, enum op_code code, size_t host)
{
    struct record *record = history_add(&workload->history, NULL);
    record->op.request.code = (uint8_t)code;
    record->op.request.key.database = STILL_DATABASE;
    buffer_add_text(&record->value, "*");
    submit(workload, record, host);
}

static void flush(struct workload *workload, size_t host)
{
    struct record *record = history_add(&workload->history, NULL);
    struct request *request = &record->op.request;
    uint32_t dice = roll(workload, 20);
    request->code = OP_FLUSH;
    request->amount = dice == 0  ? DATABASE_ALL
                      : dice < 4 ? ACCOUNT_DATABASE
                      : dice < 6 ? BANK_DATABASE
                                 : 0;
    if (dice >= 15 && workload->plans_flushes)
        request->expiry_ms = 1 + roll(workload, SHORT_LIFE_MS_MAX);
    submit(workload, record, host);
}

static void deal(struct workload *workload, size_t host)
{
    struct bank *bank = &workload->bank;
    if (bank->running < CLIENT_COUNT && bank->deal_count < DEALS_MAX - 1)
        bank_deal(bank, roll(workload, DEAL_KIND_COUNT), host, climate_at(workload, host));
}

static void burst(void *context, void *data)
{
    struct workload *workload = context;
    struct history *history = &workload->history;
    struct client *client = &workload->clients[roll(workload, CLIENT_COUNT)];
    size_t hot_keys = history->key_count - history->still_keys;
    (void)data;
    if (workload->has_ended || workload->is_suspended || !connect_client(workload, client))
        return;
    uint32_t dice = roll(workload, 400);
    if (dice < 3)
        survey_still_keys(workload, dice == 0 ? OP_SCAN : OP_COUNT, client->host);
    else if (dice < 5 && workload->flushes)
        flush(workload, client->host);
    else if (dice >= 200)
        deal(workload, client->host);
    for (uint32_t left = roll(workload, workload->chatter + 1); left > 0; left--)
        workload_stir_audience(workload, client->host);
    size_t key = roll(workload, hot_keys);
    for (uint32_t left = 1 + roll(workload, 4); left > 0; left--) {
        issue(workload, client, &history->keys[key]);
        if (roll(workload, 2) == 0)
            key = roll(workload, roll(workload, 3) == 0 ? history->key_count : hot_keys);
    }
}

/* Mostly in flurries, to crowd the moments at which arcs change hands. */
static void keep_bursting(void *context, void *data)
{
    struct workload *workload = context;
    struct agenda *agenda = &workload->world->agenda;
    uint32_t gap_ms = roll(workload, roll(workload, 8) == 0 ? workload->gap_ms : 3);
    if (!workload->has_ended)
        agenda_add(agenda, agenda->now_ms + gap_ms, keep_bursting, workload, NULL);
    burst(workload, data);
}

void workload_rush(struct workload *workload, uint32_t ms)
{
    struct agenda *agenda = &workload->world->agenda;
    for (uint32_t after_ms = 0; after_ms < ms; after_ms++)
        agenda_add(agenda, agenda->now_ms + after_ms, burst, workload, NULL);
}

static void stir_at(void *context, void *data)
{
    struct workload *workload = context;
    size_t host = *(size_t *)data;
    free(data);
    if (!workload->has_ended && !workload->is_suspended && takes_requests(workload, host))
        workload_stir_audience(workload, host);
}

void workload_greet(struct workload *workload, size_t host)
{
    struct agenda *agenda = &workload->world->agenda;
    uint32_t span_ms = 10 * (workload->world->options.weather.delay_ms + 1);
    if (roll(workload, 2) == 0)
        return;
    workload_free_seat(workload);
    for (int left = GREETING_ACTS; left > 0; left--) {
        size_t *data = must_malloc(sizeof *data);
        *data = host;
        agenda_add(agenda, agenda->now_ms + roll(workload, span_ms), stir_at, workload, data);
    }
}

struct record *workload_overwrite(struct workload *workload, struct sim_key *key, size_t host,
                                  uint64_t client)
{
    struct record *record = history_add(&workload->history, key);
    make_plain_set(&workload->mix, record);
    record->op.request.client = client;
    submit(workload, record, host);
    return record;
}

void workload_drain(struct workload *workload)
{
    const struct history *history = &workload->history;
    uint64_t until_ms = workload->world->agenda.now_ms + 3 * (uint64_t)REQUEST_DEADLINE_MS;
    for (size_t i = 0; i < history->count && workload->world->agenda.now_ms < until_ms;) {
        if (record_is_running(history->records[i]))
            world_run(workload->world, 5);
        else
            i++;
    }
    while (workload->bank.running + workload->audience.running > 0 &&
           workload->world->agenda.now_ms < until_ms)
        world_run(workload->world, 5);
}

static void make_last_read(struct request_mix *mix, struct record *record)
{
    if (record->key->kind == KEY_ACCOUNT)
        make_audit(mix, record);
    else
        record->op.request.code = OP_INSPECT;
}

static void for_keys(struct workload *workload, request_maker *make, size_t first)
{
    struct history *history = &workload->history;
    for (size_t key = first; key < history->key_count; key++) {
        size_t host = pick_host(workload);
        if (host == HOSTS_MAX)
            continue;
        struct record *record = history_add(history, &history->keys[key]);
        make(&workload->mix, record);
        submit(workload, record, host);
    }
    workload_drain(workload);
}

void workload_start(struct workload *workload, size_t groups, size_t still_keys)
{
    history_init(&workload->history, workload->world, groups, still_keys);
    bank_init(&workload->bank, &workload->history, 2 + roll(workload, ACCOUNTS_MAX - 1),
              roll(workload, UINT32_MAX));
    uint32_t large_odds = workload->mix.large_odds;
    workload->mix.large_odds = 20;
    for_keys(workload, make_plain_set, groups * GROUP_KEYS);
    workload->mix.large_odds = large_odds;
    keep_bursting(workload, NULL);
}

void workload_disrupt(struct workload *workload)
{
    workload->climate = CLIMATE_DISRUPTED;
    for (size_t i = 0; i < workload->history.count; i++) {
        if (record_is_running(workload->history.records[i]))
            workload->history.records[i]->climate = CLIMATE_DISRUPTED;
    }
    for (size_t i = 0; i < workload->bank.deal_count; i++) {
        if (workload->bank.deals[i]->end_tick == 0)
            workload->bank.deals[i]->climate = CLIMATE_DISRUPTED;
    }
}

bool workload_stop(struct workload *workload)
{
    workload->has_ended = true;
    workload_drain(workload);
    /* Long enough for every expiry, and for writes that were acknowledged by the owner alone. */
    world_run(workload->world, SHORT_LIFE_MS_MAX + 2000);
    return world_settle(workload->world);
}

void workload_finish(struct workload *workload)
{
    bank_deal(&workload->bank, DEAL_AUDIT, (size_t)__builtin_ctz(world_members(workload->world)),
              CLIMATE_CALM);
    for_keys(workload, make_last_read, 0);
    /* For the followers to hear that the audit's locks are gone, with `ack = owner`. */
    world_run(workload->world, 2000);
}
