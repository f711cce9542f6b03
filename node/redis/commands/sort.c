/* SORT and SORT_RO. */
#include "common/alloc.h"
#include "node/redis/commands/collections.h"

struct sorting {
    uint32_t terms;
    int64_t skipped;
    int64_t taken;
    struct slice pattern;
    struct buffer patterns; /* of GET, packed */
    const struct slice *destination;
};

/* Returns how many words it took, or 0 once it has replied. */
static size_t read_option(struct redis_session *session, size_t i, struct sorting *self)
{
    const struct slice *words = session->words + i;
    size_t left = session->count - i - 1;
    if (slice_is_word(words[0], "asc") || slice_is_word(words[0], "desc")) {
        self->terms &= ~(uint32_t)TERM_REVERSE;
        self->terms |= slice_is_word(words[0], "desc") ? TERM_REVERSE : 0;
        return 1;
    }
    if (slice_is_word(words[0], "alpha")) {
        self->terms |= TERM_BY_BYTES;
        return 1;
    }
    if (left >= 2 && slice_is_word(words[0], "limit"))
        return session_read_integer(session, words[1], &self->skipped) &&
                       session_read_integer(session, words[2], &self->taken)
                   ? 3
                   : 0;
    if (left > 0 && slice_is_word(words[0], "by")) {
        self->pattern = words[1];
        self->terms |= memchr(words[1].data, '*', words[1].length) == NULL ? TERM_UNSORTED : 0;
    } else if (left > 0 && slice_is_word(words[0], "get")) {
        pack_bytes(&self->patterns, words[1]);
    } else if (left > 0 && (session->command->flags & COMMAND_WRITE) &&
               slice_is_word(words[0], "store")) {
        self->destination = &words[1];
    } else {
        session_syntax_error(session);
        return 0;
    }
    return 2;
}

static void render_sorted(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    if (result->status == STATUS_NOT_FLOAT)
        reply_error(&pipeline->output, "ERR One or more scores can't be converted into double");
    else
        (step->op.request.code == OP_SORT ? render_optionals : render_number)(pipeline, step,
                                                                              result);
}

static void add_sorting(struct redis_session *session, const struct sorting *self)
{
    struct step *step = self->destination != NULL
                            ? session_add(session, OP_SORT_STORE, *self->destination, render_sorted)
                            : session_add(session, OP_SORT, session->words[1], render_sorted);
    step->argument = true;
    pack_bytes(&step->arguments, session->words[1]);
    pack_int(&step->arguments, MAX(self->skipped, 0));
    pack_int(&step->arguments, self->taken);
    pack_bytes(&step->arguments, self->pattern);
    buffer_add(&step->arguments, buffer_slice(&self->patterns));
    step_seal(step)->flags = self->terms;
}

static void sort(struct redis_session *session)
{
    struct sorting self = {ENTRY_LIST, .taken = -1};
    size_t taken = 1;
    for (size_t i = 2; i < session->count && taken > 0; i += taken)
        taken = read_option(session, i, &self);
    if (taken > 0 && session_runs_plainly(session))
        add_sorting(session, &self);
    buffer_free(&self.patterns);
}

const struct command sort_commands[] = {
    {"sort", -2, COLLECTION_BUILDS, {1, 1, 1, KEYS_OF_SORT}, sort},
    {"sort_ro", -2, COLLECTION_WALKS, {1, 1, 1, KEYS_OF_SORT}, sort},
    {0},
};
