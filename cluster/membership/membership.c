/* Packets in and out, and this node's own entry. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"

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
    self->is_open = identity->seed_count == 0;
    self->local = roster_add(self, &(struct member){.name = (char *)identity->name,
                                                    .address = (char *)identity->address,
                                                    .zone = (char *)identity->zone,
                                                    .boot = identity->boot,
                                                    .started_ms = clock->now_ms,
                                                    .ports = identity->ports,
                                                    .weight = identity->weight});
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

void packet_send(struct membership *self, const char *address)
{
    self->host->send(self->host->context, address, CHANNEL_GOSSIP, buffer_slice(&self->out),
                     slice_of(""));
    buffer_clear(&self->out);
    if (self->out.capacity > 4096)
        buffer_free(&self->out);
}

/* A ping for an earlier process at our address. Only this node can say for certain that it is over.
 */
static void on_ping_for_another(struct membership *self, const struct packet *packet)
{
    struct rumour sender;
    if (!rumour_of_sender(packet, &sender))
        return;
    packet_start(self,
                 (struct packet){.kind = PACKET_GONE, .to = packet->from, .token = packet->to});
    packet_send(self, sender.member.address);
}

/* The sender may be of any cluster, so nothing that it says of itself is taken in. */
static void on_gone(struct membership *self, const struct packet *packet)
{
    struct dossier *gone = roster_find(self, packet->token);
    if (gone == NULL || gone == self->local)
        return;
    detector_declare_dead(self, gone, EVIDENCE_REPLACED);
    membership_compare(self, &gone->member);
}

static void on_ping(struct membership *self, const struct packet *packet)
{
    struct dossier *sender = roster_find(self, packet->from);
    const struct member *relay = membership_find(self, packet->via);
    if (sender != NULL && sender != self->local)
        rumours_send(self, sender, (struct packet){.kind = PACKET_ACK, .token = packet->token},
                     relay);
}

static void on_gossip(struct membership *self, const struct packet *packet)
{
    const struct member *sender = membership_find(self, packet->from);
    bool was_dead = sender != NULL && sender->liveness == MEMBER_DEAD;
    clock_hear(self->clock, packet->clock);
    rumours_hear(self, packet->from, packet->body);
    sender = membership_find(self, packet->from);
    if (was_dead && sender != NULL && member_is_live(sender))
        membership_compare(self, sender);

    if (packet->kind == PACKET_PING)
        on_ping(self, packet);
    else if (packet->kind == PACKET_ACK)
        detector_on_ack(self, packet);
    else if (packet->kind == PACKET_RECEIPT)
        detector_on_receipt(self, packet);
    else if (packet->kind == PACKET_WELCOME || packet->kind == PACKET_MEMBERS)
        joining_on_list(self, packet);
}

/* The receipt of a ping tells its sender that its own network works. */
static void pass_on(struct membership *self, const struct packet *packet, struct slice bytes)
{
    const struct member *target = membership_find(self, packet->to);
    struct dossier *sender = roster_find(self, packet->from);
    if (target == NULL || sender == NULL)
        return;
    enum channel channel = packet->kind == PACKET_STREAM ? CHANNEL_DATA : CHANNEL_GOSSIP;
    if (member_is_live(target))
        self->host->send(self->host->context, target->address, channel, bytes, slice_of(""));
    if (packet->kind == PACKET_PING)
        rumours_send(self, sender, (struct packet){.kind = PACKET_RECEIPT, .token = packet->token},
                     NULL);
}

bool membership_receive(struct membership *self, const struct packet *packet, struct slice bytes)
{
    uint64_t boot = self->local->member.boot;
    if (self->local->member.liveness == MEMBER_LEFT)
        return false;
    if (packet->version != WIRE_VERSION)
        joining_on_other_version(self, packet);
    else if (packet->kind == PACKET_HELLO)
        joining_on_hello(self, packet);
    else if (packet->to != boot && packet->via == boot)
        pass_on(self, packet, bytes);
    else if (packet->to != boot && packet->kind == PACKET_PING && packet->via == 0)
        on_ping_for_another(self, packet);
    else if (packet->to != boot || packet->from == boot)
        return false;
    else if (packet->kind == PACKET_STREAM)
        return true;
    else if (packet->kind == PACKET_REJECT)
        joining_on_reject(self, packet);
    else if (packet->kind == PACKET_GONE)
        on_gone(self, packet);
    else
        on_gossip(self, packet);
    return false;
}

uint64_t membership_tick(struct membership *self)
{
    if (self->local->member.liveness == MEMBER_LEFT)
        return UINT64_MAX;
    joining_tick(self);
    uint64_t detector_ms = detector_tick(self);
    uint64_t gossip_ms = rumours_tick(self);
    return MIN(detector_ms, gossip_ms);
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
    for (size_t i = 0; i < self->live.count; i++) {
        if (self->live.at[i] != self->local)
            rumours_send(self, self->live.at[i], (struct packet){.kind = PACKET_GOSSIP}, NULL);
    }
}
