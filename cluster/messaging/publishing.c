/* Sending messages, and waiting until members have them or have our interests.
 *
 *   MESSAGE..., ASK (a count) ──>   hands each to its subscribers
 *                             <──   HEARD (that count)
 *
 * An operation ends only when it has been heard, so a message is in every subscriber's queue before
 * its publisher can send the next through another node. A member that is lost is not waited for: it
 * finds that out too, and closes its subscribers. */
#include "cluster/messaging/internal.h"

#include <stdlib.h>

enum {
    COPIES_PER_TURN = 3, /* of a long message: for the audience, an outbox and a stream */
    MATCHING_STEPS_PER_TURN = 1 << 19, /* and one more message's */
};

/* An operation that could not end at once. It lasts for as long as any contact is to confirm it. */
struct delivery {
    TAILQ_ENTRY(delivery) link; /* in `unsent`, and then in `unconfirmed` while it has an `op` */
    struct op *op;              /* NULL once that has ended */
    struct result result;
    struct buffer value;
    struct buffer messages; /* packed; those that some member has yet to be given */
    uint64_t deadline_ms;
    uint64_t number; /* of the first of those, once its sending has begun; or 0 */
    size_t waits;
    bool is_confirmation; /* it has no messages, and waits for every member */
    bool is_committed;    /* a transaction's: it is sent whatever happens, and cannot fail */
};

static size_t waiter_count(const struct contact *contact)
{
    return buffer_length(&contact->waiters) / sizeof(struct delivery *);
}

static struct delivery *waiter_at(const struct contact *contact, size_t index)
{
    struct delivery *const *waiters = (const void *)buffer_slice(&contact->waiters).data;
    return waiters[index];
}

static void await_contact(struct messaging *self, struct contact *contact,
                          struct delivery *delivery)
{
    size_t count = waiter_count(contact);
    if (count == 0 || waiter_at(contact, count - 1) != delivery) {
        buffer_append(&contact->waiters, &delivery, sizeof(struct delivery *));
        delivery->waits++;
    }
    contact->must_ask = self->has_mail = true;
}

static void end_op(struct delivery *delivery, enum status failure)
{
    struct op *op = delivery->op;
    delivery->op = NULL;
    if (op != NULL && (failure == STATUS_OK || delivery->is_committed))
        op->done(op, &delivery->result);
    else if (op != NULL)
        op->done(op, &(struct result){.status = (uint8_t)failure});
    buffer_free(&delivery->value);
}

/* Sending counts as one wait, so this is reached once, when all is over. */
static void stop_waiting(struct messaging *self, struct delivery *delivery)
{
    if (--delivery->waits > 0)
        return;
    if (delivery->op != NULL)
        TAILQ_REMOVE(&self->unconfirmed, delivery, link);
    end_op(delivery, STATUS_OK);
    free(delivery);
}

/* Gives the message to those of the last search that lack it. Returns false if some must wait:
 * a long message is not copied for every member at once. */
static bool give_to_matches(struct messaging *self, struct delivery *delivery,
                            const struct message *message)
{
    struct contact *contact;
    for (size_t i = 0; (contact = interests_match_at(self, i)) != NULL; i++) {
        if (contact->last_message == delivery->number)
            continue;
        if (contact == self->own ? self->has_told_audience && audience_is_busy(self)
                                 : messaging_is_busy(self))
            return false;
        contact->last_message = delivery->number;
        if (contact == self->own) {
            self->has_told_audience = true;
            audience_tell(self, message);
            continue;
        }
        size_t mark = outbox_begin(contact, RECORD_MESSAGE);
        message_pack(&contact->outbox, message);
        outbox_end(self, contact, mark);
        await_contact(self, contact, delivery);
        self->counts.sent++;
    }
    return true;
}

static void begin_message(struct messaging *self, struct delivery *delivery, int64_t count)
{
    delivery->number = ++self->message_number;
    self->counts.published++;
    if (!delivery->is_committed)
        delivery->result.number = count;
}

