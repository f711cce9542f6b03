/* On one connection, each page of SCAN is followed by GETRANGE and PTTL of every key, which is all
 * that a short string needs. The next page is asked for before those are read, so that the server
 * never waits for us. The other keys take a few pipelined rounds on a second connection:
 *
 *   STRLEN of long strings; GET and PTTL of as many as make a megabyte
 *   TYPE of the rest; their first elements and PTTL; and each long one by itself
 */
#include "cli/transfer/redis_keys.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/elements.h"
#include "common/text.h"
#include "common/timing.h"

enum {
    PAGE_KEYS = 1000,
    SHORT_BYTES_MAX = 4096,
    STRINGS_BYTES = 1 << 20, /* in one round, and one more value */
    COLLECTIONS_AT_ONCE = 32,
    PAGE_ELEMENTS = 256,
    LASTS_FOR_EVER = -1, /* PTTL's answer; it is lower for a key that has gone */
};

static const struct kind {
    const char *name;
    const char *command;
} kinds[] = {[ENTRY_HASH] = {"hash", "HSCAN"},
             [ENTRY_SET] = {"set", "SSCAN"},
             [ENTRY_SORTED_SET] = {"zset", "ZSCAN"},
             [ENTRY_LIST] = {"list", "LRANGE"}};

struct listed {
    struct slice key;
    enum entry_type type; /* ENTRY_TOMBSTONE once there is nothing more to do for it */
    bool is_unknown;      /* it is no string, and its type is yet to be asked */
    bool is_long;
    size_t length;
};

struct page {
    struct redis_client *client;
    struct transfer_run *run;
    uint64_t database;
    redisReply *scanned; /* which holds the keys' bytes */
    struct listed *keys;
    size_t count;
    uint64_t asked_ms;
    struct buffer packed; /* the collection that is being read */
};

static void skip(const struct page *page, struct listed *listed, const char *why)
{
    transfer_skip(page->run, page->database, listed->key, why);
    listed->type = ENTRY_TOMBSTONE;
}

static void skip_quoting(const struct page *page, struct listed *listed, const char *before,
                         struct slice quoted)
{
    struct buffer why = {0};
    buffer_add_text(&why, before);
    text_escape(&why, quoted);
    skip(page, listed, buffer_text(&why));
    buffer_free(&why);
}

static void skip_for_reply(const struct page *page, struct listed *listed, const redisReply *reply)
{
    skip_quoting(page, listed, "the source answered: ", redis_slice(reply));
}

/* Reads the reply to its PTTL, and hands it on. */
static bool finish_key(const struct page *page, struct listed *listed, struct slice value)
{
    const redisReply *reply = redis_next(page->client);
    if (reply == NULL)
        return false;
    if (listed->type != ENTRY_TOMBSTONE && reply->type != REDIS_REPLY_INTEGER)
        skip_for_reply(page, listed, reply);
    if (listed->type == ENTRY_TOMBSTONE || listed->is_long || reply->integer < LASTS_FOR_EVER)
        return true;
    uint64_t life_ms = (uint64_t)MIN(reply->integer, DEADLINE_MS_MAX);
    struct item item = {listed->key, value, page->database,
                        reply->integer >= 0 ? page->asked_ms + life_ms : 0, .type = listed->type};
    return page->run->take(page->run->context, &item);
}

/* ---- Strings ---- */

static void ask_for_short_strings(struct page *page)
{
    page->asked_ms = wall_ms();
    for (size_t i = 0; i < page->count; i++) {
        redis_begin(page->client, 4);
        redis_text(page->client, "GETRANGE");
        redis_word(page->client, page->keys[i].key);
        redis_number(page->client, 0);
        redis_number(page->client, SHORT_BYTES_MAX);
        redis_queue(page->client, "PTTL", page->keys[i].key);
    }
}

/* Reads the replies to its GETRANGE or GET, and to its PTTL. */
static bool read_string(const struct page *page, struct listed *listed, size_t length_max)
{
    redisReply *reply = redis_next(page->client) != NULL ? redis_keep(page->client) : NULL;
    if (reply == NULL)
        return false;
    struct slice value = redis_slice(reply);
    listed->type = reply->type == REDIS_REPLY_STRING ? ENTRY_STRING : ENTRY_TOMBSTONE;
    listed->is_long = listed->type == ENTRY_STRING && value.length > length_max;
    listed->is_unknown =
        reply->type == REDIS_REPLY_ERROR && slice_starts_with(value, slice_of("WRONGTYPE"));
    if (listed->type != ENTRY_STRING && reply->type != REDIS_REPLY_NIL && !listed->is_unknown)
        skip_for_reply(page, listed, reply);
    bool is_well = finish_key(page, listed, value);
    freeReplyObject(reply);
    return is_well;
}

