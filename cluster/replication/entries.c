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

static void write_fields(struct buffer *out, const struct entry *entry, enum put_cause cause)
{
    copies_write_key(out, &entry->key);
    pack_uint(out, entry->version);
    pack_uint(out, entry->type);
    pack_bytes(out, entry->value);
    pack_int(out, entry->expires_ms);
    pack_uint(out, entry->flags);
    pack_uint(out, cause);
    pack_uint(out, entry->token);
    pack_uint(out, entry->marks & MARKS_COPIED);
}

static void end_entry(struct buffer *out, size_t mark, const struct entry *entry)
{
    if (entry->origin != 0)
        pack_uint(out, entry->origin);
    record_end(out, mark);
}

void copies_write_entry(struct peer *peer, unsigned type, const struct entry *entry,
                        enum put_cause cause)
{
    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, type);
    write_fields(out, entry, cause);
    end_entry(out, mark, entry);
}

void copies_write_patch(struct peer *peer, const struct patch *patch)
{
    struct buffer *out = &peer->stream.out;
    struct entry entry = patch->entry;
    entry.value = patch->splices;
    size_t mark = record_begin(out, RECORD_PATCH);
    write_fields(out, &entry, PUT_LIVE);
    pack_uint(out, patch->base);
    pack_uint(out, patch->entry.value.length);
    end_entry(out, mark, &entry);
}

static bool read_fields(struct cluster *cluster, const struct peer *peer, struct reader *fields,
                        struct entry *entry, enum put_cause *cause)
{
    if (!copies_read_key(cluster, fields, &entry->key))
        return false;
    entry->version = read_uint_max(fields, VERSION_MAX);
    uint64_t type = read_uint(fields);
    entry->value = read_bytes(fields);
    entry->expires_ms = (int64_t)read_uint_max(fields, DEADLINE_MS_MAX);
    entry->flags = (uint32_t)read_uint_max(fields, UINT32_MAX);
    *cause = read_uint(fields) == PUT_HANDOFF ? PUT_HANDOFF : PUT_LIVE;
    entry->token = read_uint_max(fields, VERSION_MAX);
    entry->marks = (uint8_t)(read_uint(fields) & MARKS_COPIED);
    entry->idle_s = 0;
    if (fields->failed || entry->value.length > VALUE_BYTES_MAX)
        return false;

    /* Of a type from a later release, we can keep only that the key's older values are void. */
    entry->type = (uint8_t)(type <= ENTRY_TYPE_LAST ? type : ENTRY_TOMBSTONE);
    if (entry->type == ENTRY_TOMBSTONE)
        *entry =
            (struct entry){.key = entry->key, .version = entry->version, .token = entry->token};
    if (entry->expires_ms != 0)
        entry->expires_ms = deadline_shift(entry->expires_ms, -peer->offset.ms);
    cluster->status.keys_received += *cause == PUT_HANDOFF && entry->type != ENTRY_TOMBSTONE;
    if (entry->version > cluster->clock.latest)
        clock_hear(&cluster->clock, entry->version);
    return true;
}

static void read_origin(struct reader *fields, struct entry *entry)
{
    uint64_t origin = reader_more(fields) ? read_later_uint(fields) : 0;
    entry->origin = origin < entry_token(entry) ? origin : 0;
}

bool copies_read_entry(struct cluster *cluster, const struct peer *peer, struct reader *fields,
                       struct entry *entry, enum put_cause *cause)
{
    if (!read_fields(cluster, peer, fields, entry, cause))
        return false;
    read_origin(fields, entry);
    return true;
}

bool copies_read_patch(struct cluster *cluster, const struct peer *peer, struct reader *fields,
                       struct patch *patch)
{
    struct entry *entry = &patch->entry;
    if (!read_fields(cluster, peer, fields, entry, &(enum put_cause){PUT_LIVE}))
        return false;
    patch->base = read_uint(fields);
    patch->splices = entry->value;
    entry->value.length = read_uint_max(fields, VALUE_BYTES_MAX);
    read_origin(fields, entry);
    return !fields->failed;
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

/* With no `patch`, the whole entry is sent. */
static void replicate(struct cluster *cluster, const struct entry *entry, const struct patch *patch)
{
    const struct duty *duty = duty_at(cluster, entry->key.position);
    if (duty->follower_count > 0 && (patch == NULL || patch->is_resized))
        tentative_count(cluster, entry);
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        bool is_tentative = !cluster->serving.is_grouping &&
                            tentative_is_needed(cluster, peer, entry->key.position);
        size_t mark = is_tentative ? record_begin(&peer->stream.out, RECORD_TENTATIVE) : 0;
        if (patch != NULL)
            copies_write_patch(peer, patch);
        else
            copies_write_entry(peer, RECORD_PUT, entry, PUT_LIVE);
        if (is_tentative)
            record_end(&peer->stream.out, mark);
        serving_await_replica(cluster, peer);
        if (is_tentative)
            tentative_begin(cluster, peer, entry->key.position);
    }
}

void cluster_replicate(struct cluster *cluster, const struct entry *entry)
{
    replicate(cluster, entry, NULL);
}

void cluster_replicate_patch(struct cluster *cluster, const struct patch *patch)
{
    replicate(cluster, &patch->entry, patch);
}

void copies_restate(struct cluster *cluster, struct entry *entry, struct buffer *value)
{
    /* The entry may point into the store, where making room moves it. */
    buffer_clear(value);
    buffer_add(value, entry->value);
    entry->value = buffer_slice(value);
    entry->token = entry_token(entry);
    entry->version = cluster_next_version(cluster);
    store_merge(cluster->store, entry, false);
}

void copies_spread_entry(struct cluster *cluster, const struct entry *entry,
                         const struct peer *from)
{
    const struct duty *duty = duty_at(cluster, entry->key.position);
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        if (peer == from)
            continue;
        if (is_congested(cluster, peer) || !room_holds(peer, entry_bytes(entry))) {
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
