/* The operations behind memcached's meta commands, which work on an item's token and meta flags as
 * well as its value. Since they run at the key's one owner, exactly one client in the whole cluster
 * wins the right to compute an item afresh. */
#include "node/ops/ops.h"

#include <ctype.h>

#include "common/units.h"

struct terms {
    int64_t create_ms; /* the time to live; 0 for ever */
    uint64_t number;
};

static struct terms terms_of(const struct request *request)
{
    struct reader reader = reader_of(request->value);
    int64_t create_ms = read_int(&reader);
    return (struct terms){create_ms, read_uint(&reader)};
}

static struct entry new_entry(const struct keyspace *keyspace, const struct request *request)
{
    int64_t ttl_ms = terms_of(request).create_ms;
    return (struct entry){.key = request->key,
                          .value = {"", 0},
                          .expires_ms =
                              ttl_ms != 0 ? deadline_shift(ttl_ms, ops_now_ms(keyspace)) : 0,
                          .type = ENTRY_STRING,
                          .meta = META_TIMED};
}

static void retrieve_missing(struct keyspace *keyspace, const struct request *request,
                             bool is_taken, struct result *result)
{
    keyspace->misses++;
    if (is_taken || !(request->options & OPTION_CREATE)) {
        result->status = STATUS_MISS;
    } else if (store_is_full(keyspace->store) ||
               cluster_check_room(keyspace->cluster, request) != STATUS_OK) {
        result->status = STATUS_FULL;
    } else {
        struct entry entry = new_entry(keyspace, request);
        entry.meta |= META_WON | (request->options & OPTION_UNSEEN ? 0 : META_FETCHED);
        ops_write(keyspace, &entry, result);
        result->meta = META_WINNER | META_CREATED;
    }
}

static bool is_won(const struct request *request, const struct entry *entry, int64_t ttl_ms)
{
    uint64_t recache_ms = request->options & OPTION_RECACHE ? terms_of(request).number : 0;
    bool is_ending = recache_ms == RECACHE_ALWAYS || (ttl_ms != 0 && (uint64_t)ttl_ms < recache_ms);
    return (request->options & OPTION_CLAIM) && !(entry->meta & META_WON) &&
           ((entry->meta & META_STALE) || is_ending);
}

/* The result describes the item as it was found. */
void op_retrieve(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    bool is_found = ops_peek(keyspace, &request->key, &entry);
    if (!is_found || entry.type != ENTRY_STRING) {
        retrieve_missing(keyspace, request, is_found, result);
        return;
    }
    keyspace->hits++;
    ops_describe(keyspace, request, &entry, result);
    result->number = (int64_t)entry.value.length;
    result->meta = entry.meta;
    result->idle_s = entry.idle_s;
    if (request->options & OPTION_FETCH)
        result->value = entry.value;
    /* It will be asked for again, and must then find nothing changed. */
    if (!request_has_room_for(request, result))
        return;

    if (!(request->options & OPTION_UNSEEN)) {
        store_get(keyspace->store, &request->key, &entry);
        entry.meta |= META_FETCHED;
    }
    bool wins = is_won(request, &entry, result->ttl_ms);
    if (!wins && !(request->options & OPTION_RENEW))
        return;
    if (request->options & OPTION_FETCH)
        ops_fetch(keyspace, &entry, result);
    if (request->options & OPTION_RENEW)
        entry.expires_ms = ops_deadline(keyspace, request);
    entry.meta |= wins ? META_WON : 0;
    result->meta |= wins ? META_WINNER : 0;
    ops_amend(keyspace, &entry, result);
}

void op_invalidate(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    if (!ops_peek(keyspace, &request->key, &entry)) {
        /* A member that is away may have it, and must not bring it back as fresh. */
        ops_erase(keyspace, &request->key, result);
        result->status = STATUS_MISS;
        return;
    }
    if (request->options & OPTION_RENEW)
        entry.expires_ms = ops_deadline(keyspace, request);
    /* A new token, so that no earlier one can be swapped, but one that ranks with the old value. */
    entry.token = entry_token(&entry) + 1;
    entry.meta = (uint8_t)((entry.meta | META_STALE) & ~META_WON);
    ops_patch(keyspace, &entry, slice_of(""), result);
}

/* Space may come before the digits, and anything after a space that follows them. */
static bool read_counter(struct slice text, uint64_t *number)
{
    while (text.length > 0 && isspace((unsigned char)text.data[0]))
        text = slice_from(text, 1);
    if (text.length > 0 && text.data[0] == '+')
        text = slice_from(text, 1);
    size_t length = 0;
    while (length < text.length && text.data[length] != '\0' &&
           !isspace((unsigned char)text.data[length]))
        length++;
    return parse_unsigned((struct slice){text.data, length}, number);
}

/* Returns false, with the status, when there is no counter to write. */
static bool adjust(struct keyspace *keyspace, const struct request *request, struct entry *entry,
                   uint64_t *number, struct result *result)
{
    uint64_t step = (uint64_t)request->amount;
    if (!ops_peek(keyspace, &request->key, entry)) {
        *entry = new_entry(keyspace, request);
        *number = terms_of(request).number;
        result->status = request->options & OPTION_CREATE ? STATUS_OK : STATUS_MISS;
        result->meta = META_CREATED;
    } else if (entry->value.length > 0 && !ops_check_token(request, entry, result)) {
        return false;
    } else if (entry->type != ENTRY_STRING || !read_counter(entry->value, number)) {
        result->status = STATUS_NOT_INTEGER;
    } else {
        store_get(keyspace->store, &request->key, entry);
        *number = !(request->options & OPTION_DOWN) ? *number + step
                  : *number > step                  ? *number - step
                                                    : 0;
        ops_describe(keyspace, request, entry, result);
    }
    return result->status == STATUS_OK;
}

/* The result's `number` is the counter, unsigned, and its `ttl_ms` is from before. */
void op_adjust(struct keyspace *keyspace, const struct request *request, struct result *result)
{
    struct entry entry;
    uint64_t number;
    char text[INTEGER_TEXT_MAX];
    if (!adjust(keyspace, request, &entry, &number, result))
        return;
    if ((request->options & OPTION_RENEW) && !(result->meta & META_CREATED))
        entry.expires_ms = ops_deadline(keyspace, request);
    entry.value = (struct slice){text, format_unsigned(text, number)};
    entry_renew(&entry);
    ops_write(keyspace, &entry, result);
    result->number = (int64_t)number;
}
