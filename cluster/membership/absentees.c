/* Calling the addresses of dead and departed members, for ever. That heals a partition, and brings
 * back a restarted node whose own seeds cannot.
 *
 *   PING (to the absent member) ──> ACK, if it is still there
 *                               ──> GONE (cluster id, seeds), from another process
 *   HELLO ──>                       only if that process belongs with us
 *
 * Addresses pass from one deployment to another, and default names with them. So nothing that a
 * caller or a GONE says is taken in, and the process at the address is recruited only if it has our
 * cluster id, shares a seed with us, or has no seed that could lead it elsewhere. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"
#include "common/hash.h"

enum {
    RECENT_MS = 10 * 60 * 1000, /* the last to go is called in every round for this long */
    SEEDS_TOLD_MAX = 128,
    STRANGER_LASTS_MS = 60000,
    CALLED_WITHIN_MS = 1500, /* by the cluster that a new process's address used to belong to */
};

/* On the wire. */
enum seeds_flag {
    SEEDS_ALONE = 1 << 0,       /* it has never met another member */
    SEEDS_WOULD_FOUND = 1 << 1, /* it is a seed itself, and nobody is at the others */
};

/* The PING is to a boot id that nobody has, so any release answers with GONE. */
void absentees_inquire(struct membership *self, const char *address, uint64_t name)
{
    packet_start(self, (struct packet){.kind = PACKET_PING, .to = ~name});
    packet_send(self, address);
}

void absentees_call(struct membership *self, struct member_info *absentee)
{
    if (features_bar(self, &absentee->member))
        absentees_inquire(self, absentee->member.address, absentee->member.boot);
    else
        rumours_send(self, absentee, (struct packet){.kind = PACKET_PING}, NULL);
}

static bool needs_call(const struct membership *self, const struct member_info *info)
{
    return !member_is_live(&info->member) && roster_latest_at(self, info->member.address) == info;
}

static struct member_info *last_to_go(const struct membership *self)
{
    struct member_info *last = NULL;
    for (size_t i = 0; i < self->by_boot.count; i++) {
        struct member_info *each = self->by_boot.at[i];
        if (!member_is_live(&each->member) && now_of(self) - each->member.since_ms < RECENT_MS &&
            (last == NULL || each->member.since_ms > last->member.since_ms))
            last = each;
    }
    return last != NULL && needs_call(self, last) ? last : NULL;
}

/* seeds.c calls those that were at a seed's address in every round as well. */
void absentees_tick(struct membership *self)
{
    if (now_of(self) < self->next_call_ms || self->by_boot.count == self->live.count)
        return;
    self->next_call_ms = now_of(self) + GREETING_INTERVAL_MS;
    struct member_info *last = last_to_go(self);
    if (last != NULL)
        absentees_call(self, last);
    for (size_t left = self->by_boot.count; left > 0; left--) {
        struct member_info *each = self->by_boot.at[++self->call_place % self->by_boot.count];
        if (each != last && needs_call(self, each)) {
            absentees_call(self, each);
            return;
        }
    }
}

static uint32_t address_hash(const char *address)
{
    return (uint32_t)hash_xxh3(slice_of(address), 0);
}

static bool are_other_seeds_vacant(const struct membership *self)
{
    for (size_t i = 0; i < self->seed_count; i++) {
        enum seed_state state = seed_state(self, &self->seeds[i]);
        if (state != SEED_SELF && state != SEED_VACANT)
            return false;
    }
    return self->seed_count > 0 || self->identity.seed_count == 0;
}

bool absentees_may_be_recruited(const struct membership *self)
{
    return !self->has_met_others && are_other_seeds_vacant(self);
}

static void write_seeds(struct membership *self)
{
    struct buffer hashes = {0};
    bool is_seed = false;
    for (size_t i = 0; i < MIN(self->seed_count, SEEDS_TOLD_MAX); i++) {
        const struct seed *seed = &self->seeds[i];
        is_seed |= seed->state == SEED_SELF;
        if (seed->state == SEED_SELF)
            continue;
        pack_uint(&hashes, address_hash(seed->address));
        if (seed->is_resolved && (i == 0 || seed[-1].source != seed->source))
            pack_uint(&hashes, address_hash(self->identity.seeds[seed->source]));
    }
    size_t mark = record_begin(&self->out, RECORD_SEEDS);
    pack_uint(&self->out, self->cluster_id);
    pack_uint(&self->out, (self->has_met_others ? 0 : SEEDS_ALONE) |
                              (is_seed && are_other_seeds_vacant(self) ? SEEDS_WOULD_FOUND : 0));
    pack_bytes(&self->out, buffer_slice(&hashes));
    record_end(&self->out, mark);
    buffer_free(&hashes);
}

/* Only this node can say for certain that the earlier process is over. */
void absentees_answer_call(struct membership *self, const struct packet *packet)
{
    struct rumour sender;
    if (!rumour_of_sender(packet, &sender))
        return;
    if (packet->from == self->local->member.boot)
        seed_note(self, seeds_by_token(self, ~packet->to), SEED_SELF);
    packet_start(self,
                 (struct packet){.kind = PACKET_GONE, .to = packet->from, .token = packet->to});
    write_seeds(self);
    packet_send(self, sender.member.address);
}

