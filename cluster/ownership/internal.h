/* The state of ownership, and what its own files offer each other. */
#ifndef HEARSAY_CLUSTER_OWNERSHIP_INTERNAL_H
#define HEARSAY_CLUSTER_OWNERSHIP_INTERNAL_H

#include "cluster/ownership/ownership.h"
#include "common/alloc.h"

/* What a member has within the arcs that the report's reader owns on the ring. */
struct report {
    uint64_t view; /* 0 when there is none */
    /* How many of the reader's appointments it had taken in. A report from before the last one is
     * out of date, and acting on it could appoint two members to one arc. */
    uint64_t appointments_seen;
    uint64_t item_count;
    bool is_doubtful;  /* its copies may have missed writes */
    bool was_away;     /* it has been fenced since it was last sure of its copies */
    bool was_excluded; /* others may have carried on without it */
    bool is_outvoted;  /* it was excluded, and has acknowledged nothing that the others lack */
    bool is_stopped;   /* it is outvoted, and has run no request since */
    bool lacks_quorum; /* fewer members are alive than its `min_members` */
    bool is_full;
    bool is_unrivalled; /* no arc of the sender's own is served by two members */
    struct arcs serving;
    struct arcs whole_orphans;
    struct arcs partial_orphans;
    struct vintage vintages[VINTAGES_MAX]; /* of the whole orphans */
};

/* A member as a ring owner, and as one who reports to us. */
struct owner {
    struct arcs wanted;  /* of what we serve: the ring has it hold these, */
    struct arcs owed;    /* and serve these */
    struct arcs orphans; /* ours, in its arcs */

    struct report report;       /* its last to us */
    uint64_t report_sent;       /* a checksum of our last to it, so that only changes are sent */
    uint64_t appointments_sent; /* by us to it, on this stream */
    uint64_t appointments_seen; /* from it */
    uint64_t agreed_ms;         /* when its report last had our view, or we compared lists */

    /* standing.c */
    uint64_t dismissed_ms; /* when we last gave it up */
    uint64_t stopped_by;   /* no write that it ran without us has a later version */
    bool shares_history;   /* we hold nothing from a time when it was of another ring */
    bool was_outlasted;    /* it has come back, and we ran requests while we held it dead */
    /* The `stopped_by` of a member that outlasted it, and has since handed arcs to us. */
    uint64_t inherited_stop;
};

/* The ring for the current member list, and our part of it. */
struct layout {
    struct ring *ring;
    uint64_t view; /* 0 while the ring is outdated; no plan is made then */
    struct arcs own;
    struct arcs hold; /* with `own` */
    uint64_t built_ms;

    /* The ones being built. */
    uint64_t next_view;
    struct ring *next_ring;
    struct arcs next_own;
    struct arcs next_hold;
    uint64_t next_position;
    bool is_outdated; /* the members have changed since that began */

    /* Each owner's `wanted` and `owed` are outdated when the holdings' `served_changes` has moved
     * on from this, or when `needs_shares` says that the ring or a peer has. */
    uint64_t shared_changes;
    bool needs_shares;
};

/* How this node's copies stand against those of members that it has been apart from. The flags last
 * until it has next settled. */
struct standing {
    uint64_t active_ms;      /* when it could last run requests */
    bool was_excluded;       /* others may have carried on without it */
    bool has_diverged;       /* it may have acknowledged writes that they lack */
    bool has_unshared_death; /* it has stopped waiting for a member that others may hold alive */
    /* `was_excluded` rests only on its having given members up while its lease was out. */
    bool is_exclusion_presumed;
};

struct ownership {
    const struct host *host;
    const struct clock *clock;
    struct turn_events *events;
    struct arcs_pool *pool;
    struct store *store;
    struct membership *membership;
    struct streams *streams;
    struct replication *replication;
    const struct holdings *held; /* replication's */
    const struct member *local;
    struct ring_options ring_options;
    size_t min_members;
    bool waits_for_replicas;

    struct owner *owners[MEMBERS_MAX]; /* by member id */
    struct layout layout;
    struct standing standing;

    bool is_allowed; /* ownership_may_serve(), at the last review */
    bool is_fenced;
    bool may_be_stale; /* it is fenced for having stopped, and not merely for having served alone */
    bool was_away;     /* we are fenced, or have been and are still doubtful */
    bool is_full;      /* as last reported */
    /* The view in which each of our ring arcs was found to have one server. Fenced members wait to
     * hear that from us. */
    uint64_t unrivalled_view;
    uint64_t appoint_ms; /* no appointment is repeated before this, while the last takes effect */

    /* As of the last plan. */
    struct ownership_status status;
    bool is_complete;      /* we hold all that we should */
    uint64_t settled_view; /* the last that was logged */

    /* The store's next horizon: a version from long enough ago that every member has heard of it.
     */
    uint64_t horizon;
    uint64_t horizon_ms;
};

static inline struct owner *owner_of(const struct ownership *self, const struct peer *peer)
{
    return self->owners[peer->member->id];
}

/* layout.c */

/* Returns true while there is more to do. */
bool layout_step(struct ownership *self);
void layout_free(struct layout *layout);

/* Works out each owner's `wanted` and `owed`, and its `orphans`. */
void layout_share_out(struct ownership *self);
void layout_sort_orphans(struct ownership *self);

/* reports.c */

/* Its sets last for this turn. */
struct report reports_own(struct ownership *self);
void reports_send(struct ownership *self);
bool reports_on_report(struct ownership *self, struct peer *peer, struct reader *fields);
void report_clear(struct report *report);

static inline bool report_has_arcs(const struct report *report)
{
    return report->serving.count + report->whole_orphans.count + report->partial_orphans.count > 0;
}

/* Whether its sender would refuse the requests that this node runs. */
static inline bool report_is_too_strict(const struct ownership *self, const struct report *report)
{
    return report->lacks_quorum && ownership_has_quorum(self);
}

/* Whether every live member has reported in our view, and since our last appointment. */
bool reports_agree(const struct ownership *self);

/* Compares member lists with those whose view has stayed different. */
void reports_chase(struct ownership *self);

/* arbiter.c */

void arbiter_run(struct ownership *self);
bool arbiter_on_appoint(struct ownership *self, struct peer *peer, struct reader *fields);

/* handover.c */

/* `ready` is what replication_plan_feeds() has returned. */
void handover_begin(struct ownership *self, struct arcs ready);
void handover_finish(struct ownership *self);
bool handover_on_grant(struct ownership *self, struct peer *peer, struct reader *fields);

/* fencing.c */

void fencing_raise(struct ownership *self, bool may_be_stale);
void fencing_try_to_lift(struct ownership *self);

/* standing.c */

void standing_review(struct ownership *self);
void standing_on_admission(struct ownership *self, struct owner *owner, bool is_returning);
void standing_on_dismissal(struct ownership *self, const struct peer *peer);
void standing_on_new_epoch(struct ownership *self, const struct owner *owner);
void standing_on_agreement(struct ownership *self, bool is_settled);
bool standing_is_outvoted(const struct ownership *self);

/* The right to overrule goes with the arcs that are handed over. It lapses at the next fence. */
void standing_bequeath(const struct ownership *self, struct buffer *out);
void standing_inherit(struct ownership *self, struct reader fields);
void standing_on_fence(struct ownership *self);

/* These add gaps: for arcs that it is about to take over, and, if it was excluded, for any. */
void standing_on_claim(struct ownership *self, struct arcs claims);
void standing_distrust(struct ownership *self, struct arcs arcs);

#endif
