#include "node/redis/scan.h"

#include "common/glob.h"
#include "common/units.h"

const char *type_name(unsigned type)
{
    return type == ENTRY_STRING ? "string" : type == ENTRY_HASH ? "hash" : "none";
}

/* A type that no key has, for any other name. */
static uint32_t type_named(struct slice name)
{
    uint32_t type = ENTRY_STRING;
    while (type <= ENTRY_TYPE_LAST && !slice_is_word(name, type_name(type)))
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

static void render_page(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    struct buffer *out = &pipeline->output;
    char cursor[INTEGER_TEXT_MAX];
    if (reply_failure(out, result->status))
        return;
    reply_array(out, 2);
    reply_bulk(out, (struct slice){cursor, format_unsigned(cursor, result->version)});
    reply_array(out, (size_t)result->number * (step->op.request.code == OP_HASH_LIST ? 2 : 1));
    reply_packed(out, result->value);
}

static bool read_options(struct redis_session *session, size_t first, struct request *terms)
{
    for (size_t i = first; i < session->count; i += 2) {
        struct slice word = session->words[i];
        bool is_sound = i + 1 < session->count;
        if (is_sound && slice_is_word(word, "count")) {
            if (!session_read_integer(session, session->words[i + 1], &terms->amount))
                return false;
            is_sound = terms->amount >= 1;
        } else if (is_sound && slice_is_word(word, "match")) {
            terms->value = session->words[i + 1];
        } else if (is_sound && slice_is_word(word, "type") && terms->code == OP_SCAN) {
            terms->flags = type_named(session->words[i + 1]);
        } else {
            is_sound = false;
        }
        if (!is_sound) {
            session_syntax_error(session);
            return false;
        }
    }
    return scan_check_pattern(session, terms->value);
}

void scan_add(struct redis_session *session, enum op_code code, struct slice key, size_t first)
{
    struct request terms = {
        .code = (uint8_t)code, .options = OPTION_PAGE, .amount = 10, .value = slice_of("*")};
    if (!parse_unsigned(session->words[first], &terms.version)) {
        reply_error(session_reply(session), "ERR invalid cursor");
        return;
    }
    if (!read_options(session, first + 1, &terms))
        return;
    struct request *request = &session_add(session, code, key, render_page)->op.request;
    terms.key = request->key;
    terms.options |= session_scope(session);
    *request = terms;
}
