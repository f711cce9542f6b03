/* Handing messages and changes to this node's audience, no faster than it can take them.
 *
 * One small record may be for thousands of clients. So while the audience is busy, records wait
 * here, and with them the HEARD that their publisher is waiting for.
 *
 * They are also *withheld* while a member may have given us up. It has then answered for messages
 * that we have yet to read, and their publishers' next ones could overtake them. */
#include "cluster/messaging/internal.h"

enum {
    OWN_CHANGES_MIN = 16,
    INBOXES_DIVISOR = 16, /* of the memory; beyond that, the audience is given more regardless */
};

bool audience_is_busy(const struct messaging *self)
{
    return self->audience.is_busy != NULL && self->audience.is_busy(self->audience.context);
}

void audience_tell(const struct messaging *self, const struct message *message)
{
    if (self->audience.on_message != NULL)
        self->audience.on_message(self->audience.context, message);
}

void audience_missed(struct messaging *self, unsigned missed)
{
    if (missed != 0 && self->audience.on_missed != NULL)
        self->audience.on_missed(self->audience.context, missed);
}

/* Unless it `acts`, it only finds whether the record makes sense. */
static bool open_record(struct messaging *self, struct contact *contact, unsigned type,
                        struct reader fields, bool acts)
{
    const struct audience *audience = &self->audience;
    if (type == RECORD_MESSAGE) {
        struct message message = message_read(&fields);
        if (acts && !fields.failed)
            audience_tell(self, &message);
    } else if (type == RECORD_CHANGE) {
        struct change change = tracking_read_change(&fields);
        if (acts && !fields.failed && audience->on_change != NULL)
            audience->on_change(audience->context, &change);
    } else {
        uint64_t count = read_uint(&fields);
        if (acts && !fields.failed)
            record_write_uint(&contact->peer->stream.out, RECORD_HEARD, count);
    }
    return !fields.failed;
}

void messaging_on_stall(struct messaging *self)
{
    self->is_withholding = true;
}

void inbox_note_arrival(struct messaging *self, struct peer *peer, uint64_t sent_ms)
{
    if (peer->member->liveness == MEMBER_ALIVE ||
        clock_cluster_ms(self->clock) <= sent_ms + LATE_MS)
        return;
    peer_raise_fence(peer, RECORD_FENCE);
    self->is_withholding = true;
}

static bool may_wait(const struct messaging *self)
{
    return (self->is_withholding || audience_is_busy(self)) &&
           self->inbox_bytes <= self->memory_bytes / INBOXES_DIVISOR;
}

/* Returns how many bytes of `waiting` it has used. So that no source starves, it hands on `least`
 * records however busy the audience is. */
static size_t hand_on(struct messaging *self, struct contact *contact, struct buffer *waiting,
                      size_t least)
{
    struct reader records = reader_of(buffer_slice(waiting));
    struct reader fields;
    unsigned type;
    for (size_t count = 0;
         (count < least || !may_wait(self)) && read_record(&records, &type, &fields); count++)
        open_record(self, contact, type, fields, true);
    size_t used = buffer_length(waiting) - reader_rest(&records).length;
    buffer_consume(waiting, used);
    return used;
}

bool inbox_take(struct messaging *self, struct contact *contact, unsigned type,
                struct reader *fields)
{
    struct buffer *inbox = &contact->inbox;
    if (self->is_withholding && !may_wait(self))
        audience_missed(self, MISSED_MESSAGES);
    if (buffer_length(inbox) > 0)
        self->inbox_bytes -= hand_on(self, contact, inbox, 0);
    if (buffer_length(inbox) == 0 && (type == RECORD_ASK || !may_wait(self)))
        return open_record(self, contact, type, *fields, true);
    if (!open_record(self, contact, type, *fields, false))
        return false;
    size_t mark = record_begin(inbox, type);
    buffer_add(inbox, reader_rest(fields));
    record_end(inbox, mark);
    self->inbox_bytes += buffer_length(inbox) - mark;
    return true;
}

/* This node's own changes are in its outbox. The members take turns at being first. */
bool inbox_step(struct messaging *self)
{
    struct contact *own = self->own;
    size_t count = streams_count(self->streams);
    if (own->missed != 0)
        audience_missed(self, own->missed);
    own->missed = 0;
    if (buffer_length(&own->outbox) > 0)
        hand_on(self, own, &own->outbox, OWN_CHANGES_MIN);
    self->is_withholding = self->is_withholding && !streams_are_fences_passed(self->streams);
    if (self->is_withholding)
        return buffer_length(&own->outbox) > 0;
    self->first_inbox++;
    for (size_t i = 0; self->inbox_bytes > 0 && i < count; i++) {
        struct contact *contact =
            contact_of(self, streams_peers(self->streams)[(self->first_inbox + i) % count]);
        self->inbox_bytes -= hand_on(self, contact, &contact->inbox, i == 0);
        buffer_trim(&contact->inbox);
    }
    return self->inbox_bytes > 0 || buffer_length(&own->outbox) > 0;
}

unsigned inbox_drop(struct messaging *self, struct contact *contact)
{
    size_t length = buffer_length(&contact->inbox);
    self->inbox_bytes -= length;
    buffer_free(&contact->inbox);
    return length > 0 ? MISSED_ALL : 0;
}
