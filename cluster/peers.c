/* The life of a peer, from its joining to its being forgotten, and the records that it sends. */
#include "cluster/internal.h"

#include <stdlib.h>

enum {
    WINDOW_BYTES_MIN = 32 << 10,
    WINDOW_BYTES_MAX = 1 << 20,
    WINDOWS_PER_MEMORY = 64, /* each window may be held twice over at both ends */
};

enum loss {
    LOSS_DEPARTED,    /* it is dead or has left */
    LOSS_BROKEN,      /* we dropped the stream, though it is alive */
    LOSS_WRITTEN_OFF, /* it dropped the stream, and may have replaced us */
};

struct peer *peer_of_boot(const struct cluster *cluster, uint64_t boot)
{
    const struct member *member = membership_find(cluster->membership, boot);
    return member != NULL ? live_peer(cluster, member->id) : NULL;
}

void peer_send_arcs(struct peer *peer, unsigned type, unsigned mode, struct arcs arcs)
{
    if (arcs_empty(arcs))
        return;
    size_t mark = record_begin(&peer->stream.out, type);
    pack_uint(&peer->stream.out, mode);
    arcs_pack(&peer->stream.out, arcs);
    record_end(&peer->stream.out, mark);
}

bool peer_read_arcs(struct cluster *cluster, struct reader *fields, unsigned *mode,
                    struct arcs *arcs)
{
    *mode = (unsigned)read_uint_max(fields, UINT8_MAX);
    *arcs = arcs_read(&cluster->pool, fields);
    return !fields->failed;
}

/* Everything between us and the peer starts again from nothing. */
static void lose(struct cluster *cluster, struct peer *peer, uint64_t epoch, enum loss loss)
{
    stream_restart(&peer->stream, epoch);
    feed_on_peer_lost(cluster, peer);
    follower_on_peer_lost(cluster, peer);
    serving_on_peer_lost(cluster, peer, loss != LOSS_DEPARTED);
    routing_on_peer_lost(cluster, peer);
    report_clear(&peer->report);
    arcs_clear(&peer->its_orphans);
    peer->report_sent = peer->appointments_sent = peer->appointments_seen = 0;
    peer->knows_our_room = false;
    peer->fence = peer->agreed_ms = cluster->unrivalled_view = 0;
    if (loss != LOSS_DEPARTED) {
        standing_on_new_epoch(cluster, peer);
        cluster_doubt(cluster);
    }
    if (loss == LOSS_WRITTEN_OFF)
        cluster_start_waking(cluster);
}

static void size_windows(struct cluster *cluster)
{
    size_t share = cluster->options.memory_bytes / WINDOWS_PER_MEMORY / MAX(cluster->live_count, 1);
    cluster->streams.window_bytes = cluster->options.window_bytes != 0
                                        ? cluster->options.window_bytes
                                        : MIN(MAX(share, WINDOW_BYTES_MIN), WINDOW_BYTES_MAX);
}

static void admit(struct cluster *cluster, const struct member *member, bool is_returning)
{
    /* It was most likely we who were cut off, and the others have been serving our arcs. */
    bool was_apart =
        !has_quorum(cluster) || (cluster->live_count == 0 && !arcs_empty(cluster->served));
    struct peer **peer = &cluster->peers[member->id];
    if (*peer == NULL)
        *peer = must_calloc(1, sizeof **peer);
    (*peer)->member = member;
    cluster->live[cluster->live_count++] = *peer;
    cluster->unrivalled_view = 0;
    size_windows(cluster);
    standing_on_admission(cluster, *peer, is_returning);
    if (is_returning)
        cluster_doubt(cluster);
    if (was_apart)
        cluster_start_waking(cluster);
}

static void dismiss(struct cluster *cluster, struct peer *peer)
{
    size_t i = 0;
    while (cluster->live[i] != peer)
        i++;
    cluster->live[i] = cluster->live[--cluster->live_count];
    standing_on_dismissal(cluster, peer);
    lose(cluster, peer, peer->stream.epoch + 1, LOSS_DEPARTED);
    size_windows(cluster);
}

static void log_event(struct cluster *cluster, const struct member *member, enum member_event event)
{
    const struct host *host = &cluster->options.host;
    const char *name = member->name;
    if (event == EVENT_JOINED)
        host_log(host, LOG_INFO, "%s joined, at %s", name, member->address);
    else if (event == EVENT_SUSPECTED)
        host_log(host, LOG_WARNING, "%s is not answering", name);
    else if (event == EVENT_REFUTED)
        host_log(host, LOG_INFO, "%s is answering again", name);
    else if (event == EVENT_DIED)
        host_log(host, LOG_WARNING, "%s is dead (%s)", name,
                 member->has_ended ? "its process is gone" : "it stayed silent");
    else if (event == EVENT_LEFT)
        host_log(host, LOG_INFO, "%s left", name);
    else if (event == EVENT_RETURNED)
        host_log(host, LOG_INFO, "%s is back", name);
    else if (event == EVENT_CHANGED && member->phase == PHASE_LEAVING)
        host_log(host, LOG_INFO, "%s is leaving", name);
    else if (event == EVENT_CHANGED)
        host_log(host, LOG_INFO, "%s is %s, with weight %u", name, member_state_name(member),
                 member->weight);
}

