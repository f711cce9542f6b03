/* What the membership's own files share. */
#ifndef HEARSAY_CLUSTER_MEMBERSHIP_INTERNAL_H
#define HEARSAY_CLUSTER_MEMBERSHIP_INTERNAL_H

#include "cluster/membership/membership.h"
#include "common/request.h"

enum {
    ACCUSERS_MAX = 3,
    HEALTH_PENALTY_MAX = 4,
    REMEMBERED_MAX = 256, /* dead and departed members */
    /* A packet of this size fits in one TCP segment on any ordinary path. */
    SMALL_PACKET_BYTES = 1200,
    GREETING_INTERVAL_MS = 250,
    STRANGERS_MAX = 8,
    EXPECTED_FLUSHES_MAX = 64,
};

/* What backs a rumour of suspicion or death. On the wire. */
enum evidence {
    EVIDENCE_SILENCE,
    EVIDENCE_REFUSED,  /* its address refuses connections */
    EVIDENCE_REPLACED, /* another process answers at its address */
};

struct probe {
    uint64_t token; /* 0 when none is under way */
    uint64_t indirect_ms;
    uint64_t deadline_ms;
    unsigned receipts_missing;
};

struct suspicion {
    uint64_t accusers[ACCUSERS_MAX];
    size_t accuser_count;
    uint64_t verdict_ms;   /* sooner than the usual timeout, on strong evidence; or 0 */
    bool refusal_seconded; /* by another member */
    bool is_hearsay;       /* it stems from a report of death alone, so we do not spread it */
};

/* The leases between this node and a member. */
struct grants {
    uint64_t held_until_ms;  /* it will not declare us dead before this */
    uint64_t given_until_ms; /* nor will we it */
    bool has_answered;       /* our last request */
};

/* How the path that requests take to a member is doing. */
struct path {
    uint64_t lag_ms;       /* of the stream, in the worse direction */
    uint64_t lag_until_ms; /* when that is out of date */
    uint64_t singled_ms;   /* for how long it has lagged while most of the others were quick */
    uint64_t passed_ms;    /* when it last echoed a large probe quickly */
    uint64_t next_notice_ms;
    uint64_t probed_ms; /* when the last large probe was sent, or 0 */
    uint64_t trip_ms;   /* its round trip, once `is_echoed` */
    uint64_t small_trip_ms;
    uint64_t rechecked_ms; /* when a probe was last sent by the detour */
    bool is_echoed;
    bool is_small_echoed;
    bool has_failed; /* the last large probe that has ended was far too slow */
    bool is_moving;  /* the stream lags, but some bytes get through */
    bool was_peer;   /* it was live when this node withdrew */
};

/* Everything known of one member. */
struct member_info {
    struct member member;
    struct probe probe;
    struct suspicion suspicion;
    struct grants grants;
    struct path path;
    enum evidence evidence;
    uint64_t accuser;    /* to name when passing the rumour on */
    unsigned tells_left; /* above 0 while it is in the gossip queue */
    bool is_watched;
    bool is_departing;
};

struct rumour {
    struct member member; /* its strings point into `text` */
    uint64_t accuser;
    enum evidence evidence;
    char text[3][NAME_BYTES_MAX + 1];
};

struct member_list {
    struct member_info **at;
    size_t count;
    size_t capacity;
};

/* What is known of the process at a seed's address. */
enum seed_state {
    SEED_UNKNOWN, /* the host does not answer at all */
    SEED_VACANT,
    SEED_SILENT, /* it takes connections, and says nothing */
    SEED_SELF,
    SEED_WELCOMES,
    SEED_DIFFERS, /* it refuses us, but belongs to no cluster itself */
    SEED_FOREIGN, /* it belongs to another deployment */
};

/* One address that a configured seed stands for. */
struct seed {
    char *address;
    size_t source;  /* the place of the configured seed */
    uint64_t token; /* of our greetings to it */
    uint64_t boot;  /* of the last member that answered there, or 0 */
    uint64_t state_ms;
    uint64_t next_ms;
    enum seed_state state;
    bool is_resolved;
    bool is_spare; /* an IPv6 address of a name that has IPv4 ones, and perhaps of the same host */
    bool is_listed;
    bool is_swept;       /* one of a long name's addresses, which are tried a few at a time */
    bool is_hello_due;   /* if it takes the connection that the sweep has started */
    bool may_have_hello; /* queued for it */
};

