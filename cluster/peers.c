/* Handing each part what concerns it of a peer: its coming and going, and its records. */
#include "cluster/parts.h"

#include "common/alloc.h"

/* Everything between us and the peer starts again from nothing. */
static void reset(struct cluster *cluster, struct peer *peer, uint64_t epoch, enum loss loss)
{
    /* A dead follower is not waited for. A live one that dropped the stream may have replaced us,
     * and so may any if we have no lease. */
    bool doubts_writes = loss != LOSS_DEPARTED || !ownership_may_serve(cluster->ownership);
    stream_restart(&peer->stream, epoch);
    peer->fence = 0;
    replication_reset_peer(cluster->replication, peer, loss != LOSS_DEPARTED, doubts_writes);
    routing_reset_peer(cluster->routing, peer);
    ownership_reset_peer(cluster->ownership, peer, loss);
    messaging_reset_peer(cluster->messaging, peer, loss != LOSS_DEPARTED);
}

static void admit(struct cluster *cluster, const struct member *member, bool is_returning)
{
    struct peer *peer = streams_add(cluster->streams, member);
    replication_add_peer(cluster->replication, peer);
    routing_add_peer(cluster->routing, peer);
    ownership_add_peer(cluster->ownership, peer, is_returning);
    messaging_add_peer(cluster->messaging, peer);
    /* Without a farewell of its own, it would take our leaving for a loss. */
    if (cluster->has_said_farewell)
        peer_raise_fence(peer, RECORD_FAREWELL);
}

static void dismiss(struct cluster *cluster, const struct member *member)
{
    struct peer *peer = streams_remove(cluster->streams, member);
    ownership_remove_peer(cluster->ownership, peer);
    reset(cluster, peer, peer->stream.epoch + 1, LOSS_DEPARTED);
}

static void forget(struct cluster *cluster, const struct member *member)
{
    messaging_forget_peer(cluster->messaging, member->id);
    routing_forget_peer(cluster->routing, member->id);
    ownership_forget_peer(cluster->ownership, member->id);
    replication_forget_peer(cluster->replication, member->id);
    streams_forget(cluster->streams, member);
}

static void log_event(const struct host *host, const struct member *member, enum member_event event)
{
    const char *name = member->name;
    if (event == EVENT_JOINED)
        host_log(host, LOG_INFO, "%s joined, at %s", name, member->address);
    else if (event == EVENT_SUSPECTED)
        host_log(host, LOG_WARNING, "%s is not answering", name);
    else if (event == EVENT_REFUTED)
        host_log(host, LOG_INFO, "%s is answering again", name);
    else if (event == EVENT_DIED && member->has_withdrawn)
        host_log(host, LOG_WARNING, "%s is dead (data does not get through)", name);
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
    log_event(&cluster->host, member, event);
    if (event == EVENT_JOINED || event == EVENT_RETURNED)
        admit(cluster, member, event == EVENT_RETURNED);
    else if (event == EVENT_DIED || event == EVENT_LEFT)
        dismiss(cluster, member);
    else if (event == EVENT_FORGOTTEN)
        forget(cluster, member);
    isolation_on_member(cluster, member, event);
    ownership_on_members_changed(cluster->ownership);
}

void peers_dismiss_all(struct cluster *cluster)
{
    while (streams_count(cluster->streams) > 0)
        dismiss(cluster, streams_peers(cluster->streams)[0]->member);
}

/* Only results go in pieces. */
static bool on_piece(struct cluster *cluster, struct peer *peer, struct reader *piece)
{
    struct slice fresh = read_bytes(piece);
    struct slice bytes;
    while (!piece->failed && assembly_take(&peer->stream.siding.in, &fresh, &bytes)) {
        if (bytes.length == 0)
            return true;
        struct reader fields;
        for (struct reader records = reader_of(bytes); reader_more(&records);) {
            if (!read_record_of(&records, RECORD_RESULT, &fields) ||
                !routing_on_record(cluster->routing, peer, RECORD_RESULT, &fields, &records, 0))
                return false;
        }
    }
    return false;
}

