#include "node/redis/commands/collections.h"

#include "common/units.h"
#include "node/redis/commands/scan.h"

void render_elements(struct pipeline *pipeline, const struct step *step,
                     const struct result *result)
{
    struct buffer *out = &pipeline->output;
    enum resp resp = redis_session_of(pipeline)->resp;
    enum shape shape = (enum shape)step->argument;
    bool has_scores = step->op.request.flags & TERM_SCORES;
    bool is_paired =
        has_scores && (shape == SHAPE_KEYED || (shape == SHAPE_ARRAY && resp == RESP3));
    size_t count = (size_t)result->number * (has_scores && !is_paired ? 2 : 1);
    struct reader reader = reader_of(result->value);
    if (reply_failure(out, result->status))
        return;
    if (result->status == STATUS_MISS && shape >= SHAPE_ARRAY_OR_NULL) {
        reply_null_array(out, resp);
        return;
    }
    if (shape == SHAPE_KEYED) {
        reply_array(out, 2);
        reply_bulk(out, read_bytes(&reader));
    }
    if (shape == SHAPE_SET)
        reply_set(out, resp, count);
    else if (shape != SHAPE_ONE)
        reply_array(out, count);
    else if (count == 0)
        reply_null(out, resp);
    while (reader_more(&reader)) {
        if (is_paired)
            reply_array(out, 2);
        reply_bulk(out, read_bytes(&reader));
        if (has_scores)
            reply_score(out, resp, read_score(&reader));
    }
}

struct step *collection_step(struct redis_session *session, enum op_code code,
                             step_renderer *render)
{
    const struct command *command = session->command;
    struct slice key = session->words[command->keys.first != 0 ? 1 : 2];
    struct step *step = session_add(session, code, key, render);
    step->op.request.flags = (uint32_t)command->variant;
    return step;
}

struct request *elements_request(struct redis_session *session, enum op_code code, enum shape shape)
{
    struct step *step = collection_step(session, code, render_elements);
    step->argument = shape;
    return &step->op.request;
}

bool read_at_least(struct redis_session *session, struct slice word, int64_t least,
                   const char *error, int64_t *number)
{
    bool is_read = parse_integer(word, number) && *number >= least;
    if (!is_read)
        reply_error(session_reply(session), "ERR %s", error);
    return is_read;
}

bool read_pop_count(struct redis_session *session, int64_t *count)
{
    *count = 1;
    if (session->count > 3)
        session_syntax_error(session);
    return session->count == 2 ||
           (session->count == 3 && read_at_least(session, session->words[2], 0,
                                                 "value is out of range, must be positive", count));
}

bool read_end(struct redis_session *session, struct slice word, bool *is_high)
{
    bool is_list = (session->command->variant & TERM_TYPE) == ENTRY_LIST;
    *is_high = slice_is_word(word, is_list ? "right" : "max");
    if (*is_high || slice_is_word(word, is_list ? "left" : "min"))
        return true;
    session_syntax_error(session);
    return false;
}

void count_elements(struct redis_session *session)
{
    collection_step(session, OP_SPAN, render_number)->op.request.flags |= TERM_COUNT;
}

void discard_members(struct redis_session *session)
{
    session_pack_words(session, collection_step(session, OP_DISCARD, render_number), 2);
}

/* `argument` says whether they go in an array. */
static void render_looked_up(struct pipeline *pipeline, const struct step *step,
                             const struct result *result)
{
    struct buffer *out = &pipeline->output;
    enum resp resp = redis_session_of(pipeline)->resp;
    if (reply_failure(out, result->status))
        return;
    if (step->argument)
        reply_array(out, (size_t)result->number);
    for (struct reader reader = reader_of(result->value); reader_more(&reader);) {
        bool is_found = read_uint(&reader) != 0;
        if (!(step->op.request.flags & TERM_SCORES))
            reply_integer(out, is_found);
        else if (is_found)
            reply_score(out, resp, read_score(&reader));
        else
            reply_null(out, resp);
    }
}

void look_up_members(struct redis_session *session)
{
    struct step *step = collection_step(session, OP_LOOK_UP, render_looked_up);
    step->argument = session->command->arity < 0;
    session_pack_words(session, step, 2);
}

void random_members(struct redis_session *session)
{
    int64_t amount = 1;
    if (session->count > 3 && session->command->variant == ENTRY_SET) {
        session_syntax_error(session);
    } else if (session->count == 2 || scan_read_sample_size(session, "withscores", &amount)) {
        struct request *request =
            elements_request(session, OP_PICK, session->count == 2 ? SHAPE_ONE : SHAPE_ARRAY);
        request->amount = amount;
        request->flags |= session->count == 4 ? TERM_SCORES : 0;
    }
}

void scan_members(struct redis_session *session)
{
    scan_add(session, OP_PAGE, session->words[1], 2);
}

/* The words from `first` on may be one COUNT. Replies when it returns false. */
static bool read_count_option(struct redis_session *session, size_t first, int64_t *count)
{
    *count = 1;
    bool is_given = first + 1 < session->count && slice_is_word(session->words[first], "count");
    if (is_given && !read_at_least(session, session->words[first + 1], 1,
                                   "count should be greater than 0", count))
        return false;
    bool is_all = session->count == first + (is_given ? 2 : 0);
    if (!is_all)
        session_syntax_error(session);
    return is_all;
}

void pop_first(struct redis_session *session)
{
    int64_t key_count;
    int64_t count;
    bool is_high;
    if (!read_at_least(session, session->words[1], 1, "numkeys should be greater than 0",
                       &key_count))
        return;
    if ((size_t)key_count >= session->count - 2) {
        session_syntax_error(session);
        return;
    }
    size_t end = 2 + (size_t)key_count;
    if (!read_end(session, session->words[end], &is_high) ||
        !read_count_option(session, end + 1, &count) || !session_runs_plainly(session))
        return;
    struct step *step = collection_step(session, OP_POP_FIRST, render_elements);
    step->argument = SHAPE_KEYED;
    for (size_t i = 2; i < end; i++)
        pack_bytes(&step->arguments, session->words[i]);
    step_seal(step)->amount = count;
    step->op.request.flags |= is_high ? TERM_REVERSE : 0;
}