void peers_on_member(void *context, const struct member *member, enum member_event event)
{
    struct cluster *cluster = context;
    log_event(cluster, member, event);
    if (event == EVENT_JOINED || event == EVENT_RETURNED)
        admit(cluster, member, event == EVENT_RETURNED);
    if (event == EVENT_DIED || event == EVENT_LEFT)
        dismiss(cluster, cluster->peers[member->id]);
    if (event == EVENT_FORGOTTEN) {
        free(cluster->peers[member->id]);
        cluster->peers[member->id] = NULL;
    }
    uint64_t view = membership_view(cluster->membership);
    if (view != cluster->layout.next_view) {
        cluster->layout.next_view = view;
        cluster->layout.view = 0;
        cluster->layout.is_outdated = true;
    }
    cluster->needs_plan = true;
    cluster->routing.retry_ms = 0;
}

static bool on_farewell(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    (void)fields;
    membership_expect_departure(cluster->membership, peer->member);
    peer->exchange.is_closed = true;
    return true;
}

static bool on_flush(struct cluster *cluster, struct peer *peer, struct reader *fields)
{
    (void)peer;
    return membership_read_flush(cluster->membership, fields);
}

/* Returns false for a record that makes no sense. One of an unknown type is skipped. */
static bool on_record(struct cluster *cluster, struct peer *peer, unsigned type,
                      struct reader *fields, struct reader *records)
{
    typedef bool handler(struct cluster *, struct peer *, struct reader *);
    static handler *const handlers[] = {
        [RECORD_FLUSH] = on_flush,
        [RECORD_RESULT] = routing_on_result,
        [RECORD_FAREWELL] = on_farewell,
        [RECORD_PATCH] = patches_on_patch,
        [RECORD_LACK] = patches_on_lack,
        [RECORD_DROP] = follower_on_drop,
        [RECORD_HOT] = follower_on_hot,
        [RECORD_WATERMARK] = follower_on_watermark,
        [RECORD_OFFER] = merge_on_offer,
        [RECORD_OFFER_PIECE] = merge_on_piece,
        [RECORD_REPORT] = reports_on_report,
        [RECORD_APPOINT] = arbiter_on_appoint,
        [RECORD_GRANT] = handover_on_grant,
        [RECORD_FOLLOW] = follower_on_follow,
        [RECORD_UNFOLLOW] = follower_on_unfollow,
        [RECORD_OFFERED] = merge_on_offered,
        [RECORD_COMPLETE] = follower_on_complete,
        [RECORD_UNFOLLOWED] = feed_on_unfollowed,
        [RECORD_HAVE] = feed_on_have,
        [RECORD_ROOM] = room_on_room,
        [RECORD_DECLINED] = tentative_on_declined,
        [RECORD_GAP] = standing_on_gap,
    };
    if (type == RECORD_REQUEST)
        return serving_on_requests(cluster, peer, fields, records);
    if (type == RECORD_PUT)
        return follower_on_puts(cluster, peer, fields, records);
    cluster->needs_plan |= type >= RECORD_REPORT && type <= RECORD_UNFOLLOWED;
    return type >= COUNT_OF(handlers) || handlers[type] == NULL ||
           handlers[type](cluster, peer, fields);
}

static bool on_group(struct cluster *cluster, struct peer *peer, struct reader *records,
                     bool is_tentative)
{
    struct reader fields;
    unsigned type;
    bool is_declined = false;
    if (is_tentative && !tentative_weigh(cluster, peer, *records, &is_declined))
        return false;
    while (read_record(records, &type, &fields)) {
        /* Evictions that were made along the way stand. */
        if (is_declined && (type == RECORD_PUT || type == RECORD_PATCH))
            continue;
        if (!on_record(cluster, peer, type, &fields, records))
            return false;
    }
    return !records->failed;
}

static bool on_bytes(struct cluster *cluster, struct peer *peer, struct slice fresh)
{
    struct slice bytes;
    while (stream_take_records(&peer->stream, &fresh, &bytes)) {
        if (bytes.length == 0)
            return true;
        struct reader records = reader_of(bytes);
        struct reader fields;
        unsigned type;
        while (read_record(&records, &type, &fields)) {
            bool is_group = type == RECORD_GROUP || type == RECORD_TENTATIVE;
            if (is_group ? !on_group(cluster, peer, &fields, type == RECORD_TENTATIVE)
                         : !on_record(cluster, peer, type, &fields, &records))
                return false;
        }
        if (records.failed)
            return false;
    }
    return false;
}

