#include "node/commit/draft_internal.h"

#include <stdlib.h>

#include "common/random.h"
#include "node/commit/items.h"
#include "node/commit/participant.h"
#include "node/ops/ops.h"
#include "node/ops/work.h"

enum {
    SHORT_VALUE_BYTES = 4096,
    STORE_SEGMENT_BYTES = 64 << 10,
    COPIES_HELD = 4, /* of a value: as fetched, as read, as written, and in its intent */
    /* Each run repeats the one before, so their cost grows as the square, with the locks held. */
    RUNS_MAX = 1024,
};

uint32_t draft_position(struct slice key)
{
    (void)key;
    return 0;
}

/* It has no limit of its own: a draft that grows too large is ended. */
struct store *draft_store_new(uint64_t seed)
{
    return store_new(&(struct store_options){.limit_bytes = SIZE_MAX / 4,
                                             .seed = seed,
                                             .key_position = draft_position,
                                             .part_bits = 1,
                                             .segment_bytes = STORE_SEGMENT_BYTES});
}

static struct party *party_of(const struct draft *self, const struct key *key)
{
    return txn_party(self->txn, self->real->ring.hash->key_position(key->bytes));
}

static void ask(struct draft *self, const struct key *key, struct key_note *note, bool needs_value)
{
    unsigned mark = needs_value ? MARK_ASKED_WHOLE : MARK_ASKED;
    if (note->marks & (mark | MARK_ASKED_WHOLE))
        return;
    note->marks |= (uint8_t)mark;
    struct party *party = party_of(self, key);
    key_term_write(&party->wanted, key, needs_value ? VALUE_BYTES_MAX : SHORT_VALUE_BYTES);
    party->is_due = true;
    txn_terms(self->txn)->databases |= 1U << key->database;
}

void draft_expect(struct draft *self, struct slice key, unsigned database)
{
    struct key prepared = {key, .database = (uint8_t)database};
    store_prepare_cold(self->terms.store, &prepared);
    if (key.length <= KEY_BYTES_MAX)
        ask(self, &prepared, key_table_add(&self->keys, &prepared), false);
}

static bool needs_value(const struct key *key, const struct request *request)
{
    switch (request->code) {
    case OP_SET:
    case OP_DELETE:
        return request->options & OPTION_FETCH;
    case OP_INSPECT:
    case OP_TOUCH:
    case OP_SET_ALL:
        return false;
    case OP_RENAME:
    case OP_COPY:
        return key == &request->key;
    default:
        return true;
    }
}

static void on_use(struct key_watcher *watcher, const struct key *key,
                   const struct request *request)
{
    struct draft *self = CONTAINER_OF(watcher, struct draft, watcher);
    if (key->bytes.length > KEY_BYTES_MAX || (self->flushes >> key->database & 1))
        return;
    struct key_note *note = key_table_add(&self->keys, key);
    bool wants_whole = needs_value(key, request);
    if (note->marks & (MARK_WRITTEN | (wants_whole ? MARK_WHOLE : MARK_FETCHED)))
        return;
    self->is_trial = true;
    ask(self, key, note, wants_whole);
}

static void on_write(struct key_watcher *watcher, const struct key *key)
{
    struct draft *self = CONTAINER_OF(watcher, struct draft, watcher);
    key_table_add(&self->keys, key)->marks |= MARK_WRITTEN;
}

static void on_request(struct key_watcher *watcher, const struct key *key)
{
    struct key_note *note =
        key_table_find(&CONTAINER_OF(watcher, struct draft, watcher)->keys, key);
    if (note != NULL)
        note->requests++;
}

static void execute(struct key_watcher *watcher, const struct request *request,
                    struct result *result)
{
    struct draft *self = CONTAINER_OF(watcher, struct draft, watcher);
    size_t bytes_max = txn_terms(self->txn)->bytes_max;
    /* A value and its copy may both be there. */
    if (key_table_bytes(&self->keys) > bytes_max ||
        store_stats(self->terms.store).bytes >
            self->empty_bytes + bytes_max + self->keyspace.max_value) {
        result->status = STATUS_TRANSACTION_TOO_LARGE;
        txn_fail(self->txn, STATUS_TRANSACTION_TOO_LARGE);
        self->is_trial = true;
    } else if (!request_has_key(request)) {
        surveys_execute(self, request, result);
    } else {
        work_make_room(self->real, store_stats(self->terms.store).bytes + request->value.length);
        on_use(watcher, &request->key, request);
        keyspace_execute(&self->keyspace, request, result);
        const struct key_note *note = key_table_find(&self->keys, &request->key);
        if (request->code == OP_INSPECT && result->status == STATUS_OK && note != NULL &&
            !(note->marks & MARK_WRITTEN))
            result->number = note->value_length;
    }
}

/* A store that does not evict cannot give way, and has left room for the copies of one value. */
static size_t spare_bytes(const struct keyspace *real)
{
    struct store_space space = store_space(real->store);
    return space.evicts ? SIZE_MAX
                        : real->max_value + INTENT_EXTRA_BYTES + space.unused_bytes / COPIES_HELD;
}

struct draft *draft_new(struct coordinator *coordinator, struct txn *txn, struct draft_terms terms)
{
    struct keyspace *real = coordinator_keyspace(coordinator);
    txn_terms(txn)->bytes_max = MIN(txn_terms(txn)->bytes_max, spare_bytes(real));
    struct draft *self = must_malloc(sizeof *self);
    *self = (struct draft){{on_use, on_write, execute, on_request},
                           terms,
                           txn,
                           real,
                           .random = random_next(&real->random)};
    return self;
}

