/* Each ring owner is the arbiter of its own arcs. From everyone's reports it sees that
 *
 *   - an arc that nobody serves goes to the member with the best copy, or starts empty here;
 *   - of several members serving one arc, as after a partition, one goes on;
 *   - every other copy is offered to the serving member.
 *
 *   APPOINT (view, arcs to start serving, whose copies to collect) ──>    to each serving member
 *
 * It decides only when all live members have reported in its view. All of them have then stopped
 * listening to the dead, and no grant from another view can still be accepted. */
#include "cluster/ownership/internal.h"

#include <stdlib.h>

enum {
    REPEAT_MS = 50
};

/* A member that has something in our arcs, and what it is to serve of them. */
struct party {
    struct peer *peer; /* NULL for this node */
    const struct member *member;
    struct report report;
    struct arcs keeps;
    struct arcs claims;
};

static void log_claims(struct ownership *self, struct arcs claims)
{
    if (ownership_refusal(self) != STATUS_OK)
        return;
    struct arcs copied = arcs_both(self->pool, claims, self->held->whole);
    struct arcs lost = arcs_minus(self->pool, claims, copied);
    if (!arcs_empty(copied))
        host_log(self->host, LOG_INFO, "took over %.1f%% of the ring from its own copy",
                 arcs_percent(copied));
    if (!arcs_empty(lost) && self->local->phase != PHASE_JOINING)
        host_log(self->host, LOG_WARNING,
                 "took over %.1f%% of the ring with no complete copy in reach; its keys will miss",
                 arcs_percent(lost));
}

static void take_appointment(struct ownership *self, struct arcs claims, struct reader *needs)
{
    struct arcs_pool *pool = self->pool;
    /* If a member has begun to feed us since our report, the arbiter will hear that it serves. */
    if (!arcs_empty(claims))
        claims = arcs_minus(pool, claims, replication_followed(self->replication));
    log_claims(self, claims);
    standing_on_claim(self, claims);
    replication_serve(self->replication, claims);
    struct arcs active = arcs_minus(pool, self->held->served, self->held->handing);
    while (reader_more(needs)) {
        struct peer *holder = streams_find_boot(self->streams, read_uint(needs));
        uint64_t need = read_uint(needs);
        struct arcs arcs = arcs_both(pool, arcs_read(pool, needs), active);
        if (holder == NULL || needs->failed)
            continue;
        /* The holder is about to be given our copy, before all the others' are merged into it. */
        if (self->is_fenced)
            standing_distrust(self, arcs);
        replication_collect(self->replication, holder, arcs,
                            need < NEED_COUNT ? (enum need)need : NEED_FIRST);
    }
}

bool arbiter_on_appoint(struct ownership *self, struct peer *peer, struct reader *fields)
{
    uint64_t view = read_uint(fields);
    struct arcs claims = arcs_read(self->pool, fields);
    struct reader needs = reader_of(read_bytes(fields));
    owner_of(self, peer)->appointments_seen++;
    if (!fields->failed && view == self->layout.view)
        take_appointment(self, claims, &needs);
    return !fields->failed && !needs.failed;
}

static void write_needs(struct ownership *self, struct buffer *out, const struct party *winner,
                        const struct party *other)
{
    struct arcs_pool *pool = self->pool;
    const struct report *report = &other->report;
    struct arcs orphans = arcs_either(pool, report->whole_orphans, report->partial_orphans);

    /* Two whole copies that have both kept up differ only in writes that were never acknowledged.
     * A doubtful copy cannot be ahead of a member that has been serving all along. */
    bool are_twins = !winner->report.is_doubtful && !report->is_doubtful;
    struct arcs needs[NEED_COUNT];
    needs[NEED_RIVAL] =
        arcs_both(pool, arcs_either(pool, winner->keeps, winner->claims), report->serving);
    needs[NEED_FIRST] =
        arcs_both(pool, winner->claims, are_twins ? report->partial_orphans : orphans);
    if (!report->is_doubtful || winner->report.was_away) {
        struct arcs ahead = winner->report.was_away ? orphans : report->whole_orphans;
        needs[NEED_FIRST] =
            arcs_either(pool, needs[NEED_FIRST], arcs_both(pool, winner->keeps, ahead));
    }
    needs[NEED_LATER] =
        arcs_minus(pool, arcs_both(pool, arcs_either(pool, winner->keeps, winner->claims), orphans),
                   needs[NEED_FIRST]);

    for (unsigned need = 0; need < NEED_COUNT; need++) {
        if (arcs_empty(needs[need]))
            continue;
        pack_uint(out, other->member->boot);
        pack_uint(out, need);
        arcs_pack(out, needs[need]);
    }
    if (other->peer == NULL)
        replication_yield(self->replication, needs[NEED_RIVAL]);
}

static void appoint(struct ownership *self, const struct party *winner, struct slice needs)
{
    if (winner->peer == NULL) {
        struct reader reader = reader_of(needs);
        take_appointment(self, winner->claims, &reader);
        return;
    }
    struct buffer *out = &winner->peer->stream.out;
    size_t mark = record_begin(out, RECORD_APPOINT);
    pack_uint(out, self->layout.view);
    arcs_pack(out, winner->claims);
    pack_bytes(out, needs);
    record_end(out, mark);
    owner_of(self, winner->peer)->appointments_sent++;
    if (arcs_empty(winner->claims))
        self->appoint_ms = self->clock->now_ms + REPEAT_MS;
}

