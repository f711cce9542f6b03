/* On one connection, each page of SCAN is followed by GETRANGE and PTTL of every key, which is all
 * that a short string needs. The next page is asked for before those are read, so that the server
 * never waits for us. The other keys take a few pipelined rounds on a second connection:
 *
 *   TYPE and MEMORY USAGE of those that are no strings
 *   STRLEN of long strings; GET and PTTL of as many as make a megabyte
 *   the first elements and PTTL of as many collections as make a megabyte
 *   each long collection by itself, in pages, between WATCH and an empty transaction
 *
 * The PTTLs are a quarter of the server's work. While no key of the database expires, a page goes
 * without them, in a transaction with the INFO that proves it. Once that proof fails, the page is
 * read again with them.
 */
#include "cli/transfer/redis_keys.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/elements.h"
#include "common/text.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    PAGE_KEYS = 1000,
    SHORT_BYTES_MAX = 4096,
    ROUND_BYTES = 1 << 20, /* of replies, and one more value */
    COLLECTIONS_AT_ONCE = 32,
    UNMEASURED_BYTES = ROUND_BYTES / 8, /* allowed for a collection without MEMORY USAGE */
    PAGE_ELEMENTS = 256,
    COMMANDS_AROUND_READS = 2, /* before EXEC: MULTI and INFO */
    ATTEMPTS_MAX = 3,          /* at a key that changes while it is read */
    LASTS_FOR_EVER = -1,       /* PTTL's answer; it is lower for a key that has gone */
};

static const char KEEPS_CHANGING[] = "it changed each time that it was read";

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
    size_t length; /* a string's, or a collection's use of memory; 0 if unknown */
};

struct page {
    struct redis_client *client;
    struct redis_client *waiting; /* the first connection, while `client` is the second */
    struct transfer_run *run;
    uint64_t database;
    redisReply *scanned; /* which holds the keys' bytes */
    struct listed *keys;
    size_t count;
    uint64_t asked_ms;
    bool omits_expiries;  /* its short strings were asked for without PTTL */
    struct buffer packed; /* the collection that is being read */
};

/* Errors that are about the source, so that other keys are likely to be missed too. */
static bool is_fatal(const redisReply *reply)
{
    static const char *const starts[] = {"MOVED ",       "ASK ",        "BUSY ",  "LOADING ",
                                         "CLUSTERDOWN ", "MASTERDOWN ", "NOPERM "};
    for (size_t i = 0; reply->type == REDIS_REPLY_ERROR && i < COUNT_OF(starts); i++) {
        if (slice_starts_with(redis_slice(reply), slice_of(starts[i])))
            return true;
    }
    return false;
}

/* The reply to a command that the import cannot do without, or NULL with the run's error. */
static const redisReply *next_reply(const struct page *page)
{
    if (page->waiting != NULL && !redis_keep_alive(page->waiting))
        return NULL;
    const redisReply *reply = redis_next(page->client);
    if (reply == NULL || !is_fatal(reply))
        return reply;
    server_has_answered(&page->client->server, "the read of a key", redis_slice(reply));
    return NULL;
}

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

/* `life_ms` is as PTTL gives it. */
static bool hand_on(const struct page *page, const struct listed *listed, struct slice value,
                    long long life_ms)
{
    if (listed->type == ENTRY_TOMBSTONE || listed->is_long || life_ms < LASTS_FOR_EVER)
        return true;
    struct item item = {listed->key, value, page->database,
                        life_ms >= 0 ? page->asked_ms + (uint64_t)MIN(life_ms, DEADLINE_MS_MAX) : 0,
                        .type = listed->type};
    return page->run->take(page->run->context, &item);
}

/* Reads the reply to its PTTL, and hands it on. */
static bool finish_key(const struct page *page, struct listed *listed, struct slice value)
{
    const redisReply *reply = next_reply(page);
    if (reply == NULL)
        return false;
    if (listed->type != ENTRY_TOMBSTONE && reply->type != REDIS_REPLY_INTEGER)
        skip_for_reply(page, listed, reply);
    return hand_on(page, listed, value, reply->integer);
}

/* ---- Strings ---- */

static void ask_for_range(struct redis_client *client, struct slice key)
{
    redis_begin(client, 4);
    redis_text(client, "GETRANGE");
    redis_word(client, key);
    redis_number(client, 0);
    redis_number(client, SHORT_BYTES_MAX);
}

static void ask_for_short_strings(struct page *page)
{
    page->asked_ms = wall_ms();
    for (size_t i = 0; i < page->count; i++) {
        ask_for_range(page->client, page->keys[i].key);
        redis_queue(page->client, "PTTL", page->keys[i].key);
    }
}

