/* The ZeroMQ port: whatever a peer or the CLI could send. An input's first byte picks a role and a
 * moment in the recorded story, so that it meets a member in the midst of merging, serving or
 * leaving. The rest is pieces, each a kind, a length and that many bytes. */
#include "tests/fuzz/fuzz.h"

#include "common/alloc.h"
#include "tests/fuzz/port.h"
#include "tests/wire/replay.h"

enum {
    PIECES_MAX = 24
};

enum piece_kind {
    PIECE_PACKET,   /* as it is */
    PIECE_RECORDED, /* a recorded packet with some bytes changed */
    PIECE_GOSSIP,   /* a record in a gossip packet from the peer */
    PIECE_RECORD,   /* a record on its stream */
    PIECE_BYTES,    /* anything on its stream */
    PIECE_REQUEST,  /* a request from the CLI, to a whole node */
    PIECE_PAUSE,
    PIECE_KINDS,
};

static uint8_t take_byte(struct slice *bytes)
{
    if (bytes->length == 0)
        return 0;
    *bytes = slice_from(*bytes, 1);
    return (uint8_t)bytes->data[-1];
}

static void send_changed(struct replay *replay, struct slice changes)
{
    const struct recorded *recorded = recorded_at(take_byte(&changes));
    struct buffer copy = {0};
    struct packet packet;
    if (recorded == NULL || recorded->bytes.length == 0)
        return;
    buffer_add(&copy, recorded->bytes);
    while (changes.length > 0) {
        size_t high = take_byte(&changes);
        size_t place = (high << 8 | take_byte(&changes)) % recorded->bytes.length;
        copy.memory[place] = (char)take_byte(&changes);
    }
    if (packet_read(buffer_slice(&copy), &packet) && packet.kind == PACKET_STREAM) {
        packet.body = records_of(buffer_slice(&copy));
        replay_send(replay, packet, 0, slice_of(""));
    }
    actor_receive(&replay->actor, buffer_slice(&copy));
    buffer_free(&copy);
}

static void send_piece(struct replay *replay, enum piece_kind kind, struct slice bytes)
{
    struct buffer record = {0};
    struct packet packet = {.kind = kind == PIECE_GOSSIP ? take_byte(&bytes) % 16U : PACKET_STREAM,
                            .version = WIRE_VERSION,
                            .from = boot_of(!replay->actor.role),
                            .to = boot_of(replay->actor.role),
                            .now_ms = cluster_now_ms(replay->actor.keyspace.cluster)};
    packet.clock = packet.now_ms << CLOCK_COUNTER_BITS;
    size_t mark = record_begin(&record, kind == PIECE_REQUEST ? RECORD_REQUEST : take_byte(&bytes));
    buffer_add(&record, bytes);
    record_end(&record, mark);
    packet.body = kind == PIECE_BYTES ? bytes : buffer_slice(&record);
    if (kind == PIECE_REQUEST)
        ask_as_cli(&packet);
    else
        replay_send(replay, packet, 0, slice_of(""));
    buffer_free(&record);
}

static void play_piece(struct replay *replay, enum piece_kind kind, struct slice bytes)
{
    struct keyspace *keyspace = &replay->actor.keyspace;
    if (kind == PIECE_PACKET)
        actor_receive(&replay->actor, bytes);
    else if (kind == PIECE_RECORDED)
        send_changed(replay, bytes);
    else if (kind == PIECE_PAUSE)
        keyspace_advance(keyspace,
                         cluster_now_ms(keyspace->cluster) + (uint64_t)50 * take_byte(&bytes));
    else
        send_piece(replay, kind, bytes);
    replay_turn(replay);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice rest = {(const char *)data, size};
    struct replay replay;
    uint8_t start = take_byte(&rest);
    replay_open(&replay, start % ROLE_COUNT, false);
    replay_until(&replay, STORY_END_MS - (uint64_t)(start / ROLE_COUNT % 48) * STORY_STEP_MS);
    for (int count = 0; count < PIECES_MAX && rest.length > 0; count++) {
        enum piece_kind kind = take_byte(&rest) % PIECE_KINDS;
        size_t length = take_byte(&rest);
        struct slice bytes = {rest.data, MIN(length, rest.length)};
        rest = slice_from(rest, bytes.length);
        play_piece(&replay, kind, bytes);
    }
    replay_close(&replay);
    return 0;
}
