/* Failure detection.
 *
 *   ping ── no ack ──> ping through others ── no ack ──> suspect ── not refuted ──> dead
 *
 * Suspicion lasts longer while few members share it, and a node that may itself be the slow one
 * waits longer for acks. Refused connections, seen by two members, cut all of this short. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"

enum {
    PROBE_INTERVAL_MS = 250,
    DIRECT_TIMEOUT_MS = 150,
    PROBE_TIMEOUT_MS = 500,
    INDIRECT_PROBES = 3,
    SUSPICION_MS = 2500, /* once confirmed, on up to ten members */
    UNCONFIRMED_FACTOR = 3,
    REFUSED_PROBE_MS = 100,
    REFUSED_VERDICT_MS = 150,
    /* A report of death may come from the far side of a partition, so the member gets to answer. */
    SUSPECT_APPEAL_MS = 300,
    ALIVE_APPEAL_MS = 1500,
};

void detector_blame_self(struct membership *self)
{
    self->health_penalty = MIN(self->health_penalty + 1, HEALTH_PENALTY_MAX);
}

static uint64_t stretched(const struct membership *self, uint64_t timeout_ms)
{
    return timeout_ms + timeout_ms * self->health_penalty / 2;
}

static void watch(struct membership *self, struct member_info *target)
{
    if (!target->is_watched)
        list_insert(&self->watched, self->watched.count, target);
    target->is_watched = true;
}

static void ping(struct membership *self, struct member_info *target, const struct member *relay)
{
    rumours_send(self, target, (struct packet){.kind = PACKET_PING, .token = target->probe.token},
                 relay);
}

void detector_probe(struct membership *self, struct member_info *target)
{
    if (target->probe.token == 0) {
        target->probe =
            (struct probe){++self->last_token, now_of(self) + stretched(self, DIRECT_TIMEOUT_MS),
                           now_of(self) + stretched(self, PROBE_TIMEOUT_MS), 0};
        watch(self, target);
    }
    ping(self, target, NULL);
}

static void probe_indirectly(struct membership *self, struct member_info *target)
{
    const struct member_info *asked[INDIRECT_PROBES] = {0};
    target->probe.indirect_ms = UINT64_MAX;
    for (size_t tries = 0; tries < (size_t)INDIRECT_PROBES * 2; tries++) {
        const struct member_info *relay = roster_pick(self, target);
        size_t i = 0;
        while (i < INDIRECT_PROBES && asked[i] != NULL && asked[i] != relay)
            i++;
        if (relay == NULL || i == INDIRECT_PROBES || asked[i] == relay)
            continue;
        asked[i] = relay;
        target->probe.receipts_missing++;
        ping(self, target, &relay->member);
    }
}

void detector_on_ack(struct membership *self, const struct packet *packet)
{
    struct member_info *target = roster_find(self, packet->from);
    if (target == NULL || target->probe.token == 0 || target->probe.token != packet->token)
        return;
    target->probe = (struct probe){0};
    target->member.refuses = false;
    self->health_penalty -= self->health_penalty > 0;
}

void detector_on_receipt(struct membership *self, const struct packet *packet)
{
    for (size_t i = 0; i < self->watched.count; i++) {
        struct probe *probe = &self->watched.at[i]->probe;
        if (probe->token == packet->token && probe->receipts_missing > 0)
            probe->receipts_missing--;
    }
}

static void hasten_verdict(struct membership *self, struct member_info *target, uint64_t wait_ms)
{
    uint64_t *verdict_ms = &target->suspicion.verdict_ms;
    if (*verdict_ms == 0 || now_of(self) + wait_ms < *verdict_ms)
        *verdict_ms = now_of(self) + wait_ms;
}

static void suspect(struct membership *self, struct member_info *target)
{
    if (target->member.liveness == MEMBER_SUSPECT)
        return;
    roster_set_liveness(self, target, MEMBER_SUSPECT);
    watch(self, target);
}

static bool add_accuser(struct suspicion *suspicion, uint64_t accuser)
{
    for (size_t i = 0; i < suspicion->accuser_count; i++) {
        if (suspicion->accusers[i] == accuser)
            return false;
    }
    if (suspicion->accuser_count == ACCUSERS_MAX)
        return false;
    suspicion->accusers[suspicion->accuser_count++] = accuser;
    return true;
}

