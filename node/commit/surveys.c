/* A draft's requests on the whole keyspace: counting, listing and flushing.
 *
 * A count or listing takes no locks. It is made between two runs and remembered, and each run sees
 * its own writes in it. A flush is put off until all the intents are in place. */
#include "node/commit/draft_internal.h"

#include "common/glob.h"
#include "common/wire.h"
#include "node/ops/global.h"
#include "node/ops/listing.h"

enum {
    /* The pages of a scan double in size, up to this. Lua can unpack 8,000. */
    PAGE_KEYS_MAX = 3000,
    DOUBLINGS_MAX = 10,
    /* A page that a run lacks costs another run, so a scan that goes on is read ahead: by so many
     * pages for each that the run has used. */
    READ_AHEAD_FACTOR = 4,
    ALL_DATABASES = (1 << CLIENT_DATABASES) - 1,
};

static bool is_flushed(const struct draft *self, unsigned database)
{
    return self->flushes >> database & 1;
}

static void note_flush(struct draft *self, const struct request *request)
{
    uint32_t databases = request->amount == DATABASE_ALL ? ALL_DATABASES : 1U << request->amount;
    struct key_note *note;
    self->flushes |= databases;
    for (size_t i = 0; (note = key_table_at(&self->keys, i)) != NULL; i++) {
        if (!(databases >> note->database & 1))
            continue;
        struct key key = key_table_key(&self->keys, note);
        store_forget(self->terms.store, &key, UINT64_MAX);
        note->marks &= MARK_ASKED | MARK_ASKED_WHOLE;
    }
}

static bool is_page(const struct request *request)
{
    return (request->options & (OPTION_PAGE | OPTION_SAMPLE)) == OPTION_PAGE;
}

static void write_question(const struct draft *self, struct request request, struct buffer *out)
{
    if (is_page(&request) && self->page_keys < PAGE_KEYS_MAX)
        request.amount =
            MIN(self->page_keys << MIN(self->survey_count, DOUBLINGS_MAX), PAGE_KEYS_MAX);
    request_write(out, 0, &request);
}

/* Runs ask for the same surveys in the same order, until one finds other values. */
static bool recall(struct draft *self, const struct request *request, struct result *result)
{
    self->page_keys = request->amount;
    self->pages_ahead =
        is_page(request) && request->version != 0 ? READ_AHEAD_FACTOR * self->survey_count : 0;
    write_question(self, *request, &self->question);
    struct slice question = buffer_slice(&self->question);
    struct slice rest = slice_from(buffer_slice(&self->surveys), self->surveys_used);
    if (rest.length < question.length || memcmp(rest.data, question.data, question.length) != 0) {
        self->surveys.end = self->surveys_used;
        return false;
    }
    struct reader reader = reader_of(slice_from(rest, question.length));
    struct reader fields;
    read_record_of(&reader, RECORD_RESULT, &fields);
    result_read(&fields, &(uint64_t){0}, result);
    self->surveys_used = buffer_length(&self->surveys) - reader_rest(&reader).length;
    self->survey_count++;
    buffer_clear(&self->question);
    return true;
}

static bool find_written(const struct draft *self, const struct key_note *note, unsigned database,
                         struct entry *entry)
{
    struct key key = key_table_key(&self->keys, note);
    return note->database == database && (note->marks & MARK_WRITTEN) &&
           store_peek(self->terms.store, &key, entry);
}

static void correct_count(const struct draft *self, unsigned database, struct result *result)
{
    const struct key_note *note;
    for (size_t i = 0; (note = key_table_at(&self->keys, i)) != NULL; i++) {
        if (note->database == database && (note->marks & MARK_WRITTEN))
            result->number += find_written(self, note, database, &(struct entry){0}) -
                              ((note->marks & MARK_EXISTED) != 0);
    }
    result->number = MAX(result->number, 0);
}

