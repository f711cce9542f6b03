#include "node/redis/script/builder.h"

#include "common/alloc.h"

void builder_open(struct builder *builder, lua_State *lua)
{
    lua_pushnil(lua);
    builder->lua = lua;
    builder->slot = lua_gettop(lua);
    builder->data = builder->first;
    builder->length = 0;
    builder->capacity = sizeof builder->first;
}

char *builder_extend(struct builder *builder, size_t length)
{
    if (length > builder->capacity - builder->length) {
        builder->capacity = MAX(builder->length + length, 2 * builder->capacity);
        char *larger = lua_newuserdata(builder->lua, builder->capacity);
        builder->data = memcpy(larger, builder->data, builder->length);
        lua_replace(builder->lua, builder->slot);
    }
    builder->length += length;
    return builder->data + builder->length - length;
}
