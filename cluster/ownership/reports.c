/* Telling each ring owner what we have in its arcs.
 *
 *   REPORT (view, what we serve, our orphans) ──>    whenever the view, a flag or an arc changes
 *
 * A view is a digest of the live members and their weights, so equal views mean equal rings. With
 * reports from everyone in its own view, an owner knows every copy of its arcs that nobody feeds,
 * and every member that serves one. */
#include "cluster/ownership/internal.h"

#include "common/random.h"

enum {
    DISAGREEMENT_MS = 300, /* gossip has usually closed the gap by then */
};

/* On the wire. */
enum report_flag {
    REPORT_DOUBTFUL = 1 << 0,
    REPORT_FULL = 1 << 1,
    REPORT_UNRIVALLED = 1 << 2,
    REPORT_AWAY = 1 << 3,
    REPORT_EXCLUDED = 1 << 4,
    REPORT_OUTVOTED = 1 << 5,
    REPORT_STOPPED = 1 << 6,
    REPORT_NO_QUORUM = 1 << 7,
};

static struct report report_of(struct ownership *self, struct arcs serving, struct arcs orphans)
{
    struct report report = {.view = self->layout.view,
                            .item_count = store_item_count(self->store),
                            .is_doubtful = self->held->doubt_ms != 0,
                            .was_excluded = self->standing.was_excluded,
                            .is_outvoted = standing_is_outvoted(self),
                            .is_stopped = standing_is_outvoted(self) && self->is_fenced,
                            .lacks_quorum = !ownership_has_quorum(self),
                            .was_away = self->was_away,
                            .is_full = self->is_full,
                            .serving = serving,
                            .whole_orphans = arcs_both(self->pool, orphans, self->held->whole),
                            .partial_orphans = arcs_minus(self->pool, orphans, self->held->whole)};
    for (size_t i = 0; i < VINTAGES_MAX && !arcs_empty(report.whole_orphans); i++) {
        const struct vintage *vintage = &self->held->vintages[i];
        report.vintages[i] = (struct vintage){
            vintage->heard, arcs_both(self->pool, vintage->arcs, report.whole_orphans)};
    }
    return report;
}

struct report reports_own(struct ownership *self)
{
    return report_of(self, arcs_both(self->pool, self->held->served, self->layout.own),
                     arcs_both(self->pool, self->held->orphans, self->layout.own));
}

static void write_vintages(struct buffer *out, const struct report *report)
{
    struct buffer packed = {0};
    for (const struct vintage *each = report->vintages; each < report->vintages + VINTAGES_MAX;
         each++) {
        if (arcs_empty(each->arcs))
            continue;
        pack_uint(&packed, each->heard);
        arcs_pack(&packed, each->arcs);
    }
    pack_bytes(out, buffer_slice(&packed));
    buffer_free(&packed);
}

/* They only rank copies, so one that cannot be read, as from an older release, is simply empty. */
static void read_vintages(struct ownership *self, struct reader fields, struct report *report)
{
    struct reader packed = reader_of(read_bytes(&fields));
    for (struct vintage *each = report->vintages; each < report->vintages + VINTAGES_MAX; each++) {
        each->heard = read_uint(&packed);
        arcs_assign(&each->arcs,
                    arcs_both(self->pool, arcs_read(self->pool, &packed), report->whole_orphans));
    }
}

