/* Members that gossip but cannot carry requests, as behind a link that loses large packets.
 *
 *   LAG ──>                the stream to you lags, so look at it from your end too
 *   PROBE ──> ECHO         large, and the way that requests go, to that member and to the rest
 *   LAG (verdict) ──>      most of the rest echo quickly, and you do not
 *
 * The stream first takes a detour through one of the rest, which ends the lag if only the link
 * between the two is at fault. Before a verdict the member is *rechecked* often, by probes that
 * take that detour too, and each quick echo puts the verdict off. Otherwise short outages that each
 * took a probe, or a detour that stalls now and then, would pass for sickness.
 *
 * Only a member with a healthy majority can give a verdict, so slowness that all share expels
 * nobody, and a sick member accuses nobody. One that gets a verdict withdraws (withdrawal.c). Two
 * members alone have no majority, and part as in a partition. */
#include "cluster/membership/internal.h"

#include "common/alloc.h"
#include "common/random.h"

enum {
    FIRST_WITNESSES = 2, /* each one that passes makes room for another probe */
    WITNESS_AGAIN_MS = 1000,
    WITNESS_LASTS_MS = 4000,
    LAGGING_MS = 2000,
    QUEUE_BYTES_MIN = 64 << 10,
    NOTICE_INTERVAL_MS = 400,
    REDIAL_AFTER_MS = 15 * LAG_INTERVAL_MS,
    RECHECK_AFTER_MS = 2000,
    VERDICT_AFTER_MS = 4000,
    PARTING_AFTER_MS = 6000,
    CONTRAST = 25, /* a witness's round trip must be this many times shorter than the lag */
};

static void pad(struct membership *self, size_t bytes)
{
    size_t mark = record_begin(&self->out, RECORD_PADDING);
    memset(buffer_reserve(&self->out, bytes), 0, bytes);
    buffer_commit(&self->out, bytes);
    record_end(&self->out, mark);
}

/* The token names the member's id and the time, since a successor at its address may answer. */
static void send_probe(struct membership *self, const struct member *target,
                       const struct member *relay, size_t bytes)
{
    packet_start(self, (struct packet){.kind = PACKET_PROBE,
                                       .to = relay != NULL ? target->boot : 0,
                                       .via = relay != NULL ? relay->boot : 0,
                                       .token = now_of(self) * MEMBERS_MAX + target->id});
    pad(self, bytes);
    packet_send(self, relay != NULL ? relay->address : target->address);
}

void health_probe(struct membership *self, struct member_info *target, size_t bytes)
{
    send_probe(self, &target->member, NULL, bytes);
    target->path.probed_ms = now_of(self);
    target->path.is_echoed = target->path.is_small_echoed = false;
}

static size_t padding_of(const struct packet *packet)
{
    struct reader fields;
    return packet_find_record(packet, RECORD_PADDING, &fields) ? reader_rest(&fields).length : 0;
}

void health_on_probe(struct membership *self, const struct packet *packet)
{
    struct rumour sender;
    if (!rumour_of_sender(packet, &sender))
        return;
    const struct member *relay = membership_find(self, packet->via);
    packet_start(self, (struct packet){.kind = PACKET_ECHO,
                                       .to = packet->from,
                                       .via = relay != NULL ? relay->boot : 0,
                                       .token = packet->token});
    pad(self, MIN(padding_of(packet), PROBE_BYTES));
    packet_send(self, relay != NULL ? relay->address : sender.member.address);
}

void health_on_echo(struct membership *self, const struct packet *packet)
{
    size_t id = packet->token % MEMBERS_MAX;
    struct member_info *target = id < self->by_id.count ? self->by_id.at[id] : NULL;
    if (packet->to != self->local->member.boot || target == NULL)
        return;
    struct path *path = &target->path;
    uint64_t sent_ms = packet->token / MEMBERS_MAX;
    if (sent_ms == path->rechecked_ms && now_of(self) - sent_ms <= LATE_MS)
        path->singled_ms = MIN(path->singled_ms, (uint64_t)RECHECK_AFTER_MS);
    if (sent_ms != path->probed_ms)
        return;
    bool is_large = padding_of(packet) > 0;
    *(is_large ? &path->trip_ms : &path->small_trip_ms) = now_of(self) - sent_ms;
    *(is_large ? &path->is_echoed : &path->is_small_echoed) = true;
    if (is_large)
        path->has_failed = path->trip_ms > MAX(LATE_MS, path->lag_ms / 2);
}

