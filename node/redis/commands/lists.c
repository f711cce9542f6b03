/* Commands on lists. spans.c has LRANGE and LTRIM. */
#include "common/units.h"
#include "node/redis/commands/collections.h"

static struct step *add_push(struct redis_session *session)
{
    struct step *step = collection_step(session, OP_PUSH, render_number);
    session_pack_words(session, step, 2);
    return step;
}

static void push(struct redis_session *session)
{
    add_push(session);
}

static void push_if_present(struct redis_session *session)
{
    add_push(session)->op.request.options = OPTION_IF_PRESENT;
}

static void pop(struct redis_session *session)
{
    int64_t count;
    if (session->count > 3)
        session_arity_error(session);
    else if (read_pop_count(session, &count))
        elements_request(session, OP_POP, session->count == 2 ? SHAPE_ONE : SHAPE_ARRAY_OR_NULL)
            ->amount = count;
}

static void render_replaced(struct pipeline *pipeline, const struct step *step,
                            const struct result *result)
{
    if (result->status == STATUS_MISS)
        reply_error(&pipeline->output, "ERR no such key");
    else if (result->status == STATUS_UNMET)
        reply_error(&pipeline->output, "ERR index out of range");
    else
        render_ok(pipeline, step, result);
}

/* Redis looks at the key before the index. `argument` says whether the command is LSET. */
static void render_bad_index(struct pipeline *pipeline, const struct step *step,
                             const struct result *result)
{
    if (result->status == STATUS_OK)
        reply_failure(&pipeline->output, STATUS_NOT_INTEGER);
    else
        (step->argument ? render_replaced : render_value)(pipeline, step, result);
}

static bool read_index(struct redis_session *session, int64_t *index)
{
    if (parse_integer(session->words[2], index))
        return true;
    struct step *step = collection_step(session, OP_SPAN, render_bad_index);
    step->argument = session->count == 4;
    step->op.request.flags |= TERM_COUNT;
    return false;
}

static void lindex(struct redis_session *session)
{
    int64_t index;
    if (!read_index(session, &index))
        return;
    struct step *step = collection_step(session, OP_SPAN, render_elements);
    step->argument = SHAPE_ONE;
    pack_int(&step->arguments, index);
    pack_int(&step->arguments, index);
    step_seal(step);
}

static void add_with_item(struct redis_session *session, enum op_code code, step_renderer *render,
                          int64_t amount)
{
    struct request *request = &collection_step(session, code, render)->op.request;
    request->amount = amount;
    request->value = session->words[3];
}

static void lset(struct redis_session *session)
{
    int64_t index;
    if (read_index(session, &index))
        add_with_item(session, OP_REPLACE, render_replaced, index);
}

static void lrem(struct redis_session *session)
{
    int64_t count;
    if (session_read_integer(session, session->words[2], &count))
        add_with_item(session, OP_REMOVE_EQUAL, render_number, count);
}

static void linsert(struct redis_session *session)
{
    bool is_after = slice_is_word(session->words[2], "after");
    if (!is_after && !slice_is_word(session->words[2], "before")) {
        session_syntax_error(session);
        return;
    }
    struct step *step = collection_step(session, OP_INSERT, render_number);
    session_pack_words(session, step, 3);
    step->op.request.flags |= is_after ? TERM_TO_RIGHT : 0;
}

/* `argument` says whether they go in an array. */
static void render_ranks(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    struct buffer *out = &pipeline->output;
    if (reply_failure(out, result->status))
        return;
    if (step->argument)
        reply_array(out, (size_t)result->number);
    else if (result->number == 0)
        reply_null(out, redis_session_of(pipeline)->resp);
    for (struct reader reader = reader_of(result->value); reader_more(&reader);)
        reply_integer(out, read_int(&reader));
}

struct search {
    int64_t rank;
    int64_t count; /* -1 if none is given */
    int64_t length;
};

