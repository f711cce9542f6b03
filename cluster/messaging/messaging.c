/* The life of this part and of its contacts, their outboxes, and which file takes which record. */
#include "cluster/messaging/internal.h"

#include <stdlib.h>

enum {
    OUTBOXES_DIVISOR = 16, /* of the memory; messages wait once half of that is used */
};

struct messaging *messaging_new(struct messaging_options options)
{
    struct messaging *self = must_calloc(1, sizeof *self);
    self->clock = options.clock;
    self->pool = options.pool;
    self->store = options.store;
    self->membership = options.membership;
    self->streams = options.streams;
    self->replication = options.replication;
    self->ownership = options.ownership;
    self->local = membership_local(options.membership);
    self->memory_bytes = options.memory_bytes != 0 ? options.memory_bytes : SIZE_MAX / 2;
    self->own = self->contacts[self->local->id] = must_calloc(1, sizeof *self->own);
    self->own->was_greeted = true;
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        self->interests[kind].seed = self->local->boot;
    self->tracked.seed = self->local->boot;
    TAILQ_INIT(&self->unsent);
    TAILQ_INIT(&self->unconfirmed);
    return self;
}

void messaging_free(struct messaging *self)
{
    buffer_free(&self->own->outbox);
    for (size_t id = 0; id < MEMBERS_MAX; id++)
        free(self->contacts[id]);
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        name_table_clear(&self->interests[kind]);
    name_table_clear(&self->tracked);
    arcs_clear(&self->served);
    arcs_clear(&self->sweeping);
    arcs_clear(&self->unswept);
    buffer_free(&self->matches);
    free(self);
}

void messaging_set_audience(struct messaging *self, struct audience audience)
{
    self->audience = audience;
}

struct messaging_counts messaging_counts(const struct messaging *self)
{
    struct messaging_counts counts = self->counts;
    counts.tracked_keys = self->tracked.count;
    counts.subscribed_names = self->own_subscriptions;
    return counts;
}

void messaging_add_peer(struct messaging *self, struct peer *peer)
{
    struct contact **contact = &self->contacts[peer->member->id];
    if (*contact == NULL)
        *contact = must_calloc(1, sizeof **contact);
    **contact = (struct contact){.peer = peer, .predates_us = self->own_subscriptions > 0};
    (*contact)->predates_us &= self->is_open;
    greeting_start(self, *contact);
}

void messaging_forget_peer(struct messaging *self, member_id id)
{
    free(self->contacts[id]);
    self->contacts[id] = NULL;
}

void messaging_reset_peer(struct messaging *self, struct peer *peer, bool is_live)
{
    struct contact *contact = contact_of(self, peer);
    audience_missed(self,
                    greeting_missed_at_end(contact, peer->member) | inbox_drop(self, contact));
    self->has_lost_member |= peer->member->liveness == MEMBER_DEAD;
    interests_forget(self, peer->member->id);
    publishing_on_peer_lost(self, contact);
    buffer_free(&contact->outbox);
    *contact = (struct contact){0};
    self->has_mail = true;
    if (is_live)
        messaging_add_peer(self, peer);
}

void messaging_on_farewell(struct messaging *self, const struct peer *peer)
{
    contact_of(self, peer)->has_said_farewell = true;
}

/* Every member passes a flush itself, and tells each peer of it ahead of any later request. So a
 * client that reads again after hearing this finds the flush done. */
void messaging_on_flush(struct messaging *self, unsigned database)
{
    if (database < CLIENT_DATABASES || database == DATABASE_ALL)
        confess(self, self->own, MISSED_CHANGES);
}

size_t outbox_begin(struct contact *contact, enum record_type type)
{
    return record_begin(&contact->outbox, type);
}

void outbox_end(struct messaging *self, struct contact *contact, size_t mark)
{
    record_end(&contact->outbox, mark);
    self->queued_bytes += buffer_length(&contact->outbox) - mark;
    self->has_mail = true;
}

bool messaging_is_busy(const struct messaging *self)
{
    return self->queued_bytes > self->memory_bytes / OUTBOXES_DIVISOR / 2;
}

bool outboxes_are_full(const struct messaging *self)
{
    return self->queued_bytes > self->memory_bytes / OUTBOXES_DIVISOR;
}

void confess(struct messaging *self, struct contact *contact, unsigned missed)
{
    contact->missed |= missed;
    self->has_mail = true;
}

void confess_to_all(struct messaging *self, unsigned missed)
{
    confess(self, self->own, missed);
    FOR_EACH_PEER (peer, self->streams)
        confess(self, contact_of(self, peer), missed);
}

