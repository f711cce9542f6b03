/* Subscribers, publishers and caching clients. They sit at the cluster's messaging API, and use it
 * as node/redis/push does. What they ask and hear is recorded for the checks. */
#ifndef HEARSAY_TESTS_SIM_CLIENTS_AUDIENCE_H
#define HEARSAY_TESTS_SIM_CLIENTS_AUDIENCE_H

#include "tests/sim/clients/history.h"

enum {
    SEAT_COUNT = 10, /* for recipients that are connected at once */
    PUBLISHER_COUNT = 3,
    PUBLICATIONS_MAX = 4096,
    CACHE_PLACES = 24,
    LOG_DATABASE = 4,
    LOGS_EACH = 2,
};

struct interest {
    enum interest_kind kind;
    const char *name;
};

/* A client's copy of a key, and the requests that fetch it. */
struct copy {
    struct op track;
    struct op read;
    struct sim_recipient *cache;
    const struct sim_key *key;
    const struct record *own_write; /* the key is not read again until that has been answered */
    unsigned running;
    bool is_kept; /* or will be, once it has come */
    bool is_suspect;
    bool exists;
    uint64_t version;
    uint64_t asked_ms;
    uint64_t answered_ms;
    int64_t ttl_ms;
};

/* One connection of a subscriber, or of a caching client. A tick is 0 until it comes. */
struct sim_recipient {
    struct op confirmation;
    struct sim_audience *audience;
    struct sim_node *node;
    uint64_t boot;
    uint64_t id;
    const struct interest *interest; /* NULL for a client that tracks the keys that it reads */
    uint64_t asked_tick;
    uint64_t confirmed_tick;
    uint64_t closed_tick;
    uint64_t forgotten_tick; /* from when no member has its interest */
    bool is_counted;         /* in what its node says of that interest */
    bool was_expelled;       /* for what it may have missed */
    uint8_t failure;         /* of any of its requests */

    uint8_t received[PUBLICATIONS_MAX / 8];
    const struct publication *latest[PUBLISHER_COUNT];
    size_t judged_until; /* publications before this one are in the tally */

    struct copy *copies; /* NULL for a subscriber */
    bool skips_own_writes;
};

enum publishing {
    PUBLISH_PLAIN,
    PUBLISH_IN_MULTI, /* this and the rest also append the publication's number to a log */
    PUBLISH_IN_WIDE_MULTI,
    PUBLISH_IN_STRAY_SCRIPT, /* which publishes, and is then undone and run again */
    PUBLISH_IN_ABORTED_MULTI,
    PUBLISH_IN_ABORTED_WIDE_MULTI,
    PUBLISHING_COUNT,
};

struct publication {
    size_t publisher;
    size_t host;
    enum publishing way;
    const struct interest *channel;
    size_t padding_bytes;

    struct op op;
    struct sim_audience *audience;
    uint16_t number;
    size_t series; /* a publisher starts a new one after a failure, which may yet be delivered */
    uint64_t start_tick;
    uint64_t end_tick; /* 0 while it runs */
    uint64_t start_ms;
    uint8_t status;
    int64_t count;
    bool is_cut_off;
    bool was_delivered;
    bool was_unwanted;       /* by a member that was sent it */
    bool was_ahead_of_write; /* a subscriber that read the log on getting it found no entry */
    bool was_pending;        /* a subscriber had yet to get it when it was answered */
    uint64_t read_back_ms;   /* when that read ended, or 0 */

    /* The boot ids of the members that its node listed, by host. For each seat whose node did not
     * list that node, those of them that it did not list either; or 0, once it has met any. */
    uint64_t side[HOSTS_MAX];
    uint32_t strangers[SEAT_COUNT];
    struct buffer value;
};

struct publisher {
    size_t host;
    size_t running;
    size_t series;
    bool is_in_transaction;
    struct sim_key logs[LOGS_EACH];
};

/* What the checks have had to judge. */
struct tally {
    size_t deliveries; /* that were owed to a subscriber, and made */
    size_t excuses;    /* that were not made, with the one excuse */
    size_t counts;     /* of subscribers, that could have just one value */
    size_t read_backs;
    size_t copies;
    size_t invalidations; /* that dropped a copy */
};

static inline void tally_add(struct tally *sum, struct tally more)
{
    sum->deliveries += more.deliveries;
    sum->excuses += more.excuses;
    sum->counts += more.counts;
    sum->read_backs += more.read_backs;
    sum->copies += more.copies;
    sum->invalidations += more.invalidations;
}

struct sim_audience {
    struct world *world;
    uint64_t tick;
    size_t running; /* requests */
    struct sim_recipient *seats[SEAT_COUNT];
    struct sim_recipient **recipients; /* all that there have been */
    size_t recipient_count;
    size_t recipient_capacity;
    struct publisher publishers[PUBLISHER_COUNT];
    struct publication *publications[PUBLICATIONS_MAX];
    size_t publication_count;
    bool has_strangers;
    struct tally tally;
};

/* audience.c */

/* Call it before any node starts, and free it after the world. */
void audience_init(struct sim_audience *audience, struct world *world);
void audience_free(struct sim_audience *audience);

/* Makes a caching client if `interest` is NULL or a prefix, and otherwise a subscriber. Returns
 * NULL if the seat's last recipient has yet to be cleared away, or the node refuses. */
struct sim_recipient *audience_connect(struct sim_audience *audience, size_t seat, size_t host,
                                       const struct interest *interest);
void audience_disconnect(struct sim_recipient *recipient);

/* Closes the recipients of nodes that have stopped, and withdraws closed ones' interests. */
void audience_review(struct sim_audience *audience);

/* Whether a node lists that run of a member as live. */
bool node_lists(const struct sim_node *node, uint64_t boot);

static inline bool recipient_has_node(const struct sim_recipient *recipient)
{
    return node_is_up(recipient->node) && recipient->node->boot == recipient->boot;
}

static inline bool recipient_is_open(const struct sim_recipient *recipient)
{
    return recipient != NULL && recipient->closed_tick == 0 && recipient_has_node(recipient) &&
           !recipient->node->is_stopping;
}

/* publishers.c: `terms` gives the first five fields. There must be fewer than PUBLICATIONS_MAX. */
struct publication *audience_publish(struct sim_audience *audience, struct publication terms);
bool publication_is_in_log(const struct publication *publication, struct slice log);

/* subscribers.c */

void subscribers_on_message(struct sim_node *node, const struct message *message);
void subscribers_note_strangers(struct publication *publication);
void subscribers_review_strangers(struct sim_audience *audience);
bool subscriber_wants(const struct sim_recipient *recipient, const struct publication *publication);

/* Whether it wants it, and had its subscription confirmed before the publishing began. */
bool subscriber_is_owed(const struct sim_recipient *recipient,
                        const struct publication *publication);

static inline bool subscriber_has(const struct sim_recipient *recipient,
                                  const struct publication *publication)
{
    return recipient->received[publication->number / 8] >> publication->number % 8 & 1;
}

/* caches.c */

/* The place that the key has in the cache or else, if it is free, the place `spare`; or NULL. */
struct copy *cache_place(struct sim_recipient *cache, const struct sim_key *key, size_t spare);

/* Reads the key into its place, unless it is there already. */
void copy_fetch(struct copy *copy);
void cache_on_change(struct sim_recipient *cache, const struct change *change);
void cache_on_missed(struct sim_recipient *cache, unsigned missed);

static inline bool copy_is_held(const struct copy *copy)
{
    return copy->is_kept && copy->running == 0;
}

#endif
