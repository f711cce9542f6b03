/* The meta commands. A step keeps its command's flags as text, after any packed terms, since the
 * reply follows their order; `argument` is where they start. */
#include <openssl/evp.h>

#include "common/alloc.h"
#include "common/units.h"
#include "node/memcached/line.h"

enum {
    FLAGGED_WORDS_MAX = 19,
    OPAQUE_BYTES_MAX = 32,
    ENCODED_KEY_BYTES_MAX = (MEMCACHED_KEY_BYTES_MAX + 2) / 3 * 4,
};

#define KNOWN_FLAGS "bcfhklqstuvCDFIJLMNOPRT"
#define BAD_TOKEN "CLIENT_ERROR bad token in command line format"
#define BAD_FLAG "CLIENT_ERROR invalid or duplicate flag"

struct meta {
    struct slice key;
    struct slice flags;
    bool has[128];
    int64_t ttl_ms;      /* T */
    int64_t create_ms;   /* N, or a T after it */
    uint64_t recache_ms; /* R */
    uint64_t token;      /* C */
    uint64_t item_flags; /* F */
    uint64_t initial;    /* J */
    uint64_t amount;     /* D */
    char mode;           /* M */
};

/* In place: the key is shorter than its encoding, and this is the last use of the line. */
static bool decode_key(struct slice *key)
{
    unsigned char decoded[MEMCACHED_KEY_BYTES_MAX];
    int length = key->length % 4 == 0
                     ? EVP_DecodeBlock(decoded, (const unsigned char *)key->data, (int)key->length)
                     : -1;
    if (length <= 0)
        return false;
    length -= (key->data[key->length - 1] == '=') + (key->data[key->length - 2] == '=');
    key->length = (size_t)length;
    memcpy((char *)key->data, decoded, key->length);
    return true;
}

/* Flags act in their order, so after a T it is the new time to live that is judged. */
static bool read_recache(struct meta *meta, struct slice token)
{
    int64_t limit_ms;
    if (!word_to_ttl(token, &limit_ms))
        return false;
    if (!meta->has['T'])
        meta->recache_ms = (uint64_t)MAX(limit_ms, 0);
    else if (meta->ttl_ms != 0 && meta->ttl_ms < limit_ms)
        meta->recache_ms = RECACHE_ALWAYS;
    return true;
}

static const char *read_token(struct meta *meta, char flag, struct slice token)
{
    switch (flag) {
    case 'T':
        if (!word_to_ttl(token, &meta->ttl_ms))
            return BAD_TOKEN;
        meta->create_ms = meta->ttl_ms;
        return NULL;
    case 'N':
        return word_to_ttl(token, &meta->create_ms) ? NULL : BAD_TOKEN;
    case 'R':
        return read_recache(meta, token) ? NULL : BAD_TOKEN;
    case 'C':
        return word_to_unsigned(token, UINT64_MAX, &meta->token) ? NULL : BAD_TOKEN;
    case 'F':
        return word_to_unsigned(token, UINT32_MAX, &meta->item_flags) ? NULL : BAD_FORMAT;
    case 'J':
        return word_to_unsigned(token, UINT64_MAX, &meta->initial)
                   ? NULL
                   : "CLIENT_ERROR invalid numeric initial value";
    case 'D':
        return word_to_unsigned(token, UINT64_MAX, &meta->amount)
                   ? NULL
                   : "CLIENT_ERROR invalid numeric delta value";
    case 'M':
        meta->mode = (char)(token.length == 1 ? token.data[0] : 0);
        return token.length == 1 ? NULL : "CLIENT_ERROR incorrect length for M token";
    case 'O':
        return token.length < OPAQUE_BYTES_MAX ? NULL : "CLIENT_ERROR opaque token too long";
    default:
        return NULL;
    }
}

