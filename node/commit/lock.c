#include "node/commit/lock.h"

#include <endian.h>

#include "node/ops/ops.h"

/* Replication corrects an item's deadline for the difference between members' clocks. So `base_ms`
 * is kept as the lock's deadline, and a century is added so that this never comes. */
#define CENTURY_MS (INT64_C(36525) * 24 * 3600 * 1000)

struct key lock_key(const struct store *store, uint32_t position, struct lock_name *name)
{
    memcpy(name->bytes, &(uint32_t){htole32(position)}, sizeof name->bytes);
    struct key key = {{name->bytes, sizeof name->bytes}, .database = LOCK_DATABASE};
    store_prepare_cold(store, &key);
    return key;
}

bool lock_find(struct store *store, const struct key *key, struct lock *lock)
{
    struct entry entry;
    if (!store_is_locked(store, key->position) || !store_peek(store, key, &entry))
        return false;
    struct reader reader = reader_of(entry.value);
    lock->attempt.boot = read_uint(&reader);
    lock->attempt.birth = read_uint(&reader);
    lock->round = (uint32_t)read_uint_max(&reader, UINT32_MAX);
    lock->home = (uint32_t)read_uint_max(&reader, UINT32_MAX);
    lock->form = (uint8_t)read_uint_max(&reader, UINT8_MAX);
    lock->intent = read_bytes(&reader);
    lock->commit_version = read_uint_max(&reader, entry.version);
    lock->positions = read_bytes(&reader);
    lock->base_ms = entry.expires_ms - CENTURY_MS;
    if (reader.failed)
        *lock = (struct lock){0};
    return true;
}

void lock_write(struct keyspace *keyspace, const struct key *key, const struct lock *lock)
{
    struct buffer *out = &keyspace->answer;
    buffer_clear(out);
    pack_uint(out, lock->attempt.boot);
    pack_uint(out, lock->attempt.birth);
    pack_uint(out, lock->round);
    pack_uint(out, lock->home);
    pack_uint(out, lock->form);
    pack_bytes(out, lock->intent);
    pack_uint(out, lock->commit_version);
    pack_bytes(out, lock->positions);
    keyspace->oldest_read = UINT64_MAX;
    ops_write(keyspace,
              &(struct entry){.key = *key,
                              .type = ENTRY_STRING,
                              .value = buffer_slice(out),
                              .expires_ms = deadline_shift(lock->base_ms, CENTURY_MS)},
              &(struct result){0});
    buffer_clear(out);
    buffer_trim(out);
}

void lock_erase(struct keyspace *keyspace, const struct key *key)
{
    ops_erase(keyspace, key, &(struct result){0});
}

void lock_disown(struct keyspace *keyspace, const struct key *key)
{
    struct entry entry;
    if (store_peek(keyspace->store, key, &entry))
        ops_write(keyspace, &(struct entry){.key = *key, .token = entry_token(&entry) - 1},
                  &(struct result){0});
}
