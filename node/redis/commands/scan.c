#include "node/redis/commands/scan.h"

#include <inttypes.h>
#include <math.h>

#include "common/elements.h"
#include "common/glob.h"
#include "common/units.h"
#include "node/redis/session/command.h"

/* A type that no key has, for any other name. */
static uint32_t type_named(struct slice name)
{
    uint32_t type = ENTRY_STRING;
    while (type <= ENTRY_TYPE_LAST && !slice_is_word(name, entry_type_name(type)))
        type++;
    return type;
}

bool scan_check_pattern(struct redis_session *session, struct slice pattern)
{
    if (pattern.length > PATTERN_BYTES_MAX)
        reply_error(session_reply(session), "ERR the pattern is longer than %d bytes",
                    PATTERN_BYTES_MAX);
    return pattern.length <= PATTERN_BYTES_MAX;
}

/* Of a small sorted set, Redis's ZSCAN spells out whole scores that it elsewhere abbreviates. */
static void reply_scanned_score(struct buffer *out, double score, bool is_small)
{
    char text[INTEGER_TEXT_MAX];
    if (is_small && fabs(score) <= 0x1p62 && score == (double)(int64_t)score)
        reply_bulk(out, (struct slice){text, format_integer(text, (int64_t)score)});
    else
        reply_score(out, RESP2, score);
}

static void render_page(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    struct buffer *out = &pipeline->output;
    char cursor[INTEGER_TEXT_MAX];
    if (reply_failure(out, result->status))
        return;
    reply_array(out, 2);
    reply_bulk(out, (struct slice){cursor, format_unsigned(cursor, result->version)});
    const struct request *request = &step->op.request;
    bool has_scores = request->code == OP_PAGE && (request->flags & TERM_SCORES);
    reply_array(out,
                (size_t)result->number * (has_scores || request->code == OP_HASH_LIST ? 2 : 1));
    for (struct reader reader = reader_of(result->value); reader_more(&reader);) {
        reply_bulk(out, read_bytes(&reader));
        if (has_scores)
            reply_scanned_score(out, read_score(&reader), result->flags);
    }
}

enum option_error {
    OPTIONS_READ,
    OPTIONS_NOT_INTEGER,
    OPTIONS_UNKNOWN,
};

static enum option_error read_options(const struct redis_session *session, size_t first,
                                      struct request *terms)
{
    for (size_t i = first; i < session->count; i += 2) {
        struct slice word = session->words[i];
        if (i + 1 == session->count)
            return OPTIONS_UNKNOWN;
        if (slice_is_word(word, "count")) {
            if (!parse_integer(session->words[i + 1], &terms->amount))
                return OPTIONS_NOT_INTEGER;
            if (terms->amount < 1)
                return OPTIONS_UNKNOWN;
        } else if (slice_is_word(word, "match")) {
            terms->value = session->words[i + 1];
        } else if (slice_is_word(word, "type") && terms->code == OP_SCAN) {
            terms->flags = type_named(session->words[i + 1]);
        } else {
            return OPTIONS_UNKNOWN;
        }
    }
    return OPTIONS_READ;
}

static void refuse_options(struct buffer *out, enum option_error error)
{
    if (error == OPTIONS_NOT_INTEGER)
        reply_failure(out, STATUS_NOT_INTEGER);
    else
        reply_error(out, "ERR syntax error");
}

/* Redis looks at the key before the options, so a bad one shows only if the key is there. */
static void render_bad_options(struct pipeline *pipeline, const struct step *step,
                               const struct result *result)
{
    if (result->status == STATUS_OK)
        refuse_options(&pipeline->output, (enum option_error)step->argument);
    else
        render_page(pipeline, step, result);
}

void scan_add(struct redis_session *session, enum op_code code, struct slice key, size_t first)
{
    struct request terms = {
        .code = (uint8_t)code, .options = OPTION_PAGE, .amount = 10, .value = slice_of("*")};
    terms.flags = (uint32_t)session->command->variant;
    if (!parse_unsigned(session->words[first], &terms.version)) {
        reply_error(session_reply(session), "ERR invalid cursor");
        return;
    }
    enum option_error error = read_options(session, first + 1, &terms);
    if (error != OPTIONS_READ && code == OP_SCAN) {
        refuse_options(session_reply(session), error);
    } else if (error != OPTIONS_READ) {
        struct step *step = session_add(session, code == OP_PAGE ? OP_SPAN : OP_HASH_MEASURE, key,
                                        render_bad_options);
        step->argument = error;
        step->op.request.flags = terms.flags | TERM_COUNT;
    } else if (scan_check_pattern(session, terms.value)) {
        struct request *request = &session_add(session, code, key, render_page)->op.request;
        terms.key = request->key;
        terms.options |= session_scope(session);
        *request = terms;
    }
}

bool scan_read_sample_size(struct redis_session *session, const char *with_word, int64_t *amount)
{
    bool has_values = session->count == 4;
    if (!session_read_integer(session, session->words[2], amount))
        return false;
    if (*amount == INT64_MIN)
        reply_error(session_reply(session),
                    "ERR value is out of range, value must between %" PRId64 " and %" PRId64,
                    -INT64_MAX, INT64_MAX);
    else if (session->count > 4 || (has_values && !slice_is_word(session->words[3], with_word)))
        session_syntax_error(session);
    else if (has_values && imaxabs(*amount) > INT64_MAX / 2)
        reply_error(session_reply(session), "ERR value is out of range");
    else
        return true;
    return false;
}
