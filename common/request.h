/* Operations and their results, as every client protocol and the CLI express them and as nodes
 * forward them. The numbers are part of the wire format: add to them, and never reuse one. */
#ifndef HEARSAY_COMMON_REQUEST_H
#define HEARSAY_COMMON_REQUEST_H

#include "common/record.h"

enum {
    KEY_BYTES_MAX = 16 << 10,
    MEMCACHED_KEY_BYTES_MAX = 250,
    VALUE_BYTES_MAX = 512 << 20, /* the highest `max_value` */
    CLIENT_DATABASES = 16,
    SCRIPT_DATABASE = 16, /* Redis scripts, by their SHA-1 */
    DATABASE_ALL = 17,    /* all the clients' */
    LOCK_DATABASE = 18,   /* transactions' locks; a key there is its own position, in four bytes */
    DATABASE_COUNT = 19,
    SUBSEQUENCE_CELLS_MAX = 1 << 22, /* the product of the two lengths, each plus one */
    CONTROL_BATCH_MAX = 1024,        /* requests in one packet from the CLI */
};

/* Deadlines are kept in 48 bits; later ones are cut to this, which is in the year 10889. */
#define DEADLINE_MS_MAX ((INT64_C(1) << 48) - 1)
#define REPLY_ROOM_ANY 0
#define RECACHE_ALWAYS UINT64_MAX   /* for OPTION_RECACHE: even a key that does not expire */
#define CONTROL_BATCH_ID UINT32_MAX /* of a result that is about the whole packet */

