/* Commands on a run of a list or sorted set, between two ranks, scores or strings. */
#include "common/units.h"
#include "node/redis/commands/collections.h"

struct end {
    enum span_end kind;
    int64_t rank;
    double score;
    struct slice bytes;
};

struct span {
    uint32_t terms;
    struct end ends[2];
    int64_t skipped;
    int64_t taken;
};

static bool parse_end(struct slice word, uint32_t terms, struct end *end)
{
    if (!(terms & (TERM_BY_SCORE | TERM_BY_BYTES)))
        return parse_integer(word, &end->rank);
    int mark = word.length > 0 ? word.data[0] : 0;
    end->kind = mark == '(' ? END_EXCLUDED : END_INCLUDED;
    if (terms & TERM_BY_SCORE)
        return parse_score_loosely(slice_from(word, mark == '('), &end->score, &(bool){false});
    if (mark == '-' || mark == '+') {
        end->kind = mark == '-' ? END_LOWEST : END_HIGHEST;
        return word.length == 1;
    }
    end->bytes = slice_from(word, word.length > 0);
    return mark == '(' || mark == '[';
}

/* From the two words at `first`. Replies when it returns false. */
static bool read_ends(struct redis_session *session, size_t first, struct span *span)
{
    uint32_t terms = span->terms;
    size_t low = (terms & TERM_REVERSE) && (terms & (TERM_BY_SCORE | TERM_BY_BYTES));
    if (parse_end(session->words[first + low], terms, &span->ends[0]) &&
        parse_end(session->words[first + 1 - low], terms, &span->ends[1]))
        return true;
    reply_error(session_reply(session), "ERR %s",
                terms & TERM_BY_SCORE   ? "min or max is not a float"
                : terms & TERM_BY_BYTES ? "min or max not valid string range item"
                                        : status_text(STATUS_NOT_INTEGER));
    return false;
}

static void pack_span(struct step *step, const struct span *span)
{
    struct buffer *out = &step->arguments;
    bool is_by_rank = !(span->terms & (TERM_BY_SCORE | TERM_BY_BYTES));
    for (const struct end *end = span->ends; end < span->ends + 2; end++) {
        pack_int(out, is_by_rank ? end->rank : end->kind);
        if (span->terms & TERM_BY_SCORE)
            pack_score(out, end->score);
        else if (!is_by_rank && end->kind < END_LOWEST)
            pack_bytes(out, end->bytes);
    }
    if (!is_by_rank) {
        pack_int(out, span->skipped);
        pack_int(out, span->taken);
    }
    step_seal(step)->flags = span->terms;
}

static struct span whole_span(const struct redis_session *session)
{
    return (struct span){(uint32_t)session->command->variant, .taken = -1};
}

static void add_span(struct redis_session *session, enum op_code code, step_renderer *render)
{
    struct span span = whole_span(session);
    if (read_ends(session, 2, &span))
        pack_span(collection_step(session, code, render), &span);
}

static void lrange(struct redis_session *session)
{
    add_span(session, OP_SPAN, render_elements);
}

static void count_span(struct redis_session *session)
{
    add_span(session, OP_SPAN, render_number);
}

static void remove_span(struct redis_session *session)
{
    add_span(session, OP_TRIM, render_number);
}

static void ltrim(struct redis_session *session)
{
    add_span(session, OP_TRIM, render_ok);
}

/* Only ZRANGE and ZRANGESTORE, whose terms are just the type, let the words choose them. */
static uint32_t term_named(const struct redis_session *session, struct slice word, uint32_t terms)
{
    if (!(session->command->flags & COMMAND_WRITE) && slice_is_word(word, "withscores"))
        return TERM_SCORES;
    if (session->command->variant != ENTRY_SORTED_SET)
        return 0;
    if (slice_is_word(word, "rev"))
        return TERM_REVERSE & ~terms;
    if (terms & (TERM_BY_SCORE | TERM_BY_BYTES))
        return 0;
    return slice_is_word(word, "byscore") ? TERM_BY_SCORE
           : slice_is_word(word, "bylex") ? TERM_BY_BYTES
                                          : 0;
}

