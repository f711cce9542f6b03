/* It is enough to be right about scripts that are not written to mislead. One that is taken for
 * keeping to its keys, and does not, gets CROSSSLOT from the call that strays. */
#include "node/redis/script/reach.h"

#include "common/alloc.h"
#include "common/hash.h"
#include "node/redis/script/tokens.h"
#include "node/redis/session/command.h"

enum {
    BODY_BYTES_MAX = 16 << 10,
    ALIASES_MAX = 16,
    CALLS_MAX = 256,
    VERDICTS = 256,
};

/* A pass over the script. An alias is a local that holds one of KEYS. */
struct reading {
    struct slice body;
    struct slice rest;
    struct slice aliases[ALIASES_MAX];
    size_t alias_count;
    size_t call_count;
    size_t depth; /* of brackets, within the arguments of a call; 0 outside one */
};

static bool is(struct slice token, const char *text)
{
    return slice_equal(token, slice_of(text));
}

static struct slice peek(struct slice rest)
{
    return token_take(&rest);
}

static bool take(struct slice *rest, const char *text)
{
    bool is_next = is(peek(*rest), text);
    if (is_next)
        token_take(rest);
    return is_next;
}

static int depth_change(struct slice token)
{
    return (is(token, "(") || is(token, "[") || is(token, "{")) -
           (is(token, ")") || is(token, "]") || is(token, "}"));
}

/* Takes all up to the next comma or closing bracket, and returns the last token of that. */
static struct slice skip_expression(struct slice *rest)
{
    struct slice last = slice_of("");
    for (int depth = 0;; last = token_take(rest)) {
        struct slice token = peek(*rest);
        depth += depth_change(token);
        if (token.length == 0 || depth < 0 || (depth == 0 && is(token, ",")))
            return last;
    }
}

/* Takes KEYS[...], or else leaves `rest` anywhere. */
static bool take_declared_key(struct slice *rest)
{
    if (!take(rest, "KEYS") || !take(rest, "["))
        return false;
    skip_expression(rest);
    return take(rest, "]");
}

static bool is_alias(const struct reading *reading, struct slice name)
{
    for (size_t i = 0; i < reading->alias_count; i++) {
        if (slice_equal(reading->aliases[i], name))
            return true;
    }
    return false;
}

/* A name that has been used for something else is left as an ordinary one. */
static void add_alias(struct reading *reading, struct slice name)
{
    struct slice before = {reading->body.data, (size_t)(name.data - reading->body.data)};
    for (struct slice token; (token = token_take(&before)).length > 0;) {
        if (slice_equal(token, name))
            return;
    }
    reading->aliases[reading->alias_count++] = name;
}

/* After `local`: "a, b = KEYS[1], ARGV[1]" makes an alias of `a`. */
static bool read_local(struct reading *reading)
{
    struct slice names = reading->rest;
    struct slice values = names;
    while (token_is_name(token_take(&values)) && take(&values, ","))
        continue;
    struct slice after_names = values;
    bool has_values = take(&values, "=");
    for (struct slice name; names.data < after_names.data; take(&names, ",")) {
        name = token_take(&names);
        struct slice value = values;
        bool is_key = has_values && take_declared_key(&value);
        struct slice next = peek(value);
        is_key &= is(next, ",") || is(next, ";") ||
                  (token_is_name(next) && !is(next, "and") && !is(next, "or"));
        if (is(name, "KEYS") || is(name, "redis") || (!is_key && is_alias(reading, name)))
            return false;
        if (is_key && reading->alias_count < ALIASES_MAX)
            add_alias(reading, name);
        values = value;
        has_values = is_key && take(&values, ",");
    }
    reading->rest = after_names;
    return true;
}

/* After `for`: "i, key in ipairs(KEYS) do" makes an alias of `key`. */
static void read_loop(struct reading *reading)
{
    struct slice rest = reading->rest;
    if (is_alias(reading, token_take(&rest)) || !take(&rest, ","))
        return;
    struct slice name = token_take(&rest);
    if (take(&rest, "in") && (take(&rest, "ipairs") || take(&rest, "pairs")) && take(&rest, "(") &&
        take(&rest, "KEYS") && take(&rest, ")") && reading->alias_count < ALIASES_MAX) {
        add_alias(reading, name);
        reading->rest = rest;
    }
}