void draft_free(struct draft *self)
{
    key_table_free(&self->keys);
    buffer_free(&self->question);
    buffer_free(&self->surveys);
    buffer_free(&self->listing);
    free(self);
}

/* A value that was too long to come unasked is stored as an empty one. */
static void load(struct draft *self, const struct party *party)
{
    for (struct reader reader = reader_of(buffer_slice(&party->answer)); reader_more(&reader);) {
        struct entry entry;
        size_t length = item_read(&reader, self->terms.store, txn_base_ms(self->txn), &entry);
        struct key_note *note = key_table_find(&self->keys, &entry.key);
        if (reader.failed || note == NULL) {
            txn_fail(self->txn, STATUS_MALFORMED);
            return;
        }
        bool exists = entry.type != ENTRY_TOMBSTONE;
        note->marks &= MARK_ASKED | MARK_ASKED_WHOLE;
        note->marks |= MARK_FETCHED | (length == entry.value.length ? MARK_WHOLE : 0) |
                       (exists ? MARK_EXISTED : 0);
        note->value_length = (uint32_t)length;
        note->token = entry.version = entry.token;
        store_put(self->terms.store, &entry);
    }
}

static void start_run(struct draft *self)
{
    const struct keyspace *real = self->real;
    self->keyspace = (struct keyspace){.store = self->terms.store,
                                       .cluster = real->cluster,
                                       .max_value = real->max_value,
                                       .ring = real->ring,
                                       .random = self->random,
                                       .oldest_read = UINT64_MAX,
                                       .is_nested = true,
                                       .watcher = &self->watcher};
    store_set_time(self->terms.store, (int64_t)cluster_now_ms(real->cluster));
    self->empty_bytes = store_stats(self->terms.store).bytes + (size_t)2 * STORE_SEGMENT_BYTES;
    self->is_trial = false;
    self->flushes = 0;
    self->surveys_used = self->survey_count = 0;
    struct key_note *note;
    for (size_t i = 0; (note = key_table_at(&self->keys, i)) != NULL; i++) {
        note->marks &= MARK_ASKED | MARK_ASKED_WHOLE;
        note->requests = 0;
    }
    const struct party *party;
    for (size_t i = 0; (party = txn_party_at(self->txn, i)) != NULL; i++)
        load(self, party);
}

/* An item keeps its token only if the run changed no more than its expiry. Returns its size. */
static size_t add_intent(struct draft *self, const struct key_note *note)
{
    struct key key = key_table_key(&self->keys, note);
    struct entry entry = {.key = key};
    if (store_peek(self->terms.store, &key, &entry) && entry_token(&entry) != note->token)
        entry.token = 0;
    /* Its own flush is yet to come, and must not void it. */
    if (self->flushes >> key.database & 1)
        entry.origin = 0;
    struct party *party = party_of(self, &key);
    size_t start = buffer_length(&party->intent);
    item_write(&party->intent, &entry, txn_base_ms(self->txn), SIZE_MAX);
    party->is_due = true;
    party->grows |= entry.value.length > (note->marks & MARK_EXISTED ? note->value_length : 0);
    txn_terms(self->txn)->writes = true;
    return buffer_length(&party->intent) - start;
}

/* Returns true if any party is due. One that had an intent from an earlier run is, to replace it.
 */
static bool set_intents(struct draft *self)
{
    bool had_writes = txn_terms(self->txn)->writes;
    struct party *party;
    txn_terms(self->txn)->writes = false;
    for (size_t i = 0; (party = txn_party_at(self->txn, i)) != NULL; i++) {
        party->is_due |= buffer_length(&party->intent) > 0;
        party->grows = false;
        buffer_free(&party->intent);
    }
    const struct key_note *note;
    size_t bytes = 0;
    size_t bytes_max = txn_terms(self->txn)->bytes_max;
    for (size_t i = 0; bytes <= bytes_max && (note = key_table_at(&self->keys, i)) != NULL; i++) {
        if (note->marks & MARK_WRITTEN)
            bytes += add_intent(self, note);
    }
    if (bytes > bytes_max)
        txn_fail(self->txn, STATUS_TRANSACTION_TOO_LARGE);
    return had_writes || txn_terms(self->txn)->writes;
}

static void end_run(struct draft *self)
{
    struct store *store = self->terms.store;
    store_purge(store, (struct arc){0, store_part_end(store, 0)}, &(size_t){SIZE_MAX});
    buffer_free(&self->keyspace.answer);
}

/* The keys' owners see only locks, so the requests are counted here: those of the last run alone.
 */
static void count_requests(const struct draft *self)
{
    const struct key_note *note;
    for (size_t i = 0; (note = key_table_at(&self->keys, i)) != NULL; i++) {
        struct key key = key_table_key(&self->keys, note);
        store_prepare_cold(self->real->store, &key);
        for (uint32_t left = note->requests; left > 0; left--)
            ops_count_request(self->real, &key);
    }
}

enum txn_verdict draft_on_locked(struct draft *self, bool has_held)
{
    bool is_reading_ahead = buffer_length(&self->question) > 0;
    if (!has_held)
        self->run_count = 0;
    if (!is_reading_ahead && (!self->is_complete || !has_held)) {
        if (++self->run_count > RUNS_MAX) {
            txn_fail(self->txn, STATUS_TOO_MANY_RUNS);
            return TXN_LOCK_MORE;
        }
        start_run(self);
        self->terms.run(self->terms.context, &self->keyspace);
        self->is_complete = !self->is_trial;
        bool must_lock = self->is_trial || set_intents(self);
        end_run(self);
        if (must_lock && buffer_length(&self->question) == 0)
            return TXN_LOCK_MORE;
    }
    if (surveys_start(self))
        return TXN_PAUSE;
    count_requests(self);
    return TXN_COMMIT;
}
