/* First contact, and keeping whole member lists in step.
 *
 *   HELLO (settings, summary) ──> REJECT, or WELCOME (summary, and the list if they differ)
 *                                 ──> MEMBERS (the list), if they still differ
 *
 * The same exchange joins a seed, heals a partition and repairs what gossip missed. */
#include "cluster/membership/internal.h"

#include <inttypes.h>

#include "common/alloc.h"
#include "common/hash.h"
#include "common/random.h"

enum {
    ALONE_AFTER_MS = 3000,
    /* When no seed is serving, they may all have restarted. The rest of their cluster keeps calling
     * their addresses, and needs a moment to get through. */
    FOUNDING_ALONE_MS = 1500,
    FOUNDING_MS = 400,
    SEED_EAGER_MS = 250,
    SEED_ROUTINE_MS = 3000,
    COMPARE_ROUTINE_MS = 5000,
    COMPARE_GAP_MS = 200,
    REVIVAL_INTERVAL_MS = 250,
    /* Longer than it takes to find that the name's holder is dead, as after a move to a new host.
     */
    NAME_PATIENCE_MS = 8000,
    NAME_REFUSAL_LASTS_MS = 1000,
    REASON_BYTES_MAX = 1024,
};

/* On the wire. */
enum reason {
    REASON_SETTINGS,
    REASON_NAME,
};

struct summary {
    uint64_t digest;
    bool is_open;
};

static bool find_record(const struct packet *packet, unsigned wanted, struct reader *fields)
{
    struct reader records = reader_of(packet->body);
    unsigned type;
    while (read_record(&records, &type, fields)) {
        if (type == wanted)
            return true;
    }
    return false;
}

static uint64_t list_digest(const struct membership *self)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < self->live.count; i++)
        digest += mix64(self->live.at[i]->member.boot + self->live.at[i]->member.incarnation);
    return digest;
}

static void write_summary(struct membership *self)
{
    size_t mark = record_begin(&self->out, RECORD_SUMMARY);
    pack_uint(&self->out, list_digest(self));
    pack_uint(&self->out, self->is_open);
    record_end(&self->out, mark);
}

static bool read_summary(const struct packet *packet, struct summary *summary)
{
    struct reader fields;
    if (!find_record(packet, RECORD_SUMMARY, &fields))
        return false;
    summary->digest = read_uint(&fields);
    summary->is_open = read_uint(&fields) != 0;
    return !fields.failed;
}

void joining_hello(struct membership *self, const char *address, uint64_t token)
{
    packet_start(self, (struct packet){.kind = PACKET_HELLO, .token = token});
    size_t mark = record_begin(&self->out, RECORD_SETTINGS);
    pack_text(&self->out, self->identity.cluster);
    pack_text(&self->out, self->identity.ring.hash->name);
    pack_uint(&self->out, self->identity.ring.points);
    pack_uint(&self->out, self->identity.ring.copies);
    record_end(&self->out, mark);
    write_summary(self);
    packet_send(self, address);
}

static void send_list(struct membership *self, struct packet packet, const char *address,
                      bool is_whole)
{
    packet_start(self, packet);
    write_summary(self);
    for (size_t i = 0; is_whole && i < self->by_boot.count; i++)
        rumour_write(&self->out, self->by_boot.at[i]);
    packet_send(self, address);
}

static void complain_once(struct membership *self, enum log_level level, struct buffer *text)
{
    uint64_t hash = hash_xxh3(buffer_slice(text), 0);
    bool is_new = true;
    for (size_t i = 0; i < COUNT_OF(self->complaints); i++)
        is_new &= self->complaints[i] != hash;
    if (is_new) {
        self->complaints[self->complaint_count++ % COUNT_OF(self->complaints)] = hash;
        host_log(self->host, level, "%s", buffer_text(text));
    }
    buffer_free(text);
}

static void compare_text(struct buffer *why, const char *setting, const char *ours,
                         struct slice theirs, const char *const addresses[2])
{
    if (buffer_length(why) == 0 && !slice_equal(slice_of(ours), theirs))
        buffer_printf(why, "\"%s\" is \"%s\" on %s but \"%.*s\" on %s", setting, ours, addresses[0],
                      (int)MIN(theirs.length, NAME_BYTES_MAX), theirs.data, addresses[1]);
}

static void compare_number(struct buffer *why, const char *setting, uint64_t ours, uint64_t theirs,
                           const char *const addresses[2])
{
    if (buffer_length(why) == 0 && ours != theirs)
        buffer_printf(why, "\"%s\" is %" PRIu64 " on %s but %" PRIu64 " on %s", setting, ours,
                      addresses[0], theirs, addresses[1]);
}

