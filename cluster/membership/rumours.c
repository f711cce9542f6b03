/* What is said of members: how a rumour is written, which one wins, and how it spreads. */
#include "cluster/membership/internal.h"

#include "common/address.h"
#include "common/alloc.h"
#include "common/text.h"

enum {
    GOSSIP_INTERVAL_MS = 40,
    GOSSIP_FANOUT = 3,
    RUMOURS_PER_PACKET = 16,
    TELLS_PER_DOUBLING = 3,
};

#define INCARNATION_MAX (UINT64_C(1) << 62)

void rumour_write(struct buffer *out, const struct member_info *info)
{
    const struct member *member = &info->member;
    size_t mark = record_begin(out, RECORD_MEMBER);
    pack_uint(out, member->boot);
    pack_text(out, member->address);
    pack_text(out, member->name);
    pack_text(out, member->zone);
    pack_uint(out, member->started_ms);
    pack_uint(out, member->incarnation);
    pack_uint(out, member->revision);
    pack_uint(out, member->weight);
    pack_uint(out, member->phase);
    pack_uint(out, member->liveness);
    pack_uint(out, info->evidence);
    pack_uint(out, info->accuser);
    pack_uint(out, member->ports.redis);
    pack_uint(out, member->ports.memcached);
    pack_uint(out, member->features);
    pack_uint(out, member->ports.link);
    record_end(out, mark);
}

static char *read_name(struct reader *fields, char out[NAME_BYTES_MAX + 1])
{
    struct slice text = read_bytes(fields);
    if (text.length == 0 || text.length > NAME_BYTES_MAX || !text_is_printable(text)) {
        reader_fail(fields);
        text.length = 0;
    }
    memcpy(out, text.data, text.length);
    out[text.length] = '\0';
    return out;
}

static bool rumour_read(struct reader *fields, struct rumour *rumour)
{
    struct member *member = &rumour->member;
    struct address address;
    *member = (struct member){.boot = read_uint(fields)};
    member->address = read_name(fields, rumour->text[0]);
    member->name = read_name(fields, rumour->text[1]);
    member->zone = read_name(fields, rumour->text[2]);
    member->started_ms = read_uint(fields);
    member->incarnation = read_uint_max(fields, INCARNATION_MAX);
    member->revision = (uint32_t)read_uint_max(fields, UINT32_MAX);
    member->weight = (uint32_t)read_uint_max(fields, WEIGHT_MAX);
    member->phase = (enum phase)read_uint_max(fields, PHASE_LEAVING);
    member->liveness = (enum liveness)read_uint_max(fields, MEMBER_LEFT);
    rumour->evidence = (enum evidence)read_uint_max(fields, EVIDENCE_REPLACED);
    rumour->accuser = read_uint(fields);
    member->ports.redis = (uint16_t)read_uint_max(fields, UINT16_MAX);
    member->ports.memcached = (uint16_t)read_uint_max(fields, UINT16_MAX);
    member->features = (uint32_t)read_later_uint(fields);
    member->ports.link = (uint16_t)read_later_uint(fields);
    return !fields->failed && member->boot != 0 && address_parse(member->address, &address) == NULL;
}

bool rumour_of_sender(const struct packet *packet, struct rumour *rumour)
{
    struct reader records = reader_of(packet->body);
    struct reader fields;
    return read_record_of(&records, RECORD_MEMBER, &fields) && rumour_read(&fields, rumour) &&
           rumour->member.boot == packet->from;
}

void rumour_spread(struct membership *self, struct member_info *info)
{
    if (info->tells_left > 0)
        list_remove(&self->queue, info);
    info->tells_left = TELLS_PER_DOUBLING;
    for (size_t size = self->live.count; size > 1; size /= 2)
        info->tells_left += TELLS_PER_DOUBLING;
    list_insert(&self->queue, self->queue.count, info);
}

void rumours_raise_incarnation(struct membership *self, uint64_t above)
{
    self->local->member.incarnation = MIN(above + 1, INCARNATION_MAX);
    rumour_spread(self, self->local);
}

static void hear_of_self(struct membership *self, const struct member *said)
{
    /* We were held up after our farewell, and the others have taken us at our word. */
    if (said->liveness == MEMBER_LEFT && self->local->member.phase == PHASE_LEAVING)
        self->local->member.liveness = MEMBER_LEFT;
    if (said->liveness == MEMBER_ALIVE || said->incarnation < self->local->member.incarnation)
        return;
    rumours_raise_incarnation(self, said->incarnation);
    detector_blame_self(self);
}

/* Only one process can be at an address, and probing both shows which. */
static void check_address(struct membership *self, struct member_info *info)
{
    struct member_info *other = roster_live_at(self, info->member.address, info->member.boot);
    if (other != NULL) {
        detector_probe(self, other);
        detector_probe(self, info);
    }
}

static struct member_info *hear_of_newcomer(struct membership *self, const struct rumour *rumour)
{
    struct member_info *info = roster_add(self, &rumour->member);
    if (info == NULL)
        return NULL;
    if (member_is_live(&info->member)) {
        rumour_spread(self, info);
        check_address(self, info);
    } else {
        info->evidence = rumour->evidence;
    }
    return info;
}

static void hear_of_incarnation(struct membership *self, struct member_info *info,
                                const struct member *said)
{
    struct member *member = &info->member;
    bool has_changed = member->revision != said->revision || member->phase != said->phase;
    member->incarnation = said->incarnation;
    member->revision = said->revision;
    member->weight = said->weight;
    member->phase = said->phase;
    if (has_changed && member_is_live(member))
        self->observer.on_member(self->observer.context, member, EVENT_CHANGED);
    if (!member_is_live(said))
        return;
    if (member->liveness != MEMBER_ALIVE)
        roster_set_liveness(self, info, MEMBER_ALIVE);
    rumour_spread(self, info);
}

