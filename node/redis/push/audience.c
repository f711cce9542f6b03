#include "node/redis/push/audience.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "node/redis/push/subscriptions.h"
#include "node/redis/push/tracking.h"

enum {
    /* Each is a record to every member. */
    RELEASED_AT_ONCE = 64,
    RELEASED_PER_CRON = 16384,
    WORK_PER_TURN = 65536,
};

/* NULL for an empty place, and for one whose connection has been closed. */
static struct recipient *open_at(const struct recipients *all, size_t slot)
{
    return all->slots[slot] != NULL ? recipient_find(all, all->slots[slot]->handle) : NULL;
}

static void on_missed(void *context, unsigned missed)
{
    struct recipients *all = context;
    size_t closed = 0;
    for (size_t slot = 0; slot < all->slot_count; slot++) {
        struct recipient *recipient = open_at(all, slot);
        if (recipient == NULL)
            continue;
        if ((missed & MISSED_MESSAGES) && subscriptions_expect_messages(recipient)) {
            recipient_close(recipient);
            closed++;
        } else {
            tracking_on_missed(recipient, missed);
        }
    }
    all->connections->counters.unsure_closed += closed;
    if (closed > 0)
        log_line(LOG_WARNING, "closed %zu subscriber%s, since messages may have been lost", closed,
                 closed == 1 ? "" : "s");
}

static void on_message(void *context, const struct message *message)
{
    if (!subscriptions_deliver(context, message))
        on_missed(context, MISSED_MESSAGES);
}

static void on_change(void *context, const struct change *change)
{
    tracking_on_change(context, change);
}

static bool is_busy(void *context)
{
    return ((const struct recipients *)context)->work >= WORK_PER_TURN;
}

void recipients_turn(struct recipients *all)
{
    all->work = recipients_are_behind(all) ? WORK_PER_TURN : 0;
}

/* When they connect again, CLIENT TRACKING tells them which member to upgrade. */
static void on_blind_member(void *context)
{
    struct recipients *all = context;
    for (size_t slot = 0; slot < all->slot_count; slot++) {
        struct recipient *recipient = open_at(all, slot);
        if (recipient == NULL || !recipient->tracking.is_on)
            continue;
        struct recipient *target = recipient->tracking.redirect_id != 0
                                       ? recipient_find(all, recipient->tracking.redirect_handle)
                                       : NULL;
        if (target != NULL)
            recipient_close(target);
        recipient_close(recipient);
    }
}

struct recipients *recipients_new(struct connections *connections, size_t memory_bytes)
{
    struct recipients *all = must_malloc(sizeof *all);
    uint64_t seed = connections->pipelines->keyspace->random;
    *all = (struct recipients){connections, memory_bytes, .tracked.seed = seed};
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        all->interests[kind].seed = seed;
    messaging_set_audience(
        recipients_messaging(all),
        (struct audience){all, on_message, on_change, on_missed, on_blind_member, is_busy});
    return all;
}

/* Frees a recipient that has gone, once it holds nothing. */
static void release_some(struct recipient *recipient)
{
    size_t left = RELEASED_AT_ONCE;
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        left -= subscriptions_remove_some(recipient, (enum interest_kind)kind, left);
    if (recipient_subscription_count(recipient) > 0)
        return;
    LIST_REMOVE(recipient, link);
    recipient_free(recipient);
}

void recipient_dismiss(struct recipient *recipient)
{
    tracking_set_mode(recipient, (struct tracking_mode){0});
    recipient_drop_queue(recipient);
    recipient->connection = NULL;
    LIST_INSERT_HEAD(&recipient->all->gone, recipient, link);
    release_some(recipient);
}

void recipients_cron(struct recipients *all)
{
    for (size_t done = 0; done < RELEASED_PER_CRON && !LIST_EMPTY(&all->gone) &&
                          !messaging_is_busy(recipients_messaging(all));
         done += RELEASED_AT_ONCE)
        release_some(LIST_FIRST(&all->gone));
    tracking_sweep(all);
}

void recipients_free(struct recipients *all)
{
    for (size_t slot = 0; slot < all->slot_count; slot++) {
        if (all->slots[slot] != NULL)
            recipient_free(all->slots[slot]);
    }
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        name_table_clear(&all->interests[kind]);
    name_table_clear(&all->tracked);
    buffer_free(&all->free_slots);
    buffer_free(&all->rendered);
    free(all->slots);
    free(all);
}