static bool can_be_probed(const struct membership *self, const struct member_info *info)
{
    return info != self->local && (info->member.features & FEATURE_PROBES);
}

static bool is_lagging(const struct membership *self, const struct path *path)
{
    return now_of(self) < path->lag_until_ms;
}

static void note_lag(struct membership *self, struct path *path, uint64_t lag_ms, bool is_moving)
{
    if (!is_lagging(self, path))
        *path = (struct path){.passed_ms = path->passed_ms};
    path->is_moving = is_moving;
    path->lag_ms = MAX(path->lag_ms, lag_ms);
    path->lag_until_ms = now_of(self) + 3 * (uint64_t)NOTICE_INTERVAL_MS;
}

static void send_notice(struct membership *self, struct member_info *target, bool is_verdict)
{
    packet_start(self, (struct packet){.kind = PACKET_LAG, .to = target->member.boot});
    size_t mark = record_begin(&self->out, RECORD_LAG);
    pack_uint(&self->out, target->path.lag_ms);
    pack_uint(&self->out, is_verdict);
    pack_uint(&self->out, target->member.incarnation);
    pack_uint(&self->out, target->path.is_moving);
    record_end(&self->out, mark);
    packet_send(self, target->member.address);
}

void membership_note_lag(struct membership *self, const struct member *member, struct lag lag)
{
    struct member_info *target = self->by_id.at[member->id];
    if (lag.ms < (lag.moved_bytes < QUEUE_BYTES_MIN ? LATE_MS : LAGGING_MS) ||
        !can_be_probed(self, target))
        return;
    note_lag(self, &target->path, lag.ms, lag.is_moving);
    if (now_of(self) < target->path.next_notice_ms)
        return;
    target->path.next_notice_ms = now_of(self) + NOTICE_INTERVAL_MS;
    send_notice(self, target, false);
}

void health_on_lag(struct membership *self, const struct packet *packet)
{
    struct member_info *sender = roster_find(self, packet->from);
    struct reader fields;
    if (!member_is_live(&sender->member) || !packet_find_record(packet, RECORD_LAG, &fields))
        return;
    uint64_t lag_ms = read_uint_max(&fields, UINT32_MAX);
    bool is_verdict = read_uint(&fields) != 0;
    /* A verdict that was long on its way is about a trouble that has passed. */
    bool is_current = read_uint(&fields) == self->local->member.incarnation;
    bool is_moving = read_uint(&fields) != 0;
    if (fields.failed)
        return;
    if (!is_verdict) {
        note_lag(self, &sender->path, lag_ms, is_moving);
    } else if (is_current) {
        struct buffer why = {0};
        buffer_printf(&why, "%s can exchange data with most members, but not with this node",
                      sender->member.name);
        withdrawal_begin(self, buffer_text(&why));
        buffer_free(&why);
    }
}

static bool has_passed(const struct membership *self, const struct path *path)
{
    return now_of(self) - path->passed_ms < WITNESS_LASTS_MS;
}

const struct member *membership_find_detour(const struct membership *self,
                                            const struct member *member)
{
    const struct member_info *target = self->by_id.at[member->id];
    if (!is_lagging(self, &target->path) || target->path.singled_ms == 0)
        return NULL;
    for (size_t i = 0; i < self->live.count; i++) {
        const struct member_info *each = self->live.at[i];
        if (each != target && each != self->local && each->member.liveness == MEMBER_ALIVE &&
            has_passed(self, &each->path) && !is_lagging(self, &each->path))
            return &each->member;
    }
    return NULL;
}

/* Few probes are sent until some come back quickly, so that a slow network gets little more load.
 */
