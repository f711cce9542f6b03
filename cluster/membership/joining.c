/* First contact, and keeping whole member lists in step.
 *
 *   HELLO (settings, summary) ──> REJECT, or WELCOME (summary, and the list if they differ)
 *                                 ──> MEMBERS (the list), if they still differ
 *
 * The same exchange joins a seed, heals a partition and repairs what gossip missed. */
#include "cluster/membership/internal.h"

#include <inttypes.h>

#include "common/alloc.h"
#include "common/random.h"

enum {
    COMPARE_ROUTINE_MS = 5000,
    COMPARE_GAP_MS = 200,
    REASON_BYTES_MAX = 1024,
};

struct summary {
    uint64_t digest;
    uint64_t cluster_id;
    uint64_t seeds_digest;
    bool is_open;
    bool is_established; /* it is sure of its cluster, or serves and is of a release without ids */
};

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
    pack_uint(&self->out, membership_is_open(self));
    pack_uint(&self->out, self->cluster_id + 1);
    pack_uint(&self->out, seeds_digest(self));
    record_end(&self->out, mark);
}

static bool read_summary(const struct packet *packet, struct summary *summary)
{
    struct reader fields;
    if (!packet_find_record(packet, RECORD_SUMMARY, &fields))
        return false;
    summary->digest = read_uint(&fields);
    summary->is_open = read_uint(&fields) != 0;
    uint64_t id_field = read_later_uint(&fields);
    summary->cluster_id = id_field - (id_field != 0);
    summary->seeds_digest = read_later_uint(&fields);
    summary->is_established = id_field == 0 ? summary->is_open : summary->cluster_id != 0;
    return !fields.failed;
}

/* Of a member that this node has let in, or been let in by. */
static void take_summary(struct membership *self, const struct summary *summary)
{
    self->is_open |= summary->is_open;
    if (summary->is_established && summary->cluster_id == 0 && self->cluster_id == 0)
        founding_adopt(self, founding_new_id(self));
    founding_adopt(self, summary->cluster_id);
}

