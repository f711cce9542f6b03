/* The records that carry items and arcs from one store to another. docs/wire.md has their fields.
 */
#include "cluster/replication/internal.h"

#define VERSION_MAX INT64_MAX

void send_arcs(struct peer *peer, unsigned type, unsigned mode, struct arcs arcs)
{
    if (arcs_empty(arcs))
        return;
    size_t mark = record_begin(&peer->stream.out, type);
    pack_uint(&peer->stream.out, mode);
    arcs_pack(&peer->stream.out, arcs);
    record_end(&peer->stream.out, mark);
}

bool read_arcs(struct replication *self, struct reader *fields, unsigned *mode, struct arcs *arcs)
{
    *mode = (unsigned)read_uint_max(fields, UINT8_MAX);
    *arcs = arcs_read(self->pool, fields);
    return !fields->failed;
}

void pack_key(struct buffer *out, const struct key *key)
{
    pack_uint(out, key->database);
    pack_bytes(out, key->bytes);
}

/* Positions are worked out again, never taken on trust: the store relies on them. */
bool read_key(struct replication *self, struct reader *fields, struct key *key)
{
    key->database = (uint8_t)read_uint_max(fields, DATABASE_COUNT - 1);
    key->bytes = read_bytes(fields);
    if (fields->failed || key->bytes.length > KEY_BYTES_MAX)
        return false;
    store_prepare(self->store, key);
    return true;
}

static void write_fields(struct peer *peer, const struct entry *entry, enum put_cause cause)
{
    struct buffer *out = &peer->stream.out;
    pack_key(out, &entry->key);
    pack_uint(out, entry->version);
    pack_uint(out, entry->type);
    stream_pack_value(&peer->stream, entry->value, peer->window_bytes);
    pack_int(out, entry->expires_ms);
    pack_uint(out, entry->flags);
    pack_uint(out, cause);
    pack_uint(out, entry->token);
    pack_uint(out, entry->meta & META_COPIED);
}

/* Zeroes are left out, unless more fields follow. */
static void write_origin(struct buffer *out, const struct entry *entry, bool is_last)
{
    if (entry->origin != 0 || !is_last)
        pack_uint(out, entry->origin);
    if (entry->has_displaced || !is_last)
        pack_uint(out, entry->has_displaced);
}

bool peer_knows_key(const struct peer *peer, const struct key *key)
{
    return key->database != LOCK_DATABASE || (peer->member->features & FEATURE_RECENT_ITEMS);
}

bool is_fresh_lock(const struct replication *self, const struct entry *entry)
{
    enum {
        FRESH_MS = 30000
    };
    return entry->key.database == LOCK_DATABASE && entry->type != ENTRY_TOMBSTONE &&
           (entry->version >> CLOCK_COUNTER_BITS) + FRESH_MS > clock_cluster_ms(self->clock);
}

void send_entry(struct peer *peer, unsigned type, const struct entry *entry, enum put_cause cause)
{
    if (!peer_knows_key(peer, &entry->key))
        return;
    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, type);
    write_fields(peer, entry, cause);
    write_origin(out, entry, entry->restated_from == 0);
    if (entry->restated_from != 0)
        pack_uint(out, entry->restated_from);
    stream_end_record(&peer->stream, mark);
}

void send_patch(struct peer *peer, const struct patch *patch)
{
    struct buffer *out = &peer->stream.out;
    struct entry entry = patch->entry;
    entry.value = patch->splices;
    size_t mark = record_begin(out, RECORD_PATCH);
    write_fields(peer, &entry, PUT_LIVE);
    pack_uint(out, patch->base);
    pack_uint(out, patch->entry.value.length);
    write_origin(out, &entry, !patch->is_rename);
    if (patch->is_rename)
        pack_key(out, &patch->source);
    stream_end_record(&peer->stream, mark);
}

static bool read_fields(struct replication *self, const struct peer *peer, struct reader *fields,
                        struct entry *entry, enum put_cause *cause)
{
    if (!read_key(self, fields, &entry->key))
        return false;
    entry->version = read_uint_max(fields, VERSION_MAX);
    uint64_t type = read_uint(fields);
    entry->value = read_bytes(fields);
    entry->expires_ms = (int64_t)read_uint_max(fields, DEADLINE_MS_MAX);
    entry->flags = (uint32_t)read_uint_max(fields, UINT32_MAX);
    *cause = read_uint(fields) == PUT_HANDOFF ? PUT_HANDOFF : PUT_LIVE;
    entry->token = read_uint_max(fields, VERSION_MAX);
    entry->meta = (uint8_t)(read_uint(fields) & META_COPIED);
    entry->restated_from = entry->idle_s = 0;
    if (fields->failed || entry->value.length > VALUE_BYTES_MAX)
        return false;

    /* Of a type from a later release, we can keep only that the key's older values are void. */
    entry->type = (uint8_t)(type <= ENTRY_TYPE_LAST ? type : ENTRY_TOMBSTONE);
    if (entry->type == ENTRY_TOMBSTONE)
        *entry = entry_tombstone(entry);
    if (entry->expires_ms != 0)
        entry->expires_ms = deadline_shift(entry->expires_ms, -peer->offset.ms);
    self->counts.keys_received += *cause == PUT_HANDOFF && entry->type != ENTRY_TOMBSTONE;
    if (entry->version > self->clock->latest)
        clock_hear(self->clock, entry->version);
    return true;
}

static void read_origin(struct reader *fields, struct entry *entry)
{
    uint64_t origin = reader_more(fields) ? read_later_uint(fields) : 0;
    entry->origin = origin < entry_token(entry) ? origin : 0;
    entry->has_displaced =
        reader_more(fields) && read_later_uint(fields) == 1 && entry->origin != 0;
}

bool read_entry(struct replication *self, const struct peer *peer, struct reader *fields,
                struct entry *entry, enum put_cause *cause)
{
    if (!read_fields(self, peer, fields, entry, cause))
        return false;
    read_origin(fields, entry);
    uint64_t restated_from = reader_more(fields) ? read_later_uint(fields) : 0;
    entry->restated_from = restated_from < entry->version ? restated_from : 0;
    return true;
}

bool read_patch(struct replication *self, const struct peer *peer, struct reader *fields,
                struct patch *patch)
{
    struct entry *entry = &patch->entry;
    if (!read_fields(self, peer, fields, entry, &(enum put_cause){PUT_LIVE}))
        return false;
    patch->base = read_uint(fields);
    patch->splices = entry->value;
    patch->is_spliced = false;
    entry->value.length = read_uint_max(fields, VALUE_BYTES_MAX);
    read_origin(fields, entry);
    /* A last field that is no key is ignored, like any that is not known. */
    struct reader rest = *fields;
    patch->is_rename = reader_more(&rest) && read_key(self, &rest, &patch->source);
    return !fields->failed;
}

void send_watermark(struct peer *peer, unsigned type, struct arc piece, uint64_t version)
{
    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, type);
    pack_uint(out, piece.first);
    pack_uint(out, piece.last);
    pack_uint(out, version);
    record_end(out, mark);
}

bool read_watermark(struct replication *self, struct reader *fields, struct arc *piece,
                    uint64_t *version)
{
    piece->first = (uint32_t)read_uint_max(fields, UINT32_MAX);
    piece->last = (uint32_t)read_uint_max(fields, store_part_end(self->store, piece->first));
    *version = read_uint_max(fields, VERSION_MAX);
    return !fields->failed && piece->first <= piece->last;
}
