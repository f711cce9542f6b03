/* cjson.decode(). It relies on the zero byte that ends every Lua string, and stops at the first. */
#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "common/alloc.h"
#include "node/redis/script/builder.h"
#include "node/redis/script/json.h"
#include "node/redis/script/libraries.h"

enum {
    SLOTS_PER_LEVEL = 4,
    UNIT_LENGTH = sizeof "\\u0000" - 1,
    HIGH_SURROGATES = 0xd800,
    LOW_SURROGATES = 0xdc00,
    SURROGATE_COUNT = 0x400,
    FIRST_PAIRED = 0x10000,
};

/* The first six are in the order of PUNCTUATION. */
enum token {
    OBJECT_BEGIN,
    OBJECT_END,
    ARRAY_BEGIN,
    ARRAY_END,
    COLON,
    COMMA,
    END,
    STRING,
    NUMBER,
    BOOLEAN,
    NULL_VALUE,
    INVALID_TOKEN,
    INVALID_NUMBER,
    INVALID_ESCAPE,
    INVALID_UNICODE,
    UNFINISHED_STRING,
};

#define PUNCTUATION "{}[]:,"

static const char *const token_names[] = {
    [OBJECT_BEGIN] = "T_OBJ_BEGIN",
    [OBJECT_END] = "T_OBJ_END",
    [ARRAY_BEGIN] = "T_ARR_BEGIN",
    [ARRAY_END] = "T_ARR_END",
    [COLON] = "T_COLON",
    [COMMA] = "T_COMMA",
    [END] = "T_END",
    [STRING] = "T_STRING",
    [NUMBER] = "T_NUMBER",
    [BOOLEAN] = "T_BOOLEAN",
    [NULL_VALUE] = "T_NULL",
    [INVALID_TOKEN] = "invalid token",
    [INVALID_NUMBER] = "invalid number",
    [INVALID_ESCAPE] = "invalid escape code",
    [INVALID_UNICODE] = "invalid unicode escape code",
    [UNFINISHED_STRING] = "unexpected end of string",
};

struct decoder {
    lua_State *lua;
    const struct json_settings *settings;
    const char *text;
    const char *next;
    enum token token;
    const char *place; /* where the token starts, or where it goes wrong */
    struct builder string;
};

/* The UTF-16 unit of a "\u" escape, or -1. */
static long read_unit(const char *escape)
{
    char digits[UNIT_LENGTH] = "";
    if (escape[0] != '\\' || escape[1] != 'u')
        return -1;
    for (size_t i = 2; i < UNIT_LENGTH; i++) {
        if (!isxdigit((unsigned char)escape[i]))
            return -1;
        digits[i - 2] = escape[i];
    }
    return strtol(digits, NULL, 16);
}

static bool is_among(long unit, long surrogates)
{
    return unit >= surrogates && unit < surrogates + SURROGATE_COUNT;
}

static void add_utf8(struct builder *out, long point)
{
    static const unsigned char leads[] = {0, 0xc0, 0xe0, 0xf0};
    size_t more = point < 0x80 ? 0 : point < 0x800 ? 1 : point < FIRST_PAIRED ? 2 : 3;
    char *bytes = builder_extend(out, 1 + more);
    for (size_t i = more; i > 0; i--, point >>= 6)
        bytes[i] = (char)(0x80 | (point & 0x3f));
    bytes[0] = (char)(leads[more] | point);
}

static bool read_unicode(struct decoder *decoder)
{
    long point = read_unit(decoder->next);
    if (point < 0 || is_among(point, LOW_SURROGATES))
        return false;
    if (is_among(point, HIGH_SURROGATES)) {
        long low = read_unit(decoder->next + UNIT_LENGTH);
        if (!is_among(low, LOW_SURROGATES))
            return false;
        point = FIRST_PAIRED + (point - HIGH_SURROGATES) * SURROGATE_COUNT + low - LOW_SURROGATES;
        decoder->next += UNIT_LENGTH;
    }
    decoder->next += UNIT_LENGTH;
    add_utf8(&decoder->string, point);
    return true;
}

/* Returns STRING if the escape is sound. */
static enum token read_escape(struct decoder *decoder)
{
    static const char letters[] = JSON_ESCAPES;
    if (decoder->next[1] == 'u')
        return read_unicode(decoder) ? STRING : INVALID_UNICODE;
    const char *known = memchr(letters, decoder->next[1], sizeof letters - 1);
    if (known == NULL)
        return INVALID_ESCAPE;
    builder_add_char(&decoder->string, JSON_ESCAPED[known - letters]);
    decoder->next += 2;
    return STRING;
}

static enum token read_string(struct decoder *decoder)
{
    decoder->string.length = 0;
    decoder->next++;
    for (;;) {
        struct slice plain = {decoder->next, strcspn(decoder->next, "\"\\")};
        decoder->next += plain.length;
        if (*decoder->next == '"' && decoder->string.length == 0) {
            push_slice(decoder->lua, plain);
            break;
        }
        builder_add(&decoder->string, plain);
        if (*decoder->next == '"') {
            builder_push(&decoder->string);
            break;
        }
        enum token token = *decoder->next == '\0' ? UNFINISHED_STRING : read_escape(decoder);
        if (token != STRING) {
            decoder->place = decoder->next;
            return token;
        }
    }
    decoder->next++;
    return STRING;
}

