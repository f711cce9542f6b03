#include "node/settings/table.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/request.h"
#include "common/text.h"
#include "common/units.h"

static const char *ack_at(size_t index)
{
    static const char *const choices[] = {"all", "owner", NULL};
    return choices[index];
}

static const char *scope_at(size_t index)
{
    static const char *const choices[] = {"cluster", "node", NULL};
    return choices[index];
}

static const char *hash_at(size_t index)
{
    return ring_hash_at(index) != NULL ? ring_hash_at(index)->name : NULL;
}

#define FIELD(field, kind)                                                                         \
    .name = #field, .type = (kind), .offset = offsetof(struct settings, field)

static const struct setting table[] = {
    {FIELD(bind, TYPE_HOST), "127.0.0.1", "address to listen on"},
    {FIELD(advertise, TYPE_ADDRESS), "(bind)", "HOST or HOST:PORT at which others reach this node"},
    {FIELD(advertise_redis_port, TYPE_NUMBER), "0", "published Redis port; 0 follows advertise", 0,
     UINT16_MAX},
    {FIELD(advertise_memcached_port, TYPE_NUMBER), "0", "published memcached port, likewise", 0,
     UINT16_MAX},
    {FIELD(advertise_link_port, TYPE_NUMBER), "0", "published link port, likewise", 0, UINT16_MAX},
    {FIELD(port, TYPE_NUMBER), "7400", "ZeroMQ port, for peers and the CLI", 1, UINT16_MAX},
    {FIELD(redis_port, TYPE_NUMBER), "(port + 1)", "Redis port; 0 turns it off", 0, UINT16_MAX},
    {FIELD(memcached_port, TYPE_NUMBER), "(port + 2)", "memcached port; 0 turns it off", 0,
     UINT16_MAX},
    {FIELD(http_port, TYPE_NUMBER), "(port + 3)", "dashboard, metrics and probes; 0 turns it off",
     0, UINT16_MAX},
    {FIELD(link_port, TYPE_NUMBER), "(any free port)",
     "direct links between members; 0 turns them off", 0, UINT16_MAX},
    {FIELD(join, TYPE_ADDRESSES), "(none)", "HOST:PORT of any members; repeat it, or use commas"},
    {FIELD(name, TYPE_TEXT), "(its address)", "identity; ring points come from it"},
    {FIELD(cluster, TYPE_TEXT), "hearsay", "nodes with different cluster names never mix"},
    {FIELD(weight, TYPE_NUMBER), "100", "share of the ring, relative to 100", 0, WEIGHT_MAX},
    {FIELD(zone, TYPE_TEXT), "(advertise)", "copies prefer other zones"},
    {FIELD(copies, TYPE_NUMBER), "2", "nodes that hold each key, the owner included", 1,
     COPIES_MAX},
    {FIELD(ack, TYPE_CHOICE), "all", "reply when all copies have a write, or when the owner has",
     .choice_at = ack_at},
    {FIELD(min_members, TYPE_NUMBER), "1", "refuse requests while fewer members are alive", 1,
     MEMBERS_MAX},
    {FIELD(hash, TYPE_CHOICE), "slots", "slots, ketama, xxh3, murmur3, fnv1 or crc32",
     .choice_at = hash_at},
    {FIELD(points, TYPE_NUMBER), "(1024; ketama: 160)", "ring points at weight 100", 1, POINTS_MAX},
    {FIELD(memory, TYPE_SIZE), "256MB", "ceiling for the process", 4 << 20, UINT64_C(1) << 42},
    {FIELD(eviction, TYPE_SWITCH), "on",
     "off refuses writes when full; volatile evicts only keys that expire",
     .third_state = "volatile"},
    {FIELD(max_value, TYPE_SIZE), "(16MB, at most memory / 8)", "largest value", 1 << 10,
     VALUE_BYTES_MAX},
    {FIELD(max_clients, TYPE_NUMBER), "(memory / 16KB)", "most client connections", 1, 1000000},
    {FIELD(secret_file, TYPE_PATH), "", "secret that encrypts and admits peers and the CLI"},
    {FIELD(password_file, TYPE_PATH), "", "password for Redis, memcached and HTTP"},
    {FIELD(tls_cert, TYPE_PATH), "", "PEM certificate, for TLS on those three ports"},
    {FIELD(tls_key, TYPE_PATH), "", "its PEM key"},
    {FIELD(insecure, TYPE_SWITCH), "off",
     "allow a bind beyond loopback without a secret and a password"},
    {FIELD(redis_scope, TYPE_CHOICE), "cluster",
     "what SCAN, KEYS and DBSIZE cover: the cluster, or the node", .choice_at = scope_at},
    {FIELD(atomic_multi, TYPE_SWITCH), "on",
     "make a MULTI atomic as a whole, and not only for each position"},
    {FIELD(strict_multi, TYPE_SWITCH), "off",
     "refuse a MULTI whose keys are not all at one position"},
    {FIELD(script_timeout_ms, TYPE_NUMBER), "250", "longest that a Redis script may run", 1, 1000},
    {FIELD(drain_ms, TYPE_NUMBER), "0", "before leaving, fail the probes and serve for this long",
     0, 3600000},
    {FIELD(slowlog_us, TYPE_NUMBER), "10000", "commands that take this long go to SLOWLOG", 0,
     3600000000},
};

