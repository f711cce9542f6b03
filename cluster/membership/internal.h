/* What the membership's own files share. */
#ifndef HEARSAY_CLUSTER_MEMBERSHIP_INTERNAL_H
#define HEARSAY_CLUSTER_MEMBERSHIP_INTERNAL_H

#include "cluster/membership/membership.h"
#include "common/request.h"

enum {
    ACCUSERS_MAX = 3,
    HEALTH_PENALTY_MAX = 4,
    REMEMBERED_MAX = 256, /* dead and departed members */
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

/* Everything known of one member. */
struct dossier {
    struct member member;
    struct probe probe;
    struct suspicion suspicion;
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

struct dossier_list {
    struct dossier **at;
    size_t count;
    size_t capacity;
};

struct seed {
    uint64_t next_ms;
    bool answered;
    bool is_self;
};

struct flush_plan {
    uint64_t asked;
    uint64_t due;
};

struct membership {
    struct identity identity;
    const struct host *host;
    struct clock *clock;
    struct membership_observer observer;
    uint64_t random;
    struct buffer out;

    struct dossier *local;
    struct dossier_list by_id;   /* NULL where unused */
    struct dossier_list by_boot; /* everyone, sorted */
    struct dossier_list live;    /* sorted by boot id, this node included */
    struct dossier_list queue;   /* with news to spread, the next to tell last */
    struct dossier_list watched; /* being probed or under suspicion */
    uint64_t flushes[DATABASE_ALL + 1];
    struct flush_plan flush_plan;

    /* detector.c */
    uint64_t probe_period;
    uint64_t last_token;
    unsigned health_penalty; /* Lifeguard's: high when the fault is likely to be ours */
    uint64_t next_gossip_ms;

    /* joining.c */
    struct seed seeds[SEEDS_MAX];
    uint64_t next_compare_ms;
    uint64_t last_compare_ms;
    uint64_t next_revival_ms;
    size_t revival_place;
    uint64_t name_taken_ms; /* since when, or 0 */
    uint64_t name_refused_ms;
    uint64_t next_name_check_ms;
    uint64_t complaints[8]; /* hashes of recent ones, so that each is logged once */
    size_t complaint_count;
    struct buffer name_complaint;
    bool is_open;
    bool has_met_others;
    bool has_failed;
};

static inline uint64_t now_of(const struct membership *self)
{
    return self->clock->now_ms;
}

/* roster.c: the table of members */

void list_insert(struct dossier_list *list, size_t place, struct dossier *dossier);
void list_remove(struct dossier_list *list, const struct dossier *dossier);
size_t list_place(const struct dossier_list *sorted, uint64_t boot);

struct dossier *roster_find(const struct membership *self, uint64_t boot);
struct dossier *roster_live_at(const struct membership *self, const char *address, uint64_t except);
struct dossier *roster_live_named(const struct membership *self, const char *name, uint64_t except);

/* Returns NULL when the table is full. */
struct dossier *roster_add(struct membership *self, const struct member *member);

/* Also ends any probe or suspicion, and tells the observer. */
void roster_set_liveness(struct membership *self, struct dossier *dossier, enum liveness liveness);

/* A random live member other than this node and `except`; NULL when there is none. */
struct dossier *roster_pick(struct membership *self, const struct dossier *except);

/* rumours.c: what is said of members */

void rumour_write(struct buffer *out, const struct dossier *dossier);
void rumour_spread(struct membership *self, struct dossier *dossier);
void rumours_raise_incarnation(struct membership *self, uint64_t above);

/* Reads the record that a packet's sender wrote of itself. Returns false when there is none. */
bool rumour_of_sender(const struct packet *packet, struct rumour *rumour);

/* Applies the member and flush records in a packet's body. */
void rumours_hear(struct membership *self, uint64_t from, struct slice records);

/* Sends a packet with our own record, our opinion of `target` if it is poor, and queued news. */
void rumours_send(struct membership *self, struct dossier *target, struct packet packet,
                  const struct member *relay);
uint64_t rumours_tick(struct membership *self);

/* flushes.c */

void flushes_write(const struct membership *self, struct buffer *out);
void flushes_read_plan(struct membership *self, struct reader *fields);

/* membership.c */

/* Starts a packet in `out`, which packet_send() then sends. */
void packet_start(struct membership *self, struct packet packet);
void packet_send(struct membership *self, const char *address);

/* detector.c: probes and suspicion */

void detector_probe(struct membership *self, struct dossier *target);
void detector_accuse(struct membership *self, struct dossier *target, uint64_t accuser,
                     enum evidence evidence);
void detector_hear_of_death(struct membership *self, struct dossier *target,
                            enum evidence evidence);
void detector_declare_dead(struct membership *self, struct dossier *target, enum evidence evidence);
void detector_on_ack(struct membership *self, const struct packet *packet);
void detector_on_receipt(struct membership *self, const struct packet *packet);
void detector_blame_self(struct membership *self);
uint64_t detector_tick(struct membership *self);

/* joining.c: first contact, and comparing whole lists */

void joining_hello(struct membership *self, const char *address, uint64_t token);
void joining_on_hello(struct membership *self, const struct packet *packet);
void joining_on_list(struct membership *self, const struct packet *packet);
void joining_on_reject(struct membership *self, const struct packet *packet);
void joining_on_other_version(struct membership *self, const struct packet *packet);
void joining_tick(struct membership *self);

#endif