/* Notes what the reply to its GETRANGE or GET says of it. GETRANGE answers "" for a key that has
 * gone as well, so an empty value is left for GET to decide. */
static void classify(const struct page *page, struct listed *listed, const redisReply *reply,
                     bool is_range)
{
    struct slice value = redis_slice(reply);
    listed->type = reply->type == REDIS_REPLY_STRING ? ENTRY_STRING : ENTRY_TOMBSTONE;
    listed->is_long = listed->type == ENTRY_STRING && is_range &&
                      (value.length == 0 || value.length > SHORT_BYTES_MAX);
    listed->is_unknown =
        reply->type == REDIS_REPLY_ERROR && slice_starts_with(value, slice_of("WRONGTYPE"));
    if (listed->type != ENTRY_STRING && reply->type != REDIS_REPLY_NIL && !listed->is_unknown)
        skip_for_reply(page, listed, reply);
}

/* Reads the replies to its GETRANGE or GET, and to its PTTL. */
static bool read_string(const struct page *page, struct listed *listed, bool is_range)
{
    redisReply *reply = next_reply(page) != NULL ? redis_keep(page->client) : NULL;
    if (reply == NULL)
        return false;
    classify(page, listed, reply, is_range);
    bool is_well = finish_key(page, listed, redis_slice(reply));
    redis_free_reply(reply);
    return is_well;
}

static bool read_short_strings(const struct page *page)
{
    for (size_t i = 0; i < page->count; i++) {
        if (!read_string(page, &page->keys[i], true))
            return false;
    }
    return true;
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
        const redisReply *reply = next_reply(page);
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
        for (size_t bytes = 0; end < page->count && bytes < ROUND_BYTES; end++) {
            if (!page->keys[end].is_long)
                continue;
            redis_queue(page->client, "GET", page->keys[end].key);
            redis_queue(page->client, "PTTL", page->keys[end].key);
            bytes += page->keys[end].length;
        }
        for (; first < end; first++) {
            if (page->keys[first].is_long && !read_string(page, &page->keys[first], false))
                return false;
        }
    }
    return true;
}

/* ---- Short strings of a database in which nothing expires ---- */

static void ask_without_expiries(const struct page *page)
{
    redis_queue_word(page->client, "MULTI");
    for (size_t i = 0; i < page->count; i++)
        ask_for_range(page->client, page->keys[i].key);
    redis_queue(page->client, "INFO", slice_of("keyspace"));
    redis_queue_word(page->client, "EXEC");
}

/* Whether the transaction ran whole, and its INFO has a line like "db0:keys=5,expires=0,...". */
static bool proves_no_expiries(const struct page *page, const redisReply *results)
{
    if (results->type != REDIS_REPLY_ARRAY || results->elements != page->count + 1)
        return false;
    for (size_t i = 0; i < page->count; i++) {
        if (is_fatal(results->element[i]))
            return false;
    }
    char start[sizeof "\ndb:keys=" + INTEGER_TEXT_MAX];
    snprintf(start, sizeof start, "\ndb%" PRIu64 ":keys=", page->database);
    const char *line = strstr(redis_slice(results->element[page->count]).data, start);
    const char *rest = line != NULL ? strchr(line, ',') : NULL;
    return rest != NULL && slice_starts_with(slice_of(rest), slice_of(",expires=0,"));
}

/* Hands nothing on without the proof. A refusal ends nothing here: it may be of the transaction
 * alone, and otherwise comes again when the page is read with PTTL. */
static bool read_without_expiries(const struct page *page, bool *is_proved)
{
    for (size_t i = 0; i < page->count + COMMANDS_AROUND_READS; i++) {
        if (redis_next(page->client) == NULL)
            return false;
    }
    const redisReply *results = redis_next(page->client);
    if (results == NULL)
        return false;
    *is_proved = proves_no_expiries(page, results);
    for (size_t i = 0; *is_proved && i < page->count; i++) {
        classify(page, &page->keys[i], results->element[i], true);
        if (!hand_on(page, &page->keys[i], redis_slice(results->element[i]), LASTS_FOR_EVER))
            return false;
    }
    return true;
}

/* ---- Types ---- */