/* Replies when it returns false. */
static bool read_options(struct redis_session *session, size_t first, struct span *span)
{
    const char *error = NULL;
    for (size_t i = first; error == NULL && i < session->count; i++) {
        uint32_t term = term_named(session, session->words[i], span->terms);
        span->terms |= term;
        if (term != 0)
            continue;
        if (!slice_is_word(session->words[i], "limit") || i + 2 >= session->count)
            error = "";
        else if (!session_read_integer(session, session->words[++i], &span->skipped) ||
                 !session_read_integer(session, session->words[++i], &span->taken))
            return false;
    }
    if (error == NULL && span->taken != -1 && !(span->terms & (TERM_BY_SCORE | TERM_BY_BYTES)))
        error = ", LIMIT is only supported in combination with either BYSCORE or BYLEX";
    if (error == NULL && (span->terms & TERM_SCORES) && (span->terms & TERM_BY_BYTES))
        error = ", WITHSCORES not supported in combination with BYLEX";
    if (error != NULL)
        reply_error(session_reply(session), "ERR syntax error%s", error);
    return error == NULL;
}

static void zrange(struct redis_session *session)
{
    struct span span = whole_span(session);
    if (read_options(session, 4, &span) && read_ends(session, 2, &span))
        pack_span(collection_step(session, OP_SPAN, render_elements), &span);
}

static void zrangestore(struct redis_session *session)
{
    struct span span = whole_span(session);
    if (!read_options(session, 5, &span) || !read_ends(session, 3, &span) ||
        !session_runs_plainly(session))
        return;
    struct step *step = collection_step(session, OP_SPAN_STORE, render_number);
    pack_bytes(&step->arguments, session->words[2]);
    pack_span(step, &span);
}

enum {
    BY_SCORE = ENTRY_SORTED_SET | TERM_BY_SCORE,
    BY_BYTES = ENTRY_SORTED_SET | TERM_BY_BYTES,
};

const struct command span_commands[] = {
    {"lrange", 4, COLLECTION_WALKS, ONE_KEY, lrange, ENTRY_LIST},
    {"ltrim", 4, COLLECTION_CUTS, ONE_KEY, ltrim, ENTRY_LIST | TERM_OUTSIDE},
    {"zrange", -4, COLLECTION_WALKS, ONE_KEY, zrange, ENTRY_SORTED_SET},
    {"zrangestore", -5, COLLECTION_BUILDS, {1, 2, 1}, zrangestore, ENTRY_SORTED_SET},
    {"zrevrange", -4, COLLECTION_WALKS, ONE_KEY, zrange, ENTRY_SORTED_SET | TERM_REVERSE},
    {"zrangebyscore", -4, COLLECTION_WALKS, ONE_KEY, zrange, BY_SCORE},
    {"zrevrangebyscore", -4, COLLECTION_WALKS, ONE_KEY, zrange, BY_SCORE | TERM_REVERSE},
    {"zrangebylex", -4, COLLECTION_WALKS, ONE_KEY, zrange, BY_BYTES},
    {"zrevrangebylex", -4, COLLECTION_WALKS, ONE_KEY, zrange, BY_BYTES | TERM_REVERSE},
    {"zcount", 4, COLLECTION_READS, ONE_KEY, count_span, BY_SCORE | TERM_COUNT},
    {"zlexcount", 4, COLLECTION_READS, ONE_KEY, count_span, BY_BYTES | TERM_COUNT},
    {"zremrangebyrank", 4, COLLECTION_CUTS, ONE_KEY, remove_span, ENTRY_SORTED_SET},
    {"zremrangebyscore", 4, COLLECTION_CUTS, ONE_KEY, remove_span, BY_SCORE},
    {"zremrangebylex", 4, COLLECTION_CUTS, ONE_KEY, remove_span, BY_BYTES},
    {0},
};
