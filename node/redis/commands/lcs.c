/* LCS: what two strings have in common. */
#include "common/alloc.h"
#include "common/units.h"
#include "node/redis/commands/tables.h"

/* Kept in the request's `flags`, with the shortest run to list in its `amount`. */
enum lcs_option {
    LCS_LENGTH = 1 << 0,
    LCS_PLACES = 1 << 1,
    LCS_RUN_LENGTHS = 1 << 2,
    LCS_NOT_INTEGER = 1 << 3, /* Redis looks at the keys before the options, so these show later */
    LCS_SYNTAX = 1 << 4,
};

struct run {
    int64_t places[2];
    struct slice bytes;
};

static bool read_run(struct reader *runs, struct run *run)
{
    for (size_t i = 0; i < COUNT_OF(run->places); i++)
        run->places[i] = (int64_t)read_uint_max(runs, VALUE_BYTES_MAX);
    run->bytes = read_bytes(runs);
    return !runs->failed;
}

static void reply_subsequence(struct buffer *out, struct slice packed)
{
    struct buffer text = {0};
    char *end = buffer_reserve(&text, packed.length) + packed.length;
    char *start = end;
    struct run run;
    for (struct reader runs = reader_of(packed); read_run(&runs, &run);)
        start = memcpy(start - run.bytes.length, run.bytes.data, run.bytes.length);
    reply_bulk(out, (struct slice){start, (size_t)(end - start)});
    buffer_free(&text);
}

static void reply_runs(struct buffer *out, const struct request *request, struct slice packed)
{
    struct buffer listed = {0};
    size_t count = 0;
    struct run run;
    for (struct reader runs = reader_of(packed); read_run(&runs, &run);) {
        int64_t length = (int64_t)run.bytes.length;
        if (length < request->amount)
            continue;
        count++;
        reply_array(&listed, request->flags & LCS_RUN_LENGTHS ? 3 : 2);
        for (size_t i = 0; i < COUNT_OF(run.places); i++) {
            reply_array(&listed, 2);
            reply_integer(&listed, run.places[i]);
            reply_integer(&listed, run.places[i] + length - 1);
        }
        if (request->flags & LCS_RUN_LENGTHS)
            reply_integer(&listed, length);
    }
    reply_array(out, count);
    buffer_add(out, buffer_slice(&listed));
    buffer_free(&listed);
}

/* Writes the error, if there is one. */
static bool refuse(struct buffer *out, uint32_t options, unsigned status)
{
    if (status == STATUS_WRONG_TYPE)
        reply_error(out, "ERR The specified keys must contain string values");
    else if (status_is_failure(status) || (options & LCS_NOT_INTEGER))
        reply_failure(out, status_is_failure(status) ? status : STATUS_NOT_INTEGER);
    else if (options & LCS_SYNTAX)
        reply_error(out, "ERR syntax error");
    else if ((options & LCS_LENGTH) && (options & LCS_PLACES))
        reply_error(out, "ERR If you want both the length and indexes, please just use IDX.");
    else if (status == STATUS_UNMET)
        reply_error(
            out,
            "ERR the strings are too long for LCS: the product of their lengths must be under %d",
            SUBSEQUENCE_CELLS_MAX);
    else
        return false;
    return true;
}

static void render_lcs(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    struct buffer *out = &pipeline->output;
    uint32_t options = step->op.request.flags;
    if (refuse(out, options, result->status))
        return;
    if (options & LCS_LENGTH) {
        reply_integer(out, result->number);
    } else if (options & LCS_PLACES) {
        reply_map(out, redis_session_of(pipeline)->resp, 2);
        reply_text(out, "matches");
        reply_runs(out, &step->op.request, result->value);
        reply_integer_field(out, "len", result->number);
    } else {
        reply_subsequence(out, result->value);
    }
}

static void lcs(struct redis_session *session)
{
    if (!session_runs_plainly(session))
        return;
    struct request *request =
        &session_add(session, OP_SUBSEQUENCE, session->words[1], render_lcs)->op.request;
    request->value = session->words[2];
    for (size_t i = 3; i < session->count && request->flags < LCS_NOT_INTEGER; i++) {
        struct slice word = session->words[i];
        if (slice_is_word(word, "len"))
            request->flags |= LCS_LENGTH;
        else if (slice_is_word(word, "idx"))
            request->flags |= LCS_PLACES;
        else if (slice_is_word(word, "withmatchlen"))
            request->flags |= LCS_RUN_LENGTHS;
        else if (!slice_is_word(word, "minmatchlen") || ++i == session->count)
            request->flags |= LCS_SYNTAX;
        else if (!parse_integer(session->words[i], &request->amount))
            request->flags |= LCS_NOT_INTEGER;
    }
}

const struct command lcs_commands[] = {
    {"lcs", -3, COMMAND_READONLY | COMMAND_RECENT, {1, 2, 1}, lcs},
    {0},
};