static void send_report(struct ownership *self, struct peer *peer)
{
    struct owner *owner = owner_of(self, peer);
    struct report report = report_of(self, owner->owed, owner->orphans);
    unsigned flags =
        (report.is_doubtful ? REPORT_DOUBTFUL : 0) | (report.is_full ? REPORT_FULL : 0) |
        (report.was_away ? REPORT_AWAY : 0) | (report.was_excluded ? REPORT_EXCLUDED : 0) |
        (report.is_outvoted ? REPORT_OUTVOTED : 0) | (report.is_stopped ? REPORT_STOPPED : 0) |
        (report.lacks_quorum ? REPORT_NO_QUORUM : 0) |
        (self->unrivalled_view == report.view ? REPORT_UNRIVALLED : 0);
    const uint64_t parts[] = {report.view,
                              owner->appointments_seen,
                              flags,
                              arcs_checksum(report.serving),
                              arcs_checksum(report.whole_orphans),
                              arcs_checksum(report.partial_orphans)};
    uint64_t checksum = 0;
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        checksum = mix64(checksum + parts[i] + i);
    if (checksum == owner->report_sent)
        return;
    owner->report_sent = checksum;

    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, RECORD_REPORT);
    pack_uint(out, report.view);
    pack_uint(out, owner->appointments_seen);
    pack_uint(out, report.item_count);
    pack_uint(out, flags);
    arcs_pack(out, report.serving);
    arcs_pack(out, report.whole_orphans);
    arcs_pack(out, report.partial_orphans);
    write_vintages(out, &report);
    record_end(out, mark);
}

void reports_send(struct ownership *self)
{
    layout_share_out(self);
    layout_sort_orphans(self);
    FOR_EACH_PEER (peer, self->streams)
        send_report(self, peer);
}

bool reports_on_report(struct ownership *self, struct peer *peer, struct reader *fields)
{
    struct owner *owner = owner_of(self, peer);
    struct report *report = &owner->report;
    /* One that is still joining has served nowhere else. */
    owner->shares_history |= peer->member->phase == PHASE_JOINING;
    report->view = read_uint(fields);
    report->appointments_seen = read_uint(fields);
    report->item_count = read_uint(fields);
    uint64_t flags = read_uint(fields);
    report->is_doubtful = flags & REPORT_DOUBTFUL;
    report->was_away = flags & REPORT_AWAY;
    report->was_excluded = flags & REPORT_EXCLUDED;
    report->is_outvoted = flags & REPORT_OUTVOTED;
    report->is_stopped = flags & REPORT_STOPPED;
    bool was_too_strict = report_is_too_strict(self, report);
    report->lacks_quorum = flags & REPORT_NO_QUORUM;
    if (!was_too_strict && report->view == self->layout.view && report_is_too_strict(self, report))
        host_log(self->host, LOG_WARNING,
                 "%s has a higher \"min_members\" than there are members, and is given no arcs",
                 peer->member->name);
    report->is_full = flags & REPORT_FULL;
    replication_set_full(self->replication, peer, report->is_full);
    report->is_unrivalled = flags & REPORT_UNRIVALLED;
    arcs_assign(&report->serving, arcs_read(self->pool, fields));
    arcs_assign(&report->whole_orphans, arcs_read(self->pool, fields));
    arcs_assign(&report->partial_orphans, arcs_read(self->pool, fields));
    read_vintages(self, *fields, report);
    self->events->needs_retry = true;
    return !fields->failed;
}

void report_clear(struct report *report)
{
    arcs_clear(&report->serving);
    arcs_clear(&report->whole_orphans);
    arcs_clear(&report->partial_orphans);
    for (size_t i = 0; i < VINTAGES_MAX; i++)
        arcs_clear(&report->vintages[i].arcs);
    *report = (struct report){0};
}

bool reports_agree(const struct ownership *self)
{
    FOR_EACH_PEER (peer, self->streams) {
        const struct owner *owner = owner_of(self, peer);
        if (owner->report.view != self->layout.view ||
            owner->report.appointments_seen != owner->appointments_sent)
            return false;
    }
    return self->layout.view != 0;
}

void reports_chase(struct ownership *self)
{
    uint64_t now_ms = self->clock->now_ms;
    const struct peer *longest = NULL;
    FOR_EACH_PEER (peer, self->streams) {
        struct owner *owner = owner_of(self, peer);
        if (owner->report.view == self->layout.view || owner->agreed_ms == 0)
            owner->agreed_ms = now_ms;
        if (longest == NULL || owner->agreed_ms < owner_of(self, longest)->agreed_ms)
            longest = peer;
    }
    if (longest != NULL && now_ms - owner_of(self, longest)->agreed_ms >= DISAGREEMENT_MS) {
        owner_of(self, longest)->agreed_ms = now_ms;
        membership_compare(self->membership, longest->member);
    }
}