/* Reads the replies to its TYPE and MEMORY USAGE. A source may refuse the second. */
static bool read_type(const struct page *page, struct listed *listed)
{
    const redisReply *reply = next_reply(page);
    if (reply == NULL)
        return false;
    struct slice name = redis_slice(reply);
    for (size_t type = ENTRY_HASH; type < COUNT_OF(kinds); type++) {
        if (slice_equal(name, slice_of(kinds[type].name)))
            listed->type = (enum entry_type)type;
    }
    listed->is_unknown = false;
    listed->is_long = slice_equal(name, slice_of("string")); /* it has been replaced by one */
    if (reply->type != REDIS_REPLY_STATUS)
        skip_for_reply(page, listed, reply);
    else if (listed->type == ENTRY_TOMBSTONE && !listed->is_long &&
             !slice_equal(name, slice_of("none")))
        skip_quoting(page, listed, "Hearsay does not have the type ", name);
    reply = redis_next(page->client);
    listed->length =
        reply != NULL && reply->type == REDIS_REPLY_INTEGER ? (size_t)reply->integer : 0;
    return reply != NULL;
}

static bool find_types(const struct page *page)
{
    for (size_t i = 0; i < page->count; i++) {
        if (!page->keys[i].is_unknown)
            continue;
        redis_queue(page->client, "TYPE", page->keys[i].key);
        redis_begin(page->client, 3);
        redis_text(page->client, "MEMORY");
        redis_text(page->client, "USAGE");
        redis_word(page->client, page->keys[i].key);
    }
    for (size_t i = 0; i < page->count; i++) {
        if (page->keys[i].is_unknown && !read_type(page, &page->keys[i]))
            return false;
    }
    return true;
}

/* Leaves only collections to be read. A key whose type changes in between goes round again. */
static bool read_types_and_long_strings(struct page *page)
{
    for (int attempt = 0; attempt < ATTEMPTS_MAX; attempt++) {
        if (!find_types(page) || !measure_long_strings(page) || !read_long_strings(page))
            return false;
    }
    for (size_t i = 0; i < page->count; i++) {
        if (page->keys[i].is_unknown)
            skip(page, &page->keys[i], KEEPS_CHANGING);
    }
    return true;
}

/* ---- Hashes, sets, sorted sets and lists ---- */

/* The next page of a collection. A list's cursor is a rank. */
struct stretch {
    uint64_t cursor;
    size_t elements;
};

/* Unless the whole is known to be small, any one element may be huge. */
static struct stretch first_stretch(const struct listed *listed)
{
    bool is_small = listed->length > 0 && listed->length <= ROUND_BYTES;
    return (struct stretch){0, is_small ? PAGE_ELEMENTS : 1};
}

static void ask_for_elements(const struct page *page, const struct listed *listed,
                             struct stretch stretch)
{
    bool is_list = listed->type == ENTRY_LIST;
    redis_begin(page->client, is_list ? 4 : 5);
    redis_text(page->client, kinds[listed->type].command);
    redis_word(page->client, listed->key);
    redis_number(page->client, stretch.cursor);
    if (!is_list)
        redis_text(page->client, "COUNT");
    redis_number(page->client, is_list ? stretch.cursor + stretch.elements - 1 : stretch.elements);
}