static void probe_witnesses(struct membership *self, uint64_t lag_ms)
{
    size_t room = FIRST_WITNESSES;
    size_t busy = 0;
    for (size_t i = 0; i < self->live.count; i++) {
        struct path *path = &self->live.at[i]->path;
        if (path->is_echoed && path->trip_ms * CONTRAST <= MAX(lag_ms, LAGGING_MS))
            path->passed_ms = path->probed_ms + path->trip_ms;
        room += has_passed(self, path);
        busy += !is_lagging(self, path) && !has_passed(self, path) &&
                now_of(self) - path->probed_ms < ECHO_TIMEOUT_MS;
    }
    size_t start = random_below(&self->random, self->live.count);
    for (size_t i = 0; i < self->live.count && busy < room; i++) {
        struct member_info *each = self->live.at[(start + i) % self->live.count];
        const struct path *path = &each->path;
        if (can_be_probed(self, each) && !is_lagging(self, path) &&
            each->member.liveness == MEMBER_ALIVE &&
            now_of(self) - path->probed_ms >=
                (path->is_echoed ? WITNESS_AGAIN_MS : ECHO_TIMEOUT_MS)) {
            busy += !has_passed(self, path);
            health_probe(self, each, PROBE_BYTES);
        }
    }
}

/* Of two halves, the one with the lowest boot id counts as the majority. */
static bool has_healthy_majority(const struct membership *self)
{
    size_t voters = 0;
    size_t healthy = 0;
    bool has_lowest = false;
    for (size_t i = 0; i < self->live.count; i++) {
        const struct member_info *each = self->live.at[i];
        if (!(each->member.features & FEATURE_PROBES) || each->member.liveness != MEMBER_ALIVE)
            continue;
        bool is_healthy = each == self->local || has_passed(self, &each->path);
        has_lowest |= voters++ == 0 && is_healthy;
        healthy += is_healthy;
    }
    return healthy > 1 && 2 * healthy + has_lowest > voters;
}

static void examine(struct membership *self, struct member_info *target)
{
    struct path *path = &target->path;
    bool is_alone = self->live.count == 2;
    /* Only a failure that began after the others had passed counts. An earlier one may be from a
     * fault that all shared, and that has just ended. */
    if (!is_alone && !has_healthy_majority(self)) {
        path->singled_ms = 0;
        path->has_failed = false;
    } else {
        path->singled_ms += LAG_INTERVAL_MS;
    }
    /* A connection can be dead at one end only, and a new one is cheaper than a verdict. */
    if (path->singled_ms == REDIAL_AFTER_MS && !path->is_moving && !path->is_echoed)
        self->host->hang_up(self->host->context, target->member.address);
    if (now_of(self) - path->probed_ms >= ECHO_TIMEOUT_MS) {
        path->has_failed |=
            !path->is_echoed && path->singled_ms > ECHO_TIMEOUT_MS + REDIAL_AFTER_MS;
        health_probe(self, target, PROBE_BYTES);
    } else if (path->singled_ms > RECHECK_AFTER_MS &&
               now_of(self) - path->rechecked_ms >= LATE_MS) {
        path->rechecked_ms = now_of(self);
        send_probe(self, &target->member, membership_find_detour(self, &target->member),
                   PROBE_BYTES);
    }
    if (!path->has_failed || path->singled_ms < (is_alone ? PARTING_AFTER_MS : VERDICT_AFTER_MS))
        return;
    if (!is_alone) {
        struct buffer text = {0};
        buffer_printf(&text, "%s gossips, but requests to it do not get through; expelling it",
                      target->member.name);
        complain_once(self, LOG_WARNING, &text);
        send_notice(self, target, true);
    } else if (!path->is_moving && !path->is_echoed && path->lag_ms >= PARTING_AFTER_MS) {
        withdrawal_begin(self, "no data gets through to the only other member");
    }
}

void health_tick(struct membership *self)
{
    if (now_of(self) < self->next_checkup_ms)
        return;
    self->next_checkup_ms = now_of(self) + LAG_INTERVAL_MS;
    if (self->withdrawal.is_withdrawn) {
        withdrawal_tick(self);
        return;
    }
    uint64_t lag_ms = 0;
    for (size_t i = 0; i < self->live.count; i++) {
        struct member_info *each = self->live.at[i];
        if (each->member.liveness != MEMBER_ALIVE || !is_lagging(self, &each->path))
            continue;
        lag_ms = MAX(lag_ms, each->path.lag_ms);
        examine(self, each);
    }
    if (lag_ms != 0 && !self->withdrawal.is_withdrawn)
        probe_witnesses(self, lag_ms);
}