/* Returns NULL, or the error. `any_error`, if given, stands for those about a flag. */
static const char *read_meta(const struct line *line, size_t first, const char *any_error,
                             struct meta *meta)
{
    *meta = (struct meta){.key = line->words[1], .flags = line_rest(line, first), .amount = 1};
    if (meta->key.length > MEMCACHED_KEY_BYTES_MAX)
        return BAD_FORMAT;
    if (line->count > FLAGGED_WORDS_MAX)
        return "CLIENT_ERROR options flags are too long";
    for (size_t i = first; i < line->count; i++) {
        char flag = line->words[i].data[0];
        const char *error = "CLIENT_ERROR invalid flag";
        if (flag != '\0' && strchr(KNOWN_FLAGS, flag) != NULL) {
            error = meta->has[(size_t)flag] ? "CLIENT_ERROR duplicate flag"
                                            : read_token(meta, flag, slice_from(line->words[i], 1));
            meta->has[(size_t)flag] = true;
        }
        if (error != NULL)
            return any_error != NULL && flag != 'O' ? any_error : error;
    }
    return NULL;
}

static const char *read_key(struct meta *meta, const char *any_error)
{
    if (!meta->has['b'] || decode_key(&meta->key))
        return NULL;
    return any_error != NULL ? any_error : "CLIENT_ERROR error decoding key";
}

static const char *read_all(const struct line *line, const char *any_error, struct meta *meta)
{
    const char *error = read_meta(line, 2, any_error, meta);
    return error != NULL ? error : read_key(meta, any_error);
}

/* Call last, once the request's value is in place. */
static enum parse_outcome keep_flags(struct step *step, const struct meta *meta)
{
    size_t terms = buffer_length(&step->arguments);
    step->argument = (int64_t)terms;
    buffer_add(&step->arguments, meta->flags);
    if (terms > 0)
        step->op.request.value.data = buffer_slice(&step->arguments).data;
    return PARSE_PROGRESS;
}

static struct slice flags_of(const struct step *step)
{
    return slice_from(buffer_slice(&step->arguments), (size_t)step->argument);
}

static bool has_flag(const struct step *step, char flag)
{
    for (struct slice flags = flags_of(step), word; (word = take_word(&flags)).length > 0;) {
        if (word.data[0] == flag)
            return true;
    }
    return false;
}

static void write_key(struct buffer *out, const struct step *step)
{
    struct slice key = step->op.request.key.bytes;
    if (!has_flag(step, 'b')) {
        buffer_add(out, key);
        return;
    }
    unsigned char *room = (unsigned char *)buffer_reserve(out, ENCODED_KEY_BYTES_MAX + 1);
    buffer_commit(out,
                  (size_t)EVP_EncodeBlock(room, (const unsigned char *)key.data, (int)key.length));
}

static void write_ttl(struct buffer *out, const char *prefix, int64_t ttl_ms)
{
    if (ttl_ms == 0)
        buffer_printf(out, "%s-1", prefix);
    else
        write_number(out, prefix, (uint64_t)(MAX(ttl_ms, 0) + 999) / 1000);
}

/* Answers the flags among `answered`, in their order. "t" shows the T and N that came before it. */
static void write_flags(struct buffer *out, const struct step *step, const struct result *result,
                        const char *answered)
{
    int64_t ttl_ms = result->ttl_ms;
    for (struct slice flags = flags_of(step), word; (word = take_word(&flags)).length > 0;) {
        char flag = word.data[0];
        const char prefix[] = {' ', flag, '\0'};
        if (flag == 'T' || (flag == 'N' && (result->meta & META_CREATED)))
            word_to_ttl(slice_from(word, 1), &ttl_ms);
        if (strchr(answered, flag) == NULL)
            continue;
        if (flag == 't') {
            write_ttl(out, prefix, ttl_ms);
        } else if (flag == 'k') {
            buffer_add_text(out, prefix);
            write_key(out, step);
            buffer_add_text(out, has_flag(step, 'b') ? " b" : "");
        } else if (flag == 'O') {
            buffer_add_text(out, " ");
            buffer_add(out, word);
        } else {
            write_number(out, prefix,
                         flag == 'c'   ? (result->status == STATUS_OK ? result->version : 0)
                         : flag == 'f' ? result->flags
                         : flag == 'h' ? (result->meta & META_FETCHED) != 0
                         : flag == 'l' ? result->idle_s
                                       : (uint64_t)result->number);
        }
    }
}