/* A deployment that has one of its seeds at this node's address. */
struct stranger {
    uint64_t boot; /* of the member that said so */
    uint64_t seeds_digest;
    uint64_t until_ms;
};

/* A reason not to found a cluster. Times are as awake_ms() gives them. */
struct obstacle {
    struct buffer why;
    uint64_t until_ms;
};

/* What a sick node has done about it. */
struct withdrawal {
    bool is_withdrawn;
    bool is_outnumbered; /* it left two or more members behind, so it knows that it is stale */
    unsigned good_rounds;
    unsigned silent_rounds;
    unsigned relapses;
    uint64_t round_ms;    /* when the probes that are under way were sent */
    uint64_t returned_ms; /* when it last ended, or 0 */
};

struct flush_plan {
    uint64_t asked;
    uint64_t due;
};

struct expected_flush {
    uint64_t version;
    unsigned database;
};

struct membership {
    struct identity identity;
    const struct host *host;
    struct clock *clock;
    struct membership_observer observer;
    uint64_t random;
    struct buffer out;

    struct member_info *local;
    struct member_list by_id;   /* NULL where unused */
    struct member_list by_boot; /* everyone, sorted */
    struct member_list live;    /* sorted by boot id, this node included */
    struct member_list queue;   /* with news to spread, the next to tell last */
    struct member_list watched; /* being probed or under suspicion */
    uint64_t flushes[DATABASE_ALL + 1];
    struct flush_plan flush_plan;
    struct expected_flush expected[EXPECTED_FLUSHES_MAX];
    size_t expected_count;

    /* features.c */
    uint32_t lacked_features;        /* by some live member */
    uint64_t older_awaited_until_ms; /* see membership_awaits_older() */
    uint32_t required_features;
    uint64_t required_until_ms; /* on the cluster clock */

    /* detector.c */
    uint64_t probe_period;
    uint64_t last_token;
    unsigned health_penalty; /* Lifeguard's: high when the fault is likely to be ours */
    uint64_t next_gossip_ms;

    /* lease.c */
    uint64_t lease_until_ms; /* it lasts at least until then; 0 when that is to be worked out */
    uint64_t next_renewal_ms;
    uint64_t slow_until_ms; /* until then, leases are asked for at their longer length */

    /* health.c */
    uint64_t next_checkup_ms;
    struct withdrawal withdrawal;

    /* seeds.c */
    struct seed *seeds;
    size_t seed_count;
    size_t seed_capacity;
    uint64_t last_seed_token;
    uint64_t next_greeting_ms;
    size_t swept_count;
    size_t sweep_place;
    uint64_t next_sweep_ms;
    bool has_answered[SEEDS_MAX]; /* by configured seed */

    /* founding.c */
    /* 0 until the node is sure of its cluster. The founding time is in the top bits, so that the
     * lower of two ids, which a merge keeps, is the older cluster's. */
    uint64_t cluster_id;
    uint64_t stalled_ms;     /* in all */
    uint64_t unopposed_ms;   /* since when the evidence has allowed founding, or 0 */
    struct obstacle refusal; /* by a cluster */
    struct obstacle missed_call;
    const char *doubt; /* why there is no `cluster_id` */
    bool is_turned_away;
    bool is_open;
    bool has_met_others;

    /* joining.c */
    uint64_t next_compare_ms;
    uint64_t last_compare_ms;
    uint64_t complaints[8]; /* hashes of recent ones, so that each is logged once */
    size_t complaint_count;

    /* absentees.c */
    uint64_t next_call_ms;
    size_t call_place;
    struct stranger strangers[STRANGERS_MAX];

    /* names.c, by awake_ms() */
    uint64_t name_taken_ms; /* since when, or 0 */
    uint64_t name_refused_ms;
    uint64_t next_name_check_ms;
    struct buffer name_complaint;
    bool has_failed;
};

static inline uint64_t now_of(const struct membership *self)
{
    return self->clock->now_ms;
}

/* A clock that stands still while this process is held up, when it can learn nothing of others. */
static inline uint64_t awake_ms(const struct membership *self)
{
    return now_of(self) - self->stalled_ms;
}

