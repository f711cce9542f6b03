/* COMMAND: the command tables, as clients read them to find each command's keys and syntax. */
#include "node/redis/commands/server.h"

#include "node/redis/commands/manual.h"
#include "node/redis/commands/syntax.h"

struct label {
    unsigned flag;
    const char *name;
};

/* An array whose length is known only once it is written. */
struct items {
    struct buffer bytes;
    size_t count;
};

static struct buffer *next_item(struct items *items)
{
    items->count++;
    return &items->bytes;
}

/* Writes them as a set, which under RESP2 is an array, and frees them. */
static void reply_items(struct buffer *out, enum resp resp, struct items *items)
{
    reply_set(out, resp, items->count);
    buffer_add(out, buffer_slice(&items->bytes));
    buffer_free(&items->bytes);
}

static void add_labels(struct items *items, unsigned flags, const struct label *labels)
{
    for (; labels->name != NULL; labels++) {
        if (flags & labels->flag)
            reply_simple(next_item(items), labels->name);
    }
}

static void reply_flags(struct buffer *out, enum resp resp, unsigned flags)
{
    static const struct label labels[] = {
        {COMMAND_WRITE, "write"},
        {COMMAND_READONLY, "readonly"},
        {COMMAND_DENYOOM, "denyoom"},
        {COMMAND_ADMIN, "admin"},
        {COMMAND_PUBSUB, "pubsub"},
        {COMMAND_NOSCRIPT, "noscript"},
        {COMMAND_FAST, "fast"},
        {COMMAND_NO_AUTH, "no_auth"},
        {COMMAND_MOVABLEKEYS, "movablekeys"},
        {0},
    };
    struct items items = {0};
    add_labels(&items, flags, labels);
    reply_items(out, resp, &items);
}

static void reply_categories(struct buffer *out, enum resp resp, unsigned flags)
{
    static const struct label labels[] = {
        {COMMAND_READONLY, "@read"},
        {COMMAND_WRITE, "@write"},
        {COMMAND_ADMIN, "@admin"},
        {COMMAND_PUBSUB, "@pubsub"},
        {0},
    };
    struct items items = {0};
    add_labels(&items, flags, labels);
    reply_simple(next_item(&items), flags & COMMAND_FAST ? "@fast" : "@slow");
    reply_items(out, resp, &items);
}

/* The tables do not tell one key's use from another's, so this is the most that it may be. */
static void reply_key_flags(struct buffer *out, enum resp resp, const struct command *command)
{
    bool only_reads = command->flags & COMMAND_READONLY;
    if (!command_has_keys(command)) {
        reply_set(out, resp, 1);
        reply_simple(out, "not_key");
        return;
    }
    reply_set(out, resp, only_reads ? 2 : 3);
    reply_simple(out, only_reads ? "RO" : "RW");
    reply_simple(out, "access");
    if (!only_reads)
        reply_simple(out, "update");
}

static void begin_search_step(struct buffer *out, enum resp resp, const char *step,
                              const char *type, size_t field_count)
{
    reply_text(out, step);
    reply_map(out, resp, 2);
    reply_text_field(out, "type", type);
    reply_text(out, "spec");
    reply_map(out, resp, field_count);
}

static void reply_key_specification(struct buffer *out, enum resp resp,
                                    const struct command *command, bool is_counted)
{
    struct key_range keys = command->keys;
    reply_map(out, resp, 3);
    reply_text(out, "flags");
    reply_key_flags(out, resp, command);
    begin_search_step(out, resp, "begin_search", "index", 1);
    reply_integer_field(out, "index", is_counted ? keys.more : keys.first);
    begin_search_step(out, resp, "find_keys", is_counted ? "keynum" : "range", 3);
    if (is_counted) {
        reply_integer_field(out, "keynumidx", 0);
        reply_integer_field(out, "firstkey", 1);
        reply_integer_field(out, "keystep", 1);
    } else {
        reply_integer_field(out, "lastkey", keys.last < 0 ? keys.last : keys.last - keys.first);
        reply_integer_field(out, "keystep", keys.step);
        reply_integer_field(out, "limit", 0);
    }
}

/* All of a command's entry but its last field, the subcommands. */
static void begin_entry(struct buffer *out, enum resp resp, const struct command *command)
{
    reply_array(out, 10);
    reply_text(out, command->name);
    reply_integer(out, command->arity);
    reply_flags(out, resp, command->flags | (command->keys.more != 0 ? COMMAND_MOVABLEKEYS : 0));
    reply_integer(out, command->keys.first);
    reply_integer(out, command->keys.last);
    reply_integer(out, command->keys.step);
    reply_categories(out, resp, command->flags);
    reply_set(out, resp, 0); /* tips */
    reply_set(out, resp, (size_t)(command->keys.first != 0) + (command->keys.more > 0));
    if (command->keys.first != 0)
        reply_key_specification(out, resp, command, false);
    if (command->keys.more > 0)
        reply_key_specification(out, resp, command, true);
}

/* `parent` is a command's name, or that of any of its subcommands. */
static void reply_entry(struct buffer *out, enum resp resp, const struct command *command)
{
    begin_entry(out, resp, command);
    if (!(command->flags & COMMAND_PARENT)) {
        reply_set(out, resp, 0);
        return;
    }
    struct items children = {0};
    for (size_t i = 0; command_at(i) != NULL; i++) {
        if (command_is_child_of(command_at(i), command->name)) {
            begin_entry(next_item(&children), resp, command_at(i));
            reply_set(&children.bytes, resp, 0);
        }
    }
    reply_items(out, RESP2, &children);
}

