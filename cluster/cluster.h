/* One node's part in the cluster: membership, routing, replication, handoff and messages.
 *
 * It has no socket, clock or source of randomness. The time, packets and operations go in; packets
 * and results come out. Each turn of the host's loop is:
 *
 *     cluster_advance(), after each read    the time
 *     cluster_receive(), cluster_submit()   any number
 *     cluster_turn()                        does background work and sends one batch to each peer
 */
#ifndef HEARSAY_CLUSTER_CLUSTER_H
#define HEARSAY_CLUSTER_CLUSTER_H

#include "cluster/host/storage.h"
#include "cluster/membership/membership.h"
#include "cluster/messaging/audience.h"
#include "cluster/replication/transfer.h"
#include "cluster/routing/op.h"

struct cluster_options {
    struct identity identity;
    struct host host;
    struct store *store;
    bool waits_for_replicas; /* `ack = all` */
    size_t min_members;
    size_t memory_bytes; /* queues are sized from it */
    size_t window_bytes; /* of each stream; 0 to suit the memory */

    /* Runs an operation on this node, calling cluster_replicate() for what it writes. The result
     * starts zeroed, and its value must last until the next call to the store or the cluster. */
    void (*execute)(void *context, const struct request *request, struct result *result);
    void *execute_context;
};

struct cluster;

/* The options' strings and the store must outlive it. */
struct cluster *cluster_new(const struct cluster_options *options, uint64_t now_ms);

/* Fails every operation in progress, as cluster_free() does first. */
void cluster_abort(struct cluster *cluster);
void cluster_free(struct cluster *cluster);

/* `now_ms` never goes back. Call it between reading a request or a packet and handing it over, so
 * that a pause of the process is seen before anything that arrived during it. */
void cluster_advance(struct cluster *cluster, uint64_t now_ms);

void cluster_receive(struct cluster *cluster, const struct packet *packet, struct slice bytes);

/* The outcomes of the host's `test_connect`. */
void cluster_refused(struct cluster *cluster, const char *address);
void cluster_connected(struct cluster *cluster, const char *address);

/* Returns how many milliseconds may pass before the next turn; 0 while there is work in hand. */
uint64_t cluster_turn(struct cluster *cluster);

/* Runs an operation at its key's owner. Returns true when `result` is ready at once, with a value
 * that lasts until the next call. Otherwise `done` is called later, within REQUEST_DEADLINE_MS, and
 * the op's key and value must last until then; the caller may first move them.
 * Operations on one position run in the order of their submission. */
bool cluster_submit(struct cluster *cluster, struct op *op, struct result *result);

/* Runs an operation at one member, which may be this node, after a delay. Never finishes at once.
 */
void cluster_ask(struct cluster *cluster, struct op *op, const struct member *member,
                 uint64_t delay_ms, uint64_t timeout_ms);

/* For operations, and for the store's callbacks. */
bool cluster_has_followers(const struct cluster *cluster, uint32_t position);
uint64_t cluster_next_version(struct cluster *cluster);
void cluster_replicate(struct cluster *cluster, const struct entry *entry);
void cluster_replicate_patch(struct cluster *cluster, const struct patch *patch);
void cluster_count_eviction(struct cluster *cluster, uint32_t position);
void cluster_evicted(struct cluster *cluster, const struct key *key, uint64_t version);
void cluster_found_hot(struct cluster *cluster, const struct key *key);

/* For a write that may need memory: the failure, if a follower is known not to have that. */
enum status cluster_check_room(struct cluster *cluster, const struct request *request);

/* Whether this node made a later write before it heard of the flush at `version`. */
bool cluster_was_late_to_flush(const struct cluster *cluster, uint64_t version);

/* The latest version since which this node has given up more silent members than it has left, and
 * at least `copies` of them; or 0. They have most likely carried on without it. A death after which
 * the rest have settled does not count. */
uint64_t cluster_cut_off_version(const struct cluster *cluster);

/* Leaving takes two steps. After the first, the node hands its arcs over and goes on answering.
 * Once it is drained, stop submitting and take the second; exit when it has left. */
void cluster_leave(struct cluster *cluster);
bool cluster_is_drained(const struct cluster *cluster);
void cluster_depart(struct cluster *cluster);
bool cluster_has_left(const struct cluster *cluster);

struct membership *cluster_membership(const struct cluster *cluster);
struct messaging *cluster_messaging(const struct cluster *cluster);
const struct ring *cluster_ring(const struct cluster *cluster);
uint64_t cluster_now_ms(const struct cluster *cluster);
uint64_t cluster_clock(const struct cluster *cluster);

/* Whether a member has a place on the ring that this node is building or has built. */
bool cluster_is_on_ring(const struct cluster *cluster, const struct member *member);

/* Prefetches for a request that is about to be submitted, and returns whether it is likely to run
 * on this node. */
bool cluster_expect(const struct cluster *cluster, uint32_t position);

/* The positions that this node serves now. */
struct arcs cluster_served_arcs(const struct cluster *cluster);

struct cluster_status {
    uint64_t view;
    bool is_ready;   /* it holds all that it should */
    bool is_settled; /* and nothing else, in a view that every member shares */
    bool is_serving; /* none of its arcs is holding requests back */
    bool has_quorum;
    uint64_t forwarded;
    uint64_t keys_sent;
    uint64_t keys_received;
    uint64_t dropped_copies;  /* evicted here, while the members that serve them keep them */
    uint64_t short_positions; /* served here, and lacking a complete copy somewhere */
    size_t short_arcs;
};

struct cluster_status cluster_status(const struct cluster *cluster);

/* NULL while it is safe to stop another member, as far as this node goes; otherwise the reason. */
const char *cluster_unreadiness(const struct cluster *cluster);

/* The failure that every request on keys now gets at this node, or STATUS_OK. */
enum status cluster_refusal(const struct cluster *cluster);

/* The handoff in progress from this node to a member. Returns false when there is none. */
bool cluster_transfer_to(const struct cluster *cluster, const struct member *member,
                         struct transfer *transfer);

#endif
