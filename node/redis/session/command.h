/* Declaring Redis commands, and finding them by name. Each is one row of the table at the end of
 * the file that has its code. */
#ifndef HEARSAY_NODE_REDIS_SESSION_COMMAND_H
#define HEARSAY_NODE_REDIS_SESSION_COMMAND_H

#include "node/redis/session/session.h"

/* As COMMAND names them. */
enum command_flag {
    COMMAND_WRITE = 1 << 0,
    COMMAND_READONLY = 1 << 1,
    COMMAND_DENYOOM = 1 << 2,
    COMMAND_FAST = 1 << 3,
    COMMAND_NOSCRIPT = 1 << 4,
    COMMAND_MOVABLEKEYS = 1 << 5, /* in no table: it follows from the keys' `more` */
    COMMAND_NO_AUTH = 1 << 6,
    COMMAND_ADMIN = 1 << 7,
    COMMAND_PUBSUB = 1 << 8,
    /* and our own */
    COMMAND_GLOBAL = 1 << 16, /* it has no key, yet concerns them all */
    COMMAND_PARENT = 1 << 17, /* its second word names a subcommand */
    COMMAND_CHILD = 1 << 18,
    COMMAND_SCRIPT = 1 << 19,    /* it runs one, which may use any key */
    COMMAND_RECENT = 1 << 20,    /* release 0.2 lacks its operations */
    COMMAND_MESSAGING = 1 << 21, /* and its messages */
    COMMAND_PUBLISHES = 1 << 22,
    COMMAND_SUBSCRIPTION = 1 << 23, /* it starts or ends some */
    COMMAND_BRIEF = 1 << 24,        /* Redis does not call it fast, but its work is as bounded */

    COMMAND_READS = COMMAND_READONLY | COMMAND_FAST,
    COMMAND_CHANGES = COMMAND_WRITE | COMMAND_FAST,
    COMMAND_STORES = COMMAND_WRITE | COMMAND_DENYOOM | COMMAND_FAST,
    COMMAND_GREETS = COMMAND_FAST | COMMAND_NOSCRIPT | COMMAND_NO_AUTH,
};

/* Which words are keys. A negative `last` counts from the end; all zeroes is none. */
struct key_range {
    int first;
    int last;
    int step;
    int more; /* the word that says how many more keys follow it, or KEYS_OF_SORT */
};

enum {
    KEYS_OF_SORT = -1 /* the word after STORE, and those that its patterns lead to */
};

/* The keys among a command's words: `lead` if it is not 0, and then a range. */
struct key_list {
    const struct slice *words;
    size_t count;
    size_t lead;
    size_t first;
    size_t step;
};

static inline struct slice key_list_at(const struct key_list *keys, size_t index)
{
    return keys->words[keys->lead != 0 && index == 0
                           ? keys->lead
                           : keys->first + (index - (keys->lead != 0)) * keys->step];
}

#define NO_KEYS                                                                                    \
    {                                                                                              \
        0, 0, 0                                                                                    \
    }
#define ONE_KEY                                                                                    \
    {                                                                                              \
        1, 1, 1                                                                                    \
    }
#define ALL_KEYS                                                                                   \
    {                                                                                              \
        1, -1, 1                                                                                   \
    }

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the order is that of a table row */
struct command {
    const char *name; /* a subcommand's is "client|list" */
    int arity;        /* words, with the name; negative for "at least" */
    unsigned flags;
    struct key_range keys;
    void (*run)(struct redis_session *session); /* NULL for one that is only its subcommands */
    int variant;                                /* tells apart the commands that share `run` */
    unsigned index;                             /* in no table: its place for command_at() */
};

/* A shard channel stands in a key's place only for cluster clients, which pick a node by it. */
static inline bool command_has_keys(const struct command *command)
{
    return (command->keys.first != 0 || command->keys.more != 0) &&
           !(command->flags & COMMAND_PUBSUB);
}

/* Whether every member can run the session's command. If not, it replies with the error. */
static inline bool session_check_release(struct redis_session *session)
{
    unsigned flags = session->command->flags;
    return !(flags & (COMMAND_RECENT | COMMAND_MESSAGING)) ||
           session_check_feature(session,
                                 flags & COMMAND_RECENT ? FEATURE_RECENT_ITEMS : FEATURE_MESSAGES);
}

enum {
    COMMANDS_MAX = 512
};

/* Makes a table's commands known. It ends with an empty row. */
void command_register(const struct command *table);

/* Every command and subcommand in turn; NULL past the last. */
const struct command *command_at(size_t index);
const struct command *command_named(struct slice name);

/* The command or subcommand that these words name, even if they are too few or too many. */
const struct command *command_spelled(const struct slice *words, size_t count);

/* The command that can run these words. When there is none, command_refuse() writes why. */
const struct command *command_for(const struct slice *words, size_t count);
void command_refuse(const struct slice *words, size_t count, struct buffer *out);
void command_refuse_arity(const struct command *command, struct buffer *out);

/* What Hearsay leaves out that the command of this name is part of, or NULL. */
const char *command_missing_feature(struct slice name);

/* Whether it is a subcommand of the command with that name. */
bool command_is_child_of(const struct command *command, const char *parent);

/* The code of HELP, for any command that has subcommands. */
void list_subcommands(struct redis_session *session);

/* How much of a client's word an error repeats, for "%.*s". */
int command_quoted_length(struct slice word);

struct key_list command_keys(const struct command *command, const struct slice *words,
                             size_t count);

/* Of a command that has one. */
struct slice command_first_key(const struct command *command, const struct slice *words,
                               size_t count);

/* Whether it may use keys that its words do not name, as SORT does with BY or GET. */
bool command_follows_patterns(const struct command *command, const struct slice *words,
                              size_t count);

enum spread {
    SPREAD_NONE,
    SPREAD_ONE, /* all its keys are at `position` */
    SPREAD_MANY,
};

enum spread command_spread(const struct command *command, const struct slice *words, size_t count,
                           uint32_t (*key_position)(struct slice key), uint32_t *position);

#endif