void joining_hello(struct membership *self, const char *address, uint64_t boot, uint64_t token)
{
    packet_start(self, (struct packet){.kind = PACKET_HELLO, .to = boot, .token = token});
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

void joining_announce(struct membership *self)
{
    for (size_t i = 0; i < self->live.count; i++) {
        const struct member *member = &self->live.at[i]->member;
        if (member != &self->local->member)
            send_list(self, (struct packet){.kind = PACKET_MEMBERS, .to = member->boot},
                      member->address, false);
    }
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
                           struct reader settings, const struct summary *summary,
                           struct buffer *why)
{
    const struct identity *ours = &self->identity;
    const char *const addresses[2] = {ours->address, sender->address};
    bool is_known = roster_find(self, sender->boot) != NULL;
    if (!is_known && absentees_is_stranger(self, summary->seeds_digest) &&
        summary->cluster_id != self->cluster_id) {
        buffer_printf(why, "%s is of another deployment; take it out of \"join\" on %s",
                      addresses[0], addresses[1]);
        return REASON_FOREIGN;
    }
    compare_text(why, "cluster", ours->cluster, read_bytes(&settings), addresses);
    compare_text(why, "hash", ours->ring.hash->name, read_bytes(&settings), addresses);
    compare_number(why, "points", ours->ring.points, read_uint(&settings), addresses);
    compare_number(why, "copies", ours->ring.copies, read_uint(&settings), addresses);
    if (buffer_length(why) == 0 && features_bar(self, sender))
        features_explain(why, sender);
    if (buffer_length(why) > 0 || is_known)
        return REASON_SETTINGS;

    const struct member_info *holder = roster_live_named(self, sender->name, 0);
    if (holder != NULL && strcmp(holder->member.address, sender->address) != 0 &&
        (self->live.count > 1 || holder->member.started_ms <= sender->started_ms))
        names_explain(why, &holder->member);
    return REASON_NAME;
}

void joining_reject(struct membership *self, const struct member *member, uint64_t token,
                    enum reason reason, struct buffer *why)
{
    packet_start(self, (struct packet){.kind = PACKET_REJECT, .to = member->boot, .token = token});
    size_t mark = record_begin(&self->out, RECORD_REASON);
    pack_uint(&self->out, reason);
    pack_text(&self->out, buffer_text(why));
    record_end(&self->out, mark);
    write_summary(self);
    packet_send(self, member->address);

    struct buffer text = {0};
    buffer_printf(&text, "refused %s: %s", member->address, buffer_text(why));
    complain_once(self, LOG_WARNING, &text);
    buffer_free(why);
}

/* A cluster that greets a newcomer is the one that it replaces a member of, unless the newcomer has
 * been given another cluster name and is nobody's seed. */
static bool is_wanted_by(const struct membership *self, const struct packet *hello,
                         struct reader settings, const struct summary *summary)
{
    return summary->is_established &&
           (hello->token != 0 ||
            slice_equal(read_bytes(&settings), slice_of(self->identity.cluster)));
}

void joining_on_hello(struct membership *self, const struct packet *packet)
{
    struct rumour sender;
    struct reader settings;
    struct summary summary;
    if (!rumour_of_sender(packet, &sender) ||
        !packet_find_record(packet, RECORD_SETTINGS, &settings) || !read_summary(packet, &summary))
        return;
    if (packet->from == self->local->member.boot) {
        seed_note(self, seeds_by_token(self, packet->token), SEED_SELF);
        return;
    }
    /* An older release greets whoever it finds at an absent member's address. */
    if (packet->to == 0 && packet->token == 0 && roster_find(self, packet->from) == NULL &&
        !absentees_may_be_recruited(self))
        return;
    /* The caller greets its seeds again and again, and will be answered once that is known. */
    if (packet->token != 0 && !summary.is_established &&
        absentees_may_be_stranger(self, &sender.member, summary.seeds_digest))
        return;
    struct buffer why = {0};
    enum reason reason = examine(self, &sender.member, settings, &summary, &why);
    if (buffer_length(&why) > 0) {
        if (reason == REASON_SETTINGS && is_wanted_by(self, packet, settings, &summary))
            founding_note_refusal(self, buffer_slice(&why));
        joining_reject(self, &sender.member, packet->token, reason, &why);
        return;
    }
    clock_hear(self->clock, packet->clock);
    rumours_hear(self, packet->from, packet->body);
    if (summary.is_established)
        take_summary(self, &summary);
    founding_review(self);
    send_list(self,
              (struct packet){.kind = PACKET_WELCOME, .to = packet->from, .token = packet->token},
              sender.member.address, summary.digest != list_digest(self));
}

void joining_on_list(struct membership *self, const struct packet *packet)
{
    struct summary summary;
    const struct member_info *sender = roster_find(self, packet->from);
    if (sender == NULL || !read_summary(packet, &summary))
        return;
    take_summary(self, &summary);
    if (packet->kind != PACKET_WELCOME)
        return;
    struct seed *seed = seeds_by_token(self, packet->token);
    seed_note(self, seed, SEED_WELCOMES);
    if (seed != NULL)
        seed->boot = packet->from;
    if (summary.digest != list_digest(self))
        send_list(self, (struct packet){.kind = PACKET_MEMBERS, .to = packet->from},
                  sender->member.address, true);
}

void joining_on_reject(struct membership *self, const struct packet *packet)
{
    struct rumour sender;
    struct reader fields;
    struct summary summary = {.is_established = true}; /* an older release sends none */
    if (!rumour_of_sender(packet, &sender) || !packet_find_record(packet, RECORD_REASON, &fields))
        return;
    read_summary(packet, &summary);
    uint64_t reason = read_uint(&fields);
    struct slice why = read_bytes(&fields);
    why.length = MIN(why.length, REASON_BYTES_MAX);
    struct seed *seed = seeds_by_token(self, packet->token);
    if (reason == REASON_STRANGER) {
        absentees_note_stranger(self, packet->from, summary.seeds_digest);
        return;
    }
    if (reason == REASON_FOREIGN)
        seed_note(self, seed, SEED_FOREIGN);
    else if (reason == REASON_NAME && !self->has_met_others)
        names_note_taken(self, why);
    else if (!summary.is_established)
        seed_note(self, seed, SEED_DIFFERS);
    else
        founding_note_refusal(self, why);

    struct buffer text = {0};
    buffer_printf(&text, "cannot join %s: %.*s", sender.member.address, (int)why.length, why.data);
    complain_once(self, LOG_ERROR, &text);
}

void joining_on_other_version(struct membership *self, const struct packet *packet)
{
    struct buffer text = {0};
    buffer_printf(&text, "refused a peer: the wire version is %d here but %" PRIu64 " there",
                  WIRE_VERSION, packet->version);
    membership_missed_call(self, buffer_text(&text));
    complain_once(self, LOG_WARNING, &text);
}

void membership_compare(struct membership *self, const struct member *member)
{
    if (now_of(self) - self->last_compare_ms < COMPARE_GAP_MS)
        return;
    self->last_compare_ms = now_of(self);
    joining_hello(self, member->address, member->boot, 0);
}

void joining_tick(struct membership *self)
{
    if (now_of(self) < self->next_compare_ms)
        return;
    self->next_compare_ms =
        now_of(self) + (self->cluster_id != 0 ? COMPARE_ROUTINE_MS : GREETING_INTERVAL_MS);
    const struct member_info *other = roster_pick(self, NULL);
    if (other != NULL)
        membership_compare(self, &other->member);
}
