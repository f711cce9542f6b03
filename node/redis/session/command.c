#include "node/redis/session/command.h"

#include <ctype.h>
#include <stdio.h>

#include "common/alloc.h"
#include "common/units.h"

/* Each name is set off by spaces. */
static const struct {
    const char *feature;
    const char *names;
} out_of_scope[] = {
    {"blocking commands, which are for job queues", " blmove blmpop blpop brpop brpoplpush bzmpop "
                                                    "bzpopmax bzpopmin "},
    {"streams", " xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread "
                "xreadgroup xrevrange"
                " xsetid xtrim "},
    {"geo indexes", " geoadd geodist geohash geopos georadius georadius_ro georadiusbymember "
                    "georadiusbymember_ro geosearch geosearchstore "},
    {"HyperLogLog", " pfadd pfcount pfdebug pfmerge pfselftest "},
};

enum {
    PLACES = 2 * COMMANDS_MAX,
    NAME_LENGTH_MAX = 40,
    QUOTED_BYTES_MAX = 128,
};

static struct command all[COMMANDS_MAX];
static const struct command *places[PLACES];

static size_t place_of(struct slice name)
{
    size_t hash = 0;
    for (size_t i = 0; i < name.length; i++)
        hash = hash * 31 + ((unsigned char)name.data[i] | 32U);
    return hash % PLACES;
}

void command_register(const struct command *table)
{
    static unsigned count;
    for (const struct command *command = table; command->name != NULL; command++) {
        size_t place = place_of(slice_of(command->name));
        while (places[place] != NULL)
            place = (place + 1) % PLACES;
        all[count] = *command;
        all[count].index = count;
        places[place] = &all[count++];
    }
}