/* Leaves `why` empty when the sender is welcome. */
static enum reason examine(const struct membership *self, const struct member *sender,
                           struct reader *settings, struct buffer *why)
{
    const struct identity *ours = &self->identity;
    const char *const addresses[2] = {ours->address, sender->address};
    compare_text(why, "cluster", ours->cluster, read_bytes(settings), addresses);
    compare_text(why, "hash", ours->ring.hash->name, read_bytes(settings), addresses);
    compare_number(why, "points", ours->ring.points, read_uint(settings), addresses);
    compare_number(why, "copies", ours->ring.copies, read_uint(settings), addresses);
    if (buffer_length(why) > 0 || roster_find(self, sender->boot) != NULL)
        return REASON_SETTINGS;

    const struct dossier *holder = roster_live_named(self, sender->name, 0);
    if (holder != NULL && strcmp(holder->member.address, sender->address) != 0 &&
        (self->live.count > 1 || holder->member.started_ms <= sender->started_ms))
        buffer_printf(why, "the name \"%s\" belongs to the live member at %s", sender->name,
                      holder->member.address);
    return REASON_NAME;
}

static void reject(struct membership *self, const struct member *sender, enum reason reason,
                   struct buffer *why)
{
    packet_start(self, (struct packet){.kind = PACKET_REJECT, .to = sender->boot});
    size_t mark = record_begin(&self->out, RECORD_REASON);
    pack_uint(&self->out, reason);
    pack_text(&self->out, buffer_text(why));
    record_end(&self->out, mark);
    packet_send(self, sender->address);

    struct buffer text = {0};
    buffer_printf(&text, "refused %s: %s", sender->address, buffer_text(why));
    complain_once(self, LOG_WARNING, &text);
    buffer_free(why);
}

static struct seed *seed_of(struct membership *self, const struct packet *packet)
{
    bool is_seed = packet->token > 0 && packet->token <= self->identity.seed_count;
    return is_seed ? &self->seeds[packet->token - 1] : NULL;
}

void joining_on_hello(struct membership *self, const struct packet *packet)
{
    struct rumour sender;
    struct reader settings;
    struct summary summary;
    if (!rumour_of_sender(packet, &sender) || !find_record(packet, RECORD_SETTINGS, &settings) ||
        !read_summary(packet, &summary))
        return;
    if (packet->from == self->local->member.boot) {
        struct seed *seed = seed_of(self, packet);
        if (seed != NULL)
            seed->answered = seed->is_self = true;
        return;
    }
    struct buffer why = {0};
    enum reason reason = examine(self, &sender.member, &settings, &why);
    if (buffer_length(&why) > 0) {
        reject(self, &sender.member, reason, &why);
        return;
    }
    clock_hear(self->clock, packet->clock);
    rumours_hear(self, packet->from, packet->body);
    send_list(self,
              (struct packet){.kind = PACKET_WELCOME, .to = packet->from, .token = packet->token},
              sender.member.address, summary.digest != list_digest(self));
}

void joining_on_list(struct membership *self, const struct packet *packet)
{
    struct summary summary;
    const struct dossier *sender = roster_find(self, packet->from);
    if (sender == NULL || !read_summary(packet, &summary))
        return;
    self->is_open |= summary.is_open;
    if (packet->kind != PACKET_WELCOME)
        return;
    struct seed *seed = seed_of(self, packet);
    if (seed != NULL)
        seed->answered = true;
    if (summary.digest != list_digest(self))
        send_list(self, (struct packet){.kind = PACKET_MEMBERS, .to = packet->from},
                  sender->member.address, true);
}

static void note_name_taken(struct membership *self, struct slice why)
{
    if (self->name_taken_ms == 0)
        self->name_taken_ms = now_of(self);
    self->name_refused_ms = now_of(self);
    buffer_clear(&self->name_complaint);
    buffer_add(&self->name_complaint, why);
    buffer_add_text(&self->name_complaint, "; give this node another \"name\"");
    buffer_text(&self->name_complaint);
}

void joining_on_reject(struct membership *self, const struct packet *packet)
{
    struct rumour sender;
    struct reader fields;
    if (!rumour_of_sender(packet, &sender) || !find_record(packet, RECORD_REASON, &fields))
        return;
    uint64_t reason = read_uint(&fields);
    struct slice why = read_bytes(&fields);
    why.length = MIN(why.length, REASON_BYTES_MAX);
    if (reason == REASON_NAME && !self->has_met_others)
        note_name_taken(self, why);

    struct buffer text = {0};
    buffer_printf(&text, "cannot join %s: %.*s", sender.member.address, (int)why.length, why.data);
    complain_once(self, LOG_ERROR, &text);
}