enum op_code {
    /* on a key, at its owner */
    OP_GET = 1,
    OP_SET = 2,
    OP_DELETE = 3,
    /* Like OP_GET for any type, with the length in `number` instead of the value. With
     * OPTION_FETCH it gives the value, as node/ops/whole.c has it. */
    OP_INSPECT = 4,
    OP_INCREMENT = 5,
    OP_EXPIRE = 6,          /* without OPTION_EXPIRES, it removes the expiry */
    OP_INCREMENT_FLOAT = 7, /* by the number that `value` spells */
    OP_APPEND = 8,
    OP_SET_RANGE = 9,  /* at the offset `amount` */
    OP_GET_RANGE = 10, /* from `amount` to (int64_t)`version`; negative ones count from the end */
    OP_RENAME = 11,    /* to `value` */
    OP_SET_ALL = 12,   /* the packed keys and values in `value`, if none of the keys exists */
    OP_TOUCH = 13,     /* OP_INSPECT, counted as a read for eviction */
    /* These two take a packed time to live for OPTION_CREATE, and then another packed number. */
    OP_RETRIEVE = 14, /* a string with its meta flags; the number is for OPTION_RECACHE */
    OP_ADJUST = 15,   /* an unsigned counter, by `amount`; the number is its first value */
    OP_BITS_GET = 16, /* node/ops/bits.h has these three, and OP_BITS_COMBINE */
    OP_BITS_CHANGE = 17,
    OP_BITS_SEARCH = 18,
    OP_COPY = 19, /* to the key `value` of the database `amount`; see OPTION_IF_ABSENT */
    /* on a hash. `value` holds packed fields, each followed by its value where there is one */
    OP_HASH_SET = 20,
    OP_HASH_GET = 21, /* gives for each field a packed 1 and its value, or 0 */
    OP_HASH_DELETE = 22,
    OP_HASH_MEASURE = 23, /* the number of fields or, given one, the length of its value */
    OP_HASH_LIST = 24,    /* packed fields and values; see OPTION_PAGE and OPTION_SAMPLE */
    OP_HASH_INCREMENT = 25,
    OP_HASH_INCREMENT_FLOAT = 26,
    /* on a set, sorted set or list; common/elements.h has their `flags`. Elements are packed, in a
     * sorted set's OP_ADD each with its score. Where they are given, `number` is how many. */
    OP_ADD = 27,       /* gives how many are new; see OPTION_IF_ABSENT and OPTION_IF_PRESENT */
    OP_ADD_SCORE = 28, /* the same, to one member's score, whose bits are then the `number` */
    OP_DISCARD = 29,
    OP_LOOK_UP = 30,      /* gives for each member a packed 1, with any score, or 0 */
    OP_RANK = 31,         /* of the member `value` */
    OP_SPAN = 32,         /* gives the span in `value` */
    OP_TRIM = 33,         /* removes it */
    OP_POP = 34,          /* removes and gives `amount` from one end */
    OP_PICK = 35,         /* gives `amount` random members; if negative, some may repeat */
    OP_TAKE = 36,         /* and removes them */
    OP_PAGE = 37,         /* as OPTION_PAGE; the result's `flags` is 1 if the value is packed */
    OP_PUSH = 38,         /* gives the list's length; see OPTION_IF_PRESENT */
    OP_INSERT = 39,       /* a pivot, and the item to put beside it; -1 without the pivot */
    OP_REPLACE = 42,      /* the item at the rank `amount` with `value`; unmet if there is none */
    OP_REMOVE_EQUAL = 43, /* `amount` items that equal `value`, or all; if negative, the last */
    /* The ranks of an item, from its match `amount` on, which if negative counts from the right.
     * After the item come how many to give and how many items to pass, at most. */
    OP_LOCATE = 44,
    /* on several of those, at its key's position */
    OP_POP_FIRST = 45,     /* of the packed keys, the first that exists, which it gives first */
    OP_MOVE_ITEM = 46,     /* to the list `value` */
    OP_MOVE_MEMBER = 47,   /* the packed key of another set, and the member */
    OP_COMBINE = 48,       /* the packed keys, each with its weight as a score */
    OP_COMBINE_STORE = 49, /* these three write their key */
    OP_SPAN_STORE = 50,    /* a packed key, and its span */
    OP_SORT_STORE = 51,
    OP_SORT = 52, /* node/ops/sorting.c */
    /* on the lock of a position; node/commit/participant.h has their fields */
    OP_LOCK = 53,
    OP_DECIDE = 54,
    OP_APPLY = 55,
    OP_UNLOCK = 56,
    OP_CHECK_LOCK = 57,
    /* The member whose boot id is `version` is to be told when the key next changes. */
    OP_TRACK = 58,
    /* Stores a whole value of the type `flags`, which is not a string; see OPTION_IF_ABSENT. */
    OP_RESTORE = 59,
    /* on any keys at its key's position. node/redis defines `value`, and the result's */
    OP_TRANSACTION = 40,
    OP_SCRIPT = 41,
    OP_MOVE = 60, /* to the same key of the database `amount`, if that is absent */
    /* The type, the length in `number`, the count of recent reads in `flags`, and a short string's
     * value. `version` is 1 for a set of up to 512 integers. */
    OP_EXAMINE = 61,
    OP_SUBSEQUENCE = 62, /* node/ops/subsequence.c */
    OP_BITS_COMBINE = 63,
    /* at one member; a client's OP_COUNT, OP_FLUSH or OP_SCAN goes to them all */
    OP_PING = 64,
    OP_COUNT = 65,
    OP_FLUSH = 66, /* `amount` is the database, or DATABASE_ALL; of database 0, after `expiry_ms` */
    OP_DESCRIBE = 67, /* with an `amount` of 1, it says which of some positions it serves */
    OP_LEAVE = 68,    /* from the CLI, the key is the member's name */
    OP_SCAN = 69,     /* node/ops/listing.h */
    OP_WEIGH = 70,    /* as OP_LEAVE, with the weight in `amount` */
    /* Whether the member is still running its transaction that was born at `version`. */
    OP_CHECK_TRANSACTION = 71,
    OP_WIDE_TRANSACTION = 72, /* OP_TRANSACTION on any keys; it never leaves its entry node */
    /* These two stay at their entry node too. */
    OP_PUBLISH = 73,  /* `value` to the channel in the key, whose interest_kind is `flags` */
    OP_CONFIRM = 74,  /* ends once every member knows what this node's clients have subscribed to */
    OP_TOP_KEYS = 75, /* at one member: its hottest and largest keys; node/observe/top.h */
    /* from the CLI, answered with JSON */
    OP_STATUS = 96,
    OP_VIEW = 97,
    OP_TOP = 98,
};

/* What routing needs to know of an operation. */
enum op_trait {
    TRAIT_WRITES = 1 << 0,
    TRAIT_ONCE = 1 << 1,     /* running it twice would show, so it is never retried blindly */
    TRAIT_DIRECT = 1 << 2,   /* for a given member, whatever it owns */
    TRAIT_ABSOLUTE = 1 << 3, /* `expiry_ms` and `ttl_ms` are times on the sender's clock */
    TRAIT_FIRST = 1 << 4,    /* the sender has no earlier request in flight in this lane */
    TRAIT_GROWS = 1 << 5,    /* it may need more memory */
    TRAIT_GROUP = 1 << 6,    /* it may use several keys; replicas get its writes together */
    TRAIT_FETCHES = 1 << 7,  /* it writes, and may bring back a value of any length */
};

