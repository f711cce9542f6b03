/* Commands on hashes. */
#include <math.h>

#include "common/units.h"
#include "node/redis/commands/scan.h"
#include "node/redis/commands/tables.h"

static struct step *add(struct redis_session *session, enum op_code code, step_renderer *render)
{
    struct step *step = session_add(session, code, session->words[1], render);
    session_pack_words(session, step, 2);
    return step;
}

/* The variant says whether it is HMSET. */
static void hset(struct redis_session *session)
{
    if (session->count % 2 != 0)
        session_arity_error(session);
    else
        add(session, OP_HASH_SET, session->command->variant ? render_ok : render_number);
}

static void hsetnx(struct redis_session *session)
{
    add(session, OP_HASH_SET, render_number)->op.request.options = OPTION_IF_ABSENT;
}

static void hget(struct redis_session *session)
{
    add(session, OP_HASH_GET, render_optionals)->argument = session->command->variant;
}

/* The variant is the operation. */
static void count_fields(struct redis_session *session)
{
    add(session, (enum op_code)session->command->variant, render_number);
}

static void hexists(struct redis_session *session)
{
    add(session, OP_HASH_MEASURE, render_found);
}

static void render_list(struct pipeline *pipeline, const struct step *step,
                        const struct result *result)
{
    if (reply_failure(&pipeline->output, result->status))
        return;
    if (step->op.request.options & (OPTION_NO_FIELDS | OPTION_NO_VALUES))
        reply_array(&pipeline->output, (size_t)result->number);
    else
        reply_map(&pipeline->output, redis_session_of(pipeline)->resp, (size_t)result->number);
    reply_packed(&pipeline->output, result->value);
}

/* The variant is what to leave out. */
static void list(struct redis_session *session)
{
    add(session, OP_HASH_LIST, render_list)->op.request.options =
        (uint32_t)session->command->variant;
}

static void hscan(struct redis_session *session)
{
    scan_add(session, OP_HASH_LIST, session->words[1], 2);
}

static void render_one_field(struct pipeline *pipeline, const struct step *step,
                             const struct result *result)
{
    if (result->status == STATUS_OK)
        reply_packed(&pipeline->output, result->value);
    else
        render_value(pipeline, step, result);
}

/* A map cannot hold a field twice, so RESP3 has an array for each pair. */
static void render_pairs(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    struct buffer *out = &pipeline->output;
    if (redis_session_of(pipeline)->resp == RESP2 || status_is_failure(result->status)) {
        render_list(pipeline, step, result);
        return;
    }
    reply_array(out, (size_t)result->number);
    for (struct reader reader = reader_of(result->value); reader_more(&reader);) {
        reply_array(out, 2);
        reply_bulk(out, read_bytes(&reader));
        reply_bulk(out, read_bytes(&reader));
    }
}

static void hrandfield(struct redis_session *session)
{
    int64_t amount = 1;
    bool has_values = session->count == 4;
    if (session->count > 2 && !scan_read_sample_size(session, "withvalues", &amount))
        return;
    step_renderer *render = has_values            ? render_pairs
                            : session->count == 3 ? render_list
                                                  : render_one_field;
    struct request *request =
        &session_add(session, OP_HASH_LIST, session->words[1], render)->op.request;
    request->options = OPTION_SAMPLE | (has_values ? 0 : OPTION_NO_VALUES);
    request->amount = amount;
}

static void render_sum(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    if (result->status == STATUS_NOT_INTEGER)
        reply_error(&pipeline->output, "ERR hash value is not an integer");
    else if (result->status == STATUS_NOT_FLOAT)
        reply_error(&pipeline->output, "ERR hash value is not a float");
    else
        (step->op.request.code == OP_HASH_INCREMENT ? render_number : render_value)(pipeline, step,
                                                                                    result);
}

static void hincrby(struct redis_session *session)
{
    int64_t amount;
    if (session_read_integer(session, session->words[3], &amount))
        add(session, OP_HASH_INCREMENT, render_sum)->op.request.amount = amount;
}

static void hincrbyfloat(struct redis_session *session)
{
    long double amount;
    if (!parse_float(session->words[3], &amount))
        reply_failure(session_reply(session), STATUS_NOT_FLOAT);
    else if (isinf(amount))
        reply_error(session_reply(session), "ERR value is NaN or Infinity");
    else
        add(session, OP_HASH_INCREMENT_FLOAT, render_sum);
}

const struct command hash_commands[] = {
    {"hset", -4, COMMAND_STORES, ONE_KEY, hset, false},
    {"hmset", -4, COMMAND_STORES, ONE_KEY, hset, true},
    {"hsetnx", 4, COMMAND_STORES, ONE_KEY, hsetnx},
    {"hget", 3, COMMAND_READS, ONE_KEY, hget, false},
    {"hmget", -3, COMMAND_READS, ONE_KEY, hget, true},
    {"hdel", -3, COMMAND_CHANGES, ONE_KEY, count_fields, OP_HASH_DELETE},
    {"hlen", 2, COMMAND_READS, ONE_KEY, count_fields, OP_HASH_MEASURE},
    {"hstrlen", 3, COMMAND_READS, ONE_KEY, count_fields, OP_HASH_MEASURE},
    {"hexists", 3, COMMAND_READS, ONE_KEY, hexists},
    {"hgetall", 2, COMMAND_READONLY, ONE_KEY, list},
    {"hkeys", 2, COMMAND_READONLY, ONE_KEY, list, OPTION_NO_VALUES},
    {"hvals", 2, COMMAND_READONLY, ONE_KEY, list, OPTION_NO_FIELDS},
    {"hscan", -3, COMMAND_READONLY, ONE_KEY, hscan},
    {"hrandfield", -2, COMMAND_READONLY, ONE_KEY, hrandfield},
    {"hincrby", 4, COMMAND_STORES, ONE_KEY, hincrby},
    {"hincrbyfloat", 4, COMMAND_STORES, ONE_KEY, hincrbyfloat},
    {0},
};
