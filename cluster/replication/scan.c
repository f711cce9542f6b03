/* Sending the items of a set of arcs to a peer, paced by the stream's credit and bounded in the
 * work of each step. Feeds and offers both go this way. */
#include "cluster/replication/internal.h"

enum {
    STEP_WORK = 1024, /* items and pieces */
    CREDIT_BYTES_PER_MS = 64 << 10,
};

struct step {
    struct scan *scan;
    struct scan_job *job;
    size_t credit_bytes;
    size_t work_left;
};

/* Requests and live writes share the stream, and must never be queued behind much more than
 * it takes to keep the link busy. */
static size_t credit_of(const struct peer *peer)
{
    return MIN(peer->window_bytes / 2,
               CREDIT_BYTES_PER_MS * MAX(stream_delay_ms(&peer->stream), 1));
}

void scan_assign(struct replication *self, struct scan *scan, struct arcs arcs)
{
    arcs_assign(&scan->left, arcs);
    self->may_have_scans = true;
}

size_t scan_credit_left(const struct peer *peer)
{
    return credit_of(peer) - MIN(credit_of(peer), stream_backlog(&peer->stream));
}

bool scan_can_step(const struct scan *scan, const struct peer *peer)
{
    return !arcs_empty(scan->left) && scan_credit_left(peer) > 0;
}

static bool is_staging(const struct scan_job *job)
{
    return job->staging != NULL && job->staging->block != NULL;
}

static bool is_spent(const struct step *step)
{
    return step->work_left == 0 || is_staging(step->job) ||
           stream_backlog(&step->job->peer->stream) >= step->credit_bytes;
}

static unsigned send_item(void *context, const struct entry *entry)
{
    struct step *step = context;
    if (step->job->staging == NULL || !staging_begin(step->job->staging, step->job->peer, entry))
        send_entry(step->job->peer, step->job->record_type, entry, PUT_HANDOFF);
    step->job->keys += entry->type != ENTRY_TOMBSTONE;
    step->scan->piece_has_items = true;
    step->work_left -= step->work_left > 0;
    return is_spent(step) ? SCAN_PAUSE : SCAN_ON;
}

static void rewind_piece(struct scan *scan)
{
    scan->cursor = 0;
    scan->is_piece_read = false;
}

/* Returns false when it paused within the piece. */
static bool send_piece(struct replication *self, struct step *step, struct arc piece)
{
    struct scan *scan = step->scan;
    struct scan_job *job = step->job;
    if (scan->piece.first != piece.first || scan->piece.last != piece.last)
        rewind_piece(scan);
    scan->piece = piece;
    if (!scan->is_piece_read)
        scan->is_piece_read = store_scan(self->store, piece, &scan->cursor, send_item, step);
    if (!scan->is_piece_read || is_staging(job))
        return false;
    job->end_piece(self, job->peer, piece, scan->piece_has_items);
    rewind_piece(scan);
    scan->piece_has_items = false;
    step->work_left -= step->work_left > 0;
    return true;
}

struct arcs scan_step(struct replication *self, struct scan *scan, struct scan_job *job)
{
    struct step step = {scan, job, credit_of(job->peer), STEP_WORK};
    uint64_t position = 0;
    for (size_t i = 0; i < scan->left.count && !is_spent(&step);) {
        position = MAX(position, scan->left.at[i].first);
        struct arc piece = {(uint32_t)position, MIN(store_part_end(self->store, (uint32_t)position),
                                                    scan->left.at[i].last)};
        if (!send_piece(self, &step, piece))
            break;
        position = (uint64_t)piece.last + 1;
        i += piece.last == scan->left.at[i].last;
    }
    stream_await(&job->peer->stream);
    self->counts.keys_sent += job->keys;
    if (position == 0)
        return (struct arcs){0};
    struct arcs done =
        arcs_both(self->pool, scan->left, arcs_of(&(struct arc){0, (uint32_t)(position - 1)}));
    arcs_remove(&scan->left, done);
    return done;
}

static bool has_begun_piece(const struct scan *scan)
{
    return scan->cursor != 0 || scan->is_piece_read;
}

bool scan_is_amid(const struct scan *scan, uint32_t position)
{
    return has_begun_piece(scan) && scan->piece.first <= position && position <= scan->piece.last;
}

void scan_restart_within(struct replication *self, struct scan *scan, struct arcs arcs)
{
    if (has_begun_piece(scan) && !arcs_empty(arcs_both(self->pool, arcs_of(&scan->piece), arcs)))
        rewind_piece(scan);
}