static bool measure_long_strings(const struct page *page)
{
    for (size_t i = 0; i < page->count; i++) {
        if (page->keys[i].is_long)
            redis_queue(page->client, "STRLEN", page->keys[i].key);
    }
    for (struct listed *listed = page->keys; listed < page->keys + page->count; listed++) {
        if (!listed->is_long)
            continue;
        const redisReply *reply = redis_next(page->client);
        if (reply == NULL)
            return false;
        listed->length = (size_t)reply->integer;
        listed->is_long = listed->length <= page->run->value_bytes_max;
        if (!listed->is_long)
            skip(page, listed, status_text(STATUS_VALUE_TOO_LARGE));
    }
    return true;
}

static bool read_long_strings(struct page *page)
{
    for (size_t first = 0, end = 0; first < page->count;) {
        page->asked_ms = wall_ms();
        for (size_t bytes = 0; end < page->count && bytes < STRINGS_BYTES; end++) {
            if (!page->keys[end].is_long)
                continue;
            redis_queue(page->client, "GET", page->keys[end].key);
            redis_queue(page->client, "PTTL", page->keys[end].key);
            bytes += page->keys[end].length;
        }
        for (; first < end; first++) {
            if (page->keys[first].is_long && !read_string(page, &page->keys[first], SIZE_MAX))
                return false;
        }
    }
    return true;
}

/* ---- Hashes, sets, sorted sets and lists ---- */

static bool find_types(const struct page *page)
{
    for (size_t i = 0; i < page->count; i++) {
        if (page->keys[i].is_unknown)
            redis_queue(page->client, "TYPE", page->keys[i].key);
    }
    for (struct listed *listed = page->keys; listed < page->keys + page->count; listed++) {
        const redisReply *reply = listed->is_unknown ? redis_next(page->client) : NULL;
        if (reply == NULL && listed->is_unknown)
            return false;
        if (reply == NULL)
            continue;
        struct slice name = redis_slice(reply);
        for (size_t type = ENTRY_HASH; type < COUNT_OF(kinds); type++) {
            if (slice_equal(name, slice_of(kinds[type].name)))
                listed->type = (enum entry_type)type;
        }
        if (reply->type != REDIS_REPLY_STATUS)
            skip_for_reply(page, listed, reply);
        else if (listed->type == ENTRY_TOMBSTONE && !slice_equal(name, slice_of("none")) &&
                 !slice_equal(name, slice_of("string")))
            skip_quoting(page, listed, "Hearsay does not have the type ", name);
    }
    return true;
}

/* A list's cursor is a rank. Its page has one item more than is taken, to show whether it goes on.
 */
static void ask_for_elements(struct page *page, const struct listed *listed, uint64_t cursor)
{
    bool is_list = listed->type == ENTRY_LIST;
    page->asked_ms = wall_ms();
    redis_begin(page->client, is_list ? 4 : 5);
    redis_text(page->client, kinds[listed->type].command);
    redis_word(page->client, listed->key);
    redis_number(page->client, cursor);
    if (!is_list)
        redis_text(page->client, "COUNT");
    redis_number(page->client, (is_list ? cursor : 0) + PAGE_ELEMENTS);
}

/* Returns false for a reply that is no page. */
static bool pack_elements(struct page *page, enum entry_type type, const redisReply *reply,
                          uint64_t *cursor)
{
    if (type == ENTRY_LIST ? reply->type != REDIS_REPLY_ARRAY : !redis_is_page(reply, cursor))
        return false;
    const redisReply *elements = type == ENTRY_LIST ? reply : reply->element[1];
    size_t count = elements->elements;
    if (type == ENTRY_LIST) {
        *cursor = count > PAGE_ELEMENTS ? *cursor + PAGE_ELEMENTS : 0;
        count = MIN(count, PAGE_ELEMENTS);
    }
    for (size_t i = 0; i < count; i++) {
        double score;
        if (type != ENTRY_SORTED_SET || i % 2 == 0)
            pack_bytes(&page->packed, redis_slice(elements->element[i]));
        else if (parse_score_loosely(redis_slice(elements->element[i]), &score, &(bool){0}))
            pack_score(&page->packed, score);
        else
            return false;
    }
    return true;
}

