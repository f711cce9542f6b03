#include "node/commit/items.h"

void key_term_write(struct buffer *out, const struct key *key, uint64_t number)
{
    pack_uint(out, key->database);
    pack_bytes(out, key->bytes);
    pack_uint(out, number);
}

uint64_t key_term_read(struct reader *reader, struct key *key)
{
    key->database = (uint8_t)read_uint_max(reader, CLIENT_DATABASES - 1);
    key->bytes = read_bytes(reader);
    return read_uint(reader);
}

void item_write(struct buffer *out, const struct entry *entry, int64_t base_ms, size_t bytes_max)
{
    key_term_write(out, &entry->key, entry->value.length);
    pack_uint(out, entry->type);
    if (entry->type == ENTRY_TOMBSTONE)
        return;
    pack_bytes(out, entry->value.length <= bytes_max ? entry->value : slice_of(""));
    pack_uint(out, entry->token);
    pack_uint(out, entry->origin);
    pack_uint(out, entry->flags);
    pack_uint(out, entry->meta & META_COPIED);
    pack_uint(out, entry->expires_ms != 0);
    if (entry->expires_ms != 0)
        pack_int(out, entry->expires_ms - base_ms);
}

size_t item_read(struct reader *reader, const struct store *store, int64_t base_ms,
                 struct entry *entry)
{
    *entry = (struct entry){0};
    size_t length = key_term_read(reader, &entry->key);
    entry->type = (uint8_t)read_uint_max(reader, ENTRY_TYPE_LAST);
    store_prepare(store, &entry->key);
    if (entry->type == ENTRY_TOMBSTONE)
        return 0;
    entry->value = read_bytes(reader);
    entry->token = read_uint_max(reader, INT64_MAX);
    entry->origin = read_uint_max(reader, INT64_MAX);
    entry->flags = (uint32_t)read_uint_max(reader, UINT32_MAX);
    entry->meta = (uint8_t)read_uint_max(reader, META_COPIED);
    if (read_uint(reader) != 0)
        entry->expires_ms = deadline_shift(base_ms, read_int(reader));
    if (entry->key.bytes.length > KEY_BYTES_MAX)
        reader_fail(reader);
    return length;
}