/* Returns true when nothing of it is left to send. */
static bool send_some(struct messaging *self, struct delivery *delivery)
{
    FOR_EACH_PEER (peer, self->streams) {
        if (delivery->is_confirmation && contact_of(self, peer)->was_greeted)
            await_contact(self, contact_of(self, peer), delivery);
    }
    for (struct reader reader = reader_of(buffer_slice(&delivery->messages));
         reader_more(&reader);) {
        struct message message = message_read(&reader);
        int64_t count;
        if (reader.failed)
            break;
        if (self->matching_steps > MATCHING_STEPS_PER_TURN)
            return false;
        bool is_sure = interests_match_message(self, &message, &count);
        if (!is_sure && delivery->number == 0 && !delivery->is_committed) {
            delivery->result.status = STATUS_PATTERNS_TOO_SLOW;
            break;
        }
        if (delivery->number == 0)
            begin_message(self, delivery, count);
        if (!give_to_matches(self, delivery, &message))
            return false;
        delivery->number = 0;
        buffer_consume(&delivery->messages,
                       buffer_length(&delivery->messages) - reader_rest(&reader).length);
    }
    return true;
}

static void finish_sending(struct messaging *self, struct delivery *delivery)
{
    TAILQ_REMOVE(&self->unsent, delivery, link);
    buffer_free(&delivery->messages);
    self->has_mail = true;
    if (delivery->op != NULL)
        TAILQ_INSERT_TAIL(&self->unconfirmed, delivery, link);
    stop_waiting(self, delivery);
}

bool publishing_step(struct messaging *self)
{
    self->matching_steps = 0;
    self->has_told_audience = false;
    for (struct delivery *first = TAILQ_FIRST(&self->unsent), *next;
         may_publish(self) && first != NULL; first = next) {
        if (!send_some(self, first))
            return !messaging_is_busy(self);
        next = TAILQ_NEXT(first, link);
        finish_sending(self, first);
    }
    return may_publish(self) && !TAILQ_EMPTY(&self->unsent);
}

size_t messaging_bytes_wanted(const struct messaging *self)
{
    const struct delivery *first = TAILQ_FIRST(&self->unsent);
    return first != NULL ? COPIES_PER_TURN * buffer_length(&first->messages) : 0;
}

static struct delivery *enlist(struct messaging *self, struct op *op)
{
    struct delivery *delivery = must_malloc(sizeof *delivery);
    *delivery = (struct delivery){
        .op = op, .deadline_ms = self->clock->now_ms + REQUEST_DEADLINE_MS, .waits = 1};
    TAILQ_INSERT_TAIL(&self->unsent, delivery, link);
    return delivery;
}

static enum status refusal(const struct messaging *self)
{
    return self->has_blind_member ? STATUS_OLD_MEMBER : ownership_refusal(self->ownership);
}

enum status messaging_count(struct messaging *self, const struct message *message, int64_t *count)
{
    if (message->channel.length > KEY_BYTES_MAX)
        return STATUS_NAME_TOO_LONG;
    return interests_match_message(self, message, count) ? STATUS_OK : STATUS_PATTERNS_TOO_SLOW;
}

static bool is_next(const struct messaging *self)
{
    return may_publish(self) && TAILQ_EMPTY(&self->unsent);
}

/* A message that no other member wants is not copied, and waits for nothing. */
static bool publish(struct messaging *self, struct op *op, struct result *result)
{
    const struct request *request = &op->request;
    struct message message = {(enum interest_kind)request->flags, request->key.bytes,
                              request->value};
    result->status =
        (uint8_t)(request->flags > INTEREST_SHARD_CHANNEL ? STATUS_MALFORMED : refusal(self));
    bool may_go_now = is_next(self) && self->matching_steps <= MATCHING_STEPS_PER_TURN;
    if (result->status == STATUS_OK && may_go_now)
        result->status = (uint8_t)messaging_count(self, &message, &result->number);
    if (result->status != STATUS_OK)
        return true;
    const struct contact *first = interests_match_at(self, 0);
    if (!may_go_now || (first != NULL && (first != self->own || audience_is_busy(self) ||
                                          interests_match_at(self, 1) != NULL))) {
        message_pack(&enlist(self, op)->messages, &message);
        return false;
    }
    self->counts.published++;
    if (first != NULL)
        audience_tell(self, &message);
    return true;
}

