/* The state of messaging, and what its own files offer each other. */
#ifndef HEARSAY_CLUSTER_MESSAGING_INTERNAL_H
#define HEARSAY_CLUSTER_MESSAGING_INTERNAL_H

#include "cluster/messaging/messaging.h"
#include "common/alloc.h"

/* What passes between us and one member in one epoch of its stream. This node has one too, through
 * which changes reach its own audience outside of the store's calls. */
struct contact {
    struct peer *peer; /* NULL for this node, and for a member that is not live */
    /* Records that have yet to join the stream. They may be written at any moment, even while a
     * record is open on the stream, and wait here while that is congested. */
    struct buffer outbox;
    /* Its records that wait for our audience, with the ASKs among them. */
    struct buffer inbox;
    unsigned missed; /* what was left out of a full outbox, and is yet to be confessed */

    /* greeting.c */
    bool was_greeted;   /* it is sent our interests */
    bool has_greeted;   /* we have all of its interests */
    bool has_caught_up; /* it has all of ours */
    bool predates_us;   /* our clients had subscribed before this stream began */
    bool has_said_farewell;

    /* interests.c */
    size_t interest_bytes_max; /* its limit on the cluster's interests, or 0 */
    bool wants_all;            /* we had no room for some of its interests */

    /* publishing.c */
    struct buffer waiters; /* a pointer to each delivery that it has yet to confirm */
    uint64_t confirmed;    /* how many have left `waiters` */
    uint64_t asked;        /* and how many will have, once it has answered */
    bool must_ask;
    uint64_t last_message; /* the number of the last that it was given */
    uint64_t last_match;   /* and of the last search that it came up in */
};

TAILQ_HEAD(delivery_list, delivery);

struct messaging {
    const struct clock *clock;
    struct arcs_pool *pool;
    const struct store *store;
    const struct membership *membership;
    const struct streams *streams;
    struct replication *replication;
    const struct ownership *ownership;
    const struct member *local;
    size_t memory_bytes;
    struct audience audience;
    struct messaging_counts counts;

    struct contact *contacts[MEMBERS_MAX]; /* by member id */
    struct contact *own;
    size_t queued_bytes; /* in outboxes, and on congested streams */
    size_t inbox_bytes;
    size_t first_inbox;  /* the place of the peer whose inbox was served first in the last step */
    bool has_mail;       /* some contact needs the next step */
    bool is_withholding; /* messages, until it is known that no member has given us up */

    /* greeting.c */
    bool is_open;         /* it has once known the interests of a whole view, and may publish */
    bool has_had_company; /* and that view had other members */
    bool has_lost_member; /* one has died, even if before any view was shared */
    bool has_blind_member;

    /* interests.c */
    bool has_unlisted_interests; /* some contact `wants_all`, or has done */
    struct name_table interests[INTEREST_KIND_COUNT];
    size_t own_subscriptions; /* names that this node holds, prefixes apart */

    /* publishing.c */
    struct delivery_list unsent;
    struct delivery_list unconfirmed;
    uint64_t message_number;
    uint64_t match_number;
    struct buffer matches;  /* a pointer to each contact that the last search found */
    bool has_told_audience; /* in this step, which it may do once however busy that is */
    size_t matching_steps;  /* since the last turn */

    /* tracking.c */
    struct name_table tracked; /* keys, and the members that have read each */
    struct arcs served;        /* as last seen */
    uint64_t served_changes;
    struct arcs sweeping; /* no longer served, and being looked for from the table's cursor on */
    struct arcs unswept;  /* the same, for the sweep after that */
    bool has_wound_up;
};

static inline bool may_publish(const struct messaging *self)
{
    return self->is_open && !self->is_withholding;
}

static inline struct contact *contact_of(const struct messaging *self, const struct peer *peer)
{
    return self->contacts[peer->member->id];
}

/* NULL unless it is this node, or a live member that takes this part's records. */
static inline struct contact *contact_at(const struct messaging *self, uint64_t id)
{
    struct contact *contact = self->contacts[id];
    return contact != NULL && contact->was_greeted ? contact : NULL;
}

/* messaging.c */

/* Start and end a record in the contact's outbox. */
size_t outbox_begin(struct contact *contact, enum record_type type);
void outbox_end(struct messaging *self, struct contact *contact, size_t mark);

/* Whether changes must be dropped. */
bool outboxes_are_full(const struct messaging *self);

/* Tells a member's audience, or every member's, that it may have missed something. */
void confess(struct messaging *self, struct contact *contact, unsigned missed);
void confess_to_all(struct messaging *self, unsigned missed);

/* inbox.c */

bool audience_is_busy(const struct messaging *self);
void audience_tell(const struct messaging *self, const struct message *message);
void audience_missed(struct messaging *self, unsigned missed);

/* Call it before taking a MESSAGE, with the time at which its packet was sent. */
void inbox_note_arrival(struct messaging *self, struct peer *peer, uint64_t sent_ms);

/* Takes a MESSAGE, CHANGE or ASK, now or in a later step. */
bool inbox_take(struct messaging *self, struct contact *contact, unsigned type,
                struct reader *fields);

/* Returns true while some must still wait. */
bool inbox_step(struct messaging *self);

/* Returns what the audience so misses. */
unsigned inbox_drop(struct messaging *self, struct contact *contact);

/* greeting.c */

void greeting_start(struct messaging *self, struct contact *contact);
void greeting_review(struct messaging *self);
bool greeting_on_greeting(struct messaging *self, struct contact *contact, struct reader *fields);
bool greeting_on_caught_up(struct messaging *self, struct contact *contact, struct reader *fields);

/* What our audience may have missed, now that the contact's stream has ended. */
unsigned greeting_missed_at_end(const struct contact *contact, const struct member *member);

/* interests.c */

size_t interests_bytes_max(const struct messaging *self);
void interests_send_all(struct messaging *self, struct contact *contact);
bool interests_on_record(struct messaging *self, struct contact *contact, struct reader *fields);
void interests_forget(struct messaging *self, member_id id);

/* These find the contacts that want something, each once, for interests_match_at(). The first
 * returns false if the patterns took too long, and has then found all that have any. */
bool interests_match_message(struct messaging *self, const struct message *message, int64_t *count);
void interests_match_key(struct messaging *self, struct slice key);

/* NULL past the last. */
struct contact *interests_match_at(const struct messaging *self, size_t index);

/* publishing.c */

/* Returns true if it has stopped only to let the turn end. */
bool publishing_step(struct messaging *self);
void publishing_ask(struct messaging *self, struct contact *contact);
bool publishing_on_heard(struct messaging *self, struct contact *contact, struct reader *fields);
void publishing_on_peer_lost(struct messaging *self, struct contact *contact);
void publishing_expire(struct messaging *self, uint64_t until_ms);

/* tracking.c */

/* Returns true while a sweep is under way. */
bool tracking_step(struct messaging *self);
struct change tracking_read_change(struct reader *fields);

#endif
