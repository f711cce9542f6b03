/* The records that carry items from one store to another, and sending them to followers. */
#include "cluster/internal.h"

#define VERSION_MAX INT64_MAX

void copies_write_key(struct buffer *out, const struct key *key)
{
    pack_uint(out, key->database);
    pack_bytes(out, key->bytes);
}

/* Positions are worked out again, never taken on trust: the store relies on them. */
bool copies_read_key(struct cluster *cluster, struct reader *fields, struct key *key)
{
    key->database = (uint8_t)read_uint_max(fields, DATABASE_COUNT - 1);
    key->bytes = read_bytes(fields);
    if (fields->failed || key->bytes.length > KEY_BYTES_MAX)
        return false;
    store_prepare(cluster->store, key);
    return true;
}

void copies_write_entry(struct peer *peer, unsigned type, const struct entry *entry,
                        enum put_cause cause)
{
    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, type);
    copies_write_key(out, &entry->key);
    pack_uint(out, entry->version);
    pack_uint(out, entry->type);
    pack_bytes(out, entry->value);
    pack_int(out, entry->expires_ms);
    pack_uint(out, entry->flags);
    pack_uint(out, cause);
    pack_uint(out, entry->token);
    pack_uint(out, entry->marks & MARKS_COPIED);
    record_end(out, mark);
}

bool copies_read_entry(struct cluster *cluster, const struct peer *peer, struct reader *fields,
                       struct entry *entry)
{
    if (!copies_read_key(cluster, fields, &entry->key))
        return false;
    entry->version = read_uint_max(fields, VERSION_MAX);
    uint64_t type = read_uint(fields);
    entry->value = read_bytes(fields);
    entry->expires_ms = (int64_t)read_uint_max(fields, DEADLINE_MS_MAX);
    entry->flags = (uint32_t)read_uint_max(fields, UINT32_MAX);
    bool is_handoff = read_uint(fields) == PUT_HANDOFF;
    entry->token = read_uint_max(fields, VERSION_MAX);
    entry->marks = (uint8_t)(read_uint(fields) & MARKS_COPIED);
    entry->idle_s = 0;
    if (fields->failed || entry->value.length > VALUE_BYTES_MAX)
        return false;

    /* Of a type from a later release, we can keep only that the key's older values are void. */
    entry->type = (uint8_t)(type <= ENTRY_TYPE_LAST ? type : ENTRY_TOMBSTONE);
    if (entry->type == ENTRY_TOMBSTONE)
        *entry = (struct entry){.key = entry->key, .version = entry->version};
    if (entry->expires_ms != 0)
        entry->expires_ms = deadline_shift(entry->expires_ms, -peer->offset.ms);
    cluster->status.keys_received += is_handoff && entry->type != ENTRY_TOMBSTONE;
    if (entry->version > cluster->clock.latest)
        clock_hear(&cluster->clock, entry->version);
    return true;
}

void copies_write_watermark(struct peer *peer, unsigned type, struct arc piece, uint64_t version)
{
    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, type);
    pack_uint(out, piece.first);
    pack_uint(out, piece.last);
    pack_uint(out, version);
    record_end(out, mark);
}

bool copies_read_watermark(struct cluster *cluster, struct reader *fields, struct arc *piece,
                           uint64_t *version)
{
    piece->first = (uint32_t)read_uint_max(fields, UINT32_MAX);
    piece->last = (uint32_t)read_uint_max(fields, store_part_end(cluster->store, piece->first));
    *version = read_uint_max(fields, VERSION_MAX);
    return !fields->failed && piece->first <= piece->last;
}

void cluster_replicate(struct cluster *cluster, const struct entry *entry)
{
    const struct duty *duty = duty_at(cluster, entry->key.position);
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        copies_write_entry(peer, RECORD_PUT, entry, PUT_LIVE);
        serving_await_replica(cluster, peer);
    }
}

void copies_spread_entry(struct cluster *cluster, const struct entry *entry,
                         const struct peer *from)
{
    const struct duty *duty = duty_at(cluster, entry->key.position);
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        if (peer == from)
            continue;
        if (is_congested(cluster, peer)) {
            feed_send_again(cluster, peer, entry->key.position);
            continue;
        }
        copies_write_entry(peer, RECORD_PUT, entry, PUT_LIVE);
        peer->feed.merged_until = stream_await(&peer->stream);
    }
}

/* A watermark is true only of a copy that has all the items. The others get it with those. */
void copies_spread_watermark(struct cluster *cluster, struct arc piece, uint64_t version)
{
    FOR_EACH_PEER (peer, cluster) {
        if (arcs_empty(arcs_both(&cluster->pool, arcs_of(&piece), peer->feed.sent)))
            continue;
        copies_write_watermark(peer, RECORD_WATERMARK, piece, version);
        peer->feed.merged_until = stream_await(&peer->stream);
    }
}

void cluster_evicted(struct cluster *cluster, const struct key *key, uint64_t version)
{
    const struct duty *duty = duty_at(cluster, key->position);
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct buffer *out = &follower_at(cluster, duty, i)->stream.out;
        size_t mark = record_begin(out, RECORD_DROP);
        copies_write_key(out, key);
        pack_uint(out, version);
        record_end(out, mark);
    }
}

void cluster_found_hot(struct cluster *cluster, const struct key *key)
{
    const struct duty *duty = duty_at(cluster, key->position);
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        if (is_congested(cluster, peer))
            continue;
        size_t mark = record_begin(&peer->stream.out, RECORD_HOT);
        copies_write_key(&peer->stream.out, key);
        record_end(&peer->stream.out, mark);
    }
}
