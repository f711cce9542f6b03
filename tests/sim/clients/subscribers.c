/* What subscribers get. One that is invented, repeated or out of order fails the world at once. */
#include <stdlib.h>

#include "common/alloc.h"
#include "common/glob.h"
#include "tests/sim/clients/audience.h"

bool subscriber_wants(const struct sim_recipient *recipient, const struct publication *publication)
{
    const struct interest *interest = recipient->interest;
    const struct interest *channel = publication->channel;
    if (interest == NULL || interest->kind != INTEREST_PATTERN)
        return interest == channel;
    return channel->kind == INTEREST_CHANNEL &&
           glob_matches(slice_of(interest->name), slice_of(channel->name));
}

bool subscriber_is_owed(const struct sim_recipient *recipient,
                        const struct publication *publication)
{
    return recipient->confirmed_tick != 0 && recipient->confirmed_tick < publication->start_tick &&
           subscriber_wants(recipient, publication);
}

static uint32_t unlisted_at(const struct sim_node *node, const struct publication *publication)
{
    uint32_t hosts = 0;
    for (size_t host = 0; host < HOSTS_MAX; host++) {
        if (publication->side[host] != 0 && !node_lists(node, publication->side[host]))
            hosts |= 1U << host;
    }
    return hosts;
}

void subscribers_note_strangers(struct publication *publication)
{
    struct sim_audience *audience = publication->audience;
    const struct sim_node *nodes = audience->world->nodes;
    const struct sim_node *entry = &nodes[publication->host];
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        const struct sim_recipient *recipient = audience->seats[seat];
        if (!recipient_is_open(recipient) || !subscriber_is_owed(recipient, publication) ||
            recipient->node == entry || node_lists(recipient->node, entry->boot))
            continue;
        for (size_t host = 0; host < HOSTS_MAX; host++) {
            if (host == entry->host ||
                (node_is_up(&nodes[host]) && node_lists(entry, nodes[host].boot)))
                publication->side[host] = nodes[host].boot;
        }
        publication->strangers[seat] = unlisted_at(recipient->node, publication);
        audience->has_strangers = true;
    }
}

void subscribers_review_strangers(struct sim_audience *audience)
{
    if (!audience->has_strangers)
        return;
    audience->has_strangers = false;
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        const struct sim_recipient *recipient = audience->seats[seat];
        for (size_t i = 0; i < audience->publication_count; i++) {
            struct publication *publication = audience->publications[i];
            uint32_t *strangers = &publication->strangers[seat];
            if (*strangers != 0 && (!recipient_is_open(recipient) ||
                                    (*strangers & ~unlisted_at(recipient->node, publication))))
                *strangers = 0;
            audience->has_strangers |= *strangers != 0;
        }
    }
}

struct read_back {
    struct op op;
    struct sim_recipient *recipient;
    struct publication *publication;
};

static void end_read_back(struct op *op, const struct result *result)
{
    struct read_back *read = CONTAINER_OF(op, struct read_back, op);
    struct publication *publication = read->publication;
    publication->audience->running--;
    if (!status_is_failure(result->status)) {
        publication->read_back_ms = publication->audience->world->agenda.now_ms;
        publication->was_ahead_of_write |= !publication_is_in_log(publication, result->value);
    }
    free(read);
}

/* Of the log that is written last. */
static void start_read_back(void *context, void *data)
{
    struct sim_audience *audience = context;
    struct read_back *read = data;
    const struct publication *publication = read->publication;
    const struct sim_key *logs = audience->publishers[publication->publisher].logs;
    if (!recipient_is_open(read->recipient) || read->recipient->node->state != HOST_RUNNING) {
        free(read);
        return;
    }
    struct key key = {slice_of(logs[publication->way != PUBLISH_IN_MULTI].name),
                      .database = LOG_DATABASE};
    read->op = (struct op){{.code = OP_GET, .key = key}, end_read_back};
    audience->running++;
    world_submit(audience->world, read->recipient->node->host, &read->op);
}

static void receive(struct sim_recipient *recipient, struct publication *publication)
{
    struct world *world = recipient->audience->world;
    const struct publication **latest = &recipient->latest[publication->publisher];
    if (subscriber_has(recipient, publication))
        world_fail(world, "a subscriber at %s got message %u twice", recipient->node->name,
                   publication->number);
    else if (*latest != NULL && (*latest)->number > publication->number &&
             (*latest)->series == publication->series)
        world_fail(world, "a subscriber at %s got message %u after %u", recipient->node->name,
                   publication->number, (*latest)->number);
    if (*latest == NULL || (*latest)->number < publication->number)
        *latest = publication;
    recipient->received[publication->number / 8] |= (uint8_t)(1U << publication->number % 8);
    if (publication->way != PUBLISH_PLAIN && !publication->was_delivered) {
        struct read_back *read = must_malloc(sizeof *read);
        *read = (struct read_back){.recipient = recipient, .publication = publication};
        agenda_add(&world->agenda, world->agenda.now_ms, start_read_back, recipient->audience,
                   read);
    }
    publication->was_delivered = true;
}

/* NULL if there has been no such message. */
static struct publication *identify(const struct sim_audience *audience,
                                    const struct message *message)
{
    uint16_t number;
    if (message->payload.length < sizeof number)
        return NULL;
    memcpy(&number, message->payload.data, sizeof number);
    if (number >= audience->publication_count)
        return NULL;
    struct publication *publication = audience->publications[number];
    return message->kind == publication->channel->kind &&
                   slice_equal(message->channel, slice_of(publication->channel->name)) &&
                   message->payload.length == sizeof number + publication->padding_bytes
               ? publication
               : NULL;
}

static bool may_be_wanted_at(const struct sim_node *node, const struct publication *publication)
{
    const struct sim_audience *audience = publication->audience;
    for (size_t i = audience->recipient_count; i-- > 0;) {
        const struct sim_recipient *each = audience->recipients[i];
        if (each->boot == node->boot && subscriber_wants(each, publication) &&
            (each->forgotten_tick == 0 || each->forgotten_tick > publication->start_tick))
            return true;
    }
    return false;
}

void subscribers_on_message(struct sim_node *node, const struct message *message)
{
    struct sim_audience *audience = node->world->audience.context;
    struct publication *publication = identify(audience, message);
    if (publication == NULL) {
        world_fail(node->world, "%s got a message that nobody published", node->name);
        return;
    }
    publication->was_unwanted |= !may_be_wanted_at(node, publication);
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        struct sim_recipient *recipient = audience->seats[seat];
        if (recipient_is_open(recipient) && recipient->node == node &&
            subscriber_wants(recipient, publication))
            receive(recipient, publication);
    }
}
