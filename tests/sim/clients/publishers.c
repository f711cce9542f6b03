/* Publishing, alone or in a transaction. A message is its publication's number, and padding. */
#include <stdio.h>

#include "common/alloc.h"
#include "node/commit/items.h"
#include "node/redis/session/nested.h"
#include "tests/sim/clients/audience.h"

static struct slice entry_of(const struct publication *publication)
{
    return (struct slice){(const char *)&publication->number, sizeof publication->number};
}

bool publication_is_in_log(const struct publication *publication, struct slice log)
{
    struct slice entry = entry_of(publication);
    for (; log.length >= entry.length; log = slice_from(log, entry.length)) {
        if (slice_starts_with(log, entry))
            return true;
    }
    return false;
}

#define COMMAND(out, ...)                                                                          \
    add_command(out, (struct slice[]){__VA_ARGS__},                                                \
                sizeof(struct slice[]){__VA_ARGS__} / sizeof(struct slice))

static void add_command(struct buffer *out, const struct slice *words, size_t count)
{
    words_pack(out, words, count);
    pack_uint(out, LOG_DATABASE);
}

static void pack_transaction(struct publication *publication, struct slice payload)
{
    static const char script[] =
        "redis.call(ARGV[1], ARGV[2], ARGV[3]) redis.call('append', KEYS[1], ARGV[4]) "
        "return redis.call('append', ARGV[5], ARGV[4])";
    const struct sim_key *logs = publication->audience->publishers[publication->publisher].logs;
    enum publishing way = publication->way;
    bool is_wide = way == PUBLISH_IN_WIDE_MULTI || way == PUBLISH_IN_ABORTED_WIDE_MULTI;
    struct slice verb =
        slice_of(publication->channel->kind == INTEREST_CHANNEL ? "publish" : "spublish");
    struct slice channel = slice_of(publication->channel->name);
    struct slice entry = entry_of(publication);
    struct buffer *out = &publication->value;
    struct buffer watches = {0};
    struct request *request = &publication->op.request;
    *request = (struct request){.code = is_wide ? OP_WIDE_TRANSACTION : OP_TRANSACTION,
                                .key = {slice_of(logs[0].name), .database = LOG_DATABASE},
                                .flags = RESP2,
                                .options = OPTION_MAY_PUBLISH | (is_wide ? 0 : OPTION_MAY_STRAY)};
    /* No key ever has the version 1. */
    if (way >= PUBLISH_IN_ABORTED_MULTI)
        key_term_write(&watches, &request->key, 1);
    pack_bytes(out, buffer_slice(&watches));
    buffer_free(&watches);
    if (way == PUBLISH_IN_STRAY_SCRIPT) {
        COMMAND(out, slice_of("eval"), slice_of(script), slice_of("1"), slice_of(logs[0].name),
                verb, channel, payload, entry, slice_of(logs[1].name));
        return;
    }
    COMMAND(out, verb, channel, payload);
    for (size_t i = 0; i < (is_wide ? LOGS_EACH : 1); i++)
        COMMAND(out, slice_of("append"), slice_of(logs[i].name), entry);
}

static void end(struct publication *publication, const struct result *result)
{
    struct sim_audience *audience = publication->audience;
    struct publisher *publisher = &audience->publishers[publication->publisher];
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        struct sim_recipient *recipient = audience->seats[seat];
        if (recipient_is_open(recipient))
            publication->was_pending |= subscriber_is_owed(recipient, publication) &&
                                        !subscriber_has(recipient, publication);
        else if (recipient != NULL && recipient->closed_tick == 0)
            recipient->closed_tick = ++audience->tick;
    }
    publication->end_tick = ++audience->tick;
    publication->status = result->status;
    publication->count = result->number;
    publication->is_cut_off = !node_is_up(&audience->world->nodes[publication->host]);
    publisher->series += publication->is_cut_off || status_is_failure(result->status);
    publisher->running--;
    audience->running--;
    buffer_free(&publication->value);
    if (audience->world->options.is_verbose)
        printf("%8.3f     message %u (way %d, to %s) via node%zu from %.3f: status %u\n",
               (double)audience->world->agenda.now_ms / 1000, publication->number, publication->way,
               publication->channel->name, publication->host, (double)publication->start_ms / 1000,
               result->status);
}

static void on_done(struct op *op, const struct result *result)
{
    struct publication *publication = CONTAINER_OF(op, struct publication, op);
    struct world *world = publication->audience->world;
    struct result final = *result;
    if (result->status == STATUS_STRAYED) {
        op->request.code = OP_WIDE_TRANSACTION;
        op->request.traits = 0;
        world_submit(world, publication->host, op);
    } else if (publication->way == PUBLISH_PLAIN ||
               messaging_conclude(world->nodes[publication->host].keyspace.messaging, op, &final)) {
        end(publication, &final);
    }
}

/* A node that has ended still counts its subscribers until the last member has let it go. */
static void note_forgotten(struct sim_audience *audience)
{
    const struct sim_node *nodes = audience->world->nodes;
    for (size_t i = 0; i < audience->recipient_count; i++) {
        struct sim_recipient *recipient = audience->recipients[i];
        bool is_known = recipient->forgotten_tick != 0 || recipient_has_node(recipient);
        for (size_t host = 0; !is_known && host < HOSTS_MAX; host++)
            is_known = node_is_up(&nodes[host]) && node_lists(&nodes[host], recipient->boot);
        if (!is_known)
            recipient->forgotten_tick = ++audience->tick;
    }
}

struct publication *audience_publish(struct sim_audience *audience, struct publication terms)
{
    struct publisher *publisher = &audience->publishers[terms.publisher];
    struct publication *publication = must_malloc(sizeof *publication);
    note_forgotten(audience);
    *publication = terms;
    publication->audience = audience;
    publication->number = (uint16_t)audience->publication_count;
    publication->series = publisher->series;
    publication->start_tick = ++audience->tick;
    publication->start_ms = audience->world->agenda.now_ms;
    audience->publications[audience->publication_count++] = publication;
    subscribers_note_strangers(publication);

    struct buffer payload = {0};
    buffer_add(&payload, entry_of(publication));
    memset(buffer_reserve(&payload, terms.padding_bytes), ' ', terms.padding_bytes);
    buffer_commit(&payload, terms.padding_bytes);
    if (terms.way == PUBLISH_PLAIN) {
        publication->op.request = (struct request){.code = OP_PUBLISH,
                                                   .key.bytes = slice_of(terms.channel->name),
                                                   .flags = terms.channel->kind};
        publication->value = payload;
    } else {
        pack_transaction(publication, buffer_slice(&payload));
        buffer_free(&payload);
    }
    publication->op.request.value = buffer_slice(&publication->value);
    publication->op.done = on_done;
    publisher->host = terms.host;
    publisher->is_in_transaction = terms.way != PUBLISH_PLAIN;
    publisher->running++;
    audience->running++;
    world_submit(audience->world, terms.host, &publication->op);
    return publication;
}