/* Whether it starts as a number that strtod() reads and JSON forbids. */
static bool is_invalid_number(const char *text)
{
    if (*text == '+')
        return true;
    text += *text == '-';
    if (*text == '0')
        return text[1] == 'x' || text[1] == 'X' || isdigit((unsigned char)text[1]);
    return strncasecmp(text, "inf", 3) == 0 || strncasecmp(text, "nan", 3) == 0;
}

static enum token read_number(struct decoder *decoder)
{
    bool is_likely = *decoder->next == '-' || isdigit((unsigned char)*decoder->next);
    if (!decoder->settings->decode_invalid_numbers && is_invalid_number(decoder->next))
        return is_likely ? INVALID_NUMBER : INVALID_TOKEN;
    if (!is_likely && !is_invalid_number(decoder->next))
        return INVALID_TOKEN;
    char *end;
    double number = strtod(decoder->next, &end);
    if (end == decoder->next)
        return INVALID_NUMBER;
    decoder->next = end;
    lua_pushnumber(decoder->lua, number);
    return NUMBER;
}

static bool skip_word(struct decoder *decoder, const char *word)
{
    if (*decoder->next != *word || strncmp(decoder->next, word, strlen(word)) != 0)
        return false;
    decoder->next += strlen(word);
    return true;
}

static enum token read_token(struct decoder *decoder)
{
    static const char punctuation[] = PUNCTUATION;
    char first = *decoder->next;
    if (first == '\0')
        return END;
    if (first == '"')
        return read_string(decoder);
    const char *mark = strchr(punctuation, first);
    if (mark != NULL) {
        decoder->next++;
        return (enum token)(mark - punctuation);
    }
    if (skip_word(decoder, "true") || skip_word(decoder, "false")) {
        lua_pushboolean(decoder->lua, first == 't');
        return BOOLEAN;
    }
    if (!skip_word(decoder, "null"))
        return read_number(decoder);
    lua_pushlightuserdata(decoder->lua, NULL);
    return NULL_VALUE;
}

/* A token that is a whole value is pushed. */
static enum token advance(struct decoder *decoder)
{
    while (*decoder->next == ' ' || *decoder->next == '\n' || *decoder->next == '\t' ||
           *decoder->next == '\r')
        decoder->next++;
    decoder->place = decoder->next;
    return decoder->token = read_token(decoder);
}

static void expect(const struct decoder *decoder, bool is_found, const char *what)
{
    if (!is_found)
        luaL_error(decoder->lua, "Expected %s but found %s at character %d", what,
                   token_names[decoder->token], (int)(decoder->place - decoder->text + 1));
}

static void decode_value(struct decoder *decoder, int depth);

// NOLINTNEXTLINE(misc-no-recursion): no deeper than LIBRARY_DEPTH_MAX
static void decode_table(struct decoder *decoder, int depth, enum token end)
{
    lua_State *lua = decoder->lua;
    if (depth > MIN(decoder->settings->decode_max_depth, LIBRARY_DEPTH_MAX) ||
        !lua_checkstack(lua, SLOTS_PER_LEVEL))
        luaL_error(lua, "Found too many nested data structures (%d) at character %d", depth,
                   (int)(decoder->next - decoder->text));
    lua_newtable(lua);
    if (advance(decoder) == end)
        return;
    for (int index = 1;; index++) {
        if (end == OBJECT_END) {
            expect(decoder, decoder->token == STRING, "object key string");
            expect(decoder, advance(decoder) == COLON, "colon");
            advance(decoder);
            decode_value(decoder, depth);
            lua_rawset(lua, -3);
        } else {
            decode_value(decoder, depth);
            lua_rawseti(lua, -2, index);
        }
        if (advance(decoder) == end)
            return;
        expect(decoder, decoder->token == COMMA,
               end == OBJECT_END ? "comma or object end" : "comma or array end");
        advance(decoder);
    }
}

/* Leaves on top the value that starts with the current token. */
// NOLINTNEXTLINE(misc-no-recursion): no deeper than LIBRARY_DEPTH_MAX
static void decode_value(struct decoder *decoder, int depth)
{
    if (decoder->token == OBJECT_BEGIN || decoder->token == ARRAY_BEGIN)
        decode_table(decoder, depth + 1, decoder->token == OBJECT_BEGIN ? OBJECT_END : ARRAY_END);
    else
        expect(decoder, decoder->token >= STRING && decoder->token <= NULL_VALUE, "value");
}

void json_decode(lua_State *lua, const struct json_settings *settings)
{
    struct slice text = check_slice(lua, 1);
    if (text.length >= 2 && (text.data[0] == '\0' || text.data[1] == '\0'))
        luaL_error(lua, "JSON parser does not support UTF-16 or UTF-32");
    struct decoder decoder = {
        .lua = lua, .settings = settings, .text = text.data, .next = text.data};
    builder_open(&decoder.string, lua);
    advance(&decoder);
    decode_value(&decoder, 0);
    expect(&decoder, advance(&decoder) == END, "the end");
}
