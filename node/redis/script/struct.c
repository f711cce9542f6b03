/* The `struct` library, which packs values into bytes by a format, as Redis's does. */
#include <ctype.h>
#include <limits.h>

#include "common/alloc.h"
#include "node/redis/script/builder.h"
#include "node/redis/script/libraries.h"
#include "node/redis/script/numbers.h"

enum {
    INTEGER_BYTES_MAX = 32,
    NATIVE_ALIGNMENT = 8,
};

/* The first argument, as far as it has been read. */
struct format {
    lua_State *lua;
    const char *rest;
    bool is_big_endian;
    size_t alignment;
    bool skips_unknown; /* letters and digits, as struct.size() does in Redis */

    /* The current field */
    char letter;
    size_t size; /* 0 if it depends on the value */
    size_t padding;
};

static struct format format_of(lua_State *lua)
{
    return (struct format){.lua = lua,
                           .rest = luaL_checkstring(lua, 1),
                           .is_big_endian = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__,
                           .alignment = 1};
}

static size_t read_count(struct format *format, size_t otherwise)
{
    if (!isdigit((unsigned char)*format->rest))
        return otherwise;
    size_t count = 0;
    while (isdigit((unsigned char)*format->rest)) {
        size_t digit = (size_t)(*format->rest++ - '0');
        if (count > (INT_MAX - digit) / 10)
            luaL_error(format->lua, "integral size overflow");
        count = count * 10 + digit;
    }
    return count;
}

/* Returns false for a letter that is no field. */
static bool read_size(struct format *format)
{
    static const char letters[] = "sxbBhHflLTd";
    static const uint8_t sizes[] = {0, 1, 1, 1, 2, 2, 4, 8, 8, 8, 8};
    const char *fixed = strchr(letters, format->letter);
    if (fixed != NULL) {
        format->size = sizes[fixed - letters];
    } else if (format->letter == 'c') {
        format->size = read_count(format, 1);
    } else if (format->letter == 'i' || format->letter == 'I') {
        format->size = read_count(format, 4);
        if (format->size > INTEGER_BYTES_MAX)
            luaL_error(format->lua, "integral size %d is larger than limit of %d",
                       (int)format->size, INTEGER_BYTES_MAX);
    } else {
        return false;
    }
    return true;
}

static void read_option(struct format *format)
{
    lua_State *lua = format->lua;
    if (format->letter == '<' || format->letter == '>') {
        format->is_big_endian = format->letter == '>';
    } else if (format->letter == '!') {
        format->alignment = read_count(format, NATIVE_ALIGNMENT);
        if (__builtin_popcountl(format->alignment) != 1)
            luaL_error(lua, "alignment %d is not a power of 2", (int)format->alignment);
    } else if (format->letter != ' ' &&
               !(format->skips_unknown && isalnum((unsigned char)format->letter))) {
        luaL_argerror(lua, 1, lua_pushfstring(lua, "invalid format option '%c'", format->letter));
    }
}

/* Moves on to the next field, which comes after `offset` bytes. Returns false at the end. */
static bool next_field(struct format *format, size_t offset)
{
    while (*format->rest != '\0') {
        format->letter = *format->rest++;
        if (!read_size(format)) {
            read_option(format);
            continue;
        }
        size_t unit = format->letter == 'c' ? 1 : MAX(MIN(format->size, format->alignment), 1);
        format->padding = (unit - (offset & (unit - 1))) & (unit - 1);
        return true;
    }
    return false;
}

static bool is_real(const struct format *format)
{
    return format->letter == 'f' || format->letter == 'd';
}

/* C leaves this undefined for a number that does not fit. These are Redis's results on x86. */
static uint64_t unsigned_of(double number)
{
    if (number >= 0x1p63)
        return number < 0x1p64 ? (uint64_t)number : 0;
    return (uint64_t)number_truncated(number);
}

static uint64_t bits_of(const struct format *format, double number)
{
    uint32_t narrow;
    uint64_t wide;
    memcpy(&narrow, &(float){(float)number}, sizeof narrow);
    memcpy(&wide, &number, sizeof wide);
    if (is_real(format))
        return format->size == sizeof narrow ? narrow : wide;
    return unsigned_of(number);
}