enum op_option {
    OPTION_IF_ABSENT = 1 << 0,
    OPTION_IF_PRESENT = 1 << 1,
    OPTION_EXPIRES = 1 << 2, /* `expiry_ms` is given */
    OPTION_KEEP_EXPIRY = 1 << 3,
    OPTION_FETCH = 1 << 4,      /* OP_SET, OP_DELETE and OP_EXPIRE give the string that was there */
    OPTION_IF_LASTING = 1 << 5, /* these four are conditions of OP_EXPIRE */
    OPTION_IF_EXPIRING = 1 << 6,
    OPTION_IF_LATER = 1 << 7,
    OPTION_IF_SOONER = 1 << 8,
    OPTION_NO_FIELDS = 1 << 9,
    OPTION_NO_VALUES = 1 << 10,
    /* About `amount` entries from the cursor `version` that match the glob `value`. The result's
     * `version` is the next cursor, and its `number` how many entries it has. */
    OPTION_PAGE = 1 << 11,
    /* `amount` random fields; if negative, some may repeat. OP_SCAN goes on round the ring until
     * its page has a key. */
    OPTION_SAMPLE = 1 << 12,
    OPTION_OWN_KEYS = 1 << 13,   /* OP_COUNT and OP_SCAN leave out other members' keys */
    OPTION_IF_TOKEN = 1 << 14,   /* the key's token is `version` */
    OPTION_INVALIDATE = 1 << 15, /* OP_DELETE, or OP_SET with an old token, leaves the key stale */
    OPTION_RENEW = 1 << 16,      /* the key's expiry becomes the request's, which may be none */
    OPTION_CREATE = 1 << 17,
    OPTION_RECACHE = 1 << 18, /* the key may be won once less than this is left of its life */
    OPTION_CLAIM = 1 << 19,   /* OP_RETRIEVE may win the key */
    OPTION_UNSEEN = 1 << 20,  /* it does not count as a read */
    OPTION_TIMED = 1 << 21,   /* the item keeps the time of its last read */
    OPTION_PREPEND = 1 << 22,
    OPTION_DOWN = 1 << 23, /* OP_ADJUST subtracts, and stops at 0 */
    /* A flush at the `version` that OP_PING, with this option, announced ahead of time. OP_FLUSH
     * gives STATUS_BUSY if the member heard of it too late. */
    OPTION_AHEAD = 1 << 24,
    OPTION_WAIT = 1 << 25, /* OP_LOCK waits for its turn, where it would give STATUS_BUSY */
    /* OP_TRANSACTION is undone, with STATUS_STRAYED, if it turns out to need another position. */
    OPTION_MAY_STRAY = 1 << 26,
    /* A transaction's result may end in messages, for the entry node to publish (messages.h). */
    OPTION_MAY_PUBLISH = 1 << 27,
    OPTION_TRACKED = 1 << 28, /* and before those, in the undeclared keys that its scripts read */
};

/* What memcached's clients can learn of an item. The first three are copied with it. */
enum meta_flag {
    META_STALE = 1 << 0,
    META_WON = 1 << 1, /* a client has been told to compute it afresh */
    META_TIMED = 1 << 2,
    META_COPIED = (1 << 3) - 1,
    META_FETCHED = 1 << 3,
    META_WINNER = 1 << 4, /* in a result: this request is the one that won it */
    META_CREATED = 1 << 5,
};

