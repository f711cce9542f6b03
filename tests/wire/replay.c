#include "tests/wire/replay.h"

#include <stdlib.h>

#include "cluster/streams/stream.h"
#include "common/alloc.h"

enum {
    RECORDED_MAX = 512,
    UNKNOWN_TYPE = 200,
};

static size_t load(struct recorded *all)
{
    static struct buffer bytes;
    size_t count = 0;
    buffer_reserve(&bytes, strlen((const char *)version1_txt));
    for (char *at = (char *)version1_txt; *at != '\0' && count < RECORDED_MAX; at++, count++) {
        all[count].story_ms = (unsigned)strtoul(at, &at, 10);
        all[count].turn = (unsigned)strtoul(at, &at, 10);
        all[count].role = (unsigned)strtoul(at, &at, 10);
        all[count].bytes.data = bytes.memory + bytes.end;
        for (at++; *at != '\n'; at += 2, all[count].bytes.length++)
            buffer_append(&bytes, &(char){(char)strtoul((char[]){at[0], at[1], 0}, NULL, 16)}, 1);
    }
    return count;
}

const struct recorded *recorded_at(size_t index)
{
    static struct recorded all[RECORDED_MAX];
    static size_t count;
    if (count == 0)
        count = load(all);
    return index < count ? &all[index] : NULL;
}

struct slice records_of(struct slice bytes)
{
    struct packet packet;
    struct segment_header segment;
    if (!packet_read(bytes, &packet))
        return slice_of("");
    return packet.kind == PACKET_STREAM && stream_read_header(&packet, &segment) ? segment.payload
                                                                                 : packet.body;
}

void replay_open(struct replay *replay, unsigned role, bool is_from_future)
{
    *replay = (struct replay){.is_from_future = is_from_future};
    actor_open(&replay->actor, role);
}

void replay_close(struct replay *replay)
{
    actor_close(&replay->actor);
    buffer_free(&replay->output);
}

/* A group has no fields, and a request or result may leave its last ones out. */
static void add_records(const struct replay *replay, struct buffer *out, struct slice bytes)
{
    struct reader records = reader_of(bytes);
    struct reader fields;
    unsigned type;
    if (!replay->is_from_future)
        buffer_add(out, bytes);
    while (replay->is_from_future && read_record(&records, &type, &fields)) {
        size_t mark = record_begin(out, type);
        buffer_add(out, reader_rest(&fields));
        if (type != RECORD_GROUP && type != RECORD_REQUEST && type != RECORD_RESULT)
            pack_text(out, "a later field");
        record_end(out, mark);
        mark = record_begin(out, UNKNOWN_TYPE);
        pack_text(out, "a later record");
        record_end(out, mark);
    }
}

/* The recorded offsets would not fit once either end has added a field. */
void replay_send(struct replay *replay, struct packet packet, uint64_t flags,
                 struct slice introduction)
{
    struct buffer head = {0};
    struct buffer body = {0};
    packet_write_header(&head, &packet);
    add_records(replay, &body, packet.body);
    if (packet.kind == PACKET_STREAM) {
        size_t mark = record_begin(&head, RECORD_SEGMENT);
        pack_uint(&head, 0);
        pack_uint(&head, replay->offset);
        pack_uint(&head, replay->heard);
        pack_uint(&head, flags);
        pack_bytes(&head, introduction);
        record_end(&head, mark);
        replay->offset += buffer_length(&body);
    }
    buffer_add(&head, buffer_slice(&body));
    actor_receive(&replay->actor, buffer_slice(&head));
    buffer_free(&head);
    buffer_free(&body);
}

void replay_turn(struct replay *replay)
{
    actor_turn(&replay->actor);
    for (struct reader all = reader_of(buffer_slice(&replay->actor.sent)); reader_more(&all);) {
        struct slice bytes = read_bytes(&all);
        struct packet packet;
        struct segment_header segment;
        buffer_add(&replay->output, records_of(bytes));
        if (packet_read(bytes, &packet) && stream_read_header(&packet, &segment))
            replay->heard = MAX(replay->heard, segment.offset + segment.payload.length);
    }
    buffer_clear(&replay->actor.sent);
}

static void deliver(struct replay *replay, struct slice bytes)
{
    struct packet packet;
    struct segment_header segment = {0};
    packet_read(bytes, &packet);
    if (packet.kind == PACKET_STREAM && stream_read_header(&packet, &segment))
        packet.body = segment.payload;
    replay_send(replay, packet, segment.flags, segment.introduction);
}

static void play(struct replay *replay, uint64_t story_ms, unsigned turn, unsigned role)
{
    if (role == replay->actor.role)
        replay_turn(replay);
    for (const struct recorded *each;
         (each = recorded_at(replay->next)) != NULL && each->story_ms == story_ms &&
         each->turn == turn && each->role == role;
         replay->next++) {
        if (role != replay->actor.role)
            deliver(replay, each->bytes);
    }
}

void replay_until(struct replay *replay, uint64_t story_ms)
{
    for (uint64_t ms = 0; ms <= story_ms; ms += STORY_STEP_MS) {
        actor_begin_step(&replay->actor, ms);
        for (unsigned place = 0; place < STORY_TURNS * ROLE_COUNT; place++)
            play(replay, ms, place / ROLE_COUNT, place % ROLE_COUNT);
    }
}