/* Returns false for a record that makes no sense. One of an unknown type is skipped. */
static bool on_record(struct cluster *cluster, struct peer *peer, const struct packet *packet,
                      unsigned type, struct reader *fields, struct reader *records)
{
    switch (type) {
    case RECORD_REQUEST:
    case RECORD_RESULT:
    case RECORD_ANNOUNCE:
    case RECORD_DELEGATE:
    case RECORD_VOUCH:
        return routing_on_record(cluster->routing, peer, type, fields, records, packet->clock);
    case RECORD_FAREWELL:
        messaging_on_farewell(cluster->messaging, peer);
        return routing_on_record(cluster->routing, peer, type, fields, records, packet->clock);
    case RECORD_INTEREST:
    case RECORD_GREETING:
    case RECORD_CAUGHT_UP:
    case RECORD_MESSAGE:
    case RECORD_ASK:
    case RECORD_HEARD:
    case RECORD_CHANGE:
    case RECORD_MISSED:
        return messaging_on_record(cluster->messaging, peer, type, fields, packet->clock);
    case RECORD_REPORT:
    case RECORD_APPOINT:
    case RECORD_GRANT:
        return ownership_on_record(cluster->ownership, peer, type, fields);
    case RECORD_PIECE:
        return on_piece(cluster, peer, fields);
    case RECORD_FLUSH:
        return membership_read_flush(cluster->membership, fields);
    default:
        return replication_on_record(
            cluster->replication, peer, type, fields, records,
            type == RECORD_OFFER ? ownership_overruled(cluster->ownership, peer) : 0);
    }
}

static bool on_bytes(struct cluster *cluster, struct peer *peer, const struct packet *packet,
                     struct slice fresh)
{
    struct slice bytes;
    while (assembly_take(&peer->stream.in, &fresh, &bytes)) {
        if (bytes.length == 0)
            return true;
        struct reader records = reader_of(bytes);
        struct reader fields;
        unsigned type;
        while (read_record(&records, &type, &fields)) {
            if (!on_record(cluster, peer, packet, type, &fields, &records))
                return false;
        }
        if (records.failed)
            return false;
    }
    return false;
}

static void break_stream(struct cluster *cluster, struct peer *peer, const char *why)
{
    host_log(&cluster->host, LOG_WARNING, "starting afresh with %s: %s", peer->member->name, why);
    reset(cluster, peer, peer->stream.epoch + 1, LOSS_BROKEN);
}

void peers_receive(struct cluster *cluster, const struct packet *packet)
{
    struct segment_header header;
    struct peer *peer = streams_identify(cluster->streams, packet, &header);
    if (peer == NULL)
        return;
    if (header.epoch > peer->stream.epoch) {
        host_log(&cluster->host, LOG_WARNING,
                 "%s had given this node up; holding requests until the copies are merged",
                 peer->member->name);
        reset(cluster, peer, header.epoch, LOSS_WRITTEN_OFF);
    }
    uint64_t was_acked = peer->stream.acked;
    struct slice fresh;
    if (!streams_receive(cluster->streams, peer, packet, &header, &fresh)) {
        break_stream(cluster, peer, "it acknowledged more than was sent");
        return;
    }
    if (peer->stream.acked > was_acked) {
        cluster->events.needs_plan |= was_acked < peer->fence;
        cluster->events.needs_retry |= peer->was_congested && !peer_is_congested(peer);
    }
    if (!on_bytes(cluster, peer, packet, fresh))
        break_stream(cluster, peer, "it sent a malformed record");
    /* After the records, one of which may say that a write was not applied. */
    replication_on_acks(cluster->replication, peer, was_acked);
    routing_finish_commits(cluster->routing);
}

uint64_t peers_transmit(struct cluster *cluster)
{
    uint64_t next_ms = UINT64_MAX;
    FOR_EACH_PEER (peer, cluster->streams) {
        if (stream_is_stuck(&peer->stream, cluster->clock.now_ms))
            break_stream(cluster, peer, "it has acknowledged nothing for 20 s");
        uint64_t was_sent = peer->stream.sent;
        uint64_t due_ms = streams_transmit(cluster->streams, peer);
        if (peer->stream.sent > was_sent)
            routing_on_transmitted(cluster->routing, peer, was_sent);
        next_ms = MIN(next_ms, due_ms);
    }
    return next_ms;
}
