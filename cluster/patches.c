/* Replicating a change to part of an item, so that it costs the change and not the item. A follower
 * that lacks the version that it builds on says so, and is sent the whole item. */
#include "cluster/internal.h"

void cluster_replicate_patch(struct cluster *cluster, const struct patch *patch)
{
    const struct duty *duty = duty_at(cluster, patch->entry.key.position);
    struct entry entry = patch->entry;
    entry.value = patch->splices;
    for (size_t i = 0; i < duty->follower_count; i++) {
        struct peer *peer = follower_at(cluster, duty, i);
        struct buffer *out = &peer->stream.out;
        size_t mark = buffer_length(out);
        copies_write_entry(peer, RECORD_PATCH, &entry, PUT_LIVE);
        pack_uint(out, patch->base);
        pack_uint(out, patch->entry.value.length);
        record_end(out, mark);
        serving_await_replica(cluster, peer);
    }
}

bool patches_on_patch(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct patch patch;
    struct entry *entry = &patch.entry;
    if (!copies_read_entry(cluster, peer, fields, entry))
        return false;
    patch.base = read_uint(fields);
    patch.splices = entry->value;
    entry->value.length = read_uint_max(fields, VALUE_BYTES_MAX);
    if (fields->failed || !follower_heeds(peer, entry->key.position))
        return !fields->failed;

    struct entry old;
    bool is_there = store_find(cluster->store, &entry->key, &old);
    if (is_there && old.version >= entry->version)
        return true;
    if (is_there && old.value.length != entry->value.length)
        store_make_room(cluster->store, entry->key.bytes.length + entry->value.length);
    if (entry->type != ENTRY_TOMBSTONE && store_patch(cluster->store, &patch))
        return true;
    size_t mark = record_begin(&peer->stream.out, RECORD_LACK);
    copies_write_key(&peer->stream.out, &entry->key);
    pack_uint(&peer->stream.out, entry->version);
    record_end(&peer->stream.out, mark);
    return true;
}

bool patches_on_lack(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct feed *feed = &peer->feed;
    struct key key;
    struct entry entry;
    if (!copies_read_key(cluster, fields, &key))
        return false;
    uint64_t version = read_uint(fields);
    /* Every patch that was on its way draws a LACK, and one item answers them all. */
    size_t place = key.hash % REPAIRS_REMEMBERED;
    bool is_answered = feed->repaired_keys[place] == key.hash && feed->repairs[place] >= version;
    if (is_answered || !arcs_contain(feed->following, key.position) ||
        !store_find(cluster->store, &key, &entry))
        return !fields->failed;
    feed->repaired_keys[place] = key.hash;
    feed->repairs[place] = entry.version;
    if (is_congested(cluster, peer) && !arcs_contain(feed->confirmed, key.position)) {
        feed_send_again(cluster, peer, key.position);
    } else {
        copies_write_entry(peer, RECORD_PUT, &entry, PUT_LIVE);
        feed->repaired_until = stream_await(&peer->stream);
    }
    return !fields->failed;
}