void detector_accuse(struct membership *self, struct member_info *target, uint64_t accuser,
                     enum evidence evidence)
{
    if (accuser == 0)
        return;
    suspect(self, target);
    bool is_ours = accuser == self->local->member.boot;
    bool is_news =
        add_accuser(&target->suspicion, accuser) || (is_ours && evidence > target->evidence);
    if (evidence == EVIDENCE_REFUSED && !is_ours && !target->suspicion.refusal_seconded) {
        target->suspicion.refusal_seconded = true;
        if (!target->member.refuses)
            self->host->test_connect(self->host->context, target->member.address);
    }
    if (!is_news)
        return;
    target->suspicion.is_hearsay = false;
    target->accuser = accuser;
    target->evidence = evidence;
    rumour_spread(self, target);
    /* Gossip avoids suspects, so tell it directly: it may only need to hear, to refute. */
    if (is_ours)
        rumours_send(self, target, (struct packet){.kind = PACKET_PING}, NULL);
}

void membership_expect_departure(struct membership *self, const struct member *member)
{
    self->by_id.at[member->id]->is_departing = true;
}

void detector_declare_dead(struct membership *self, struct member_info *target,
                           enum evidence evidence)
{
    target->evidence = evidence;
    target->accuser = 0;
    target->member.has_ended = evidence != EVIDENCE_SILENCE;
    if (!member_is_live(&target->member))
        return;
    roster_set_liveness(self, target, target->is_departing ? MEMBER_LEFT : MEMBER_DEAD);
    rumour_spread(self, target);
}

void detector_hear_of_death(struct membership *self, struct member_info *target,
                            enum evidence evidence)
{
    bool has_lease = now_of(self) < target->grants.given_until_ms;
    if (evidence == EVIDENCE_REPLACED ||
        (evidence == EVIDENCE_REFUSED && target->member.refuses && !has_lease)) {
        detector_declare_dead(self, target, evidence);
        return;
    }
    if (target->suspicion.verdict_ms != 0)
        return;
    bool was_suspect = target->member.liveness == MEMBER_SUSPECT;
    suspect(self, target);
    target->suspicion.is_hearsay = !was_suspect;
    target->suspicion.refusal_seconded |= evidence == EVIDENCE_REFUSED;
    hasten_verdict(self, target, was_suspect ? SUSPECT_APPEAL_MS : ALIVE_APPEAL_MS);
    detector_probe(self, target);
}

void detector_on_refused(struct membership *self, const char *address)
{
    for (size_t i = 0; i < self->live.count; i++) {
        struct member_info *target = self->live.at[i];
        if (target == self->local || target->member.refuses ||
            strcmp(target->member.address, address) != 0)
            continue;
        /* A new token, since an ack that is already on its way proves nothing. */
        target->member.refuses = true;
        lease_review(self);
        target->probe = (struct probe){.token = ++self->last_token,
                                       .deadline_ms = now_of(self) + REFUSED_PROBE_MS};
        watch(self, target);
        ping(self, target, NULL);
        probe_indirectly(self, target);
    }
}

void detector_on_stall(struct membership *self, uint64_t lost_ms)
{
    for (size_t i = 0; i < self->watched.count; i++) {
        struct member_info *target = self->watched.at[i];
        target->probe = (struct probe){0};
        target->member.refuses = false;
        if (target->member.liveness == MEMBER_SUSPECT)
            target->member.since_ms = MIN(target->member.since_ms + lost_ms, now_of(self));
        if (target->suspicion.verdict_ms != 0)
            target->suspicion.verdict_ms += lost_ms;
    }
    detector_blame_self(self);
    if (lost_ms >= PROBE_TIMEOUT_MS)
        rumours_raise_incarnation(self, self->local->member.incarnation);
}

/* The members, up to `enough`, that could confirm what we think of `target`. */
static size_t count_witnesses(const struct membership *self, const struct member_info *target,
                              size_t enough, bool counts_suspects)
{
    size_t count = 0;
    for (size_t i = 0; i < self->live.count && count < enough; i++) {
        const struct member_info *each = self->live.at[i];
        count += each != self->local && each != target && !each->member.refuses &&
                 (counts_suspects || each->member.liveness == MEMBER_ALIVE);
    }
    return count;
}