static bool is_listed(struct slice hashes, const char *address)
{
    uint32_t wanted = address_hash(address);
    for (struct reader reader = reader_of(hashes); reader_more(&reader);) {
        if (read_uint(&reader) == wanted)
            return true;
    }
    return false;
}

static bool shares_seed(const struct membership *self, struct slice hashes, const struct seed *own)
{
    for (const struct seed *seed = self->seeds; seed < self->seeds + self->seed_count; seed++) {
        if (seed != own && is_listed(hashes, seed->address))
            return true;
    }
    return false;
}

static bool lists_member(const struct membership *self, struct slice hashes,
                         const struct member *absentee)
{
    for (size_t i = 0; i < self->by_boot.count; i++) {
        const char *address = self->by_boot.at[i]->member.address;
        if (strcmp(address, absentee->address) != 0 && is_listed(hashes, address))
            return true;
    }
    return false;
}

/* `seed` is the one at the absent member's address, or NULL. */
static bool belongs_here(const struct membership *self, const struct member *found,
                         const struct member *absentee, const struct seed *seed,
                         struct reader *fields)
{
    uint64_t cluster_id = read_uint(fields);
    uint64_t flags = read_uint(fields);
    struct slice hashes = read_bytes(fields);
    bool has_come_back = (flags & SEEDS_ALONE) && strcmp(found->name, absentee->name) == 0;
    if (fields->failed)
        return false;
    if ((cluster_id != 0 && cluster_id == self->cluster_id) || shares_seed(self, hashes, seed))
        return true;
    if (hashes.length == 0)
        return seed != NULL || has_come_back;
    return has_come_back &&
           ((seed != NULL && (flags & SEEDS_WOULD_FOUND)) || lists_member(self, hashes, absentee));
}

void absentees_on_gone(struct membership *self, const struct packet *packet)
{
    struct member_info *gone = roster_find(self, packet->token);
    const struct seed *asked = seeds_by_token(self, ~packet->token);
    struct rumour sender;
    struct reader fields;
    const struct member *found = &sender.member;
    if (!rumour_of_sender(packet, &sender))
        return;
    if (asked != NULL && !features_turn_away(self, found))
        joining_hello(self, asked->address, found->boot, asked->token);
    if (gone == NULL)
        gone = roster_find(self, ~packet->token);
    if (gone == NULL || gone == self->local)
        return;
    if (gone->member.boot != found->boot)
        detector_declare_dead(self, gone, EVIDENCE_REPLACED);
    const struct seed *seed = seeds_of_member(self, &gone->member);
    /* An older release says nothing of its seeds. */
    bool has_told = packet_find_record(packet, RECORD_SEEDS, &fields);
    struct reader told = fields;
    if (roster_find(self, found->boot) != NULL ||
        (has_told ? belongs_here(self, found, &gone->member, seed, &fields)
                  : seed != NULL || strcmp(found->name, gone->member.name) == 0)) {
        if (!features_turn_away(self, found))
            joining_hello(self, gone->member.address, found->boot, seed != NULL ? seed->token : 0);
    } else if (has_told && seed != NULL && read_uint(&told) != 0) {
        /* Our own newcomers will greet that address, and it must know to turn them away. */
        struct buffer why = {0};
        buffer_printf(&why, "it is of another deployment, at an address that %s has in \"join\"",
                      self->identity.address);
        joining_reject(self, found, 0, REASON_STRANGER, &why);
    }
}

void absentees_note_stranger(struct membership *self, uint64_t boot, uint64_t seeds_digest)
{
    struct stranger *place = self->strangers;
    for (struct stranger *each = place; each < self->strangers + STRANGERS_MAX; each++) {
        if (place->seeds_digest != seeds_digest &&
            (each->seeds_digest == seeds_digest || each->until_ms < place->until_ms))
            place = each;
    }
    *place = (struct stranger){boot, seeds_digest, awake_ms(self) + STRANGER_LASTS_MS};
}

bool absentees_is_stranger(const struct membership *self, uint64_t digest)
{
    for (size_t i = 0; i < STRANGERS_MAX; i++) {
        const struct stranger *each = &self->strangers[i];
        if (each->seeds_digest == digest && awake_ms(self) < each->until_ms &&
            roster_find(self, each->boot) == NULL)
            return digest != seeds_digest(self);
    }
    return false;
}

bool absentees_may_be_stranger(const struct membership *self, const struct member *caller,
                               uint64_t digest)
{
    bool has_other_seeds = false;
    for (size_t i = 0; i < self->seed_count; i++)
        has_other_seeds |= self->seeds[i].state != SEED_SELF;
    return awake_ms(self) - self->local->member.started_ms < CALLED_WITHIN_MS && has_other_seeds &&
           digest != seeds_digest(self) && seeds_of_member(self, caller) == NULL &&
           roster_find(self, caller->boot) == NULL;
}