/* Adds the next reply to `packed`. The cursor becomes 0 when there is no more to ask for. */
static bool take_elements(struct page *page, struct listed *listed, uint64_t *cursor)
{
    const redisReply *reply = redis_next(page->client);
    if (reply == NULL)
        return false;
    if (!pack_elements(page, listed->type, reply, cursor))
        skip_for_reply(page, listed, reply);
    else if (buffer_length(&page->packed) > page->run->value_bytes_max)
        skip(page, listed, status_text(STATUS_VALUE_TOO_LARGE));
    else if (*cursor == 0 && buffer_length(&page->packed) == 0)
        listed->type = ENTRY_TOMBSTONE;
    if (listed->type == ENTRY_TOMBSTONE)
        *cursor = 0;
    return true;
}

static bool read_long_collection(struct page *page, struct listed *listed)
{
    uint64_t cursor = 0;
    buffer_clear(&page->packed);
    do {
        ask_for_elements(page, listed, cursor);
        if (!take_elements(page, listed, &cursor))
            return false;
    } while (cursor != 0);
    listed->is_long = false;
    redis_queue(page->client, "PTTL", listed->key);
    return finish_key(page, listed, buffer_slice(&page->packed));
}

static bool read_some_collections(struct page *page, struct listed *const *some, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        ask_for_elements(page, some[i], 0);
        redis_queue(page->client, "PTTL", some[i]->key);
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t cursor = 0;
        buffer_clear(&page->packed);
        if (!take_elements(page, some[i], &cursor))
            return false;
        some[i]->is_long = cursor != 0;
        if (!finish_key(page, some[i], buffer_slice(&page->packed)))
            return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (some[i]->is_long && some[i]->type != ENTRY_TOMBSTONE &&
            !read_long_collection(page, some[i]))
            return false;
    }
    return true;
}

static bool read_collections(struct page *page)
{
    struct listed *some[COLLECTIONS_AT_ONCE];
    size_t count = 0;
    for (struct listed *listed = page->keys; listed < page->keys + page->count; listed++) {
        if (listed->type > ENTRY_STRING)
            some[count++] = listed;
        if (count == COUNT_OF(some) && !read_some_collections(page, some, count))
            return false;
        count %= COUNT_OF(some);
    }
    return read_some_collections(page, some, count);
}

/* ---- Pages ---- */

static void ask_for_page(struct redis_client *client, uint64_t cursor)
{
    redis_begin(client, 4);
    redis_text(client, "SCAN");
    redis_number(client, cursor);
    redis_text(client, "COUNT");
    redis_number(client, PAGE_KEYS);
}

/* Reads the reply to SCAN, and asks for the next page, if there is one, and this one's strings. */
static bool start_page(struct page *page, uint64_t *cursor)
{
    struct redis_client *client = page->client;
    if (redis_expect(client, REDIS_REPLY_ARRAY, "SCAN") == NULL)
        return false;
    page->scanned = redis_keep(client);
    if (!redis_is_page(page->scanned, cursor))
        return server_has_answered(&client->server, "SCAN", slice_of("no page of keys"));
    const redisReply *keys = page->scanned->element[1];
    page->count = keys->elements;
    page->keys = must_calloc(page->count + 1, sizeof *page->keys);
    for (size_t i = 0; i < page->count; i++)
        page->keys[i].key = redis_slice(keys->element[i]);
    if (*cursor != 0)
        ask_for_page(client, *cursor);
    ask_for_short_strings(page);
    return true;
}

static bool finish_page(struct page *page, struct redis_client *second)
{
    for (size_t i = 0; i < page->count; i++) {
        if (!read_string(page, &page->keys[i], SHORT_BYTES_MAX))
            return false;
    }
    page->client = second;
    transfer_show_progress(page->run);
    return measure_long_strings(page) && read_long_strings(page) && find_types(page) &&
           read_collections(page);
}

static void free_page(struct page *page)
{
    freeReplyObject(page->scanned);
    free(page->keys);
    buffer_free(&page->packed);
}

bool redis_read_database(struct redis_client clients[2], uint64_t database)
{
    const struct page empty = {clients, clients->server.run, database};
    struct page page = empty;
    uint64_t cursor = 0;
    ask_for_page(clients, 0);
    bool is_well = start_page(&page, &cursor);
    for (bool has_next = true; is_well && has_next;) {
        struct page next = empty;
        has_next = cursor != 0;
        is_well = (!has_next || start_page(&next, &cursor)) && finish_page(&page, &clients[1]);
        free_page(&page);
        page = next;
    }
    free_page(&page);
    return is_well;
}