/* Of rivals, the one with more items goes on, since the other's must all be sent to it. */
static int compare_sizes(const void *a, const void *b)
{
    const struct party *x = a;
    const struct party *y = b;
    if (x->report.item_count != y->report.item_count)
        return x->report.item_count > y->report.item_count ? -1 : 1;
    return x->member->boot < y->member->boot ? -1 : 1;
}

static void claim(struct ownership *self, struct party *party, struct arcs *vacant,
                  struct arcs arcs)
{
    arcs = arcs_both(self->pool, *vacant, arcs);
    party->claims = arcs_either(self->pool, party->claims, arcs);
    *vacant = arcs_minus(self->pool, *vacant, arcs);
}

static void keep(struct ownership *self, struct party *party, struct arcs *vacant)
{
    party->keeps = arcs_both(self->pool, *vacant, party->report.serving);
    *vacant = arcs_minus(self->pool, *vacant, party->keeps);
}

/* Some of a party's whole orphans. */
struct copy {
    struct party *party;
    struct vintage vintage;
};

/* The better copy comes first. Followers of a dead member have each had its writes up to some
 * point, and if any but the furthest took over, the rest would be merged into newer transactions.
 */
static int compare_copies(const void *a, const void *b)
{
    const struct copy *x = a;
    const struct copy *y = b;
    if (x->party->report.was_excluded != y->party->report.was_excluded)
        return x->party->report.was_excluded ? 1 : -1;
    if (x->party->report.is_doubtful != y->party->report.is_doubtful)
        return x->party->report.is_doubtful ? 1 : -1;
    if (x->vintage.heard != y->vintage.heard)
        return x->vintage.heard > y->vintage.heard ? -1 : 1;
    if ((x->party->peer == NULL) != (y->party->peer == NULL))
        return x->party->peer == NULL ? -1 : 1;
    return (x->party > y->party) - (x->party < y->party);
}

/* Returns them best first, ending in one with no party. The caller frees them. */
static struct copy *rank_copies(struct party *parties, size_t count)
{
    struct copy *copies = must_calloc(count * (VINTAGES_MAX + 1) + 1, sizeof *copies);
    size_t found = 0;
    for (struct party *party = parties; party < parties + count; party++) {
        if (!arcs_empty(party->report.whole_orphans))
            copies[found++] = (struct copy){party, {0, party->report.whole_orphans}};
        for (size_t i = 0; i < VINTAGES_MAX; i++) {
            if (!arcs_empty(party->report.vintages[i].arcs))
                copies[found++] = (struct copy){party, party->report.vintages[i]};
        }
    }
    qsort(copies, found, sizeof *copies, compare_copies);
    return copies;
}

/* A member that was outvoted goes on serving only where those who carried on have no whole copy. */
static void divide(struct ownership *self, struct party *parties, size_t count)
{
    struct arcs vacant = self->layout.own;
    struct party *end = parties + count;
    qsort(parties, count, sizeof *parties, compare_sizes);
    for (struct party *party = parties; party < end; party++) {
        if (!party->report.is_stopped)
            keep(self, party, &vacant);
    }
    struct copy *copies = rank_copies(parties, count);
    const struct copy *copy = copies;
    for (; copy->party != NULL && !copy->party->report.was_excluded; copy++)
        claim(self, copy->party, &vacant, copy->vintage.arcs);
    for (struct party *party = parties; party < end; party++) {
        if (party->report.is_stopped)
            keep(self, party, &vacant);
    }
    for (; copy->party != NULL; copy++)
        claim(self, copy->party, &vacant, copy->vintage.arcs);
    for (struct party *party = parties; party < end; party++) {
        if (party->peer == NULL)
            claim(self, party, &vacant, vacant);
    }
    free(copies);
}

static bool has_rivals(const struct party *parties, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!arcs_equal(parties[i].keeps, parties[i].report.serving))
            return true;
    }
    return false;
}

void arbiter_run(struct ownership *self)
{
    if (!reports_agree(self) || !membership_is_open(self->membership) ||
        self->clock->now_ms < self->appoint_ms)
        return;
    size_t count = 0;
    struct party *parties = must_calloc(streams_count(self->streams) + 1, sizeof *parties);
    parties[count++] = (struct party){.member = self->local, .report = reports_own(self)};
    FOR_EACH_PEER (peer, self->streams) {
        if (report_has_arcs(&owner_of(self, peer)->report))
            parties[count++] = (struct party){
                .peer = peer, .member = peer->member, .report = owner_of(self, peer)->report};
    }
    divide(self, parties, count);
    self->unrivalled_view = has_rivals(parties, count) ? 0 : self->layout.view;

    for (const struct party *winner = parties; winner < parties + count; winner++) {
        struct buffer needs = {0};
        bool has_won = !arcs_empty(winner->keeps) || !arcs_empty(winner->claims);
        for (const struct party *other = parties; has_won && other < parties + count; other++) {
            if (other != winner)
                write_needs(self, &needs, winner, other);
        }
        if (!arcs_empty(winner->claims) || buffer_length(&needs) > 0)
            appoint(self, winner, buffer_slice(&needs));
        buffer_free(&needs);
    }
    free(parties);
}