/* roster.c: the table of members */

void list_insert(struct member_list *list, size_t place, struct member_info *info);
void list_remove(struct member_list *list, const struct member_info *info);
size_t list_place(const struct member_list *sorted, uint64_t boot);

struct member_info *roster_find(const struct membership *self, uint64_t boot);
struct member_info *roster_live_at(const struct membership *self, const char *address,
                                   uint64_t except);
struct member_info *roster_live_named(const struct membership *self, const char *name,
                                      uint64_t except);

/* The member at an address: a live one, or else the last to have started there. */
struct member_info *roster_latest_at(const struct membership *self, const char *address);

/* Returns NULL when the table is full. */
struct member_info *roster_add(struct membership *self, const struct member *member);

/* Also ends any probe or suspicion, and tells the observer. */
void roster_set_liveness(struct membership *self, struct member_info *info, enum liveness liveness);

/* A random live member other than this node and `except`; NULL when there is none. */
struct member_info *roster_pick(struct membership *self, const struct member_info *except);

/* rumours.c: what is said of members */

void rumour_write(struct buffer *out, const struct member_info *info);
void rumour_spread(struct membership *self, struct member_info *info);
void rumours_raise_incarnation(struct membership *self, uint64_t above);

/* Reads the record that a packet's sender wrote of itself. Returns false when there is none. */
bool rumour_of_sender(const struct packet *packet, struct rumour *rumour);

/* Applies the member and flush records in a packet's body. Returns whether one of them holds this
 * node to be suspect or dead. */
bool rumours_hear(struct membership *self, uint64_t from, struct slice records);

/* Sends a packet with our own record, our opinion of `target` if it is poor, and queued news. */
void rumours_send(struct membership *self, struct member_info *target, struct packet packet,
                  const struct member *relay);
uint64_t rumours_tick(struct membership *self);

/* Sends every live member a packet of gossip now. */
void rumours_tell_everyone(struct membership *self);

/* features.c */

/* Call when a member comes or goes, or turns out to have more features. */
void features_review(struct membership *self);
bool features_suffice(const struct membership *self, const struct member *member);
bool features_are_required(const struct membership *self);

/* Whether it lacks a required feature, and is not a live member already. */
bool features_bar(const struct membership *self, const struct member *member);
void features_explain(struct buffer *why, const struct member *barred);

/* Sends a REJECT, and returns true, if it is barred. */
bool features_turn_away(struct membership *self, const struct member *member);
void features_write(const struct membership *self, struct buffer *out);
void features_read(struct membership *self, struct reader *fields);

/* flushes.c */

void flushes_write(const struct membership *self, struct buffer *out);
void flushes_read_plan(struct membership *self, struct reader *fields);

/* membership.c */

/* Starts a packet in `out`, which packet_send() then sends. */
void packet_start(struct membership *self, struct packet packet);
void packet_send(struct membership *self, const char *address);

bool packet_find_record(const struct packet *packet, unsigned wanted, struct reader *fields);

/* Logs the text unless it is among the last few, and frees it. */
void complain_once(struct membership *self, enum log_level level, struct buffer *text);

/* detector.c: probes and suspicion */

void detector_probe(struct membership *self, struct member_info *target);
void detector_accuse(struct membership *self, struct member_info *target, uint64_t accuser,
                     enum evidence evidence);
void detector_hear_of_death(struct membership *self, struct member_info *target,
                            enum evidence evidence);
void detector_declare_dead(struct membership *self, struct member_info *target,
                           enum evidence evidence);
void detector_on_ack(struct membership *self, const struct packet *packet);
void detector_on_receipt(struct membership *self, const struct packet *packet);
void detector_on_refused(struct membership *self, const char *address);
void detector_on_stall(struct membership *self, uint64_t lost_ms);
void detector_blame_self(struct membership *self);
uint64_t detector_tick(struct membership *self);

/* lease.c */

void lease_on_ping(struct membership *self, struct member_info *sender,
                   const struct packet *packet);
void lease_on_ack(struct membership *self, struct member_info *sender, const struct packet *packet);

/* Call when a member is suspected, refuses a connection, comes or goes. */
void lease_review(struct membership *self);
uint64_t lease_tick(struct membership *self);

