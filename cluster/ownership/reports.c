/* Each member tells each ring owner what it serves and what orphans it has in that owner's arcs,
 * whenever that or the view changes. With reports from everyone in its own view, an owner knows all
 * that there is to know about its arcs. */
#include "cluster/internal.h"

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
};

static struct report report_of(struct cluster *cluster, struct arcs serving, struct arcs orphans)
{
    return (struct report){.view = cluster->layout.view,
                           .item_count = store_item_count(cluster->store),
                           .is_doubtful = cluster->doubt_ms != 0,
                           .last_heard = cluster->last_heard,
                           .was_excluded = cluster->standing.was_excluded,
                           .is_outvoted = standing_is_outvoted(cluster),
                           .is_stopped = standing_is_outvoted(cluster) && cluster->is_waking,
                           .was_away = cluster->was_away,
                           .is_full = cluster->is_full,
                           .serving = serving,
                           .whole_orphans = arcs_both(&cluster->pool, orphans, cluster->whole),
                           .partial_orphans = arcs_minus(&cluster->pool, orphans, cluster->whole)};
}

/* Its sets last for this turn. */
struct report reports_own(struct cluster *cluster)
{
    return report_of(cluster, arcs_both(&cluster->pool, cluster->served, cluster->layout.own),
                     arcs_both(&cluster->pool, cluster->orphans, cluster->layout.own));
}

static void send_report(struct cluster *cluster, struct peer *peer)
{
    struct report report = report_of(cluster, peer->feed.owed, peer->its_orphans);
    unsigned flags =
        (report.is_doubtful ? REPORT_DOUBTFUL : 0) | (report.is_full ? REPORT_FULL : 0) |
        (report.was_away ? REPORT_AWAY : 0) | (report.was_excluded ? REPORT_EXCLUDED : 0) |
        (report.is_outvoted ? REPORT_OUTVOTED : 0) | (report.is_stopped ? REPORT_STOPPED : 0) |
        (cluster->unrivalled_view == report.view ? REPORT_UNRIVALLED : 0);
    const uint64_t parts[] = {report.view,
                              peer->appointments_seen,
                              flags,
                              arcs_checksum(report.serving),
                              arcs_checksum(report.whole_orphans),
                              arcs_checksum(report.partial_orphans)};
    uint64_t checksum = 0;
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        checksum = mix64(checksum + parts[i] + i);
    if (checksum == peer->report_sent)
        return;
    peer->report_sent = checksum;

    struct buffer *out = &peer->stream.out;
    size_t mark = record_begin(out, RECORD_REPORT);
    pack_uint(out, report.view);
    pack_uint(out, peer->appointments_seen);
    pack_uint(out, report.item_count);
    pack_uint(out, flags);
    arcs_pack(out, report.serving);
    arcs_pack(out, report.whole_orphans);
    arcs_pack(out, report.partial_orphans);
    pack_uint(out, report.last_heard);
    record_end(out, mark);
}

void reports_send(struct cluster *cluster)
{
    layout_share_out(cluster);
    layout_sort_orphans(cluster);
    FOR_EACH_PEER (peer, cluster)
        send_report(cluster, peer);
}

bool reports_on_report(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    struct report *report = &peer->report;
    standing_on_contact(peer);
    report->view = read_uint(fields);
    report->appointments_seen = read_uint(fields);
    report->item_count = read_uint(fields);
    uint64_t flags = read_uint(fields);
    report->is_doubtful = flags & REPORT_DOUBTFUL;
    report->was_away = flags & REPORT_AWAY;
    report->was_excluded = flags & REPORT_EXCLUDED;
    report->is_outvoted = flags & REPORT_OUTVOTED;
    report->is_stopped = flags & REPORT_STOPPED;
    if ((flags & REPORT_FULL) && !report->is_full && !arcs_empty(peer->feed.scan.left))
        host_log(&cluster->options.host, LOG_WARNING,
                 "%s is full and may not evict; the handoff to it waits for room",
                 peer->member->name);
    report->is_full = flags & REPORT_FULL;
    report->is_unrivalled = flags & REPORT_UNRIVALLED;
    arcs_assign(&report->serving, arcs_read(&cluster->pool, fields));
    arcs_assign(&report->whole_orphans, arcs_read(&cluster->pool, fields));
    arcs_assign(&report->partial_orphans, arcs_read(&cluster->pool, fields));
    report->last_heard = read_later_uint(fields);
    cluster->routing.retry_ms = 0;
    return !fields->failed;
}

void report_clear(struct report *report)
{
    arcs_clear(&report->serving);
    arcs_clear(&report->whole_orphans);
    arcs_clear(&report->partial_orphans);
    *report = (struct report){0};
}

bool reports_agree(const struct cluster *cluster)
{
    FOR_EACH_PEER (peer, cluster) {
        if (peer->report.view != cluster->layout.view ||
            peer->report.appointments_seen != peer->appointments_sent)
            return false;
    }
    return cluster->layout.view != 0;
}

void reports_chase(struct cluster *cluster)
{
    uint64_t now_ms = cluster->clock.now_ms;
    struct peer *longest = NULL;
    FOR_EACH_PEER (peer, cluster) {
        if (peer->report.view == cluster->layout.view || peer->agreed_ms == 0)
            peer->agreed_ms = now_ms;
        if (longest == NULL || peer->agreed_ms < longest->agreed_ms)
            longest = peer;
    }
    if (longest != NULL && now_ms - longest->agreed_ms >= DISAGREEMENT_MS) {
        longest->agreed_ms = now_ms;
        membership_compare(cluster->membership, longest->member);
    }
}