/* A reply with no value. `is_usual` says whether "q" suppresses it. */
static void write_code(struct pipeline *pipeline, const struct step *step,
                       const struct result *result, const char *code, const char *answered,
                       bool is_usual)
{
    if (write_failure(&pipeline->output, result) || (is_usual && has_flag(step, 'q')))
        return;
    buffer_add_text(&pipeline->output, code);
    write_flags(&pipeline->output, step, result, answered);
    write_line(&pipeline->output, "");
}

static void write_hit(struct buffer *out, const struct step *step, const struct result *result,
                      struct slice value, const char *answered)
{
    bool has_value = has_flag(step, 'v');
    if (has_value)
        write_number(out, "VA ", value.length);
    else
        buffer_add_text(out, "HD");
    write_flags(out, step, result, answered);
    buffer_add_text(out, result->meta & META_WON ? " Z" : "");
    buffer_add_text(out, result->meta & META_STALE ? " X" : "");
    write_line(out, result->meta & META_WINNER ? " W" : "");
    if (has_value) {
        buffer_add(out, value);
        write_line(out, "");
    }
}

static void render_get(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    if (result->status == STATUS_OK)
        write_hit(&pipeline->output, step, result, result->value, "cfhklOst");
    else
        write_code(pipeline, step, result, "EN", "kO", true);
}

static uint32_t option_if(const struct meta *meta, char flag, uint32_t option)
{
    return meta->has[(size_t)flag] ? option : 0;
}

/* With T and C applied, as every command but "ms" takes them. */
static struct step *add(struct line *line, const struct meta *meta, enum op_code code,
                        step_renderer *render, uint32_t options)
{
    struct step *step = memcached_add(line->session, code, meta->key, render, 0);
    step->op.request.options = options | option_if(meta, 'T', OPTION_RENEW);
    step->op.request.version = meta->token;
    memcached_set_ttl(&step->op.request, meta->ttl_ms);
    return step;
}

enum parse_outcome meta_get(struct line *line)
{
    struct meta meta;
    const char *error = read_all(line, NULL, &meta);
    if (error != NULL)
        return line_reply(line, error);
    struct step *step = add(
        line, &meta, OP_RETRIEVE, render_get,
        OPTION_CLAIM | option_if(&meta, 'v', OPTION_FETCH) | option_if(&meta, 'u', OPTION_UNSEEN) |
            option_if(&meta, 'N', OPTION_CREATE) | option_if(&meta, 'R', OPTION_RECACHE));
    /* A read of a long value is repeated for room, and would then report a later command's read. A
     * write keeps its place. */
    if (meta.has['v'] && (meta.has['h'] || meta.has['l'] || meta.has['R']))
        step->op.request.traits = TRAIT_WRITES | TRAIT_FETCHES;
    if (meta.has['N'] || meta.has['R'])
        memcached_set_terms(step, meta.create_ms, meta.recache_ms);
    return keep_flags(step, &meta);
}

static void render_set(struct pipeline *pipeline, const struct step *step,
                       const struct result *result)
{
    static const char *const codes[] = {"HD", "NS", "EX", "NF"};
    enum stored stored = memcached_stored(step, result);
    write_code(pipeline, step, result, codes[stored], "ckO", stored == STORED);
}

enum parse_outcome meta_set(struct line *line)
{
    static const char modes[] = {[STORE_SET] = 'S',
                                 [STORE_ADD] = 'E',
                                 [STORE_REPLACE] = 'R',
                                 [STORE_APPEND] = 'A',
                                 [STORE_PREPEND] = 'P'};
    struct meta meta;
    uint64_t length;
    if (line->count < 3 || !word_to_unsigned(line->words[2], INT32_MAX - 2, &length))
        return line_reply(line, BAD_FORMAT);
    const char *error = read_meta(line, 3, NULL, &meta);
    const char *mode = meta.has['M'] ? memchr(modes, meta.mode, sizeof modes) : modes;
    if (error == NULL && mode == NULL)
        error = "CLIENT_ERROR invalid mode for ms M token";
    if (error == NULL && line_awaits_value(line, length))
        return PARSE_STARVED;
    if (error != NULL || (error = read_key(&meta, NULL)) != NULL) {
        line->session->skip_bytes = length + 2;
        return line_reply(line, error);
    }