static void pack_number(const struct format *format, struct builder *out, double number)
{
    uint64_t bits = bits_of(format, number);
    char *bytes = builder_extend(out, format->size);
    for (size_t i = 0; i < format->size; i++, bits >>= 8)
        bytes[format->is_big_endian ? format->size - 1 - i : i] = (char)bits;
}

static void pack_string(const struct format *format, struct builder *out, int argument)
{
    struct slice text = check_slice(format->lua, argument);
    /* Redis names the argument after the one at fault. */
    luaL_argcheck(format->lua, text.length >= format->size, argument + 1, "string too short");
    builder_add(out, (struct slice){text.data, format->size > 0 ? format->size : text.length});
    if (format->letter == 's')
        builder_add_char(out, '\0');
}

static int pack(lua_State *lua)
{
    struct format format = format_of(lua);
    struct builder out;
    lua_pushnil(lua); /* what a missing argument is found to be, in place of the builder's slot */
    builder_open(&out, lua);
    for (int argument = 2; next_field(&format, out.length);) {
        memset(builder_extend(&out, format.padding), 0, format.padding);
        if (format.letter == 'x')
            builder_add_char(&out, '\0');
        else if (format.letter == 'c' || format.letter == 's')
            pack_string(&format, &out, argument++);
        else
            pack_number(&format, &out, luaL_checknumber(lua, argument++));
    }
    builder_push(&out);
    return 1;
}

static double number_in(const struct format *format, struct slice bytes)
{
    uint64_t bits = number_bits(bytes, format->is_big_endian);
    if (is_real(format))
        return number_real(bits, bytes.length);
    bool is_signed = islower((unsigned char)format->letter);
    return is_signed ? (double)number_signed(bits, bytes.length) : (double)bits;
}

/* The length of a "c0" is the value before it, which it replaces. */
static size_t pop_length(lua_State *lua, int results, size_t length_max)
{
    if (results == 0 || !lua_isnumber(lua, -1))
        luaL_error(lua, "format 'c0' needs a previous size");
    uint64_t length = unsigned_of(lua_tonumber(lua, -1));
    luaL_argcheck(lua, length <= length_max, 2, "data string too short");
    lua_pop(lua, 1);
    return (size_t)length;
}

/* Pushes the field at the start of `data`, and returns how many bytes it takes. */
static size_t unpack_field(const struct format *format, struct slice data, int results)
{
    lua_State *lua = format->lua;
    struct slice field = {data.data, format->size};
    if (format->letter == 's') {
        field.length = strnlen(data.data, data.length);
        if (field.length == data.length)
            luaL_error(lua, "unfinished string in data");
        push_slice(lua, field);
        return field.length + 1;
    }
    if (format->letter == 'c') {
        if (field.length == 0)
            field.length = pop_length(lua, results, data.length);
        push_slice(lua, field);
    } else if (format->letter != 'x') {
        lua_pushnumber(lua, number_in(format, field));
    }
    return field.length;
}

/* Returns the values, and then the position after them. */
static int unpack(lua_State *lua)
{
    struct format format = format_of(lua);
    struct slice data = check_slice(lua, 2);
    lua_Integer position = luaL_optinteger(lua, 3, 1);
    luaL_argcheck(lua, position > 0, 3, "offset must be 1 or greater");
    size_t offset = (size_t)position - 1;
    int arguments = lua_gettop(lua);
    while (next_field(&format, offset)) {
        offset += format.padding;
        luaL_argcheck(lua, offset <= data.length && format.size <= data.length - offset, 2,
                      "data string too short");
        luaL_checkstack(lua, 2, "too many results");
        offset += unpack_field(&format, slice_from(data, offset), lua_gettop(lua) - arguments);
    }
    lua_pushnumber(lua, (lua_Number)offset + 1);
    return lua_gettop(lua) - arguments;
}

static int measure(lua_State *lua)
{
    struct format format = format_of(lua);
    format.skips_unknown = true;
    size_t length = 0;
    while (next_field(&format, length)) {
        luaL_argcheck(lua, format.letter != 's', 1, "option 's' has no fixed size");
        luaL_argcheck(lua, format.letter != 'c' || format.size > 0, 1,
                      "option 'c0' has no fixed size");
        length += format.padding + format.size;
    }
    lua_pushnumber(lua, (lua_Number)length);
    return 1;
}

int struct_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"pack", pack}, {"unpack", unpack}, {"size", measure}, {0}};
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    return 1;
}