static bool take_key_argument(const struct reading *reading, struct slice *rest)
{
    if (is(peek(*rest), "KEYS"))
        return take_declared_key(rest);
    if (!take(rest, "unpack"))
        return is_alias(reading, token_take(rest));
    if (!take(rest, "(") || !take(rest, "KEYS"))
        return false;
    while (take(rest, ","))
        skip_expression(rest);
    return take(rest, ")");
}

/* After the bracket that opens the arguments. */
static bool check_call(const struct reading *reading, struct slice rest)
{
    struct slice name = token_take(&rest);
    if (name.length < 2 || (name.data[0] != '"' && name.data[0] != '\''))
        return false;
    const struct command *command = command_named((struct slice){name.data + 1, name.length - 2});
    if (command == NULL ||
        (command->flags & (COMMAND_GLOBAL | COMMAND_PARENT | COMMAND_PUBLISHES)) ||
        command->keys.more != 0)
        return false;
    struct key_range keys = command->keys;
    for (int word = 1; keys.first != 0 && (keys.last < 0 || word <= keys.last); word++) {
        if (!take(&rest, ","))
            return is(peek(rest), ")");
        if (word >= keys.first && (word - keys.first) % keys.step == 0) {
            if (!take_key_argument(reading, &rest))
                return false;
        } else {
            struct slice last = skip_expression(&rest);
            if ((is(last, ")") || is(last, "...")) && !is(peek(rest), ","))
                return false; /* as the last argument, these may give any number of words */
        }
    }
    return is(peek(rest), ",") || is(peek(rest), ")");
}

static bool read_api_use(struct reading *reading)
{
    if (!take(&reading->rest, "."))
        return false;
    if (!take(&reading->rest, "call") && !take(&reading->rest, "pcall"))
        return true;
    reading->depth++;
    return take(&reading->rest, "(") && ++reading->call_count <= CALLS_MAX &&
           check_call(reading, reading->rest);
}

/* After a variable: whether the rest of a list of variables follows, and then "=". */
static bool is_assigned(struct slice rest)
{
    while (take(&rest, ",") || take(&rest, ".")) {
        token_take(&rest);
        while (take(&rest, "[")) {
            skip_expression(&rest);
            take(&rest, "]");
        }
    }
    return is(peek(rest), "=");
}

/* KEYS may be read, but not changed or handed to anything that could change it. */
static bool is_only_read(struct slice from_keys, struct slice before, struct slice two_before)
{
    struct slice rest = from_keys;
    if (take_declared_key(&rest))
        return !is_assigned(rest);
    return is(before, "#") ||
           (is(before, "(") &&
            (is(two_before, "unpack") || is(two_before, "ipairs") || is(two_before, "pairs")));
}

static bool read_body(struct slice body)
{
    struct reading reading = {body, body};
    struct slice two_before = slice_of("");
    struct slice before = two_before;
    for (bool is_plain = true; is_plain;) {
        struct slice from_token = reading.rest;
        struct slice token = token_take(&reading.rest);
        if (token.length == 0)
            return true;
        if (reading.depth > 0)
            reading.depth += (size_t)depth_change(token);
        if (is(token, "redis"))
            is_plain = read_api_use(&reading);
        else if (is(token, "local") && !is(peek(reading.rest), "function"))
            is_plain = read_local(&reading);
        else if (is(token, "for"))
            read_loop(&reading);
        else if (is(token, "KEYS"))
            is_plain = is_only_read(from_token, before, two_before);
        else if (is_alias(&reading, token))
            is_plain = reading.depth > 0 || is(before, "..") || is(peek(reading.rest), "..");
        else
            is_plain = !is(token, "_G") && !is(token, "loadstring");
        two_before = before;
        before = token;
    }
    return false;
}

/* Verdicts are remembered by the body's hash, in place of its lowest bit. */
bool script_keeps_to_its_keys(struct slice body)
{
    static uint64_t verdicts[VERDICTS];
    if (body.length > BODY_BYTES_MAX)
        return false;
    uint64_t hash = hash_xxh3(body, 0) & ~UINT64_C(1);
    uint64_t *verdict = &verdicts[(hash >> 1) % VERDICTS];
    if ((*verdict & ~UINT64_C(1)) != hash)
        *verdict = hash | read_body(body);
    return *verdict & 1;
}
