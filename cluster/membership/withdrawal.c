/* What a sick member does: it announces its own death, and takes part in nothing but probes until
 * large ones have passed for a while. Each relapse doubles that while, so it does not flap. It then
 * returns as a member does from a partition. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"
#include "common/random.h"

enum {
    RECOVERY_PEERS = 8,
    RECOVERY_TRIP_MS = 500, /* and four small round trips, for connecting and slow start */
    RECOVERY_ROUNDS = 2,
    SILENT_ROUNDS = 3, /* with no answer at all it is a partition, which heals in its own way */
    RELAPSES_MAX = 6,
    RELAPSE_WITHIN_MS = 10 * 60 * 1000,
    REUNION_MS = 2000,
};

void withdrawal_begin(struct membership *self, const char *why)
{
    struct withdrawal *withdrawal = &self->withdrawal;
    bool is_relapse =
        withdrawal->returned_ms != 0 && now_of(self) - withdrawal->returned_ms < RELAPSE_WITHIN_MS;
    *withdrawal = (struct withdrawal){
        .is_withdrawn = true,
        .is_outnumbered = self->live.count > 2,
        .relapses = is_relapse ? MIN(withdrawal->relapses + 1, RELAPSES_MAX) : 0,
        .round_ms = now_of(self)};
    host_log(self->host, LOG_ERROR,
             "withdrawing from the cluster: %s; check the network's MTU and speed", why);
    for (size_t i = 0; i < self->by_boot.count; i++) {
        struct member_info *each = self->by_boot.at[i];
        each->path =
            (struct path){.was_peer = each != self->local && member_is_live(&each->member)};
        each->member.has_withdrawn |= each->path.was_peer;
        if (each->path.was_peer)
            roster_set_liveness(self, each, MEMBER_DEAD);
    }
    /* After hanging up on them, which would have dropped this. */
    self->local->member.liveness = MEMBER_DEAD;
    for (size_t i = 0; i < self->by_boot.count; i++) {
        const struct member_info *each = self->by_boot.at[i];
        if (!each->path.was_peer)
            continue;
        packet_start(self, (struct packet){.kind = PACKET_GOSSIP, .to = each->member.boot});
        packet_send(self, each->member.address);
    }
    self->local->member.liveness = MEMBER_ALIVE;
}

static void come_back(struct membership *self)
{
    self->withdrawal.is_withdrawn = false;
    self->withdrawal.returned_ms = now_of(self);
    host_log(self->host, LOG_INFO, "returning to the cluster");
    rumours_raise_incarnation(self, self->local->member.incarnation);
    for (size_t i = 0; i < self->by_boot.count; i++) {
        struct member_info *each = self->by_boot.at[i];
        if (each->path.was_peer)
            absentees_call(self, each);
        each->path = (struct path){0};
    }
}

static void judge_round(struct membership *self)
{
    struct withdrawal *withdrawal = &self->withdrawal;
    size_t answered = 0;
    size_t passed = 0;
    for (size_t i = 0; i < self->by_boot.count; i++) {
        const struct path *path = &self->by_boot.at[i]->path;
        if (path->probed_ms != withdrawal->round_ms || !path->is_small_echoed)
            continue;
        answered++;
        passed += path->is_echoed && path->trip_ms <= RECOVERY_TRIP_MS + 4 * path->small_trip_ms;
    }
    withdrawal->silent_rounds = answered == 0 ? withdrawal->silent_rounds + 1 : 0;
    withdrawal->good_rounds = 2 * passed > answered ? withdrawal->good_rounds + 1 : 0;
}

void withdrawal_tick(struct membership *self)
{
    struct withdrawal *withdrawal = &self->withdrawal;
    if (now_of(self) - withdrawal->round_ms < ECHO_TIMEOUT_MS)
        return;
    judge_round(self);
    if (withdrawal->silent_rounds > SILENT_ROUNDS ||
        withdrawal->good_rounds >= (unsigned)RECOVERY_ROUNDS << withdrawal->relapses) {
        come_back(self);
        return;
    }
    withdrawal->round_ms = now_of(self);
    size_t start = random_below(&self->random, self->by_boot.count);
    for (size_t i = 0, probed = 0; i < self->by_boot.count && probed < RECOVERY_PEERS; i++) {
        struct member_info *each = self->by_boot.at[(start + i) % self->by_boot.count];
        if (!each->path.was_peer || !(each->member.features & FEATURE_PROBES))
            continue;
        health_probe(self, each, 0);
        health_probe(self, each, PROBE_BYTES);
        probed++;
    }
}

bool membership_is_sick(const struct membership *self)
{
    const struct withdrawal *withdrawal = &self->withdrawal;
    return withdrawal->is_outnumbered &&
           (withdrawal->is_withdrawn ||
            (self->live.count == 1 && now_of(self) - withdrawal->returned_ms < REUNION_MS));
}
