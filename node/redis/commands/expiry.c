/* Commands on when keys expire. */
#include "node/redis/commands/expiry.h"

#include "common/timing.h"
#include "common/units.h"
#include "node/redis/commands/tables.h"

unsigned expiry_form_of(struct slice word)
{
    if (word.length < 2 || (word.length != 2 && !slice_is_word(slice_from(word, 2), "at")))
        return EXPIRY_NONE;
    unsigned at = word.length > 2 ? EXPIRY_AT : 0;
    word.length = 2;
    return slice_is_word(word, "ex")   ? EXPIRY_SECONDS | at
           : slice_is_word(word, "px") ? EXPIRY_MILLISECONDS | at
                                       : EXPIRY_NONE;
}

enum expiry_error expiry_read(struct slice word, unsigned form, int64_t least,
                              struct request *terms)
{
    int64_t units;
    int64_t ms;
    if (!parse_integer(word, &units))
        return EXPIRY_NOT_INTEGER;
    if (units < least || __builtin_mul_overflow(units, form & EXPIRY_SECONDS ? 1000 : 1, &ms) ||
        (!(form & EXPIRY_AT) && ms > INT64_MAX / 2 && ms > INT64_MAX - (int64_t)wall_ms()))
        return EXPIRY_OUT_OF_RANGE;
    terms->options |= OPTION_EXPIRES;
    terms->traits |= form & EXPIRY_AT ? TRAIT_ABSOLUTE : 0;
    terms->expiry_ms = form & EXPIRY_AT ? deadline_shift(ms, -wall_lead_ms()) : ms;
    return EXPIRY_READ;
}

void expiry_refuse(struct buffer *out, enum expiry_error error, const char *command)
{
    if (error == EXPIRY_NOT_INTEGER)
        reply_failure(out, STATUS_NOT_INTEGER);
    else
        reply_error(out, "ERR invalid expire time in '%s' command", command);
}

static bool read_conditions(struct redis_session *session, uint32_t *options)
{
    static const struct {
        const char *word;
        uint32_t option;
    } conditions[] = {{"nx", OPTION_IF_LASTING},
                      {"xx", OPTION_IF_EXPIRING},
                      {"gt", OPTION_IF_LATER},
                      {"lt", OPTION_IF_SOONER},
                      {NULL, 0}};
    for (size_t i = 3; i < session->count; i++) {
        size_t k = 0;
        while (conditions[k].word != NULL && !slice_is_word(session->words[i], conditions[k].word))
            k++;
        if (conditions[k].word == NULL) {
            reply_error(session_reply(session), "ERR Unsupported option %.*s",
                        (int)session->words[i].length, session->words[i].data);
            return false;
        }
        *options |= conditions[k].option;
    }
    if ((*options & OPTION_IF_LASTING) && *options != OPTION_IF_LASTING)
        reply_error(session_reply(session),
                    "ERR NX and XX, GT or LT options at the same time are not compatible");
    else if ((*options & OPTION_IF_LATER) && (*options & OPTION_IF_SOONER))
        reply_error(session_reply(session),
                    "ERR GT and LT options at the same time are not compatible");
    else
        return true;
    return false;
}

static void expire(struct redis_session *session)
{
    struct request terms = {0};
    if (!read_conditions(session, &terms.options))
        return;
    enum expiry_error error =
        expiry_read(session->words[2], (unsigned)session->command->variant, INT64_MIN, &terms);
    if (error != EXPIRY_READ)
        expiry_refuse(session_reply(session), error, session->command->name);
    else
        expiry_apply(session_add(session, OP_EXPIRE, session->words[1], render_found), &terms);
}

static void persist(struct redis_session *session)
{
    session_add(session, OP_EXPIRE, session->words[1], render_found);
}

/* `argument` is the form. */
static void render_ttl(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    int64_t ms = result->ttl_ms + (step->argument & EXPIRY_AT ? wall_lead_ms() : 0);
    int64_t rounded = step->argument & EXPIRY_SECONDS ? (ms + 500) / 1000 : ms;
    if (!reply_failure(&pipeline->output, result->status))
        reply_integer(&pipeline->output, result->status == STATUS_MISS ? -2
                                         : result->ttl_ms == 0         ? -1
                                                                       : rounded);
}

static void ttl(struct redis_session *session)
{
    struct step *step = session_add(session, OP_INSPECT, session->words[1], render_ttl);
    step->argument = session->command->variant;
    step->op.request.traits = step->argument & EXPIRY_AT ? TRAIT_ABSOLUTE : 0;
}

const struct command expiry_commands[] = {
    {"expire", -3, COMMAND_CHANGES, ONE_KEY, expire, EXPIRY_SECONDS},
    {"pexpire", -3, COMMAND_CHANGES, ONE_KEY, expire, EXPIRY_MILLISECONDS},
    {"expireat", -3, COMMAND_CHANGES, ONE_KEY, expire, EXPIRY_SECONDS | EXPIRY_AT},
    {"pexpireat", -3, COMMAND_CHANGES, ONE_KEY, expire, EXPIRY_MILLISECONDS | EXPIRY_AT},
    {"persist", 2, COMMAND_CHANGES, ONE_KEY, persist},
    {"ttl", 2, COMMAND_READS, ONE_KEY, ttl, EXPIRY_SECONDS},
    {"pttl", 2, COMMAND_READS, ONE_KEY, ttl, EXPIRY_MILLISECONDS},
    {"expiretime", 2, COMMAND_READS, ONE_KEY, ttl, EXPIRY_SECONDS | EXPIRY_AT},
    {"pexpiretime", 2, COMMAND_READS, ONE_KEY, ttl, EXPIRY_MILLISECONDS | EXPIRY_AT},
    {0},
};
