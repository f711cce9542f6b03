#include "node/redis/commands.h"

#include "common/alloc.h"

static const struct command commands[] = {
    {"get", 2, redis_get},          {"mget", -2, redis_mget},
    {"set", -3, redis_set},         {"incr", 2, redis_incr},
    {"incrby", 3, redis_incrby},    {"decr", 2, redis_decr},
    {"decrby", 3, redis_decrby},

    {"del", -2, redis_del},         {"exists", -2, redis_exists},
    {"expire", 3, redis_expire},    {"pexpire", 3, redis_pexpire},
    {"persist", 2, redis_persist},  {"ttl", 2, redis_ttl},
    {"pttl", 2, redis_pttl},        {"dbsize", 1, redis_dbsize},
    {"flushdb", -1, redis_flushdb}, {"flushall", -1, redis_flushall},

    {"ping", -1, redis_ping},       {"echo", 2, redis_echo},
    {"quit", -1, redis_quit},
};

enum {
    PLACES = 1024,
    NAME_LENGTH_MAX = 32,
};

static const struct command *places[PLACES];

static size_t place_of(struct slice name)
{
    size_t hash = 0;
    for (size_t i = 0; i < name.length; i++)
        hash = hash * 31 + ((unsigned char)name.data[i] | 32U);
    return hash % PLACES;
}

__attribute__((constructor)) static void place_commands(void)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        size_t place = place_of(slice_of(commands[i].name));
        while (places[place] != NULL)
            place = (place + 1) % PLACES;
        places[place] = &commands[i];
    }
}

static bool is_named(const struct command *command, struct slice name)
{
    size_t i = 0;
    for (; i < name.length && command->name[i] != '\0'; i++) {
        char letter = name.data[i];
        if ((letter >= 'A' && letter <= 'Z' ? letter + 32 : letter) != command->name[i])
            return false;
    }
    return i == name.length && command->name[i] == '\0';
}

const struct command *command_named(struct slice name)
{
    if (name.length > NAME_LENGTH_MAX)
        return NULL;
    size_t place = place_of(name);
    while (places[place] != NULL && !is_named(places[place], name))
        place = (place + 1) % PLACES;
    return places[place];
}
