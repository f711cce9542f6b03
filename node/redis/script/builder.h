/* A string that a library function builds. It lies on the C stack or in Lua's memory, so an error
 * or a limit may end the function anywhere. Unlike a luaL_Buffer, it leaves Lua's stack free to
 * use. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_BUILDER_H
#define HEARSAY_NODE_REDIS_SCRIPT_BUILDER_H

#include "node/redis/script/sandbox.h"

struct builder {
    lua_State *lua;
    int slot; /* of Lua's stack, which holds the bytes once they have outgrown `first` */
    char *data;
    size_t length;
    size_t capacity;
    char first[512];
};

/* Pushes one value, which must stay where it is until the string is finished. */
void builder_open(struct builder *builder, lua_State *lua);

/* Adds `length` bytes, and returns them to be filled in. It needs one free slot of Lua's stack. */
char *builder_extend(struct builder *builder, size_t length);

static inline void builder_add(struct builder *builder, struct slice bytes)
{
    memcpy(builder_extend(builder, bytes.length), bytes.data, bytes.length);
}

static inline void builder_add_char(struct builder *builder, char byte)
{
    *builder_extend(builder, 1) = byte;
}

/* Pushes the string so far. */
static inline void builder_push(const struct builder *builder)
{
    lua_pushlstring(builder->lua, builder->data, builder->length);
}

#endif
