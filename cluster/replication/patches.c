/* Replicating a change to part of an item, so that it costs the change and not the item. A follower
 * that lacks the version that it builds on says so, and is sent the whole item. */
#include "cluster/internal.h"

bool patches_on_patch(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct patch patch;
    struct entry *entry = &patch.entry;
    if (!copies_read_patch(cluster, peer, fields, &patch))
        return false;
    peer->source.latest = MAX(peer->source.latest, entry->version);
    if (!follower_heeds(peer, entry->key.position))
        return true;

    struct entry old;
    bool is_there = store_find(cluster->store, &entry->key, &old);
    if (is_there && old.version >= entry->version)
        return true;
    if (is_there && old.value.length != entry->value.length)
        store_make_room(cluster->store, entry_bytes(entry));
    if (entry->type != ENTRY_TOMBSTONE && store_patch(cluster->store, &patch))
        return true;
    size_t mark = record_begin(&peer->stream.out, RECORD_LACK);
    copies_write_key(&peer->stream.out, &entry->key);
    pack_uint(&peer->stream.out, entry->version);
    record_end(&peer->stream.out, mark);
    stream_add_caveat(&peer->stream);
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
    if ((is_congested(cluster, peer) || !room_holds(peer, entry_bytes(&entry))) &&
        !arcs_contain(feed->confirmed, key.position)) {
        feed_send_again(cluster, peer, key.position);
    } else {
        copies_write_entry(peer, RECORD_PUT, &entry, PUT_LIVE);
        feed->repaired_until = stream_await(&peer->stream);
    }
    return !fields->failed;
}
