/* Commands on the bits of strings. */
#include "node/ops/bits.h"

#include "common/units.h"
#include "node/redis/commands/tables.h"

/* "#N" is the Nth field of `width` bits, where that is not 0. Replies when it returns false. */
static bool read_offset(struct redis_session *session, struct slice word, unsigned width,
                        uint64_t *offset)
{
    bool is_index = width > 0 && word.length > 0 && word.data[0] == '#';
    int64_t number;
    if (parse_integer(slice_from(word, is_index), &number) && number >= 0 &&
        (uint64_t)number <= BIT_OFFSET_MAX / (is_index ? width : 1)) {
        *offset = (uint64_t)number * (is_index ? width : 1);
        return true;
    }
    reply_error(session_reply(session), "ERR bit offset is not an integer or out of range");
    return false;
}

/* `argument` is how many fields there are, or -1 for a lone bit. */
static void render_fields(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    struct buffer *out = &pipeline->output;
    struct reader numbers = reader_of(result->value);
    if (reply_growth_failure(out, result->status))
        return;
    if (step->argument >= 0)
        reply_array(out, (size_t)step->argument);
    for (int64_t left = step->argument >= 0 ? step->argument : 1; left > 0; left--) {
        if (read_uint(&numbers) != 0)
            reply_integer(out, read_int(&numbers));
        else
            reply_null(out, redis_session_of(pipeline)->resp);
    }
}

/* Takes over `fields`. */
static void add_fields(struct redis_session *session, bool changes, struct buffer *fields,
                       int64_t count)
{
    struct step *step = session_add(session, changes ? OP_BITS_CHANGE : OP_BITS_GET,
                                    session->words[1], render_fields);
    buffer_add(&step->arguments, buffer_slice(fields));
    step->op.request.value = buffer_slice(&step->arguments);
    step->argument = count;
    buffer_free(fields);
}

/* The variant is the action. */
static void one_bit(struct redis_session *session)
{
    struct bit_field field = {.action = (enum bit_action)session->command->variant, .width = 1};
    struct buffer fields = {0};
    if (!read_offset(session, session->words[2], 0, &field.offset))
        return;
    if (field.action == BITS_SET &&
        (!parse_integer(session->words[3], &field.operand) || (uint64_t)field.operand > 1)) {
        reply_error(session_reply(session), "ERR bit is not an integer or out of range");
        return;
    }
    bit_field_pack(&fields, &field);
    add_fields(session, field.action == BITS_SET, &fields, -1);
}

static bool read_type(struct redis_session *session, struct slice word, struct bit_field *field)
{
    int64_t width;
    field->is_signed = word.length > 0 && word.data[0] == 'i';
    if (word.length > 0 && (field->is_signed || word.data[0] == 'u') &&
        parse_integer(slice_from(word, 1), &width) && width >= 1 &&
        width <= (field->is_signed ? 64 : 63)) {
        field->width = (unsigned)width;
        return true;
    }
    reply_error(session_reply(session), "ERR Invalid bitfield type. Use something like i16 u8. "
                                        "Note that u64 is not supported but i64 is.");
    return false;
}

/* The word's place among the names, or their count if it is none of them. */
static unsigned place_among(struct slice word, const char *const *names)
{
    unsigned place = 0;
    while (names[place] != NULL && !slice_is_word(word, names[place]))
        place++;
    return place;
}

/* Reads the subcommand at word `at` into `field`, and returns how many words it has. Replies when
 * that is 0. */
static size_t read_subcommand(struct redis_session *session, size_t at, struct bit_field *field)
{
    static const char *const actions[] = {"get", "set", "incrby", "overflow", NULL};
    static const char *const overflows[] = {"wrap", "sat", "fail", NULL};
    static const size_t lengths[] = {3, 4, 4, 2, SIZE_MAX};
    const struct slice *words = session->words + at;
    unsigned action = place_among(words[0], actions);
    if (lengths[action] > session->count - at) {
        session_syntax_error(session);
        return 0;
    }
    if (action > BITS_ADD) {
        field->overflow = (enum bit_overflow)place_among(words[1], overflows);
        if (field->overflow <= OVERFLOW_FAIL)
            return lengths[action];
        reply_error(session_reply(session), "ERR Invalid OVERFLOW type specified");
        return 0;
    }
    field->action = (enum bit_action)action;
    bool is_read =
        read_type(session, words[1], field) &&
        read_offset(session, words[2], field->width, &field->offset) &&
        (action == BITS_READ || session_read_integer(session, words[3], &field->operand));
    return is_read ? lengths[action] : 0;
}

static void bitfield(struct redis_session *session)
{
    struct bit_field field = {0};
    struct buffer fields = {0};
    int64_t count = 0;
    bool changes = false;
    size_t used = 1;
    for (size_t at = 2; at < session->count && used > 0; at += used) {
        field.width = 0;
        used = read_subcommand(session, at, &field);
        if (field.width == 0)
            continue;
        bit_field_pack(&fields, &field);
        changes |= field.action != BITS_READ;
        count++;
    }
    if (used > 0 && changes && (session->command->flags & COMMAND_READONLY))
        reply_error(session_reply(session), "ERR BITFIELD_RO only supports the GET subcommand");
    else if (used > 0)
        add_fields(session, changes, &fields, count);
    buffer_free(&fields);
}

