/* The lease under which a node serves when `min_members` is above 1.
 *
 *   PING (when it was sent, how long for) ──> ACK
 *
 * A member that answers while it holds the node alive promises not to declare it dead within that
 * time. The node counts the time from its sending, so its lease ends first. Arcs are taken over
 * only when all of a quorum have declared their server dead, and two majorities share a member: so
 * a side that is cut off has stopped before the other starts. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"

/* The token of such a ping is this bit, the time, and a last bit that asks for the long lease. */
#define LEASE_TOKEN (UINT64_C(1) << 63)

enum {
    RENEWAL_MS = 200,
    SHORT_LEASE_MS = 700, /* a killed member's failover waits this out */
    LONG_LEASE_MS = 2000, /* less than the shortest suspicion, which older members keep to */
    SLOW_LASTS_MS = 10000,
    SPARE_GRANTS = 2,
};

static uint64_t length_ms(uint64_t token)
{
    return token & 1 ? LONG_LEASE_MS : SHORT_LEASE_MS;
}

void lease_on_ping(struct membership *self, struct member_info *sender, const struct packet *packet)
{
    uint64_t *until_ms = &sender->grants.given_until_ms;
    if ((packet->token & LEASE_TOKEN) && sender->member.liveness == MEMBER_ALIVE)
        *until_ms = MAX(*until_ms, now_of(self) + length_ms(packet->token));
}

void lease_on_ack(struct membership *self, struct member_info *sender, const struct packet *packet)
{
    uint64_t sent_ms = (packet->token & ~LEASE_TOKEN) >> 1;
    if (!(packet->token & LEASE_TOKEN) || sent_ms > now_of(self))
        return;
    if (now_of(self) - sent_ms > RENEWAL_MS && !membership_has_lease(self))
        self->slow_until_ms = now_of(self) + SLOW_LASTS_MS;
    uint64_t *until_ms = &sender->grants.held_until_ms;
    *until_ms = MAX(*until_ms, sent_ms + length_ms(packet->token));
    sender->grants.has_answered = true;
}

void lease_review(struct membership *self)
{
    self->lease_until_ms = 0;
    if (!membership_has_lease(self))
        self->next_renewal_ms = MIN(self->next_renewal_ms, now_of(self) + 1);
}

bool membership_has_lease(struct membership *self)
{
    if (self->identity.min_members <= 1 || now_of(self) < self->lease_until_ms)
        return true;
    size_t members = 1;
    uint64_t until_ms = UINT64_MAX;
    for (size_t i = 0; i < self->live.count; i++) {
        const struct member_info *each = self->live.at[i];
        if (each->member.liveness == MEMBER_ALIVE && !each->member.refuses &&
            now_of(self) < each->grants.held_until_ms) {
            members++;
            until_ms = MIN(until_ms, each->grants.held_until_ms);
        }
    }
    self->lease_until_ms = members >= self->identity.min_members ? until_ms : 0;
    return self->lease_until_ms != 0;
}

static bool is_dependable(const struct member_info *info)
{
    return info->grants.has_answered && info->member.liveness == MEMBER_ALIVE &&
           !info->member.refuses;
}

/* A few more than are needed are asked, of those that answered last time. Short of that many,
 * everyone is, and short of a lease, through a third member as well. */
uint64_t lease_tick(struct membership *self)
{
    if (self->identity.min_members <= 1)
        return UINT64_MAX;
    if (now_of(self) < self->next_renewal_ms)
        return self->next_renewal_ms;
    self->next_renewal_ms = now_of(self) + RENEWAL_MS;
    size_t needed = self->identity.min_members - 1;
    size_t answered = 0;
    for (size_t i = 0; i < self->live.count; i++)
        answered += is_dependable(self->live.at[i]);

    struct packet ping = {.kind = PACKET_PING,
                          .token = LEASE_TOKEN | now_of(self) << 1 |
                                   (now_of(self) < self->slow_until_ms)};
    size_t place = list_place(&self->live, self->local->member.boot);
    for (size_t i = 1, asked = 0; i < self->live.count; i++) {
        struct member_info *each = self->live.at[(place + i) % self->live.count];
        bool has_answered = is_dependable(each);
        each->grants.has_answered = false;
        if (answered >= needed + SPARE_GRANTS &&
            (!has_answered || asked++ >= needed + SPARE_GRANTS))
            continue;
        rumours_send(self, each, ping, NULL);
        const struct member *relay =
            answered < needed && !has_answered ? membership_pick_relay(self, &each->member) : NULL;
        if (relay != NULL)
            rumours_send(self, each, ping, relay);
    }
    return self->next_renewal_ms;
}