void joining_on_other_version(struct membership *self, const struct packet *packet)
{
    struct buffer text = {0};
    buffer_printf(&text, "refused a peer: the wire version is %d here but %" PRIu64 " there",
                  WIRE_VERSION, packet->version);
    complain_once(self, LOG_WARNING, &text);
}

void membership_compare(struct membership *self, const struct member *member)
{
    if (now_of(self) - self->last_compare_ms < COMPARE_GAP_MS)
        return;
    self->last_compare_ms = now_of(self);
    joining_hello(self, member->address, 0);
}

static void greet_seeds(struct membership *self)
{
    bool all_answered = true;
    for (size_t i = 0; i < self->identity.seed_count; i++) {
        struct seed *seed = &self->seeds[i];
        const char *address = self->identity.seeds[i];
        all_answered &= seed->answered;
        if (now_of(self) < seed->next_ms)
            continue;
        bool is_eager = !self->is_open || self->name_taken_ms != 0;
        seed->next_ms = now_of(self) + (is_eager ? SEED_EAGER_MS : SEED_ROUTINE_MS);
        if (!seed->answered || roster_live_at(self, address, 0) == NULL)
            joining_hello(self, address, i + 1);
    }
    uint64_t uptime_ms = now_of(self) - self->local->member.started_ms;
    self->is_open |=
        all_answered && uptime_ms >= (self->has_met_others ? FOUNDING_MS : FOUNDING_ALONE_MS);
    if (!self->is_open && self->name_taken_ms == 0 && uptime_ms >= ALONE_AFTER_MS) {
        self->is_open = true;
        if (!self->has_met_others)
            host_log(self->host, LOG_WARNING,
                     "no seed has let this node in after 3 s; serving alone, and still trying");
    }
}

/* The dead are tried for ever, one at a time: that is what heals a partition. */
static void call_the_dead(struct membership *self)
{
    if (now_of(self) < self->next_revival_ms || self->by_boot.count == self->live.count)
        return;
    self->next_revival_ms = now_of(self) + REVIVAL_INTERVAL_MS;
    for (size_t left = self->by_boot.count; left > 0; left--) {
        struct dossier *each = self->by_boot.at[++self->revival_place % self->by_boot.count];
        if (each->member.liveness == MEMBER_DEAD &&
            roster_live_at(self, each->member.address, 0) == NULL) {
            rumours_send(self, each, (struct packet){.kind = PACKET_PING}, NULL);
            return;
        }
    }
}

static void check_name(struct membership *self)
{
    const struct member *local = &self->local->member;
    const struct dossier *other = roster_live_named(self, local->name, local->boot);
    if (other != NULL && other->member.liveness == MEMBER_ALIVE &&
        membership_is_superseded(self, local)) {
        struct buffer why = {0};
        buffer_printf(&why, "the name \"%s\" belongs to the live member at %s", local->name,
                      other->member.address);
        note_name_taken(self, buffer_slice(&why));
        buffer_free(&why);
    }
    if (now_of(self) - self->name_refused_ms > NAME_REFUSAL_LASTS_MS)
        self->name_taken_ms = 0;
    if (self->name_taken_ms != 0 && self->name_refused_ms - self->name_taken_ms >= NAME_PATIENCE_MS)
        self->has_failed = true;
}

void joining_tick(struct membership *self)
{
    greet_seeds(self);
    call_the_dead(self);
    if (now_of(self) >= self->next_name_check_ms) {
        self->next_name_check_ms = now_of(self) + SEED_EAGER_MS;
        check_name(self);
    }
    if (now_of(self) >= self->next_compare_ms) {
        self->next_compare_ms = now_of(self) + COMPARE_ROUTINE_MS;
        const struct dossier *other = roster_pick(self, NULL);
        if (other != NULL)
            membership_compare(self, &other->member);
    }
}

bool membership_is_open(const struct membership *self)
{
    return self->is_open;
}

bool membership_is_stranded(const struct membership *self)
{
    bool has_self = false;
    for (size_t i = 0; i < self->identity.seed_count; i++)
        has_self |= self->seeds[i].is_self;
    return self->identity.seed_count > 0 && !has_self && !self->has_met_others;
}

const char *membership_failure(const struct membership *self)
{
    return self->has_failed ? buffer_slice(&self->name_complaint).data : NULL;
}