const struct command *command_at(size_t index)
{
    return index < COUNT_OF(all) && all[index].name != NULL ? &all[index] : NULL;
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

static bool takes(const struct command *command, size_t count)
{
    return command->arity >= 0 ? count == (size_t)command->arity : count >= (size_t)-command->arity;
}

static const struct command *subcommand(const struct command *command, struct slice word)
{
    char name[2 * NAME_LENGTH_MAX + 2];
    int length = snprintf(name, sizeof name, "%s|", command->name);
    if (word.length > NAME_LENGTH_MAX)
        return NULL;
    memcpy(name + length, word.data, word.length);
    return command_named((struct slice){name, (size_t)length + word.length});
}

/* A command that also has a `run` of its own, as COMMAND does, uses it when it is given no word. */
static const struct command *find(const struct slice *words, size_t count,
                                  const struct command **parent)
{
    const struct command *command = *parent = command_named(words[0]);
    if (command != NULL && (command->flags & COMMAND_PARENT) && count > 1)
        return subcommand(command, words[1]);
    if (command != NULL && (command->flags & COMMAND_CHILD))
        return *parent = NULL;
    return command;
}

const struct command *command_spelled(const struct slice *words, size_t count)
{
    return find(words, count, &(const struct command *){NULL});
}

const struct command *command_for(const struct slice *words, size_t count)
{
    const struct command *command = command_spelled(words, count);
    return command != NULL && command->run != NULL && takes(command, count) ? command : NULL;
}

void command_refuse_arity(const struct command *command, struct buffer *out)
{
    reply_error(out, "ERR wrong number of arguments for '%s' command", command->name);
}

const char *command_missing_feature(struct slice name)
{
    char word[NAME_LENGTH_MAX + 3];
    snprintf(word, sizeof word, " %.*s ", (int)MIN(name.length, NAME_LENGTH_MAX), name.data);
    for (size_t i = 0; i < COUNT_OF(out_of_scope); i++) {
        if (strcspn(word + 1, " ") == name.length &&
            strcasestr(out_of_scope[i].names, word) != NULL)
            return out_of_scope[i].feature;
    }
    return NULL;
}

int command_quoted_length(struct slice word)
{
    return (int)MIN(word.length, QUOTED_BYTES_MAX);
}

static void refuse_unknown(const struct slice *words, size_t count, struct buffer *out)
{
    struct buffer rest = {0};
    for (size_t i = 1; i < count && buffer_length(&rest) < QUOTED_BYTES_MAX; i++) {
        size_t length = MIN(words[i].length, QUOTED_BYTES_MAX - buffer_length(&rest));
        buffer_printf(&rest, "'%.*s' ", (int)length, words[i].data);
    }
    reply_error(out, "ERR unknown command '%.*s', with args beginning with: %s",
                command_quoted_length(words[0]), words[0].data, buffer_text(&rest));
    buffer_free(&rest);
}

void command_refuse(const struct slice *words, size_t count, struct buffer *out)
{
    const struct command *parent;
    const struct command *command = find(words, count, &parent);
    const char *feature = command_missing_feature(words[0]);
    char name[NAME_LENGTH_MAX + 1] = {0};
    for (size_t i = 0; parent != NULL && parent->name[i] != '\0'; i++)
        name[i] = (char)(parent->name[i] & ~32);
    if (command != NULL)
        command_refuse_arity(command, out);
    else if (parent != NULL)
        reply_error(out, "ERR unknown subcommand '%.*s'. Try %s HELP.",
                    command_quoted_length(words[1]), words[1].data, name);
    else if (feature != NULL)
        reply_error(out, "ERR unknown command '%.*s': Hearsay does not support %s",
                    command_quoted_length(words[0]), words[0].data, feature);
    else
        refuse_unknown(words, count, out);
}

bool command_is_child_of(const struct command *command, const char *parent)
{
    size_t length = strcspn(parent, "|");
    return strncmp(command->name, parent, length) == 0 && command->name[length] == '|';
}

void list_subcommands(struct redis_session *session)
{
    const char *parent = session->command->name;
    size_t count = 0;
    for (size_t i = 0; command_at(i) != NULL; i++)
        count += command_is_child_of(command_at(i), parent);
    struct buffer *out = session_reply(session);
    struct buffer line = {0};
    reply_array(out, 1 + count);
    reply_simple(out, "Hearsay has these subcommands, which work as in Redis:");
    for (size_t i = 0; command_at(i) != NULL; i++) {
        if (!command_is_child_of(command_at(i), parent))
            continue;
        buffer_clear(&line);
        for (const char *at = command_at(i)->name; *at != '\0'; at++)
            buffer_printf(&line, "%c", *at == '|' ? ' ' : toupper((unsigned char)*at));
        reply_simple(out, buffer_text(&line));
    }
    buffer_free(&line);
}

/* The word after the last STORE, or 0. */
static size_t find_destination(const struct slice *words, size_t count)
{
    size_t found = 0;
    for (size_t i = 2; i + 1 < count; i++) {
        if (slice_is_word(words[i], "store"))
            found = ++i;
        else if (slice_is_word(words[i], "by") || slice_is_word(words[i], "get"))
            i++;
    }
    return found;
}

struct key_list command_keys(const struct command *command, const struct slice *words, size_t count)
{
    struct key_range range = command_has_keys(command) ? command->keys : (struct key_range){0};
    size_t first = (size_t)range.first;
    size_t has_lead = first != 0;
    int64_t given;
    if (range.more == KEYS_OF_SORT) {
        size_t destination = command->flags & COMMAND_WRITE ? find_destination(words, count) : 0;
        return (struct key_list){words, 1 + (destination != 0), first, destination, 1};
    }
    if (range.more != 0) {
        size_t after = (size_t)range.more + 1;
        bool is_sound = parse_integer(words[range.more], &given) && (size_t)given <= count - after;
        return (struct key_list){words, has_lead + (is_sound ? (size_t)given : 0), first, after, 1};
    }
    size_t last = (size_t)range.last + (range.last < 0 ? count : 0);
    size_t step = (size_t)range.step;
    return (struct key_list){words, has_lead ? (last - first) / step + 1 : 0, 0, first, step};
}

bool command_follows_patterns(const struct command *command, const struct slice *words,
                              size_t count)
{
    for (size_t i = 3; command->keys.more == KEYS_OF_SORT && i < count; i++) {
        if (memchr(words[i].data, '*', words[i].length) != NULL)
            return true;
    }
    return false;
}

enum spread command_spread(const struct command *command, const struct slice *words, size_t count,
                           uint32_t (*key_position)(struct slice key), uint32_t *position)
{
    struct key_list keys = command_keys(command, words, count);
    if (keys.count == 0)
        return SPREAD_NONE;
    *position = key_position(key_list_at(&keys, 0));
    for (size_t i = 1; i < keys.count; i++) {
        if (key_position(key_list_at(&keys, i)) != *position)
            return SPREAD_MANY;
    }
    return SPREAD_ONE;
}

struct slice command_first_key(const struct command *command, const struct slice *words,
                               size_t count)
{
    struct key_list keys = command_keys(command, words, count);
    return key_list_at(&keys, 0);
}