/* Replies when it returns false. */
static bool read_search_option(struct redis_session *session, size_t i, struct search *search)
{
    const struct slice *words = session->words + i;
    bool has_value = i + 1 < session->count;
    if (has_value && slice_is_word(words[0], "count"))
        return read_at_least(session, words[1], 0, "COUNT can't be negative", &search->count);
    if (has_value && slice_is_word(words[0], "maxlen"))
        return read_at_least(session, words[1], 0, "MAXLEN can't be negative", &search->length);
    if (!has_value || !slice_is_word(words[0], "rank")) {
        session_syntax_error(session);
        return false;
    }
    if (!session_read_integer(session, words[1], &search->rank))
        return false;
    if (search->rank == 0)
        reply_error(session_reply(session),
                    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the "
                    "second ... or use negative to start from the end of the list");
    return search->rank != 0;
}

static void lpos(struct redis_session *session)
{
    struct search search = {1, -1, 0};
    for (size_t i = 3; i < session->count; i += 2) {
        if (!read_search_option(session, i, &search))
            return;
    }
    struct step *step = collection_step(session, OP_LOCATE, render_ranks);
    step->argument = search.count >= 0;
    pack_bytes(&step->arguments, session->words[2]);
    pack_int(&step->arguments, search.count < 0 ? 1 : search.count > 0 ? search.count : INT64_MAX);
    pack_int(&step->arguments, search.length > 0 ? search.length : INT64_MAX);
    step_seal(step)->amount = search.rank;
}

/* Also RPOPLPUSH, which names no ends. */
static void lmove(struct redis_session *session)
{
    bool is_from_right = true;
    bool is_to_right = false;
    if ((session->count > 3 && (!read_end(session, session->words[3], &is_from_right) ||
                                !read_end(session, session->words[4], &is_to_right))) ||
        !session_runs_plainly(session))
        return;
    struct request *request = elements_request(session, OP_MOVE_ITEM, SHAPE_ONE);
    request->value = session->words[2];
    request->flags |= (is_from_right ? TERM_REVERSE : 0) | (is_to_right ? TERM_TO_RIGHT : 0);
}

const struct command list_commands[] = {
    {"lpush", -3, COLLECTION_STORES, ONE_KEY, push, ENTRY_LIST},
    {"rpush", -3, COLLECTION_STORES, ONE_KEY, push, ENTRY_LIST | TERM_TO_RIGHT},
    {"lpushx", -3, COLLECTION_STORES, ONE_KEY, push_if_present, ENTRY_LIST},
    {"rpushx", -3, COLLECTION_STORES, ONE_KEY, push_if_present, ENTRY_LIST | TERM_TO_RIGHT},
    {"lpop", -2, COLLECTION_CHANGES, ONE_KEY, pop, ENTRY_LIST},
    {"rpop", -2, COLLECTION_CHANGES, ONE_KEY, pop, ENTRY_LIST | TERM_REVERSE},
    {"lmpop", -4, COLLECTION_CUTS, {.more = 1}, pop_first, ENTRY_LIST},
    {"llen", 2, COLLECTION_READS, ONE_KEY, count_elements, ENTRY_LIST},
    {"lindex", 3, COLLECTION_WALKS, ONE_KEY, lindex, ENTRY_LIST},
    {"lset", 4, COLLECTION_BUILDS, ONE_KEY, lset, ENTRY_LIST},
    {"lrem", 4, COLLECTION_CUTS, ONE_KEY, lrem, ENTRY_LIST},
    {"linsert", 5, COLLECTION_BUILDS, ONE_KEY, linsert, ENTRY_LIST},
    {"lpos", -3, COLLECTION_WALKS, ONE_KEY, lpos, ENTRY_LIST},
    {"lmove", 5, COLLECTION_BUILDS, {1, 2, 1}, lmove, ENTRY_LIST},
    {"rpoplpush", 3, COLLECTION_BUILDS, {1, 2, 1}, lmove, ENTRY_LIST},
    {0},
};
