/* Telling members of changes to the keys that this node serves.
 *
 *   OP_TRACK (a key, ahead of the read in its lane) ──>   notes who asked
 *                                                   <──   CHANGE, once, when the key next changes
 *
 * The note stays here when an arc is handed over, so each key in that arc then counts as changed.
 * So does the oldest when the table is full. */
#include "cluster/messaging/internal.h"

enum {
    TRACKED_DIVISOR = 32, /* of the memory */
    SWEPT_PER_STEP = 4096,
};

/* On the wire. */
enum change_reason {
    REASON_READ = 1 << 0,
    REASON_PREFIX = 1 << 1,
};

static void send_change(struct messaging *self, struct contact *contact, struct slice key,
                        uint64_t client, enum change_reason reason)
{
    if (outboxes_are_full(self)) {
        confess(self, contact, reason == REASON_READ ? MISSED_KEYS : MISSED_PREFIXES);
        return;
    }
    size_t mark = outbox_begin(contact, RECORD_CHANGE);
    pack_bytes(&contact->outbox, key);
    pack_uint(&contact->outbox, reason);
    pack_uint(&contact->outbox, client);
    outbox_end(self, contact, mark);
}

/* A client that is not told of its own write may read the key in the same transaction, after the
 * OP_TRACK that went ahead of it. So the note outlasts such a write. */
static void invalidate(struct messaging *self, struct name_entry *key, uint64_t client)
{
    for (size_t i = 0; i < key->holder_count; i++) {
        struct contact *contact = contact_at(self, key->holders[i].id);
        if (contact != NULL)
            send_change(self, contact, name_text(key), client, REASON_READ);
    }
    if (client == 0)
        name_table_remove(&self->tracked, key);
}

enum status messaging_track(struct messaging *self, struct slice key, uint64_t boot)
{
    const struct member *member = membership_find(self->membership, boot);
    if (member == NULL || contact_at(self, member->id) == NULL || key.length > KEY_BYTES_MAX)
        return STATUS_MALFORMED;
    name_table_hold(&self->tracked, key, member->id);
    while (self->tracked.bytes > self->memory_bytes / TRACKED_DIVISOR)
        invalidate(self, self->tracked.first, 0);
    return STATUS_OK;
}

static bool may_have_prefixes(const struct messaging *self)
{
    return self->interests[INTEREST_PREFIX].count > 0 || self->has_unlisted_interests;
}

void messaging_on_change(struct messaging *self, const struct key *key, uint64_t client)
{
    bool has_prefixes = may_have_prefixes(self);
    if ((self->tracked.count == 0 && !has_prefixes) || key->database >= CLIENT_DATABASES)
        return;
    struct name_entry *name = name_table_find(&self->tracked, key->bytes);
    if (name != NULL)
        invalidate(self, name, client);
    if (!has_prefixes || !replication_range_at(self->replication, key->position)->is_served)
        return;
    interests_match_key(self, key->bytes);
    struct contact *contact;
    for (size_t i = 0; (contact = interests_match_at(self, i)) != NULL; i++)
        send_change(self, contact, key->bytes, client, REASON_PREFIX);
}

struct change tracking_read_change(struct reader *fields)
{
    struct change change = {read_bytes(fields)};
    uint64_t reasons = read_uint(fields);
    change.client = read_uint(fields);
    change.was_read = reasons & REASON_READ;
    change.has_prefix = reasons & REASON_PREFIX;
    if (change.key.length > KEY_BYTES_MAX)
        reader_fail(fields);
    return change;
}

/* Nobody lists the keys that have a prefix, and one of them may expire between two servers. */
static void review_served(struct messaging *self)
{
    const struct holdings *held = replication_holdings(self->replication);
    if (held->served_changes == self->served_changes)
        return;
    struct arcs ceased = arcs_minus(self->pool, self->served, held->served);
    self->served_changes = held->served_changes;
    arcs_assign(&self->served, held->served);
    if (arcs_empty(ceased))
        return;
    if (self->tracked.count > 0)
        arcs_add(&self->unswept, ceased);
    if (may_have_prefixes(self))
        confess_to_all(self, MISSED_PREFIXES);
}

static void start_sweep(struct messaging *self)
{
    arcs_assign(&self->sweeping, self->unswept);
    arcs_clear(&self->unswept);
    self->tracked.cursor = self->tracked.first;
}

bool tracking_step(struct messaging *self)
{
    review_served(self);
    if (arcs_empty(self->sweeping) && arcs_empty(self->unswept))
        return false;
    for (size_t left = SWEPT_PER_STEP; left > 0; left--) {
        struct name_entry *name = self->tracked.cursor;
        if (name == NULL) {
            start_sweep(self);
            return !arcs_empty(self->sweeping);
        }
        struct key key = {name_text(name)};
        store_prepare_cold(self->store, &key);
        self->tracked.cursor = name->next;
        if (arcs_contain(self->sweeping, key.position))
            invalidate(self, name, 0);
    }
    return true;
}
