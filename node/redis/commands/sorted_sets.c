/* Commands on the members and ends of sorted sets. spans.c and combining.c have the others. */
#include "common/alloc.h"
#include "node/redis/commands/collections.h"

enum addition_word {
    WORD_NX = 1 << 0,
    WORD_XX = 1 << 1,
    WORD_GT = 1 << 2,
    WORD_LT = 1 << 3,
    WORD_CH = 1 << 4,
    WORD_INCR = 1 << 5,
};

/* 0 for any other word. */
static unsigned addition_word(struct slice word)
{
    static const char *const names[] = {"nx", "xx", "gt", "lt", "ch", "incr"};
    for (size_t i = 0; word.length > 0 && word.data[0] > '9' && i < COUNT_OF(names); i++) {
        if (slice_is_word(word, names[i]))
            return 1U << i;
    }
    return 0;
}

static const char *objection_to(unsigned given, size_t word_count)
{
    if (word_count == 0 || word_count % 2 != 0)
        return "syntax error";
    if ((given & WORD_NX) && (given & WORD_XX))
        return "XX and NX options at the same time are not compatible";
    if (__builtin_popcount(given & (WORD_NX | WORD_GT | WORD_LT)) > 1)
        return "GT, LT, and/or NX options at the same time are not compatible";
    if ((given & WORD_INCR) && word_count > 2)
        return "INCR option supports a single increment-element pair";
    return NULL;
}

static void render_new_score(struct pipeline *pipeline, const struct step *step,
                             const struct result *result)
{
    if (result->status == STATUS_OK)
        reply_score(&pipeline->output, redis_session_of(pipeline)->resp,
                    score_of_bits((uint64_t)result->number));
    else
        render_value(pipeline, step, result);
}

static void add_members(struct redis_session *session, unsigned given)
{
    size_t first = 2;
    double score = 0;
    for (unsigned word; first < session->count && (word = addition_word(session->words[first]));
         first++)
        given |= word;
    const char *objection = objection_to(given, session->count - first);
    for (size_t i = first; objection == NULL && i < session->count; i += 2) {
        if (!parse_score(session->words[i], &score))
            objection = status_text(STATUS_NOT_FLOAT);
    }
    if (objection != NULL) {
        reply_error(session_reply(session), "ERR %s", objection);
        return;
    }
    struct step *step = given & WORD_INCR ? collection_step(session, OP_ADD_SCORE, render_new_score)
                                          : collection_step(session, OP_ADD, render_number);
    for (size_t i = first; i < session->count; i += 2) {
        if (session->count - first > 2)
            parse_score(session->words[i], &score);
        pack_bytes(&step->arguments, session->words[i + 1]);
        pack_score(&step->arguments, score);
    }
    struct request *request = step_seal(step);
    request->options =
        (given & WORD_NX ? OPTION_IF_ABSENT : 0) | (given & WORD_XX ? OPTION_IF_PRESENT : 0);
    request->flags |= (given & WORD_GT ? TERM_HIGHER : 0) | (given & WORD_LT ? TERM_LOWER : 0) |
                      (given & WORD_CH ? TERM_CHANGED : 0);
}

static void zadd(struct redis_session *session)
{
    add_members(session, 0);
}

static void zincrby(struct redis_session *session)
{
    add_members(session, WORD_INCR);
}

static void render_rank(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    (result->status == STATUS_OK ? render_number : render_value)(pipeline, step, result);
}

static void zrank(struct redis_session *session)
{
    collection_step(session, OP_RANK, render_rank)->op.request.value = session->words[2];
}

static void zpop(struct redis_session *session)
{
    int64_t count;
    if (read_pop_count(session, &count))
        elements_request(session, OP_POP, session->count == 2 ? SHAPE_FLAT : SHAPE_ARRAY)->amount =
            count;
}

enum {
    SCORED = ENTRY_SORTED_SET | TERM_SCORES
};

const struct command sorted_set_commands[] = {
    {"zadd", -4, COLLECTION_STORES, ONE_KEY, zadd, ENTRY_SORTED_SET},
    {"zincrby", 4, COLLECTION_STORES, ONE_KEY, zincrby, ENTRY_SORTED_SET},
    {"zrem", -3, COLLECTION_CHANGES, ONE_KEY, discard_members, ENTRY_SORTED_SET},
    {"zcard", 2, COLLECTION_READS, ONE_KEY, count_elements, ENTRY_SORTED_SET},
    {"zscore", 3, COLLECTION_READS, ONE_KEY, look_up_members, SCORED},
    {"zmscore", -3, COLLECTION_READS, ONE_KEY, look_up_members, SCORED},
    {"zrank", 3, COLLECTION_READS, ONE_KEY, zrank, ENTRY_SORTED_SET},
    {"zrevrank", 3, COLLECTION_READS, ONE_KEY, zrank, ENTRY_SORTED_SET | TERM_REVERSE},
    {"zrandmember", -2, COLLECTION_WALKS, ONE_KEY, random_members, ENTRY_SORTED_SET},
    {"zscan", -3, COLLECTION_WALKS, ONE_KEY, scan_members, SCORED},
    {"zpopmin", -2, COLLECTION_CHANGES, ONE_KEY, zpop, SCORED},
    {"zpopmax", -2, COLLECTION_CHANGES, ONE_KEY, zpop, SCORED | TERM_REVERSE},
    {"zmpop", -4, COLLECTION_CUTS, {.more = 1}, pop_first, SCORED},
    {0},
};
