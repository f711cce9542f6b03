/* The table of what every member's clients want, and finding who wants a message or a change.
 *
 *   INTEREST (kind, name, how many of the sender's clients hold it) ──> every peer
 *
 * Each member has the whole table, so the smallest member's limit on it holds for all. */
#include "cluster/messaging/internal.h"

#include "common/glob.h"

enum {
    INTERESTS_DIVISOR = 16, /* of the memory */
    /* Members admit interests without asking each other, and a small one may join late. Beyond so
     * many times its limit, a member stops listing a peer's, and sends it everything. */
    OVERRUN_FACTOR = 2,
};

size_t interests_bytes_max(const struct messaging *self)
{
    return self->memory_bytes / INTERESTS_DIVISOR;
}

static size_t interests_bytes(const struct messaging *self)
{
    size_t bytes = 0;
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++)
        bytes += self->interests[kind].bytes;
    return bytes;
}

const struct name_table *messaging_interests(const struct messaging *self, enum interest_kind kind)
{
    return &self->interests[kind];
}

enum status messaging_admit_interest(const struct messaging *self, enum interest_kind kind,
                                     struct slice name)
{
    const struct name_table *table = &self->interests[kind];
    size_t bytes_max = interests_bytes_max(self);
    if (name.length > (kind == INTEREST_PATTERN ? PATTERN_BYTES_MAX : KEY_BYTES_MAX))
        return STATUS_NAME_TOO_LONG;
    if (name_table_find(table, name) != NULL)
        return STATUS_OK;
    if ((kind == INTEREST_PATTERN && table->count >= INTEREST_PATTERNS_MAX) ||
        (kind == INTEREST_PREFIX && table->count >= INTEREST_PREFIXES_MAX))
        return STATUS_TOO_MANY_PATTERNS;
    FOR_EACH_PEER (peer, self->streams) {
        const struct contact *contact = contact_of(self, peer);
        if (contact->has_greeted)
            bytes_max = MIN(bytes_max, contact->interest_bytes_max);
    }
    return interests_bytes(self) + name_cost(name) > bytes_max ? STATUS_TOO_MANY_INTERESTS
                                                               : STATUS_OK;
}

/* Returns the count that it replaces. */
static uint64_t note(struct name_table *table, struct slice text, member_id id, uint64_t count)
{
    struct name_entry *name = name_table_find(table, text);
    struct holder *holder = name_holder(name, id);
    uint64_t before = holder != NULL ? holder->value : 0;
    if (count > 0)
        (holder != NULL ? holder : name_table_hold(table, text, id))->value = count;
    else if (holder != NULL)
        name_table_release(table, name, holder);
    return before;
}

static void send_interest(struct messaging *self, struct contact *contact, size_t kind,
                          struct slice name, uint64_t count)
{
    size_t mark = outbox_begin(contact, RECORD_INTEREST);
    pack_uint(&contact->outbox, kind);
    pack_bytes(&contact->outbox, name);
    pack_uint(&contact->outbox, count);
    outbox_end(self, contact, mark);
}

void messaging_set_interest(struct messaging *self, enum interest_kind kind, struct slice name,
                            uint64_t count)
{
    uint64_t before = note(&self->interests[kind], name, self->local->id, count);
    if (kind != INTEREST_PREFIX)
        self->own_subscriptions += (size_t)(count > 0) - (before > 0);
    FOR_EACH_PEER (peer, self->streams) {
        if (contact_of(self, peer)->was_greeted)
            send_interest(self, contact_of(self, peer), kind, name, count);
    }
}

void interests_send_all(struct messaging *self, struct contact *contact)
{
    for (size_t kind = 0; kind < INTEREST_KIND_COUNT; kind++) {
        for (const struct name_entry *name = self->interests[kind].first; name != NULL;
             name = name->next) {
            const struct holder *own = name_holder(name, self->local->id);
            if (own != NULL)
                send_interest(self, contact, kind, name_text(name), own->value);
        }
    }
}

bool interests_on_record(struct messaging *self, struct contact *contact, struct reader *fields)
{
    member_id id = contact->peer->member->id;
    uint64_t kind = read_uint(fields);
    struct slice name = read_bytes(fields);
    uint64_t count = read_uint_max(fields, UINT32_MAX);
    if (fields->failed || name.length > KEY_BYTES_MAX)
        return false;
    if (kind >= INTEREST_KIND_COUNT)
        return true;
    struct name_table *table = &self->interests[kind];
    if (count > 0 && interests_bytes(self) / OVERRUN_FACTOR > interests_bytes_max(self) &&
        name_holder(name_table_find(table, name), id) == NULL)
        contact->wants_all = self->has_unlisted_interests = true;
    else
        note(table, name, id, count);
    return true;
}

void interests_forget(struct messaging *self, member_id id)
{
    for (struct name_table *table = self->interests; table < self->interests + INTEREST_KIND_COUNT;
         table++) {
        for (struct name_entry *name = table->first, *next; name != NULL; name = next) {
            struct holder *holder = name_holder(name, id);
            next = name->next;
            if (holder != NULL)
                name_table_release(table, name, holder);
        }
    }
}

static void add_match(struct messaging *self, struct contact *contact)
{
    if (contact == NULL || contact->last_match == self->match_number)
        return;
    contact->last_match = self->match_number;
    buffer_append(&self->matches, &contact, sizeof(struct contact *));
}

static void start_matching(struct messaging *self)
{
    self->match_number++;
    buffer_clear(&self->matches);
    if (!self->has_unlisted_interests)
        return;
    FOR_EACH_PEER (peer, self->streams) {
        if (contact_of(self, peer)->wants_all)
            add_match(self, contact_at(self, peer->member->id));
    }
}

/* Returns how many clients hold it. */
static int64_t add_holders(struct messaging *self, const struct name_entry *name)
{
    for (size_t i = 0; name != NULL && i < name->holder_count; i++)
        add_match(self, contact_at(self, name->holders[i].id));
    return (int64_t)name_total(name);
}

bool interests_match_message(struct messaging *self, const struct message *message, int64_t *count)
{
    size_t steps_left = MATCHING_STEPS_MAX;
    start_matching(self);
    *count = add_holders(self, name_table_find(&self->interests[message->kind], message->channel));
    if (message->kind != INTEREST_CHANNEL)
        return true;
    for (const struct name_entry *pattern = self->interests[INTEREST_PATTERN].first;
         pattern != NULL; pattern = pattern->next) {
        if (glob_matches_spending(name_text(pattern), message->channel, &steps_left) ||
            steps_left == 0)
            *count += add_holders(self, pattern);
    }
    self->matching_steps += MATCHING_STEPS_MAX - steps_left;
    return steps_left > 0;
}

void interests_match_key(struct messaging *self, struct slice key)
{
    start_matching(self);
    for (const struct name_entry *prefix = self->interests[INTEREST_PREFIX].first; prefix != NULL;
         prefix = prefix->next) {
        if (slice_starts_with(key, name_text(prefix)))
            add_holders(self, prefix);
    }
}

struct contact *interests_match_at(const struct messaging *self, size_t index)
{
    struct contact *const *found = (const void *)self->matches.memory;
    return index < buffer_length(&self->matches) / sizeof(struct contact *) ? found[index] : NULL;
}
