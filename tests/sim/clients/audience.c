/* Recipients' connections and interests, and handing them what their nodes hear. */
#include "tests/sim/clients/audience.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"

static bool is_at(const struct sim_recipient *recipient, const struct sim_node *node)
{
    return recipient_is_open(recipient) && recipient->node == node;
}

static void on_message(void *node, const struct message *message)
{
    subscribers_on_message(node, message);
}

static void on_change(void *context, const struct change *change)
{
    const struct sim_node *node = context;
    struct sim_audience *audience = node->world->audience.context;
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        if (is_at(audience->seats[seat], node) && audience->seats[seat]->copies != NULL)
            cache_on_change(audience->seats[seat], change);
    }
}

static void on_missed(void *context, unsigned missed)
{
    const struct sim_node *node = context;
    struct sim_audience *audience = node->world->audience.context;
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        struct sim_recipient *recipient = audience->seats[seat];
        if (!is_at(recipient, node))
            continue;
        if (recipient->copies != NULL) {
            cache_on_missed(recipient, missed);
        } else if (missed & MISSED_MESSAGES) {
            world_note(node->world, "%s closes the subscriber in seat %zu", node->name, seat);
            recipient->was_expelled = true;
            recipient->closed_tick = ++audience->tick;
        }
    }
}

void audience_init(struct sim_audience *audience, struct world *world)
{
    *audience = (struct sim_audience){world};
    world->audience = (struct audience){audience, on_message, on_change, on_missed};
    for (size_t i = 0; i < (size_t)PUBLISHER_COUNT * LOGS_EACH; i++) {
        struct sim_key *log = &audience->publishers[i / LOGS_EACH].logs[i % LOGS_EACH];
        snprintf(log->name, sizeof log->name, "log%zu", i);
        log->database = LOG_DATABASE;
    }
}

void audience_free(struct sim_audience *audience)
{
    for (size_t i = 0; i < audience->recipient_count; i++) {
        free(audience->recipients[i]->copies);
        free(audience->recipients[i]);
    }
    for (size_t i = 0; i < audience->publication_count; i++)
        free(audience->publications[i]);
    free(audience->recipients);
}

bool node_lists(const struct sim_node *node, uint64_t boot)
{
    const struct member *member = membership_find(cluster_membership(node->keyspace.cluster), boot);
    return member != NULL && member_is_live(member);
}

/* A subscription that is not known everywhere cannot be left standing. */
static void on_confirmed(struct op *op, const struct result *result)
{
    struct sim_recipient *recipient = CONTAINER_OF(op, struct sim_recipient, confirmation);
    struct sim_audience *audience = recipient->audience;
    audience->running--;
    op->done = NULL;
    if (result->status == STATUS_OK) {
        *(recipient->is_counted ? &recipient->confirmed_tick : &recipient->forgotten_tick) =
            ++audience->tick;
    } else if (recipient_has_node(recipient)) {
        recipient->failure = result->status;
        if (recipient->closed_tick == 0)
            recipient->closed_tick = ++audience->tick;
    }
}

static void set_counted(struct sim_recipient *recipient, bool is_counted)
{
    struct sim_audience *audience = recipient->audience;
    uint64_t count = 0;
    recipient->is_counted = is_counted;
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        const struct sim_recipient *each = audience->seats[seat];
        count += each != NULL && each->is_counted && each->boot == recipient->boot &&
                 each->interest == recipient->interest;
    }
    messaging_set_interest(cluster_messaging(node_rouse(recipient->node)),
                           recipient->interest->kind, slice_of(recipient->interest->name), count);
    if (recipient->node->is_stopping)
        return;
    recipient->confirmation =
        (struct op){{.code = OP_CONFIRM, .key.bytes = slice_of("")}, on_confirmed};
    audience->running++;
    world_submit(audience->world, recipient->node->host, &recipient->confirmation);
}

static bool admits(struct sim_node *node, const struct interest *interest)
{
    struct cluster *cluster = node_rouse(node);
    return interest == NULL || (cluster_refusal(cluster) == STATUS_OK &&
                                messaging_admit_interest(cluster_messaging(cluster), interest->kind,
                                                         slice_of(interest->name)) == STATUS_OK);
}

struct sim_recipient *audience_connect(struct sim_audience *audience, size_t seat, size_t host,
                                       const struct interest *interest)
{
    struct sim_node *node = &audience->world->nodes[host];
    if (audience->seats[seat] != NULL || !admits(node, interest))
        return NULL;
    struct sim_recipient *recipient = audience->seats[seat] = must_malloc(sizeof *recipient);
    audience->recipients = must_grow(audience->recipients, audience->recipient_count,
                                     &audience->recipient_capacity, sizeof(struct sim_recipient *));
    audience->recipients[audience->recipient_count++] = recipient;
    *recipient = (struct sim_recipient){.audience = audience,
                                        .node = node,
                                        .boot = node->boot,
                                        .id = audience->recipient_count,
                                        .interest = interest,
                                        .asked_tick = ++audience->tick};
    if (audience->world->options.is_verbose)
        printf("%8.3f     seat %zu is taken at %s, for \"%s\"\n",
               (double)audience->world->agenda.now_ms / 1000, seat, node->name,
               interest != NULL ? interest->name : "what it reads");
    if (interest == NULL || interest->kind == INTEREST_PREFIX)
        recipient->copies = must_calloc(CACHE_PLACES, sizeof *recipient->copies);
    if (interest != NULL)
        set_counted(recipient, true);
    else
        recipient->confirmed_tick = recipient->asked_tick;
    return recipient;
}

void audience_disconnect(struct sim_recipient *recipient)
{
    recipient->closed_tick = ++recipient->audience->tick;
    audience_review(recipient->audience);
}

/* Returns true once its seat is free. */
static bool clear_away(struct sim_recipient *recipient)
{
    if (!recipient->is_counted || !recipient_has_node(recipient))
        return true;
    if (recipient->node->state != HOST_RUNNING || recipient->confirmation.done != NULL)
        return false;
    set_counted(recipient, false);
    return true;
}

void audience_review(struct sim_audience *audience)
{
    for (size_t seat = 0; seat < SEAT_COUNT; seat++) {
        struct sim_recipient *recipient = audience->seats[seat];
        if (recipient == NULL || recipient_is_open(recipient))
            continue;
        if (recipient->closed_tick == 0)
            recipient->closed_tick = ++audience->tick;
        if (clear_away(recipient))
            audience->seats[seat] = NULL;
    }
    subscribers_review_strangers(audience);
}