enum status {
    STATUS_OK = 0,
    STATUS_MISS = 1,
    STATUS_UNMET = 2, /* a condition, such as OPTION_IF_ABSENT, did not hold */
    /* between layers, and never shown to a client */
    STATUS_REFUSED = 8, /* not run; `version` is the boot id of the member to try, or 0 */
    STATUS_NO_ROOM = 9, /* not run; the value is `number` bytes, more than `reply_room` */
    STATUS_BUSY = 10,   /* ask again */
    STATUS_STRAYED = 11,
    /* failures */
    STATUS_FAILURES = 16,
    STATUS_NOT_INTEGER = 16,
    STATUS_OVERFLOW = 17,
    STATUS_KEY_TOO_LONG = 18,
    STATUS_VALUE_TOO_LARGE = 19,
    STATUS_FULL = 20,
    STATUS_UNKNOWN_OPERATION = 21,
    STATUS_NO_SUCH_MEMBER = 22,
    STATUS_MALFORMED = 23,
    STATUS_WRONG_TYPE = 24,
    STATUS_NOT_FLOAT = 25,
    STATUS_NOT_FINITE = 26,
    STATUS_CROSS_POSITION = 27,
    STATUS_REPLY_TOO_LARGE = 28,
    STATUS_BAD_WEIGHT = 29,
    STATUS_LAST_WEIGHT = 30,
    STATUS_TRANSACTION_TOO_LARGE = 31,
    /* failures of the cluster */
    STATUS_TOO_FEW_MEMBERS = 32,
    STATUS_NO_OWNER = 33,
    STATUS_OWNER_SILENT = 34,
    STATUS_REPLICA_SILENT = 35,
    STATUS_OUTCOME_UNKNOWN = 36,
    STATUS_MEMBER_LOST = 37,
    STATUS_UNSETTLED = 38,
    STATUS_OVERLOADED = 39,
    STATUS_STOPPING = 40,
    STATUS_TURNED_AWAY = 41,
    STATUS_SICK = 42,
    STATUS_OLD_MEMBER = 43,
    STATUS_NOT_LOCKED = 44,
    STATUS_FLUSHED = 45,
    /* more failures of a request */
    STATUS_DAMAGED = 64,
    STATUS_SCORE_NOT_NUMBER = 65,
    STATUS_TOO_MANY_ELEMENTS = 66,
    STATUS_TOO_MANY_BYTES = 67,
    STATUS_STRAYED_LATE = 68,
    STATUS_TOO_MANY_RUNS = 69,
    STATUS_NAME_TOO_LONG = 70,
    STATUS_TOO_MANY_PATTERNS = 71,
    STATUS_TOO_MANY_INTERESTS = 72,
    STATUS_PATTERNS_TOO_SLOW = 73,
};

struct key {
    struct slice bytes;
    uint32_t position;
    uint32_t hash; /* the store's own, from store_prepare(); never sent */
    uint8_t database;
};

struct request {
    struct key key;
    struct slice value;
    int64_t expiry_ms;
    int64_t amount;
    uint64_t version;
    uint64_t client; /* the id of the one that sent it, if it is not to hear of its writes */
    uint32_t flags;  /* stored with the value for the client */
    uint32_t options;
    uint32_t reply_room; /* the longest value that the result may carry */
    uint8_t code;
    uint8_t traits;
};

struct result {
    struct slice value;
    int64_t number;
    int64_t ttl_ms; /* 0: the key does not expire */
    uint64_t version;
    uint32_t flags;
    uint32_t idle_s; /* since it was last read or written */
    uint8_t meta;
    uint8_t status;
    uint8_t
        type; /* enum entry_type, of what the key held; set with OPTION_FETCH and by OP_INSPECT */
};

/* `ms` + `by_ms`, kept within the deadlines that can be stored: from 1 to DEADLINE_MS_MAX. */
static inline int64_t deadline_shift(int64_t ms, int64_t by_ms)
{
    int64_t sum;
    if (__builtin_add_overflow(ms, by_ms, &sum))
        sum = by_ms < 0 ? INT64_MIN : INT64_MAX;
    return sum < 1 ? 1 : sum > DEADLINE_MS_MAX ? DEADLINE_MS_MAX : sum;
}

static inline bool request_has_key(const struct request *request)
{
    return request->code < OP_PING;
}

/* These may have a Redis server run commands. */
static inline bool request_is_transactional(const struct request *request)
{
    return request->code == OP_TRANSACTION || request->code == OP_SCRIPT ||
           request->key.database == LOCK_DATABASE;
}

static inline bool request_is_messaging(const struct request *request)
{
    return request->code == OP_PUBLISH || request->code == OP_CONFIRM;
}

static inline bool request_has_room_for(const struct request *request, const struct result *result)
{
    return request->reply_room == REPLY_ROOM_ANY || result->value.length <= request->reply_room;
}

/* The traits that follow from the code and options. */
uint8_t request_traits(const struct request *request);

static inline bool status_is_failure(unsigned status)
{
    return status >= STATUS_FAILURES;
}

static inline bool status_is_of_cluster(unsigned status)
{
    return status >= STATUS_TOO_FEW_MEMBERS && status < STATUS_DAMAGED;
}

/* Whether a write that ended so may have been applied all the same. */
static inline bool status_is_in_doubt(unsigned status)
{
    return status == STATUS_OUTCOME_UNKNOWN || status == STATUS_OWNER_SILENT ||
           status == STATUS_REPLICA_SILENT;
}

/* The cause of a failure, in words for the user. */
const char *status_text(unsigned status);

/* `id` pairs a result with its request. What is read points into the reader's bytes, and lacks
 * the key's position. */
void request_write(struct buffer *out, uint64_t id, const struct request *request);
bool request_read(struct reader *fields, uint64_t *id, struct request *request);
void result_write(struct buffer *out, uint64_t id, const struct result *result);
bool result_read(struct reader *fields, uint64_t *id, struct result *result);

#endif