/* Grows with log10 of the cluster's size, and falls with the log of the confirmations. */
static uint64_t suspicion_timeout_ms(size_t members, size_t confirmations, size_t wanted)
{
    uint64_t tenths = 0;
    for (size_t size = members; size > 1; size /= 2)
        tenths += 3;
    uint64_t least_ms = SUSPICION_MS * MAX(tenths, 10) / 10;
    if (confirmations >= wanted)
        return least_ms;
    uint64_t extra_ms = least_ms * (UNCONFIRMED_FACTOR - 1);
    return least_ms + (confirmations == 0 ? extra_ms : extra_ms * 37 / 100);
}

static uint64_t run_probe(struct membership *self, struct member_info *target)
{
    struct probe *probe = &target->probe;
    if (probe->token != 0 && now_of(self) >= probe->indirect_ms) {
        self->host->test_connect(self->host->context, target->member.address);
        probe_indirectly(self, target);
    }
    if (probe->token != 0 && now_of(self) >= probe->deadline_ms) {
        if (probe->receipts_missing > 0 && !target->member.refuses)
            detector_blame_self(self);
        *probe = (struct probe){0};
        detector_accuse(self, target, self->local->member.boot,
                        target->member.refuses ? EVIDENCE_REFUSED : EVIDENCE_SILENCE);
    }
    return probe->token != 0 ? MIN(probe->indirect_ms, probe->deadline_ms) : UINT64_MAX;
}

static uint64_t run_suspicion(struct membership *self, struct member_info *target)
{
    const struct suspicion *suspicion = &target->suspicion;
    if (target->member.liveness != MEMBER_SUSPECT)
        return UINT64_MAX;
    if (target->member.refuses &&
        (suspicion->refusal_seconded || count_witnesses(self, target, 1, true) == 0))
        hasten_verdict(self, target, REFUSED_VERDICT_MS);
    uint64_t due_ms = target->member.since_ms +
                      suspicion_timeout_ms(self->live.count, MAX(suspicion->accuser_count, 1) - 1,
                                           count_witnesses(self, target, ACCUSERS_MAX - 1, false));
    if (suspicion->verdict_ms != 0)
        due_ms = MIN(due_ms, suspicion->verdict_ms);
    /* Even a refused connection may be a firewall's doing, with the member still serving. */
    due_ms = MAX(due_ms, target->grants.given_until_ms);
    if (now_of(self) < due_ms)
        return due_ms;
    detector_declare_dead(self, target,
                          target->member.refuses ? EVIDENCE_REFUSED : EVIDENCE_SILENCE);
    return UINT64_MAX;
}

/* All members step through the sorted list together, by the cluster clock. Each is so probed once
 * in every period, by a different member each time, which bounds the time to notice a failure. */
static uint64_t start_routine_probe(struct membership *self)
{
    uint64_t cluster_ms = clock_cluster_ms(self->clock);
    uint64_t period = cluster_ms / PROBE_INTERVAL_MS;
    size_t count = self->live.count;
    if (period != self->probe_period && count > 1) {
        size_t place = list_place(&self->live, self->local->member.boot);
        detector_probe(self, self->live.at[(place + 1 + period % (count - 1)) % count]);
    }
    self->probe_period = period;
    return now_of(self) + PROBE_INTERVAL_MS - cluster_ms % PROBE_INTERVAL_MS;
}

uint64_t detector_tick(struct membership *self)
{
    uint64_t next_ms = start_routine_probe(self);
    for (size_t i = self->watched.count; i-- > 0;) {
        struct member_info *target = self->watched.at[i];
        uint64_t probe_ms = run_probe(self, target);
        uint64_t suspicion_ms = run_suspicion(self, target);
        next_ms = MIN(next_ms, MIN(probe_ms, suspicion_ms));
        if (probe_ms == UINT64_MAX && suspicion_ms == UINT64_MAX) {
            target->is_watched = false;
            list_remove(&self->watched, target);
        }
    }
    return next_ms;
}
