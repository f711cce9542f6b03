/* Packets in and out, and this node's own entry. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"
#include "common/hash.h"

struct membership *membership_new(const struct identity *identity, const struct host *host,
                                  struct clock *clock, struct membership_observer observer)
{
    struct membership *self = must_calloc(1, sizeof *self);
    self->identity = *identity;
    self->identity.seed_count = MIN(identity->seed_count, SEEDS_MAX);
    self->host = host;
    self->clock = clock;
    self->observer = observer;
    self->random = identity->boot;
    self->seeds = must_grow(NULL, 0, &self->seed_capacity, sizeof *self->seeds);
    self->is_open = identity->seed_count == 0;
    self->local = roster_add(self, &(struct member){.name = (char *)identity->name,
                                                    .address = (char *)identity->address,
                                                    .zone = (char *)identity->zone,
                                                    .boot = identity->boot,
                                                    .started_ms = clock->now_ms,
                                                    .ports = identity->ports,
                                                    .features = FEATURES_ALL,
                                                    .weight = identity->weight});
    founding_review(self);
    return self;
}

void membership_write_header(const struct membership *self, struct buffer *out,
                             struct packet packet)
{
    packet.from = self->local->member.boot;
    packet.clock = clock_read(self->clock);
    packet.now_ms = now_of(self);
    packet_write_header(out, &packet);
}

void packet_start(struct membership *self, struct packet packet)
{
    buffer_clear(&self->out);
    membership_write_header(self, &self->out, packet);
    membership_write_introduction(self, &self->out);
}

/* On a path that loses large packets, one would block all the probes behind it. */
void packet_send(struct membership *self, const char *address)
{
    struct slice bytes = buffer_slice(&self->out);
    enum channel channel = bytes.length > SMALL_PACKET_BYTES ? CHANNEL_DATA : CHANNEL_GOSSIP;
    self->host->send(self->host->context, address, channel, bytes, slice_of(""));
    buffer_clear(&self->out);
    if (self->out.capacity > 4096)
        buffer_free(&self->out);
}

bool packet_find_record(const struct packet *packet, unsigned wanted, struct reader *fields)
{
    struct reader records = reader_of(packet->body);
    unsigned type;
    while (read_record(&records, &type, fields)) {
        if (type == wanted)
            return true;
    }
    return false;
}

void complain_once(struct membership *self, enum log_level level, struct buffer *text)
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

static void on_ping(struct membership *self, struct member_info *sender,
                    const struct packet *packet)
{
    lease_on_ping(self, sender, packet);
    rumours_send(self, sender, (struct packet){.kind = PACKET_ACK, .token = packet->token},
                 membership_find(self, packet->via));
}

static void on_gossip(struct membership *self, const struct packet *packet)
{
    struct member_info *sender = roster_find(self, packet->from);
    bool was_dead = sender != NULL && sender->member.liveness == MEMBER_DEAD;
    clock_hear(self->clock, packet->clock);
    bool doubts_us = rumours_hear(self, packet->from, packet->body);
    if ((sender = roster_find(self, packet->from)) == NULL)
        return;
    if (features_bar(self, &sender->member)) {
        if (packet->kind == PACKET_PING)
            features_turn_away(self, &sender->member);
        return;
    }
    if (was_dead && member_is_live(&sender->member))
        membership_compare(self, &sender->member);
    if (packet->kind == PACKET_ACK && !doubts_us)
        lease_on_ack(self, sender, packet);

    if (packet->kind == PACKET_PING)
        on_ping(self, sender, packet);
    else if (packet->kind == PACKET_ACK)
        detector_on_ack(self, packet);
    else if (packet->kind == PACKET_RECEIPT)
        detector_on_receipt(self, packet);
    else if (packet->kind == PACKET_WELCOME || packet->kind == PACKET_MEMBERS)
        joining_on_list(self, packet);
    else if (packet->kind == PACKET_LAG)
        health_on_lag(self, packet);
}

/* The receipt of a ping tells its sender that its own network works. */
static void pass_on(struct membership *self, const struct packet *packet, struct slice bytes)
{
    const struct member *target = membership_find(self, packet->to);
    struct member_info *sender = roster_find(self, packet->from);
    if (target == NULL || sender == NULL || features_bar(self, &sender->member))
        return;
    bool is_data = packet->kind == PACKET_STREAM || packet->kind == PACKET_PROBE ||
                   packet->kind == PACKET_ECHO;
    enum channel channel = is_data ? CHANNEL_DATA : CHANNEL_GOSSIP;
    if (member_is_live(target))
        self->host->send(self->host->context, target->address, channel, bytes, slice_of(""));
    if (packet->kind == PACKET_PING)
        rumours_send(self, sender, (struct packet){.kind = PACKET_RECEIPT, .token = packet->token},
                     NULL);
}