static size_t command_count(void)
{
    size_t count = 0;
    for (size_t i = 0; command_at(i) != NULL; i++)
        count += !(command_at(i)->flags & COMMAND_CHILD);
    return count;
}

static void count(struct redis_session *session)
{
    reply_integer(session_reply(session), (int64_t)command_count());
}

/* The reply is long, so it waits rather than queue behind others. */
static void describe_all(struct redis_session *session)
{
    if (!session_await_idle(session))
        return;
    struct buffer *out = session_reply(session);
    reply_array(out, command_count());
    for (size_t i = 0; command_at(i) != NULL; i++) {
        if (!(command_at(i)->flags & COMMAND_CHILD))
            reply_entry(out, session->resp, command_at(i));
    }
}

/* One name a call, since a short request can ask for a very long reply. */
static void describe_named(struct redis_session *session)
{
    if (session->count == 2) {
        describe_all(session);
        return;
    }
    if (!session_await_idle(session))
        return;
    struct buffer *out = session_reply(session);
    if (session->next_word == 0) {
        reply_array(out, session->count - 2);
        session->next_word = 2;
    }
    const struct command *command = command_named(session->words[session->next_word++]);
    if (command != NULL)
        reply_entry(out, session->resp, command);
    else
        reply_null(out, session->resp);
}

/* A command's name and its page, all but the value of a parent's last field, the subcommands. */
static void begin_page(struct buffer *out, enum resp resp, const struct command *command)
{
    struct manual_page page = manual_page_of(command->name);
    bool is_parent = command->flags & COMMAND_PARENT;
    reply_text(out, command->name);
    reply_map(out, resp, 2U + (page.syntax[0] != '\0') + is_parent);
    reply_text_field(out, "summary", page.summary);
    reply_text_field(out, "group", page.group);
    if (page.syntax[0] != '\0') {
        reply_text(out, "arguments");
        syntax_reply(out, resp, page.syntax);
    }
    if (is_parent)
        reply_text(out, "subcommands");
}

/* Writes them as the pairs of a map, and frees them. */
static void reply_pairs(struct buffer *out, enum resp resp, struct items *pairs)
{
    reply_map(out, resp, pairs->count);
    buffer_add(out, buffer_slice(&pairs->bytes));
    buffer_free(&pairs->bytes);
}

static void reply_page(struct buffer *out, enum resp resp, const struct command *command)
{
    begin_page(out, resp, command);
    if (!(command->flags & COMMAND_PARENT))
        return;
    struct items children = {0};
    for (size_t i = 0; command_at(i) != NULL; i++) {
        if (command_is_child_of(command_at(i), command->name))
            begin_page(next_item(&children), resp, command_at(i));
    }
    reply_pairs(out, resp, &children);
}

/* A command that is named twice is given once, which bounds the reply. */
static void document(struct redis_session *session)
{
    if (!session_await_idle(session))
        return;
    struct items pages = {0};
    bool is_given[COMMANDS_MAX] = {0};
    for (size_t i = 0; session->count == 2 && command_at(i) != NULL; i++) {
        if (!(command_at(i)->flags & COMMAND_CHILD))
            reply_page(next_item(&pages), session->resp, command_at(i));
    }
    for (size_t i = 2; i < session->count; i++) {
        const struct command *command = command_named(session->words[i]);
        if (command == NULL || is_given[command->index])
            continue;
        is_given[command->index] = true;
        reply_page(next_item(&pages), session->resp, command);
    }
    reply_pairs(session_reply(session), session->resp, &pages);
}

static void list(struct redis_session *session)
{
    const struct slice *words = session->words;
    bool is_filtered = session->count == 5 && slice_is_word(words[2], "filterby");
    bool by_module = is_filtered && slice_is_word(words[3], "module");
    if (is_filtered && slice_is_word(words[3], "aclcat")) {
        reply_error(session_reply(session), "ERR Hearsay does not support ACL categories");
        return;
    }
    if (session->count > 2 && !by_module && !(is_filtered && slice_is_word(words[3], "pattern"))) {
        session_syntax_error(session);
        return;
    }
    struct items names = {0};
    for (size_t i = 0; !by_module && command_at(i) != NULL; i++) {
        if (!is_filtered || name_matches(words[4], command_at(i)->name))
            reply_text(next_item(&names), command_at(i)->name);
    }
    reply_items(session_reply(session), RESP2, &names);
}

static void get_keys(struct redis_session *session)
{
    struct buffer *out = session_reply(session);
    const struct slice *words = session->words + 2;
    size_t word_count = session->count - 2;
    const struct command *command = command_spelled(words, word_count);
    if (command == NULL) {
        reply_error(out, "ERR Invalid command specified");
    } else if (!command_has_keys(command)) {
        reply_error(out, "ERR The command has no key arguments");
    } else if (command_for(words, word_count) == NULL) {
        reply_error(out, "ERR Invalid number of arguments specified for command");
    } else {
        struct key_list keys = command_keys(command, words, word_count);
        reply_array(out, keys.count);
        for (size_t i = 0; i < keys.count; i++)
            reply_bulk(out, key_list_at(&keys, i));
    }
}

const struct command catalogue_commands[] = {
    {"command", -1, COMMAND_PARENT, NO_KEYS, describe_all},
    {"command|count", 2, COMMAND_CHILD, NO_KEYS, count},
    {"command|docs", -2, COMMAND_CHILD, NO_KEYS, document},
    {"command|info", -2, COMMAND_CHILD, NO_KEYS, describe_named},
    {"command|list", -2, COMMAND_CHILD, NO_KEYS, list},
    {"command|getkeys", -4, COMMAND_CHILD, NO_KEYS, get_keys},
    {"command|help", 2, COMMAND_CHILD, NO_KEYS, list_subcommands},
    {0},
};