_Static_assert(COUNT_OF(table) <= SETTINGS_COUNT_MAX, "the loader needs room for every setting");

const struct setting *setting_at(size_t index)
{
    return index < COUNT_OF(table) ? &table[index] : NULL;
}

static void *field_of(const struct settings *settings, const struct setting *setting)
{
    return (char *)settings + setting->offset;
}

struct setting_spelling setting_flag(const struct setting *setting)
{
    struct setting_spelling out;
    snprintf(out.text, sizeof out.text, "--%s", setting->name);
    for (char *at = out.text; (at = strchr(at, '_')) != NULL;)
        *at = '-';
    return out;
}

struct setting_spelling setting_variable(const struct setting *setting)
{
    struct setting_spelling out;
    snprintf(out.text, sizeof out.text, "HEARSAY_%s", setting->name);
    for (char *at = out.text; *at != '\0'; at++)
        *at = (char)toupper((unsigned char)*at);
    return out;
}

const struct setting *setting_named(const char *name, const char *place, bool is_flag)
{
    struct suggestion suggestion = {.word = name};
    const struct setting *closest = NULL;
    for (const struct setting *setting = table; setting < table + COUNT_OF(table); setting++) {
        if (strcasecmp(name, setting->name) == 0 ||
            strcasecmp(name, setting_flag(setting).text + 2) == 0)
            return setting;
        suggestion_consider(&suggestion, setting->name);
        if (suggestion.best == setting->name)
            closest = setting;
    }
    if (closest != NULL && is_flag)
        complain("unknown flag \"--%s\" (did you mean \"%s\"?)", name, setting_flag(closest).text);
    else if (is_flag)
        complain("unknown flag \"--%s\" (--help lists them)", name);
    else if (closest != NULL)
        complain("%s: unknown setting \"%s\" (did you mean \"%s\"?)", place, name, closest->name);
    else
        complain("%s: unknown setting \"%s\" (hearsayd --help lists them)", place, name);
    return NULL;
}

/* Each parser sets the field, or says in `expected` what would have been right. */

static void parse_text(const struct setting *setting, const char *text, char **field,
                       struct buffer *expected)
{
    if (setting->type == TYPE_HOST && !host_is_valid(text)) {
        buffer_add_text(expected, "an IP address or host name, without a port");
    } else if (setting->type == TYPE_ADDRESS && address_parse(text, &(struct address){0}) != NULL) {
        buffer_add_text(expected, "an IP address or host name, or HOST:PORT");
    } else if (setting->type == TYPE_PATH && !text_is_printable(slice_of(text))) {
        buffer_add_text(expected, "a file's path, in UTF-8 without control characters");
    } else if (setting->type != TYPE_PATH && (*text == '\0' || strlen(text) > NAME_BYTES_MAX ||
                                              !text_is_printable(slice_of(text)))) {
        buffer_printf(expected, "1 to %d bytes of UTF-8, without control characters",
                      NAME_BYTES_MAX);
    } else {
        free(*field);
        *field = must_strdup(text);
    }
}

static void parse_choice(const struct setting *setting, const char *text, char **field,
                         struct buffer *expected)
{
    for (size_t i = 0; setting->choice_at(i) != NULL; i++) {
        if (strcasecmp(text, setting->choice_at(i)) == 0) {
            buffer_clear(expected);
            parse_text(setting, setting->choice_at(i), field, expected);
            return;
        }
        const char *joint = i == 0 ? "" : setting->choice_at(i + 1) != NULL ? ", " : " or ";
        buffer_printf(expected, "%s\"%s\"", joint, setting->choice_at(i));
    }
}

static void parse_number(const struct setting *setting, const char *text, uint64_t *field,
                         struct buffer *expected)
{
    bool is_size = setting->type == TYPE_SIZE;
    /* To libconfig and to C, a leading zero means octal. */
    bool is_ambiguous = text[0] == '0' && isdigit((unsigned char)text[1]);
    bool is_read = is_size ? parse_size(text, field) : parse_unsigned(slice_of(text), field);
    if (is_read && !is_ambiguous && *field >= setting->min && *field <= setting->max)
        return;
    if (is_size)
        buffer_printf(expected, "a size from %s to %s, such as 64MB",
                      exact_size_text(setting->min).text, exact_size_text(setting->max).text);
    else
        buffer_printf(expected, "a whole number from %" PRIu64 " to %" PRIu64, setting->min,
                      setting->max);
    if (is_ambiguous)
        buffer_add_text(expected, ", without a leading zero");
}

enum {
    THIRD_STATE = EVICTION_VOLATILE
};

