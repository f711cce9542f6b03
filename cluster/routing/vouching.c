/* Having the follower answer a write, which spares it one of its four packets.
 *
 *   entry ── REQUEST ──> serving member ── PUT, DELEGATE ──> follower ── VOUCH ──> entry
 *
 * The follower reads the DELEGATE only after it has stored the PUT, so its VOUCH says what its
 * acknowledgement would. That acknowledgement, and then the serving member's own RESULT, follow in
 * other packets when there are any, and soon in any case. The entry node takes whichever answer
 * comes first, so nothing depends on a VOUCH getting through. */
#include "cluster/routing/internal.h"

void vouching_add(struct routing *self, const struct reply *reply)
{
    struct exchange *exchange = exchange_of(self, reply->commit.delegate);
    if (buffer_length(&exchange->delegated) == 0) {
        exchange->next_delegate = self->first_delegate;
        self->first_delegate = reply->commit.delegate;
    }
    result_write(&exchange->delegated, reply->id, &reply->result);
}

/* `epoch` is that of the stream between the entry node and the serving member. */
static void send_results(struct peer *to, enum record_type type, uint64_t boot, uint64_t epoch,
                         struct slice results)
{
    struct buffer *out = &to->stream.out;
    size_t mark = record_begin(out, type);
    pack_uint(out, boot);
    pack_uint(out, epoch);
    pack_bytes(out, results);
    record_end(out, mark);
}

void vouching_flush(struct routing *self, const struct peer *entry)
{
    for (struct peer *delegate; (delegate = self->first_delegate) != NULL;) {
        struct exchange *exchange = exchange_of(self, delegate);
        send_results(delegate, RECORD_DELEGATE, entry->member->boot, entry->stream.epoch,
                     buffer_slice(&exchange->delegated));
        buffer_clear(&exchange->delegated);
        self->first_delegate = exchange->next_delegate;
    }
}

static bool take_results(struct routing *self, struct peer *server, uint64_t epoch,
                         struct slice results)
{
    struct reader records = reader_of(results);
    struct reader fields;
    while (server != NULL && server->stream.epoch == epoch && reader_more(&records)) {
        if (!read_record_of(&records, RECORD_RESULT, &fields) ||
            !sending_on_vouched(self, server, &fields))
            return false;
    }
    return true;
}

bool vouching_on_delegate(struct routing *self, struct peer *server, struct reader *fields)
{
    uint64_t entry_boot = read_uint(fields);
    uint64_t epoch = read_uint(fields);
    struct slice results = read_bytes(fields);
    if (fields->failed)
        return false;
    if (entry_boot == self->local->boot)
        return take_results(self, server, epoch, results);
    struct peer *entry = streams_find_boot(self->streams, entry_boot);
    if (entry != NULL && !peer_is_congested(entry))
        send_results(entry, RECORD_VOUCH, server->member->boot, epoch, results);
    return true;
}

bool vouching_on_vouch(struct routing *self, struct reader *fields)
{
    struct peer *server = streams_find_boot(self->streams, read_uint(fields));
    uint64_t epoch = read_uint(fields);
    struct slice results = read_bytes(fields);
    return !fields->failed && take_results(self, server, epoch, results);
}