/* Returns true for a part of a stream. */
static bool take_part(struct membership *self, const struct packet *packet, struct slice bytes)
{
    uint64_t boot = self->local->member.boot;
    bool is_call =
        (packet->kind == PACKET_PING && packet->via == 0) || packet->kind == PACKET_HELLO;
    /* A call may come before the first tick, and its answer depends on this node's seeds. */
    if (is_call && packet->to != boot)
        seeds_tick(self);
    if (packet->kind == PACKET_HELLO && (packet->to == 0 || packet->to == boot))
        joining_on_hello(self, packet);
    else if (packet->to != boot && packet->via == boot)
        pass_on(self, packet, bytes);
    else if (packet->to != boot && is_call)
        absentees_answer_call(self, packet);
    else if (packet->to != boot || packet->from == boot)
        return false;
    else if (packet->kind == PACKET_STREAM)
        return true;
    else if (packet->kind == PACKET_REJECT)
        joining_on_reject(self, packet);
    else if (packet->kind == PACKET_GONE)
        absentees_on_gone(self, packet);
    else
        on_gossip(self, packet);
    return false;
}

bool membership_receive(struct membership *self, const struct packet *packet, struct slice bytes)
{
    if (self->local->member.liveness == MEMBER_LEFT)
        return false;
    bool is_passing = packet->via == self->local->member.boot;
    if (packet->version != WIRE_VERSION)
        joining_on_other_version(self, packet);
    else if (packet->kind == PACKET_PROBE && !is_passing)
        health_on_probe(self, packet);
    else if (packet->kind == PACKET_ECHO && !is_passing)
        health_on_echo(self, packet);
    else if (!self->withdrawal.is_withdrawn)
        return take_part(self, packet, bytes);
    return false;
}

uint64_t membership_tick(struct membership *self)
{
    if (self->local->member.liveness == MEMBER_LEFT)
        return UINT64_MAX;
    health_tick(self);
    if (self->withdrawal.is_withdrawn)
        return now_of(self) + LAG_INTERVAL_MS;
    seeds_tick(self);
    absentees_tick(self);
    names_tick(self);
    founding_review(self);
    joining_tick(self);
    uint64_t detector_ms = detector_tick(self);
    uint64_t lease_ms = lease_tick(self);
    uint64_t gossip_ms = rumours_tick(self);
    return MIN(MIN(detector_ms, lease_ms), gossip_ms);
}

void membership_refused(struct membership *self, const char *address)
{
    seeds_note_address(self, address, SEED_VACANT);
    detector_on_refused(self, address);
}

void membership_connected(struct membership *self, const char *address)
{
    seeds_note_address(self, address, SEED_SILENT);
}

void membership_stalled(struct membership *self, uint64_t lost_ms)
{
    self->stalled_ms += lost_ms;
    detector_on_stall(self, lost_ms);
}

const char *membership_unreadiness(const struct membership *self)
{
    if (self->withdrawal.is_withdrawn || membership_is_sick(self))
        return "this node has withdrawn, since large packets do not get through to the others";
    if (self->name_taken_ms != 0)
        return buffer_slice(&self->name_complaint).data;
    return self->cluster_id == 0 ? self->doubt : NULL;
}

static void announce_change(struct membership *self)
{
    rumours_raise_incarnation(self, self->local->member.incarnation);
    self->observer.on_member(self->observer.context, &self->local->member, EVENT_CHANGED);
}

void membership_set_phase(struct membership *self, enum phase phase)
{
    if (phase <= self->local->member.phase)
        return;
    self->local->member.phase = phase;
    self->local->member.revision += phase == PHASE_LEAVING;
    announce_change(self);
}

void membership_set_weight(struct membership *self, uint32_t weight)
{
    self->local->member.weight = weight;
    self->local->member.revision++;
    announce_change(self);
}

/* Told to everyone directly, since the node will not be there to gossip. */
void membership_announce_left(struct membership *self)
{
    self->local->member.liveness = MEMBER_LEFT;
    rumours_tell_everyone(self);
}

void membership_set_link_port(struct membership *self, uint16_t port)
{
    self->local->member.ports.link = port;
}