enum range_error {
    RANGE_READ,
    RANGE_NOT_INTEGER,
    RANGE_SYNTAX,
};

/* Redis looks at the key before the range, so a bad one, in `argument`, shows only if there is a
 * string. */
static void render_search(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    struct buffer *out = &pipeline->output;
    if (reply_failure(out, result->status))
        return;
    if (result->status == STATUS_MISS)
        reply_integer(out, step->op.request.flags & SEARCH_FOR_ONE ? -1 : 0);
    else if (step->argument == RANGE_NOT_INTEGER)
        reply_failure(out, STATUS_NOT_INTEGER);
    else if (step->argument == RANGE_SYNTAX)
        reply_error(out, "ERR syntax error");
    else
        reply_integer(out, result->number);
}

static bool read_unit(struct slice word, struct request *request)
{
    request->flags |= slice_is_word(word, "bit") ? SEARCH_IN_BITS : 0;
    return slice_is_word(word, "bit") || slice_is_word(word, "byte");
}

static enum range_error read_count_range(const struct slice *words, size_t count,
                                         struct request *request)
{
    int64_t last;
    if (count == 0)
        return RANGE_READ;
    if (count != 2 && count != 3)
        return RANGE_SYNTAX;
    if (!parse_integer(words[0], &request->amount) || !parse_integer(words[1], &last))
        return RANGE_NOT_INTEGER;
    request->version = (uint64_t)last;
    if (request->amount < 0 && request->amount > last) {
        request->amount = INT64_MAX;
        return RANGE_READ;
    }
    return count == 2 || read_unit(words[2], request) ? RANGE_READ : RANGE_SYNTAX;
}

static enum range_error read_find_range(const struct slice *words, size_t count,
                                        struct request *request)
{
    int64_t last = -1;
    if (count > 3)
        return RANGE_SYNTAX;
    if (count > 0 && !parse_integer(words[0], &request->amount))
        return RANGE_NOT_INTEGER;
    if (count > 2 && !read_unit(words[2], request))
        return RANGE_SYNTAX;
    if (count > 1 && !parse_integer(words[1], &last))
        return RANGE_NOT_INTEGER;
    request->flags |= count < 2 ? SEARCH_IS_OPEN : 0;
    request->version = (uint64_t)last;
    return RANGE_READ;
}

static struct step *add_search(struct redis_session *session, uint32_t flags)
{
    struct step *step = session_add(session, OP_BITS_SEARCH, session->words[1], render_search);
    step->op.request.flags = flags;
    step->op.request.version = (uint64_t)-1;
    return step;
}

static void bitcount(struct redis_session *session)
{
    struct step *step = add_search(session, 0);
    step->argument = read_count_range(session->words + 2, session->count - 2, &step->op.request);
}

static void bitpos(struct redis_session *session)
{
    int64_t bit;
    if (!session_read_integer(session, session->words[2], &bit))
        return;
    if ((uint64_t)bit > 1) {
        reply_error(session_reply(session), "ERR The bit argument must be 1 or 0.");
        return;
    }
    struct step *step = add_search(session, SEARCH_FINDS | (bit ? SEARCH_FOR_ONE : 0));
    step->argument = read_find_range(session->words + 3, session->count - 3, &step->op.request);
}

static void bitop(struct redis_session *session)
{
    static const char *const operators[] = {"and", "or", "xor", "not", NULL};
    unsigned how = place_among(session->words[1], operators);
    if (how > BITS_NOT) {
        session_syntax_error(session);
    } else if (how == BITS_NOT && session->count != 4) {
        reply_error(session_reply(session),
                    "ERR BITOP NOT must be called with a single source key.");
    } else if (session_runs_plainly(session)) {
        struct step *step = session_add(session, OP_BITS_COMBINE, session->words[2], render_number);
        step->op.request.flags = how;
        session_pack_words(session, step, 3);
    }
}

const struct command bit_commands[] = {
    {"getbit", 3, COMMAND_READS | COMMAND_RECENT, ONE_KEY, one_bit, BITS_READ},
    {"setbit", 4, COMMAND_WRITE | COMMAND_DENYOOM | COMMAND_RECENT, ONE_KEY, one_bit, BITS_SET},
    {"bitfield", -2, COMMAND_WRITE | COMMAND_DENYOOM | COMMAND_RECENT, ONE_KEY, bitfield},
    {"bitfield_ro", -2, COMMAND_READS | COMMAND_RECENT, ONE_KEY, bitfield},
    {"bitcount", -2, COMMAND_READONLY | COMMAND_RECENT, ONE_KEY, bitcount},
    {"bitpos", -3, COMMAND_READONLY | COMMAND_RECENT, ONE_KEY, bitpos},
    {"bitop", -4, COMMAND_WRITE | COMMAND_DENYOOM | COMMAND_RECENT, {2, -1, 1}, bitop},
    {0},
};