static void hear(struct membership *self, struct rumour *rumour, uint64_t from)
{
    struct member *said = &rumour->member;
    if (said->boot == self->local->member.boot) {
        hear_of_self(self, said);
        return;
    }
    if (member_is_live(said) && strcmp(said->address, self->local->member.address) == 0) {
        said->liveness = MEMBER_DEAD;
        rumour->evidence = EVIDENCE_REPLACED;
    }
    struct member_info *info = roster_find(self, said->boot);
    if (info == NULL)
        info = hear_of_newcomer(self, rumour);
    if (info == NULL || info->member.liveness == MEMBER_LEFT)
        return;
    /* An older member that passes a rumour on leaves these out. */
    if (said->features & ~info->member.features) {
        info->member.features |= said->features;
        features_review(self);
    }
    if (said->ports.link != 0)
        info->member.ports.link = said->ports.link;
    if (said->liveness == MEMBER_LEFT) {
        roster_set_liveness(self, info, MEMBER_LEFT);
        rumour_spread(self, info);
        return;
    }
    if (said->incarnation < info->member.incarnation)
        return;
    if (said->incarnation > info->member.incarnation)
        hear_of_incarnation(self, info, said);
    bool withdraws = said->liveness == MEMBER_DEAD && said->boot == from;
    info->member.has_withdrawn |= withdraws;
    if (said->liveness == MEMBER_SUSPECT && member_is_live(&info->member))
        detector_accuse(self, info, rumour->accuser, rumour->evidence);
    else if (withdraws)
        detector_declare_dead(self, info, EVIDENCE_SILENCE);
    else if (said->liveness == MEMBER_DEAD && member_is_live(&info->member))
        detector_hear_of_death(self, info, rumour->evidence);
}

static bool is_trusted(const struct membership *self, uint64_t boot)
{
    const struct member_info *sender = roster_find(self, boot);
    return sender != NULL && member_is_live(&sender->member);
}

bool rumours_hear(struct membership *self, uint64_t from, struct slice records)
{
    bool doubts_us = false;
    struct reader reader = reader_of(records);
    struct reader fields;
    struct rumour rumour;
    unsigned type;
    while (read_record(&reader, &type, &fields)) {
        if (type == RECORD_FLUSH)
            membership_read_flush(self, &fields);
        if (type == RECORD_FLUSH_PLAN)
            flushes_read_plan(self, &fields);
        if (type == RECORD_REQUIREMENT)
            features_read(self, &fields);
        if (type != RECORD_MEMBER || !rumour_read(&fields, &rumour))
            continue;
        /* A member that we hold dead has been cut off, and its opinion of others is worthless. */
        uint64_t subject = rumour.member.boot;
        bool is_of_us = subject == self->local->member.boot;
        doubts_us |= is_of_us && rumour.member.liveness != MEMBER_ALIVE;
        if ((subject == from && features_suffice(self, &rumour.member)) || is_of_us ||
            is_trusted(self, from))
            hear(self, &rumour, from);
    }
    return doubts_us;
}

void membership_write_introduction(struct membership *self, struct buffer *out)
{
    rumour_write(out, self->local);
    flushes_write(self, out);
    features_write(self, out);
}

void membership_read_introduction(struct membership *self, uint64_t from, struct slice records)
{
    rumours_hear(self, from, records);
}

/* What has been told goes to the far end of the queue, so that the newest goes first. */
static void write_news(struct membership *self)
{
    size_t start = buffer_length(&self->out);
    for (size_t left = MIN(self->queue.count, RUMOURS_PER_PACKET); left > 0; left--) {
        struct member_info *info = self->queue.at[self->queue.count - 1];
        size_t length = buffer_length(&self->out);
        if (info != self->local && !info->suspicion.is_hearsay)
            rumour_write(&self->out, info);
        if (buffer_length(&self->out) > SMALL_PACKET_BYTES && length > start) {
            self->out.end -= buffer_length(&self->out) - length;
            return;
        }
        self->queue.count--;
        if (--info->tells_left > 0)
            list_insert(&self->queue, 0, info);
    }
}

void rumours_send(struct membership *self, struct member_info *target, struct packet packet,
                  const struct member *relay)
{
    packet.to = target->member.boot;
    packet.via = relay != NULL ? relay->boot : 0;
    packet_start(self, packet);
    if (target->member.liveness != MEMBER_ALIVE)
        rumour_write(&self->out, target);
    if (member_is_live(&target->member))
        write_news(self);
    packet_send(self, relay != NULL ? relay->address : target->member.address);
}

void rumours_tell_everyone(struct membership *self)
{
    for (size_t i = 0; i < self->live.count; i++) {
        if (self->live.at[i] != self->local)
            rumours_send(self, self->live.at[i], (struct packet){.kind = PACKET_GOSSIP}, NULL);
    }
}

uint64_t rumours_tick(struct membership *self)
{
    if (self->queue.count > 0 && now_of(self) >= self->next_gossip_ms) {
        self->next_gossip_ms = now_of(self) + GOSSIP_INTERVAL_MS;
        for (size_t i = 0; i < GOSSIP_FANOUT && self->queue.count > 0; i++) {
            struct member_info *target = roster_pick(self, NULL);
            /* With nobody to tell, news is dropped: it would be stale by the time there was. */
            if (target == NULL)
                self->queue.at[--self->queue.count]->tells_left = 0;
            else
                rumours_send(self, target, (struct packet){.kind = PACKET_GOSSIP}, NULL);
        }
    }
    return self->queue.count > 0 ? self->next_gossip_ms : UINT64_MAX;
}
