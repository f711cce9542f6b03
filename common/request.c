#include "common/request.h"

#include "common/alloc.h"
#include "common/wire.h"

uint8_t request_traits(const struct request *request)
{
    enum {
        STORES = TRAIT_WRITES | TRAIT_GROWS,
        CHANGES = STORES | TRAIT_ONCE,
        REMOVES = TRAIT_WRITES | TRAIT_ONCE,
    };
    static const uint8_t traits[UINT8_MAX + 1] = {
        [OP_SET] = STORES,
        [OP_DELETE] = TRAIT_WRITES,
        [OP_INCREMENT] = CHANGES,
        [OP_EXPIRE] = TRAIT_WRITES,
        [OP_INCREMENT_FLOAT] = CHANGES,
        [OP_APPEND] = CHANGES,
        [OP_SET_RANGE] = STORES,
        [OP_RENAME] = CHANGES | TRAIT_GROUP,
        [OP_SET_ALL] = CHANGES | TRAIT_GROUP,
        [OP_ADJUST] = CHANGES,
        [OP_BITS_CHANGE] = CHANGES,
        [OP_BITS_COMBINE] = CHANGES | TRAIT_GROUP,
        [OP_COPY] = CHANGES | TRAIT_GROUP,
        [OP_MOVE] = REMOVES | TRAIT_GROUP,
        [OP_HASH_SET] = STORES,
        [OP_HASH_DELETE] = TRAIT_WRITES,
        [OP_HASH_INCREMENT] = CHANGES,
        [OP_HASH_INCREMENT_FLOAT] = CHANGES,
        [OP_RESTORE] = STORES,
        [OP_ADD] = STORES,
        [OP_ADD_SCORE] = CHANGES,
        [OP_DISCARD] = TRAIT_WRITES,
        [OP_TRIM] = REMOVES,
        [OP_POP] = REMOVES | TRAIT_FETCHES,
        [OP_TAKE] = REMOVES | TRAIT_FETCHES,
        [OP_PUSH] = CHANGES,
        [OP_INSERT] = CHANGES,
        [OP_REPLACE] = CHANGES,
        [OP_REMOVE_EQUAL] = REMOVES,
        [OP_POP_FIRST] = REMOVES | TRAIT_GROUP | TRAIT_FETCHES,
        [OP_MOVE_ITEM] = CHANGES | TRAIT_GROUP | TRAIT_FETCHES,
        [OP_MOVE_MEMBER] = CHANGES | TRAIT_GROUP,
        [OP_COMBINE_STORE] = CHANGES | TRAIT_GROUP,
        [OP_SPAN_STORE] = CHANGES | TRAIT_GROUP,
        [OP_SORT_STORE] = CHANGES | TRAIT_GROUP,
        [OP_LOCK] = TRAIT_WRITES | TRAIT_ONCE,
        [OP_DECIDE] = TRAIT_WRITES | TRAIT_ONCE,
        [OP_APPLY] = TRAIT_WRITES | TRAIT_ONCE | TRAIT_GROUP | TRAIT_FETCHES,
        [OP_UNLOCK] = TRAIT_WRITES | TRAIT_ONCE,
        /* As a write, it is answered only once the followers have what it found. */
        [OP_CHECK_LOCK] = TRAIT_WRITES | TRAIT_ONCE,
        [OP_WIDE_TRANSACTION] = TRAIT_WRITES | TRAIT_ONCE | TRAIT_FETCHES,
        [OP_COMBINE] = TRAIT_GROUP,
        [OP_SORT] = TRAIT_GROUP,
        [OP_SUBSEQUENCE] = TRAIT_GROUP,
        /* Each command within these is refused by itself if it needs memory that is not there. */
        [OP_TRANSACTION] = TRAIT_WRITES | TRAIT_ONCE | TRAIT_GROUP | TRAIT_FETCHES,
        [OP_SCRIPT] = TRAIT_WRITES | TRAIT_ONCE | TRAIT_GROUP | TRAIT_FETCHES,
    };
    unsigned found = traits[request->code];
    if (request->code == OP_RETRIEVE && (request->options & (OPTION_RENEW | OPTION_CREATE)))
        return request->options & OPTION_FETCH ? TRAIT_WRITES | TRAIT_FETCHES : TRAIT_WRITES;
    if (!(found & TRAIT_WRITES))
        return (uint8_t)found;
    /* Run again, these would find their own first run, and give the wrong answer. */
    if (request->options &
        (OPTION_IF_ABSENT | OPTION_IF_PRESENT | OPTION_IF_LASTING | OPTION_IF_TOKEN))
        found |= TRAIT_ONCE;
    if (request->options & OPTION_FETCH)
        found |= TRAIT_FETCHES | (request->code != OP_EXPIRE ? TRAIT_ONCE : 0);
    return (uint8_t)found;
}