/* Returns false for a reply that is no page. */
static bool pack_elements(struct page *page, enum entry_type type, const redisReply *reply,
                          struct stretch *stretch)
{
    if (type == ENTRY_LIST ? reply->type != REDIS_REPLY_ARRAY
                           : !redis_is_page(reply, &stretch->cursor))
        return false;
    const redisReply *elements = type == ENTRY_LIST ? reply : reply->element[1];
    size_t count = elements->elements;
    if (type == ENTRY_LIST)
        stretch->cursor = count >= stretch->elements ? stretch->cursor + count : 0;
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

/* Adds the next reply to `packed`, and sizes the page after it by this one's bytes. The cursor
 * becomes 0 when there is no more to ask for. */
static bool take_elements(struct page *page, struct listed *listed, struct stretch *stretch)
{
    const redisReply *reply = next_reply(page);
    if (reply == NULL)
        return false;
    size_t before = buffer_length(&page->packed);
    if (!pack_elements(page, listed->type, reply, stretch))
        skip_for_reply(page, listed, reply);
    else if (buffer_length(&page->packed) > page->run->value_bytes_max)
        skip(page, listed, status_text(STATUS_VALUE_TOO_LARGE));
    if (listed->type == ENTRY_TOMBSTONE)
        stretch->cursor = 0;
    size_t fitting = ROUND_BYTES * stretch->elements / (buffer_length(&page->packed) - before + 1);
    stretch->elements = MIN(MIN(2 * stretch->elements, PAGE_ELEMENTS), fitting + 1);
    return true;
}

/* Reads the reply to its PTTL, and hands on `packed`. With no elements, the key has gone. */
static bool finish_collection(const struct page *page, struct listed *listed)
{
    if (!listed->is_long && buffer_length(&page->packed) == 0)
        listed->type = ENTRY_TOMBSTONE;
    return finish_key(page, listed, buffer_slice(&page->packed));
}

/* An empty transaction fails if the watched key has changed. A source that refuses WATCH or MULTI
 * cannot tell, and is taken at its word. */
static bool end_watch(const struct page *page, bool *has_changed)
{
    redis_queue_word(page->client, "MULTI");
    redis_queue_word(page->client, "EXEC");
    const redisReply *reply = redis_next(page->client) != NULL ? redis_next(page->client) : NULL;
    *has_changed = reply != NULL && reply->type == REDIS_REPLY_NIL;
    return reply != NULL;
}

static bool read_all_elements(struct page *page, struct listed *listed, bool *has_changed)
{
    struct stretch stretch = first_stretch(listed);
    buffer_clear(&page->packed);
    redis_queue(page->client, "WATCH", listed->key);
    if (redis_next(page->client) == NULL)
        return false;
    do {
        ask_for_elements(page, listed, stretch);
        if (!take_elements(page, listed, &stretch))
            return false;
    } while (stretch.cursor != 0);
    return end_watch(page, has_changed);
}

static bool read_long_collection(struct page *page, struct listed *listed)
{
    bool has_changed = true;
    for (int attempt = 0; has_changed && listed->type != ENTRY_TOMBSTONE; attempt++) {
        if (attempt == ATTEMPTS_MAX)
            skip(page, listed, KEEPS_CHANGING);
        else if (!read_all_elements(page, listed, &has_changed))
            return false;
    }
    listed->is_long = false;
    page->asked_ms = wall_ms();
    redis_queue(page->client, "PTTL", listed->key);
    return finish_collection(page, listed);
}

static bool read_some_collections(struct page *page, struct listed *const *some, size_t count)
{
    page->asked_ms = wall_ms();
    for (size_t i = 0; i < count; i++) {
        ask_for_elements(page, some[i], first_stretch(some[i]));
        redis_queue(page->client, "PTTL", some[i]->key);
    }
    for (size_t i = 0; i < count; i++) {
        struct stretch stretch = first_stretch(some[i]);
        buffer_clear(&page->packed);
        if (!take_elements(page, some[i], &stretch))
            return false;
        some[i]->is_long = stretch.cursor != 0;
        if (!finish_collection(page, some[i]))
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
    size_t bytes = 0;
    for (struct listed *listed = page->keys; listed < page->keys + page->count; listed++) {
        if (listed->type <= ENTRY_STRING)
            continue;
        some[count++] = listed;
        bytes += listed->length > 0 ? listed->length : UNMEASURED_BYTES;
        if (count < COUNT_OF(some) && bytes < ROUND_BYTES)
            continue;
        if (!read_some_collections(page, some, count))
            return false;
        count = bytes = 0;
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
    if (page->omits_expiries)
        ask_without_expiries(page);
    else
        ask_for_short_strings(page);
    return true;
}

/* Clears `omits_expiries` if this page has failed to do without them. */
static bool finish_page(struct page *page, struct redis_client *second, bool *omits_expiries)
{
    bool is_read = true;
    if (!(page->omits_expiries ? read_without_expiries(page, &is_read) : read_short_strings(page)))
        return false;
    if (!redis_drop_pongs(page->client) || !redis_keep_alive(second) || !redis_drop_pongs(second))
        return false;
    page->waiting = page->client;
    page->client = second;
    if (!is_read) {
        *omits_expiries = false;
        ask_for_short_strings(page);
        if (!read_short_strings(page))
            return false;
    }
    transfer_show_progress(page->run);
    return read_types_and_long_strings(page) && read_collections(page);
}

static void free_page(struct page *page)
{
    redis_free_reply(page->scanned);
    free(page->keys);
    buffer_free(&page->packed);
}

bool redis_read_database(struct redis_client clients[2], uint64_t database, bool counts_expiries)
{
    struct page empty = {clients, NULL, clients->server.run, database};
    if (counts_expiries) { /* a page of no keys finds out whether to start without PTTL */
        ask_without_expiries(&empty);
        if (!read_without_expiries(&empty, &empty.omits_expiries))
            return false;
    }
    struct page page = empty;
    uint64_t cursor = 0;
    ask_for_page(clients, 0);
    bool is_well = start_page(&page, &cursor);
    for (bool has_next = true; is_well && has_next;) {
        struct page next = empty;
        has_next = cursor != 0;
        is_well = (!has_next || start_page(&next, &cursor)) &&
                  finish_page(&page, &clients[1], &empty.omits_expiries);
        free_page(&page);
        page = next;
    }
    free_page(&page);
    return is_well;
}
