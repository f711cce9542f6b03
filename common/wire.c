#include "common/wire.h"

/* Leaves room above, so that no clock that a peer names can make ours wrap. */
#define CLOCK_MAX (UINT64_C(1) << 63)
#define NOW_MS_MAX (UINT64_C(1) << 43)

void packet_write_header(struct buffer *out, const struct packet *packet)
{
    size_t mark = record_begin(out, packet->kind);
    pack_uint(out, WIRE_VERSION);
    pack_uint(out, packet->from);
    pack_uint(out, packet->to);
    pack_uint(out, packet->via);
    pack_uint(out, packet->clock);
    pack_uint(out, packet->now_ms);
    pack_uint(out, packet->token);
    record_end(out, mark);
}

bool packet_read(struct slice bytes, struct packet *packet)
{
    struct reader reader = reader_of(bytes);
    struct reader fields;
    *packet = (struct packet){0};
    if (!read_record(&reader, &packet->kind, &fields))
        return false;
    packet->version = read_uint(&fields);
    packet->from = read_uint(&fields);
    packet->to = read_uint(&fields);
    packet->body = reader_rest(&reader);
    if (packet->version != WIRE_VERSION)
        return !fields.failed;
    packet->via = read_uint(&fields);
    packet->clock = read_uint_max(&fields, CLOCK_MAX);
    packet->now_ms = read_uint_max(&fields, NOW_MS_MAX);
    packet->token = read_uint(&fields);
    return !fields.failed;
}