static const char *const status_texts[] = {
    [STATUS_MISS] = "no such key",
    [STATUS_NO_ROOM] = "the value is too large to be read in a batch",
    [STATUS_NOT_INTEGER] = "value is not an integer or out of range",
    [STATUS_OVERFLOW] = "increment or decrement would overflow",
    [STATUS_KEY_TOO_LONG] = "key is longer than 16384 bytes",
    [STATUS_VALUE_TOO_LARGE] = "value is larger than max_value",
    [STATUS_FULL] =
        "the cache is full and eviction is off, or volatile with no key left that expires",
    [STATUS_UNKNOWN_OPERATION] =
        "the member that was asked does not know this operation; is it an older release?",
    [STATUS_NO_SUCH_MEMBER] = "no live member has that name",
    [STATUS_MALFORMED] = "the request is malformed, or of another wire version",
    [STATUS_WRONG_TYPE] = "Operation against a key holding the wrong kind of value",
    [STATUS_NOT_FLOAT] = "value is not a valid float",
    [STATUS_NOT_FINITE] = "increment would produce NaN or Infinity",
    [STATUS_CROSS_POSITION] = "Keys in request don't hash to the same slot",
    [STATUS_REPLY_TOO_LARGE] = "the reply would be larger than this node's limit",
    [STATUS_BAD_WEIGHT] = "that weight would give the member more than 65536 points",
    [STATUS_LAST_WEIGHT] = "no other member has any weight, so nobody would own the keys",
    [STATUS_TOO_FEW_MEMBERS] = "fewer members are alive than min_members",
    [STATUS_NO_OWNER] = "timed out waiting for a member to serve this key; the request was not run",
    [STATUS_OWNER_SILENT] =
        "timed out waiting for another member's answer; the request may have run",
    [STATUS_REPLICA_SILENT] = "timed out waiting for a replica; the write may or may not last",
    [STATUS_OUTCOME_UNKNOWN] =
        "a member was lost during the request; the write may or may not have been applied",
    [STATUS_MEMBER_LOST] = "a member was lost before it answered",
    [STATUS_UNSETTLED] = "timed out waiting for the members to agree on who owns what",
    [STATUS_OVERLOADED] = "too many requests are waiting; the request was not run",
    [STATUS_STOPPING] = "this node is stopping; the request was not run",
    [STATUS_TURNED_AWAY] =
        ("this node has been turned away by its cluster, and its log says why; the request "
         "was not run"),
    [STATUS_SICK] =
        "this node cannot exchange data with the other members; the request was not run",
    [STATUS_OLD_MEMBER] =
        ("a member of an older release has joined, and must be upgraded first; the request "
         "was not run"),
    [STATUS_NOT_LOCKED] = "timed out waiting to lock the transaction's keys; it was not run",
    [STATUS_FLUSHED] =
        "the transaction was applied, but a flush overtook it, and its reply is lost",
    [STATUS_TRANSACTION_TOO_LARGE] =
        ("the transaction needs more than max_value at one position, or more than an eighth "
         "of memory in all; it was not run"),
    [STATUS_STRAYED_LATE] =
        ("the script changed values of more than max_value before it used a key at another "
         "position, and was stopped there; declare that key in KEYS"),
    [STATUS_TOO_MANY_RUNS] =
        ("the script needed over 1000 keys one after another, and was not run; declare them "
         "in KEYS, or read them with one MGET"),
    [STATUS_NAME_TOO_LONG] =
        "a channel or prefix may not be longer than 16384 bytes, or a pattern than 4096",
    [STATUS_TOO_MANY_PATTERNS] =
        "the cluster's clients may not hold more than 16384 different patterns, or 1024 prefixes",
    [STATUS_TOO_MANY_INTERESTS] =
        ("the cluster's subscriptions and prefixes may not take more than a sixteenth of a "
         "member's memory"),
    [STATUS_PATTERNS_TOO_SLOW] =
        "matching the channel against the subscribed patterns takes too long; it was not published",
    [STATUS_DAMAGED] = "the key's value is damaged; delete it",
    [STATUS_SCORE_NOT_NUMBER] = "resulting score is not a number (NaN)",
    [STATUS_TOO_MANY_ELEMENTS] = "one command may not go through more than 2097152 elements",
    [STATUS_TOO_MANY_BYTES] =
        ("one command may not go through more than 256 MB, or 4 times max_value if that is "
         "more"),
};