bool messaging_submit(struct messaging *self, struct op *op, struct result *result)
{
    *result = (struct result){0};
    if (op->request.code == OP_PUBLISH)
        return publish(self, op, result);
    if (is_next(self) && streams_count(self->streams) == 0)
        return true;
    enlist(self, op)->is_confirmation = true;
    return false;
}

/* A transaction in doubt may have been applied, while its messages are gone with its result. */
bool messaging_conclude(struct messaging *self, struct op *op, struct result *result)
{
    if (status_is_in_doubt(result->status))
        confess_to_all(self, MISSED_MESSAGES);
    if (result->flags == 0)
        return true;
    struct delivery *delivery = enlist(self, op);
    delivery->is_committed = true;
    buffer_add(&delivery->messages, result_take_messages(result));
    buffer_add(&delivery->value, result->value);
    delivery->result = *result;
    delivery->result.value = buffer_slice(&delivery->value);
    return false;
}

/* The one that is still being sent is left out, since more of it may follow the question. */
void publishing_ask(struct messaging *self, struct contact *contact)
{
    size_t count = waiter_count(contact);
    if (!contact->must_ask)
        return;
    contact->must_ask = count > 0 && waiter_at(contact, count - 1) == TAILQ_FIRST(&self->unsent);
    count -= contact->must_ask;
    if (contact->confirmed + count <= contact->asked)
        return;
    contact->asked = contact->confirmed + count;
    size_t mark = outbox_begin(contact, RECORD_ASK);
    pack_uint(&contact->outbox, contact->asked);
    outbox_end(self, contact, mark);
}

static void release_waiters(struct messaging *self, struct contact *contact, uint64_t until)
{
    for (; contact->confirmed < until; contact->confirmed++) {
        struct delivery *delivery = waiter_at(contact, 0);
        buffer_consume(&contact->waiters, sizeof(struct delivery *));
        stop_waiting(self, delivery);
    }
}

bool publishing_on_heard(struct messaging *self, struct contact *contact, struct reader *fields)
{
    release_waiters(self, contact, read_uint_max(fields, contact->asked));
    return !fields->failed;
}

void publishing_on_peer_lost(struct messaging *self, struct contact *contact)
{
    release_waiters(self, contact, contact->confirmed + waiter_count(contact));
    buffer_free(&contact->waiters);
}

/* One that has been committed, or given to some members already, cannot just be dropped. */
void publishing_expire(struct messaging *self, uint64_t until_ms)
{
    struct delivery *first;
    while ((first = TAILQ_FIRST(&self->unconfirmed)) != NULL && first->deadline_ms <= until_ms) {
        TAILQ_REMOVE(&self->unconfirmed, first, link);
        end_op(first, STATUS_OWNER_SILENT);
    }
    first = TAILQ_FIRST(&self->unsent);
    for (struct delivery *next; first != NULL && first->deadline_ms <= until_ms; first = next) {
        next = TAILQ_NEXT(first, link);
        bool is_owed = first->is_committed || first->number != 0;
        if (is_owed) {
            self->counts.published += first->number == 0;
            confess_to_all(self, MISSED_MESSAGES);
        }
        end_op(first, is_owed         ? STATUS_OWNER_SILENT
                      : self->is_open ? STATUS_OVERLOADED
                                      : STATUS_UNSETTLED);
        finish_sending(self, first);
    }
}