/* Keys that the run has deleted are left out, and those that it has made go on the last page. */
static void correct_listing(struct draft *self, const struct request *request,
                            struct result *result)
{
    unsigned database = request->key.database;
    const struct key_note *note;
    struct entry entry;
    buffer_clear(&self->listing);
    result->number = 0;
    for (struct reader reader = reader_of(result->value); reader_more(&reader);) {
        struct key key = {read_bytes(&reader), .database = (uint8_t)database};
        store_prepare(self->terms.store, &key);
        note = key_table_find(&self->keys, &key);
        if (note != NULL && (note->marks & MARK_WRITTEN) &&
            !((note->marks & MARK_EXISTED) && find_written(self, note, database, &entry)))
            continue;
        pack_bytes(&self->listing, key.bytes);
        result->number++;
    }
    for (size_t i = 0; result->version == 0 && (note = key_table_at(&self->keys, i)) != NULL; i++) {
        if (!(note->marks & MARK_EXISTED) && find_written(self, note, database, &entry) &&
            (request->flags == 0 || request->flags == entry.type) &&
            glob_matches(request->value, entry.key.bytes)) {
            pack_bytes(&self->listing, entry.key.bytes);
            result->number++;
        }
    }
    result->value = buffer_slice(&self->listing);
}

void surveys_execute(struct draft *self, const struct request *request, struct result *result)
{
    unsigned database = request->key.database;
    if (request->code == OP_FLUSH) {
        note_flush(self, request);
    } else if ((request->code != OP_COUNT && request->code != OP_SCAN) ||
               database >= CLIENT_DATABASES) {
        result->status = STATUS_CROSS_POSITION;
    } else if (!is_flushed(self, database) &&
               (buffer_length(&self->question) > 0 || !recall(self, request, result))) {
        self->is_trial = true;
    } else if (request->code == OP_COUNT) {
        correct_count(self, database, result);
    } else {
        correct_listing(self, request, result);
    }
}

static struct request read_question(const struct draft *self)
{
    struct reader question = reader_of(buffer_slice(&self->question));
    struct reader fields;
    struct request request;
    read_record_of(&question, RECORD_REQUEST, &fields);
    request_read(&fields, &(uint64_t){0}, &request);
    return request;
}

/* Keeps the question and its result, and writes the question to ask next, if any. */
static void remember(struct draft *self, const struct result *result, struct buffer *next)
{
    buffer_add(&self->surveys, buffer_slice(&self->question));
    result_write(&self->surveys, 0, result);
    self->survey_count++;
    if (self->pages_ahead == 0 || result->version == 0 ||
        buffer_length(&self->surveys) > txn_terms(self->txn)->bytes_max / 2)
        return;
    struct request request = read_question(self);
    request.version = result->version;
    self->pages_ahead--;
    write_question(self, request, next);
}

static void on_done(struct op *op, const struct result *result)
{
    struct draft *self = CONTAINER_OF(op, struct draft, op);
    struct buffer next = {0};
    if (status_is_failure(result->status)) {
        txn_fail(self->txn, result->status);
    } else if (buffer_length(&self->surveys) + result->value.length >
               txn_terms(self->txn)->bytes_max) {
        txn_fail(self->txn, STATUS_TRANSACTION_TOO_LARGE);
    } else if (op->request.code != OP_FLUSH) {
        remember(self, result, &next);
    }
    buffer_free(&self->question);
    self->question = next;
    txn_resume(self->txn);
}

static void plan_flush(struct draft *self)
{
    struct txn_terms *terms = txn_terms(self->txn);
    bool is_all = self->flushes == ALL_DATABASES;
    unsigned database = (unsigned)__builtin_ctz(self->flushes);
    self->op.request =
        (struct request){.code = OP_FLUSH, .amount = is_all ? DATABASE_ALL : database};
    self->flushes &= is_all ? 0 : ~(1U << database);
    terms->is_irrevocable = true;
    terms->databases = 0;
}

bool surveys_start(struct draft *self)
{
    struct cluster *cluster = self->real->cluster;
    if (buffer_length(&self->question) > 0)
        self->op.request = read_question(self);
    else if (self->flushes != 0)
        plan_flush(self);
    else
        return false;
    self->op.done = on_done;
    if (self->op.request.code == OP_SCAN)
        listing_submit(cluster, &self->op, txn_terms(self->txn)->bytes_max);
    else
        global_submit(cluster, &self->op);
    return true;
}