static void break_stream(struct cluster *cluster, struct peer *peer, const char *why)
{
    host_log(&cluster->options.host, LOG_WARNING, "starting afresh with %s: %s", peer->member->name,
             why);
    lose(cluster, peer, peer->stream.epoch + 1, LOSS_BROKEN);
}

static bool is_awaited(const struct peer *peer, uint64_t acked)
{
    return acked < peer->feed.parked_until || acked < peer->feed.merged_until ||
           acked < peer->fence;
}

/* Over the budget, only the record that has got furthest goes on arriving. */
static bool has_room_for(const struct cluster *cluster, const struct peer *sender)
{
    size_t own = buffer_length(&sender->stream.in);
    if (own <= cluster->streams.window_bytes)
        return true;
    size_t total = 0;
    size_t longest = 0;
    FOR_EACH_PEER (peer, cluster) {
        total += buffer_length(&peer->stream.in);
        longest = MAX(longest, buffer_length(&peer->stream.in));
    }
    return total <= bulk_budget(cluster) || own == longest;
}

void peers_receive(struct cluster *cluster, const struct packet *packet)
{
    struct segment_header header;
    if (!stream_read_header(packet, &header))
        return;
    clock_hear(&cluster->clock, packet->clock);
    if (header.introduction.length > 0)
        membership_read_introduction(cluster->membership, packet->from, header.introduction);
    membership_run_due_flushes(cluster->membership);
    struct peer *peer = peer_of_boot(cluster, packet->from);
    if (peer == NULL || header.epoch < peer->stream.epoch)
        return;
    if (header.epoch > peer->stream.epoch) {
        host_log(&cluster->options.host, LOG_WARNING,
                 "%s had given this node up; holding requests until the copies are merged",
                 peer->member->name);
        lose(cluster, peer, header.epoch, LOSS_WRITTEN_OFF);
    }
    clock_offset_sample(&peer->offset, packet->now_ms, cluster->clock.now_ms);

    if (header.payload.length > 0 && !has_room_for(cluster, peer)) {
        header.payload.length = 0;
        peer->is_put_off = true;
    }
    uint64_t acked = peer->stream.acked;
    struct slice fresh;
    if (!stream_receive(&peer->stream, &cluster->streams, peer->member, packet, &header, &fresh)) {
        break_stream(cluster, peer, "it acknowledged more than was sent");
        return;
    }
    if (peer->stream.acked > acked) {
        cluster->needs_plan |= is_awaited(peer, acked);
        if (peer->was_congested && !is_congested(cluster, peer))
            cluster->routing.retry_ms = 0;
    }
    peer->exchange.is_late = clock_cluster_ms(&cluster->clock) >
                             (packet->clock >> CLOCK_COUNTER_BITS) + REQUEST_LEASE_MS / 2;
    if (!on_bytes(cluster, peer, fresh))
        break_stream(cluster, peer, "it sent a malformed record");
    /* After the records, one of which may say that a write was not applied. */
    serving_on_acks(cluster, peer);
}

uint64_t peers_transmit(struct cluster *cluster)
{
    uint64_t next_ms = UINT64_MAX;
    FOR_EACH_PEER (peer, cluster) {
        if (stream_is_stuck(&peer->stream, cluster->clock.now_ms))
            break_stream(cluster, peer, "it has acknowledged nothing for 20 s");
        if (peer->is_put_off && has_room_for(cluster, peer)) {
            peer->is_put_off = false;
            stream_ask_again(&peer->stream, cluster->clock.now_ms);
        }
        peer->was_congested = is_congested(cluster, peer);
        /* A long record's room is given back as soon as it is through. */
        if (MAX(peer->stream.in.capacity, peer->stream.out.capacity) >
            4 * cluster->streams.window_bytes)
            stream_trim(&peer->stream);
        uint64_t sent = peer->stream.sent;
        uint64_t due_ms = stream_transmit(&peer->stream, &cluster->streams, peer->member);
        if (sent < MIN(peer->stream.sent, peer->exchange.requests_end))
            peer->exchange.sent_ms = cluster->clock.now_ms;
        next_ms = MIN(next_ms, due_ms);
    }
    return next_ms;
}

void peers_free(struct cluster *cluster)
{
    while (cluster->live_count > 0)
        dismiss(cluster, cluster->live[0]);
    for (size_t id = 0; id < MEMBERS_MAX; id++)
        free(cluster->peers[id]);
}