/* health.c: members that gossip but cannot carry requests */

enum {
    PROBE_BYTES = 64 << 10,
    ECHO_TIMEOUT_MS = 2000,
};

/* The echo, which is as long, is noted in the target's `path`. */
void health_probe(struct membership *self, struct member_info *target, size_t bytes);
void health_on_probe(struct membership *self, const struct packet *packet);
void health_on_echo(struct membership *self, const struct packet *packet);
void health_on_lag(struct membership *self, const struct packet *packet);
void health_tick(struct membership *self);

/* withdrawal.c */

void withdrawal_begin(struct membership *self, const char *why);
void withdrawal_tick(struct membership *self);

/* seeds.c: the seeds' addresses, and what is known of each */

void seeds_tick(struct membership *self);
void seeds_free(struct membership *self);
struct seed *seeds_by_token(const struct membership *self, uint64_t token);

/* The seed at which `member` is or was, or NULL. */
struct seed *seeds_of_member(const struct membership *self, const struct member *member);

/* Takes a NULL `seed` too. */
void seed_note(struct membership *self, struct seed *seed, enum seed_state state);
void seeds_note_address(struct membership *self, const char *address, enum seed_state state);
enum seed_state seed_state(const struct membership *self, const struct seed *seed);

/* The time in which a starting node tries every address of its long names; 0 if it has none. */
uint64_t seeds_sweep_ms(const struct membership *self);

/* Equal on nodes whose seeds stand for the same addresses. */
uint64_t seeds_digest(const struct membership *self);

/* founding.c: deciding that the node is in its cluster, or may found it */

void founding_review(struct membership *self);

/* Takes on the id of a cluster that this node is now part of. */
void founding_adopt(struct membership *self, uint64_t cluster_id);

/* The id for a cluster that is founded now, or whose members' release has no ids. */
uint64_t founding_new_id(struct membership *self);
void founding_note_refusal(struct membership *self, struct slice why);

/* joining.c: first contact, and comparing whole lists */

/* On the wire. */
enum reason {
    REASON_SETTINGS,
    REASON_NAME,
    REASON_STRANGER, /* you are at one of our seeds' addresses, and of another deployment */
    REASON_FOREIGN,  /* your seeds are those of a deployment that has told me so */
};

/* `boot` is 0 for whoever is at the address, and `token` is 0 unless that is a seed. */
void joining_hello(struct membership *self, const char *address, uint64_t boot, uint64_t token);

/* Frees `why`. */
void joining_reject(struct membership *self, const struct member *member, uint64_t token,
                    enum reason reason, struct buffer *why);

/* Tells every live member this node's cluster id. */
void joining_announce(struct membership *self);
void joining_on_hello(struct membership *self, const struct packet *packet);
void joining_on_list(struct membership *self, const struct packet *packet);
void joining_on_reject(struct membership *self, const struct packet *packet);
void joining_on_other_version(struct membership *self, const struct packet *packet);
void joining_tick(struct membership *self);

/* absentees.c: calling the addresses of dead and departed members */

void absentees_tick(struct membership *self);
void absentees_call(struct membership *self, struct member_info *absentee);

/* Asks who is at an address, in a way from which that process takes nothing in. `name` is the boot
 * id of the absent member that was there, or the token of the seed. */
void absentees_inquire(struct membership *self, const char *address, uint64_t name);

/* Answers a packet that was meant for an earlier process at this node's address. */
void absentees_answer_call(struct membership *self, const struct packet *packet);
void absentees_on_gone(struct membership *self, const struct packet *packet);

/* Whether this node is alone, with no seed that could be its way into another cluster. */
bool absentees_may_be_recruited(const struct membership *self);
void absentees_note_stranger(struct membership *self, uint64_t boot, uint64_t seeds_digest);
bool absentees_is_stranger(const struct membership *self, uint64_t digest);

/* Whether this node is too new to have been told so of a caller with these seeds. */
bool absentees_may_be_stranger(const struct membership *self, const struct member *caller,
                               uint64_t digest);

/* names.c: two live nodes with one name */

void names_explain(struct buffer *why, const struct member *holder);
void names_note_taken(struct membership *self, struct slice why);
void names_tick(struct membership *self);

#endif