static void parse_switch(const struct setting *setting, const char *text, uint8_t *field,
                         struct buffer *expected)
{
    static const char *const words[] = {"off", "on", "false", "true", "no", "yes", "0", "1"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strcasecmp(text, words[i]) == 0) {
            *field = i % 2 == 1;
            return;
        }
    }
    if (setting->third_state == NULL)
        buffer_add_text(expected, "\"on\" or \"off\"");
    else if (strcasecmp(text, setting->third_state) == 0)
        *field = THIRD_STATE;
    else
        buffer_printf(expected, "\"%s\", \"on\" or \"off\"", setting->third_state);
}

static void parse_addresses(const char *text, struct text_list *list, struct buffer *expected)
{
    static const char separators[] = ", \t";
    while (*(text += strspn(text, separators)) != '\0' && buffer_length(expected) == 0) {
        char *word = must_strndup(text, strcspn(text, separators));
        struct address address;
        text += strlen(word);
        if (address_parse(word, &address) != NULL)
            buffer_add_text(expected, "HOST:PORT, such as 127.0.0.1:7400");
        else if (list->count == SEEDS_MAX)
            buffer_printf(expected, "at most %d addresses", SEEDS_MAX);
        else
            list->at[list->count++] = must_strdup(address_format(address.host, address.port).text);
        free(word);
    }
}

static void clear_list(struct text_list *list)
{
    while (list->count > 0)
        free(list->at[--list->count]);
}

static void parse(const struct setting *setting, const char *text, void *field,
                  struct buffer *expected)
{
    if (setting->type == TYPE_ADDRESSES)
        parse_addresses(text, field, expected);
    else if (setting->type == TYPE_SWITCH)
        parse_switch(setting, text, field, expected);
    else if (setting->type == TYPE_NUMBER || setting->type == TYPE_SIZE)
        parse_number(setting, text, field, expected);
    else if (setting->type == TYPE_CHOICE)
        parse_choice(setting, text, field, expected);
    else
        parse_text(setting, text, field, expected);
}

bool setting_assign(struct loader *loader, const struct setting *setting, const char *text,
                    enum origin origin, const char *place)
{
    enum origin *current = &loader->origins[setting - table];
    void *field = field_of(loader->settings, setting);
    if (setting->type == TYPE_ADDRESSES && *current != origin)
        clear_list(field);
    *current = origin;
    buffer_clear(&loader->places[setting - table]);
    if (origin == ORIGIN_FILE)
        buffer_printf(&loader->places[setting - table], "%s: ", place);

    struct buffer expected = {0};
    parse(setting, text, field, &expected);
    bool is_good = buffer_length(&expected) == 0;
    if (!is_good)
        complain("%s: \"%s\" cannot be \"%s\": expected %s", place, setting->name, text,
                 buffer_text(&expected));
    buffer_free(&expected);
    return is_good;
}

static bool holds_text(const struct setting *setting)
{
    return setting->type == TYPE_TEXT || setting->type == TYPE_HOST || setting->type == TYPE_PATH ||
           setting->type == TYPE_CHOICE || setting->type == TYPE_ADDRESS;
}

/* A no-break space and a byte-order mark are escaped, since reading a file tidies them away. */
static void print_quoted(const char *text, FILE *out)
{
    const char *escaped_end = text;
    fputc('"', out);
    for (; *text != '\0'; text++) {
        if (strncmp(text, "\xc2\xa0", 2) == 0)
            escaped_end = text + 2;
        else if (strncmp(text, "\xef\xbb\xbf", 3) == 0)
            escaped_end = text + 3;
        if (text < escaped_end)
            fprintf(out, "\\x%02x", (unsigned char)*text);
        else
            fprintf(out, *text == '"' || *text == '\\' ? "\\%c" : "%c", *text);
    }
    fputc('"', out);
}

void setting_print(const struct settings *settings, const struct setting *setting, FILE *out)
{
    const void *field = field_of(settings, setting);
    fprintf(out, "%s = ", setting->name);
    if (holds_text(setting)) {
        print_quoted(*(char *const *)field, out);
    } else if (setting->type == TYPE_NUMBER) {
        fprintf(out, "%" PRIu64, *(const uint64_t *)field);
    } else if (setting->type == TYPE_SIZE) {
        print_quoted(exact_size_text(*(const uint64_t *)field).text, out);
    } else if (setting->type == TYPE_SWITCH && *(const uint8_t *)field == THIRD_STATE) {
        print_quoted(setting->third_state, out);
    } else if (setting->type == TYPE_SWITCH) {
        fputs(*(const uint8_t *)field ? "true" : "false", out);
    } else {
        const struct text_list *list = field;
        fputc('[', out);
        for (size_t i = 0; i < list->count; i++) {
            fputs(i > 0 ? ", " : "", out);
            print_quoted(list->at[i], out);
        }
        fputc(']', out);
    }
    fputs(";\n", out);
}

void settings_free(struct settings *settings)
{
    for (const struct setting *setting = table; setting < table + COUNT_OF(table); setting++) {
        if (holds_text(setting))
            free(*(char **)field_of(settings, setting));
        else if (setting->type == TYPE_ADDRESSES)
            clear_list(field_of(settings, setting));
    }
    free(settings->published.host);
    free(settings->address);
    credentials_free(settings->credentials);
    free(settings->credentials);
}