    struct storage storage = {(enum store_mode)(mode - modes),
                              meta.key,
                              .flags = (uint32_t)meta.item_flags,
                              meta.ttl_ms,
                              meta.has['C'],
                              meta.token};
    if (!line_take_value(line, length, &storage))
        return PARSE_PROGRESS;
    struct step *step = memcached_add_store(line->session, &storage, render_set, 0);
    if (step->op.request.options & OPTION_IF_TOKEN)
        step->op.request.options |= option_if(&meta, 'I', OPTION_INVALIDATE);
    return keep_flags(step, &meta);
}

static const char *refusal_code(const struct result *result)
{
    return result->status == STATUS_UNMET ? "EX" : "NF";
}

static void render_delete(struct pipeline *pipeline, const struct step *step,
                          const struct result *result)
{
    bool is_done = result->status == STATUS_OK;
    write_code(pipeline, step, result, is_done ? "HD" : refusal_code(result), "kO", is_done);
}

enum parse_outcome meta_delete(struct line *line)
{
    struct meta meta;
    const char *error = read_all(line, BAD_FLAG, &meta);
    if (error != NULL)
        return line_reply(line, error);
    uint32_t options =
        option_if(&meta, 'C', OPTION_IF_TOKEN) | option_if(&meta, 'I', OPTION_INVALIDATE);
    return keep_flags(add(line, &meta, OP_DELETE, render_delete, options), &meta);
}

static void render_arithmetic(struct pipeline *pipeline, const struct step *step,
                              const struct result *result)
{
    char digits[INTEGER_TEXT_MAX];
    if (result->status != STATUS_OK)
        write_code(pipeline, step, result, refusal_code(result), "kO", false);
    else if (!has_flag(step, 'q') || (result->meta & META_CREATED))
        write_hit(&pipeline->output, step, result,
                  (struct slice){digits, format_unsigned(digits, (uint64_t)result->number)},
                  "ckOt");
}

enum parse_outcome meta_arithmetic(struct line *line)
{
    struct meta meta;
    const char *error = read_all(line, BAD_FLAG, &meta);
    bool is_down = meta.mode == 'D' || meta.mode == '-';
    if (error == NULL && meta.has['M'] && !is_down && meta.mode != 'I' && meta.mode != '+')
        error = "CLIENT_ERROR invalid mode for ma M token";
    if (error != NULL)
        return line_reply(line, error);
    struct step *step = add(line, &meta, OP_ADJUST, render_arithmetic,
                            (is_down ? OPTION_DOWN : 0) | (meta.token != 0 ? OPTION_IF_TOKEN : 0) |
                                option_if(&meta, 'N', OPTION_CREATE));
    step->op.request.amount = (int64_t)meta.amount;
    memcached_set_terms(step, meta.create_ms, meta.initial);
    return keep_flags(step, &meta);
}

static void render_debug(struct pipeline *pipeline, const struct step *step,
                         const struct result *result)
{
    struct buffer *out = &pipeline->output;
    if (result->status != STATUS_OK) {
        write_code(pipeline, step, result, "EN", "", false);
        return;
    }
    buffer_add_text(out, "ME ");
    write_key(out, step);
    write_ttl(out, " exp=", result->ttl_ms);
    write_number(out, " la=", result->idle_s);
    write_number(out, " cas=", result->version);
    buffer_add_text(out, result->meta & META_FETCHED ? " fetch=yes" : " fetch=no");
    write_number(out, " cls=1 size=", step->op.request.key.bytes.length + (uint64_t)result->number);
    write_line(out, "");
}

enum parse_outcome meta_debug(struct line *line)
{
    if (line->count < 2 || line->words[1].length > MEMCACHED_KEY_BYTES_MAX)
        return line_reply(line, BAD_FORMAT);
    struct meta meta = {.key = line->words[1], .flags = line_rest(line, 2)};
    meta.has['b'] = line->count > 2 && line->words[2].data[0] == 'b';
    if (read_key(&meta, BAD_FORMAT) != NULL)
        return line_reply(line, BAD_FORMAT);
    return keep_flags(add(line, &meta, OP_RETRIEVE, render_debug, OPTION_UNSEEN), &meta);
}
