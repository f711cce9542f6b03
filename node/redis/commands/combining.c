/* The unions, intersections and differences of sets and of sorted sets. */
#include "common/units.h"
#include "node/redis/commands/collections.h"

struct combination {
    uint32_t terms;
    size_t first_key;
    size_t key_count;
    size_t first_weight; /* 0 if none are given */
    int64_t limit;
};

static void add_combination(struct redis_session *session, const struct combination *self)
{
    bool stores = session->command->flags & COMMAND_WRITE;
    if (!session_runs_plainly(session))
        return;
    struct step *step =
        collection_step(session, stores ? OP_COMBINE_STORE : OP_COMBINE,
                        stores || (self->terms & TERM_COUNT) ? render_number : render_elements);
    step->argument = (self->terms & TERM_TYPE) == ENTRY_SET ? SHAPE_SET : SHAPE_ARRAY;
    for (size_t i = 0; i < self->key_count; i++) {
        double weight = 1;
        if (self->first_weight != 0)
            parse_score(session->words[self->first_weight + i], &weight);
        pack_bytes(&step->arguments, session->words[self->first_key + i]);
        pack_score(&step->arguments, weight);
    }
    step_seal(step)->flags = self->terms;
    step->op.request.amount = self->limit;
}

static void combine_sets(struct redis_session *session)
{
    size_t first = session->command->flags & COMMAND_WRITE ? 2 : 1;
    add_combination(session, &(struct combination){(uint32_t)session->command->variant, first,
                                                   session->count - first});
}

/* These return how many words they took, or 0 once they have replied. */

static size_t read_weights(struct redis_session *session, size_t first, struct combination *self)
{
    self->first_weight = first;
    for (size_t i = first; i < first + self->key_count; i++) {
        if (!parse_score(session->words[i], &(double){0})) {
            reply_error(session_reply(session), "ERR weight value is not a float");
            return 0;
        }
    }
    return 1 + self->key_count;
}

static size_t read_option(struct redis_session *session, size_t i, struct combination *self)
{
    const struct slice *words = session->words + i;
    size_t left = session->count - i - 1;
    bool is_weighted = !(self->terms & (TERM_EXCEPT | TERM_COUNT));
    if (is_weighted && left >= self->key_count && slice_is_word(words[0], "weights"))
        return read_weights(session, i + 1, self);
    if (is_weighted && left > 0 && slice_is_word(words[0], "aggregate")) {
        uint32_t term = slice_is_word(words[1], "max")   ? TERM_HIGHER
                        : slice_is_word(words[1], "min") ? TERM_LOWER
                                                         : 0;
        self->terms = (self->terms & ~(uint32_t)(TERM_HIGHER | TERM_LOWER)) | term;
        if (term != 0 || slice_is_word(words[1], "sum"))
            return 2;
    } else if ((self->terms & TERM_COUNT) && left > 0 && slice_is_word(words[0], "limit")) {
        return read_at_least(session, words[1], 0, "LIMIT can't be negative", &self->limit) ? 2 : 0;
    } else if (!(self->terms & TERM_COUNT) && !(session->command->flags & COMMAND_WRITE) &&
               slice_is_word(words[0], "withscores")) {
        self->terms |= TERM_SCORES;
        return 1;
    }
    session_syntax_error(session);
    return 0;
}

/* Replies when it returns false. */
static bool read_key_count(struct redis_session *session, struct combination *self)
{
    struct slice word = session->words[self->first_key - 1];
    bool is_of_sets = (self->terms & TERM_TYPE) == ENTRY_SET;
    int64_t count;
    if (is_of_sets ? !read_at_least(session, word, 1, "numkeys should be greater than 0", &count)
                   : !session_read_integer(session, word, &count))
        return false;
    self->key_count = (size_t)count;
    if (count < 1)
        reply_error(session_reply(session), "ERR at least 1 input key is needed for '%s' command",
                    session->command->name);
    else if (self->key_count <= session->count - self->first_key)
        return true;
    else if (is_of_sets)
        reply_error(session_reply(session),
                    "ERR Number of keys can't be greater than number of args");
    else
        session_syntax_error(session);
    return false;
}

static void combine_counted(struct redis_session *session)
{
    struct combination self = {(uint32_t)session->command->variant,
                               (size_t)session->command->keys.more + 1};
    if (!read_key_count(session, &self))
        return;
    for (size_t i = self.first_key + self.key_count, taken; i < session->count; i += taken) {
        if ((taken = read_option(session, i, &self)) == 0)
            return;
    }
    add_combination(session, &self);
}

enum {
    SET_COMMON = ENTRY_SET | TERM_COMMON,
    SORTED_COMMON = ENTRY_SORTED_SET | TERM_COMMON,
    SORTED_EXCEPT = ENTRY_SORTED_SET | TERM_EXCEPT,
};

const struct command combining_commands[] = {
    {"sunion", -2, COLLECTION_WALKS, ALL_KEYS, combine_sets, ENTRY_SET},
    {"sinter", -2, COLLECTION_WALKS, ALL_KEYS, combine_sets, SET_COMMON},
    {"sdiff", -2, COLLECTION_WALKS, ALL_KEYS, combine_sets, ENTRY_SET | TERM_EXCEPT},
    {"sunionstore", -3, COLLECTION_BUILDS, ALL_KEYS, combine_sets, ENTRY_SET},
    {"sinterstore", -3, COLLECTION_BUILDS, ALL_KEYS, combine_sets, SET_COMMON},
    {"sdiffstore", -3, COLLECTION_BUILDS, ALL_KEYS, combine_sets, ENTRY_SET | TERM_EXCEPT},
    {"sintercard", -3, COLLECTION_WALKS, {.more = 1}, combine_counted, SET_COMMON | TERM_COUNT},
    {"zunion", -3, COLLECTION_WALKS, {.more = 1}, combine_counted, ENTRY_SORTED_SET},
    {"zinter", -3, COLLECTION_WALKS, {.more = 1}, combine_counted, SORTED_COMMON},
    {"zdiff", -3, COLLECTION_WALKS, {.more = 1}, combine_counted, SORTED_EXCEPT},
    {"zunionstore", -4, COLLECTION_BUILDS, {1, 1, 1, 2}, combine_counted, ENTRY_SORTED_SET},
    {"zinterstore", -4, COLLECTION_BUILDS, {1, 1, 1, 2}, combine_counted, SORTED_COMMON},
    {"zdiffstore", -4, COLLECTION_BUILDS, {1, 1, 1, 2}, combine_counted, SORTED_EXCEPT},
    {"zintercard", -3, COLLECTION_WALKS, {.more = 1}, combine_counted, SORTED_COMMON | TERM_COUNT},
    {0},
};