const char *status_text(unsigned status)
{
    if (status < COUNT_OF(status_texts) && status_texts[status] != NULL)
        return status_texts[status];
    return "the request failed for a reason that this release does not know";
}

/* Fields at the end that are zero are left out, so that a plain read or its result is short. */

void request_write(struct buffer *out, uint64_t id, const struct request *request)
{
    size_t mark = record_begin(out, RECORD_REQUEST);
    pack_uint(out, id);
    pack_uint(out, request->code);
    pack_uint(out, request->traits);
    pack_uint(out, request->key.database);
    pack_bytes(out, request->key.bytes);
    pack_uint(out, request->reply_room);
    bool has_numbers = request->options || request->expiry_ms || request->amount ||
                       request->flags || request->version || request->client;
    if (has_numbers || request->value.length > 0)
        pack_bytes(out, request->value);
    if (has_numbers) {
        pack_uint(out, request->options);
        pack_int(out, request->expiry_ms);
        pack_int(out, request->amount);
        pack_uint(out, request->flags);
        pack_uint(out, request->version);
    }
    if (request->client != 0)
        pack_uint(out, request->client);
    record_end(out, mark);
}

bool request_read(struct reader *fields, uint64_t *id, struct request *request)
{
    *request = (struct request){.value = {"", 0}};
    *id = read_uint(fields);
    request->code = (uint8_t)read_uint_max(fields, UINT8_MAX);
    request->traits = (uint8_t)read_uint(fields);
    request->key.database = (uint8_t)read_uint_max(fields, DATABASE_COUNT - 1);
    request->key.bytes = read_bytes(fields);
    request->reply_room = (uint32_t)read_uint_max(fields, UINT32_MAX);
    if (reader_more(fields))
        request->value = read_bytes(fields);
    if (reader_more(fields)) {
        request->options = (uint32_t)read_uint(fields);
        request->expiry_ms = read_int(fields);
        request->amount = read_int(fields);
        request->flags = (uint32_t)read_uint_max(fields, UINT32_MAX);
        request->version = read_uint(fields);
        request->client = read_later_uint(fields);
    }
    return !fields->failed;
}

void result_write(struct buffer *out, uint64_t id, const struct result *result)
{
    size_t mark = record_begin(out, RECORD_RESULT);
    pack_uint(out, id);
    pack_uint(out, result->status);
    pack_bytes(out, result->value);
    pack_uint(out, result->version);
    bool has_meta = result->meta || result->idle_s;
    if (has_meta || result->number || result->ttl_ms || result->flags || result->type) {
        pack_int(out, result->number);
        pack_int(out, result->ttl_ms);
        pack_uint(out, result->flags);
        pack_uint(out, result->type);
    }
    if (has_meta) {
        pack_uint(out, result->meta);
        pack_uint(out, result->idle_s);
    }
    record_end(out, mark);
}

bool result_read(struct reader *fields, uint64_t *id, struct result *result)
{
    *result = (struct result){0};
    *id = read_uint(fields);
    result->status = (uint8_t)read_uint_max(fields, UINT8_MAX);
    result->value = read_bytes(fields);
    result->version = read_uint(fields);
    if (reader_more(fields)) {
        result->number = read_int(fields);
        result->ttl_ms = (int64_t)read_uint_max(fields, DEADLINE_MS_MAX);
        result->flags = (uint32_t)read_uint_max(fields, UINT32_MAX);
        result->type = (uint8_t)read_uint_max(fields, UINT8_MAX);
    }
    if (reader_more(fields)) {
        result->meta = (uint8_t)read_uint(fields);
        result->idle_s = (uint32_t)read_uint_max(fields, UINT32_MAX);
    }
    return !fields->failed;
}