bool messaging_on_record(struct messaging *self, struct peer *peer, unsigned type,
                         struct reader *fields, uint64_t sent)
{
    struct contact *contact = contact_of(self, peer);
    greeting_start(self, contact);
    if (type == RECORD_MESSAGE)
        inbox_note_arrival(self, peer, sent >> CLOCK_COUNTER_BITS);
    switch (type) {
    case RECORD_INTEREST:
        return interests_on_record(self, contact, fields);
    case RECORD_GREETING:
        return greeting_on_greeting(self, contact, fields);
    case RECORD_CAUGHT_UP:
        return greeting_on_caught_up(self, contact, fields);
    case RECORD_HEARD:
        return publishing_on_heard(self, contact, fields);
    case RECORD_MISSED:
        audience_missed(self, read_uint(fields) & MISSED_ALL);
        return !fields->failed;
    default:
        return inbox_take(self, contact, type, fields);
    }
}

/* One record at least, but more only up to a window, which leaves the rest to requests. */
static void post(struct contact *contact)
{
    struct peer *peer = contact->peer;
    struct slice waiting = buffer_slice(&contact->outbox);
    size_t backlog = stream_backlog(&peer->stream);
    size_t length = 0;
    if (waiting.length == 0 || peer_is_congested(peer))
        return;
    if (backlog + waiting.length <= peer->window_bytes)
        length = waiting.length;
    while (length < waiting.length && (length == 0 || backlog + length < peer->window_bytes))
        length += record_length(slice_from(waiting, length));
    buffer_append(&peer->stream.out, waiting.data, length);
    buffer_consume(&contact->outbox, length);
    if (length > peer->window_bytes)
        buffer_trim(&contact->outbox);
    if (length < waiting.length)
        stream_await(&peer->stream);
}

/* Returns what is still queued for it. A confession goes ahead of what waits in the outbox, none of
 * which can undo it, and is put off while the stream is congested, so that they do not pile up. */
static size_t serve_contact(struct messaging *self, struct contact *contact)
{
    struct peer *peer = contact->peer;
    if (!contact->was_greeted)
        return 0;
    if (contact->missed != 0 && !peer_is_congested(peer)) {
        record_write_uint(&peer->stream.out, RECORD_MISSED, contact->missed);
        contact->missed = 0;
    }
    publishing_ask(self, contact);
    post(contact);
    return buffer_length(&contact->outbox) +
           (peer_is_congested(peer) ? stream_backlog(&peer->stream) : 0);
}

bool messaging_step(struct messaging *self)
{
    greeting_review(self);
    bool has_more = tracking_step(self);
    has_more |= inbox_step(self);
    has_more |= publishing_step(self);
    if (!self->has_mail)
        return has_more;
    size_t queued_bytes = buffer_length(&self->own->outbox);
    bool was_busy = messaging_is_busy(self);
    FOR_EACH_PEER (peer, self->streams)
        queued_bytes += serve_contact(self, contact_of(self, peer));
    self->queued_bytes = queued_bytes;
    self->has_mail = queued_bytes > 0;
    return has_more || self->own->missed != 0 || (was_busy && !messaging_is_busy(self));
}

/* A member's features may become known only after it has joined. */
void messaging_maintain(struct messaging *self)
{
    publishing_expire(self, self->clock->now_ms);
    buffer_trim(&self->own->outbox);
    FOR_EACH_PEER (peer, self->streams) {
        struct contact *contact = contact_of(self, peer);
        greeting_start(self, contact);
        buffer_trim(&contact->outbox);
        buffer_trim(&contact->waiters);
    }
}

void messaging_abort(struct messaging *self)
{
    self->audience = (struct audience){0};
    publishing_expire(self, UINT64_MAX);
}

/* Keys that it still serves have no heir, and end with it. */
bool messaging_wind_up(struct messaging *self)
{
    if (!self->has_wound_up && !arcs_empty(self->served))
        confess_to_all(self, MISSED_CHANGES);
    self->has_wound_up = true;
    FOR_EACH_PEER (peer, self->streams) {
        const struct contact *contact = contact_at(self, peer->member->id);
        if (contact != NULL && (contact->missed != 0 || buffer_length(&contact->outbox) > 0))
            return false;
    }
    return TAILQ_EMPTY(&self->unsent) && TAILQ_EMPTY(&self->unconfirmed) &&
           arcs_empty(self->sweeping);
}
