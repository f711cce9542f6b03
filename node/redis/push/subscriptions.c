#include "node/redis/push/subscriptions.h"

#include "common/glob.h"

enum {
    INTERESTS_DIVISOR = 16, /* of the memory */
    SHORT_PAYLOAD_BYTES_MAX = 4096,
    STEPS_PER_WORK = 8,
};

/* In the recipient's own table, and at worst in the node's too. */
static size_t cost_of(struct slice name)
{
    return 2 * name_cost(name);
}

enum status subscriptions_add(struct recipient *recipient, enum interest_kind kind,
                              struct slice name)
{
    struct recipients *all = recipient->all;
    struct name_table *table = &all->interests[kind];
    if (name_table_find(&recipient->interests[kind], name) != NULL)
        return STATUS_OK;
    enum status status = messaging_admit_interest(recipients_messaging(all), kind, name);
    if (status != STATUS_OK)
        return status;
    if (all->interest_bytes + cost_of(name) > all->memory_bytes / INTERESTS_DIVISOR)
        return STATUS_TOO_MANY_INTERESTS;
    all->interest_bytes += cost_of(name);
    name_table_hold(&recipient->interests[kind], name, 0);
    name_table_hold(table, name, recipient->handle);
    messaging_set_interest(recipients_messaging(all), kind, name,
                           name_table_find(table, name)->holder_count);
    return STATUS_OK;
}

static void remove_held(struct recipient *recipient, enum interest_kind kind,
                        struct name_entry *held)
{
    struct recipients *all = recipient->all;
    struct name_entry *entry = name_table_find(&all->interests[kind], name_text(held));
    messaging_set_interest(recipients_messaging(all), kind, name_text(held),
                           entry->holder_count - 1);
    name_table_release(&all->interests[kind], entry, name_holder(entry, recipient->handle));
    all->interest_bytes -= cost_of(name_text(held));
    name_table_remove(&recipient->interests[kind], held);
}

void subscriptions_remove(struct recipient *recipient, enum interest_kind kind, struct slice name)
{
    struct name_entry *held = name_table_find(&recipient->interests[kind], name);
    if (held != NULL)
        remove_held(recipient, kind, held);
}

size_t subscriptions_remove_some(struct recipient *recipient, enum interest_kind kind, size_t most)
{
    size_t count = 0;
    for (; count < most && recipient->interests[kind].count > 0; count++)
        remove_held(recipient, kind, recipient->interests[kind].first);
    return count;
}

/* A message as it is handed out. A long payload is pushed by itself, so that it is kept once,
 * whatever patterns it is sent under. */
struct outgoing {
    const struct message *message;
    struct buffer long_payload;
    struct push tail;
};

/* `entry` is the channel's or a pattern's. The message is rendered once for all its holders. */
static void deliver_to(struct recipients *all, const struct name_entry *entry, const char *title,
                       bool is_pattern, struct outgoing *outgoing)
{
    const struct message *message = outgoing->message;
    bool is_long = message->payload.length > SHORT_PAYLOAD_BYTES_MAX;
    struct buffer *text = &all->rendered;
    buffer_clear(text);
    reply_array(text, is_pattern ? 4 : 3);
    reply_text(text, title);
    if (is_pattern)
        reply_bulk(text, name_text(entry));
    reply_bulk(text, message->channel);
    if (!is_long) {
        reply_bulk(text, message->payload);
    } else if (outgoing->tail.owner == NULL) {
        reply_bulk(&outgoing->long_payload, message->payload);
        outgoing->tail = (struct push){PUSH_PAYLOAD, buffer_slice(&outgoing->long_payload),
                                       &outgoing->long_payload};
    }
    struct push push = {PUSH_MESSAGE, slice_from(buffer_slice(text), 1)};
    for (size_t i = 0; i < entry->holder_count; i++) {
        struct recipient *recipient = recipient_find(all, entry->holders[i].id);
        if (recipient != NULL)
            recipient_push(recipient, &push);
        if (recipient != NULL && is_long)
            recipient_push(recipient, &outgoing->tail);
    }
    push_end(all, &push);
}

bool subscriptions_deliver(struct recipients *all, const struct message *message)
{
    struct outgoing outgoing = {message};
    bool is_sharded = message->kind == INTEREST_SHARD_CHANNEL;
    const struct name_entry *entry =
        name_table_find(&all->interests[message->kind], message->channel);
    if (entry != NULL)
        deliver_to(all, entry, is_sharded ? "smessage" : "message", false, &outgoing);
    size_t steps_left = MATCHING_STEPS_MAX;
    for (entry = all->interests[INTEREST_PATTERN].first; entry != NULL && !is_sharded;
         entry = entry->next) {
        if (glob_matches_spending(name_text(entry), message->channel, &steps_left) &&
            steps_left > 0)
            deliver_to(all, entry, "pmessage", true, &outgoing);
    }
    all->work += (MATCHING_STEPS_MAX - steps_left) / STEPS_PER_WORK;
    push_end(all, &outgoing.tail);
    if (outgoing.long_payload.memory != NULL)
        buffer_free(&outgoing.long_payload);
    return steps_left > 0;
}

bool subscriptions_expect_messages(const struct recipient *recipient)
{
    bool has_invalidations = name_table_find(&recipient->interests[INTEREST_CHANNEL],
                                             slice_of(INVALIDATION_CHANNEL)) != NULL;
    return recipient_subscription_count(recipient) > (size_t)has_invalidations;
}
