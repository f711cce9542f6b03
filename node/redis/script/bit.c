/* The `bit` library, with LuaBitOp's interface: operations on 32 bits, with signed results. */
#include "node/redis/script/libraries.h"

enum {
    BITS = 32,
    HEX_DIGITS = BITS / 4,
};

/* Adding 1.5 * 2^52 rounds the number, and leaves it modulo 2^32 at the end of the mantissa. */
static uint32_t bits_at(lua_State *lua, int index)
{
    double shifted = luaL_checknumber(lua, index) + 0x1.8p52;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    return (uint32_t)bits;
}

static unsigned distance(lua_State *lua)
{
    return bits_at(lua, 2) % BITS;
}

static int give(lua_State *lua, uint32_t bits)
{
    lua_pushnumber(lua, (int32_t)bits);
    return 1;
}

static int to_bit(lua_State *lua)
{
    return give(lua, bits_at(lua, 1));
}

static int invert(lua_State *lua)
{
    return give(lua, ~bits_at(lua, 1));
}

static int swap_bytes(lua_State *lua)
{
    return give(lua, __builtin_bswap32(bits_at(lua, 1)));
}

static int fold(lua_State *lua, char sign)
{
    uint32_t bits = bits_at(lua, 1);
    for (int i = lua_gettop(lua); i > 1; i--) {
        uint32_t other = bits_at(lua, i);
        bits = sign == '&' ? bits & other : sign == '|' ? bits | other : bits ^ other;
    }
    return give(lua, bits);
}

static int and_all(lua_State *lua)
{
    return fold(lua, '&');
}

static int or_all(lua_State *lua)
{
    return fold(lua, '|');
}

static int xor_all(lua_State *lua)
{
    return fold(lua, '^');
}

static int shift_left(lua_State *lua)
{
    uint32_t bits = bits_at(lua, 1);
    return give(lua, bits << distance(lua));
}

static int shift_right(lua_State *lua)
{
    uint32_t bits = bits_at(lua, 1);
    return give(lua, bits >> distance(lua));
}

static int shift_right_signed(lua_State *lua)
{
    int32_t bits = (int32_t)bits_at(lua, 1);
    return give(lua, (uint32_t)(bits >> distance(lua)));
}

static uint32_t rotated(uint32_t bits, unsigned left)
{
    return bits << left % BITS | bits >> (BITS - left) % BITS;
}

static int rotate_left(lua_State *lua)
{
    uint32_t bits = bits_at(lua, 1);
    return give(lua, rotated(bits, distance(lua)));
}

static int rotate_right(lua_State *lua)
{
    uint32_t bits = bits_at(lua, 1);
    return give(lua, rotated(bits, BITS - distance(lua)));
}

/* A negative count of digits asks for upper case. */
static int to_hex(lua_State *lua)
{
    uint32_t bits = bits_at(lua, 1);
    int64_t wanted = lua_isnone(lua, 2) ? HEX_DIGITS : (int32_t)bits_at(lua, 2);
    char text[HEX_DIGITS + 1];
    snprintf(text, sizeof text, wanted < 0 ? "%08X" : "%08x", bits);
    int64_t count = wanted < 0 ? -wanted : wanted;
    lua_pushstring(lua, count < HEX_DIGITS ? text + HEX_DIGITS - count : text);
    return 1;
}

int bit_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"tobit", to_bit},
        {"bnot", invert},
        {"bswap", swap_bytes},
        {"band", and_all},
        {"bor", or_all},
        {"bxor", xor_all},
        {"lshift", shift_left},
        {"rshift", shift_right},
        {"arshift", shift_right_signed},
        {"rol", rotate_left},
        {"ror", rotate_right},
        {"tohex", to_hex},
        {0},
    };
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    return 1;
}
