/* Loading the settings: defaults, then the file, the environment and the flags, and last those
 * defaults and checks that depend on other settings. */
#include "node/settings/settings.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/address.h"
#include "common/alloc.h"
#include "common/units.h"
#include "node/settings/file.h"

enum {
    MAX_VALUE_DEFAULT = 16 << 20,
    MEMCACHED_USUAL_PORT = 11211,
    MAX_VALUE_DIVISOR = 8,
    MEMORY_PER_CLIENT = 16 << 10,
    MAX_CLIENTS_LEAST = 1024,
    TLS_CLIENT_WEIGHT = 4, /* OpenSSL keeps some 50 KB for a busy connection */
};

struct flag {
    const struct setting *setting;
    const char *value;
};

struct command_line {
    struct flag *flags;
    size_t count;
    const char *config;
    bool checks;
};

static void print_help(void)
{
    puts("Usage: hearsayd [--config FILE] [--check] [--SETTING VALUE]...\n\n"
         "Runs one node of a Hearsay cluster, in the foreground.\n\n"
         "  --config FILE   read settings from a libconfig file\n"
         "  --check         validate the settings, print them and exit\n"
         "  --version, --help\n\n"
         "Each setting is a flag (--max-value), an environment variable (HEARSAY_MAX_VALUE) and a\n"
         "key in the file (max_value), in that order of precedence.\n");
    const struct setting *setting;
    for (size_t i = 0; (setting = setting_at(i)) != NULL; i++) {
        const char *fallback = *setting->fallback != '\0' ? setting->fallback : "none";
        printf(*fallback == '(' ? "  %-26s %s %s\n" : "  %-26s %s (%s)\n",
               setting_flag(setting).text, setting->help, fallback);
    }
}

/* Takes "--name value" or "--name=value". Returns how many words it used, or 0 after complaining.
 */
static int read_flag(struct command_line *line, char **words)
{
    if (strncmp(words[0], "--", 2) != 0) {
        complain("unexpected argument \"%s\": settings are flags, as in --port 7400", words[0]);
        return 0;
    }
    char *name = must_strndup(words[0] + 2, strcspn(words[0] + 2, "="));
    bool is_config = strcmp(name, "config") == 0;
    const struct setting *setting = is_config ? NULL : setting_named(name, NULL, true);
    free(name);
    if (!is_config && setting == NULL)
        return 0;

    const char *value = strchr(words[0], '=');
    int used = 1;
    if (value != NULL) {
        value++;
    } else if (words[1] != NULL && strncmp(words[1], "--", 2) != 0) {
        value = words[used++];
    } else if (setting != NULL && setting->type == TYPE_SWITCH) {
        value = "on";
    } else {
        complain("%s needs a value", words[0]);
        return 0;
    }
    if (is_config)
        line->config = value;
    else
        line->flags[line->count++] = (struct flag){setting, value};
    return used;
}

static enum settings_outcome read_command_line(struct command_line *line, char **words)
{
    for (int used = 1; *words != NULL; words += used) {
        if (strcmp(*words, "--help") == 0 || strcmp(*words, "-h") == 0) {
            print_help();
            return SETTINGS_DONE;
        }
        if (strcmp(*words, "--version") == 0) {
            puts("hearsayd " PACKAGE_VERSION);
            return SETTINGS_DONE;
        }
        bool is_check = strcmp(*words, "--check") == 0;
        line->checks |= is_check;
        used = is_check ? 1 : read_flag(line, words);
        if (used == 0)
            return SETTINGS_BAD;
    }
    return SETTINGS_RUN;
}

static bool gather(struct loader *loader, const struct command_line *line)
{
    const struct setting *setting;
    bool is_good = true;
    for (size_t i = 0; (setting = setting_at(i)) != NULL; i++) {
        if (setting->fallback[0] != '(')
            is_good &=
                setting_assign(loader, setting, setting->fallback, ORIGIN_DEFAULT, "default");
    }
    if (line->config != NULL && *line->config != '\0')
        is_good = is_good && settings_read_file(loader, line->config);
    for (size_t i = 0; is_good && (setting = setting_at(i)) != NULL; i++) {
        struct setting_spelling variable = setting_variable(setting);
        const char *value = getenv(variable.text);
        if (value != NULL && *value != '\0')
            is_good = setting_assign(loader, setting, value, ORIGIN_ENVIRONMENT, variable.text);
    }
    for (const struct flag *flag = line->flags; is_good && flag < line->flags + line->count; flag++)
        is_good = setting_assign(loader, flag->setting, flag->value, ORIGIN_FLAG,
                                 setting_flag(flag->setting).text);
    return is_good;
}

static bool is_given(const struct loader *loader, const char *name)
{
    return loader->origins[setting_named(name, "", false) - setting_at(0)] != ORIGIN_NONE;
}

/* To start a complaint about the setting with. */
static const char *place_of(struct loader *loader, const char *name)
{
    return buffer_text(&loader->places[setting_named(name, "", false) - setting_at(0)]);
}

/* Under ketama, what libmemcached hashes for this server: it leaves memcached's own port out. */
static char *default_name(const struct settings *s)
{
    if (strcmp(s->hash, "ketama") != 0 || s->memcached_port == 0)
        return must_strdup(s->address);
    struct buffer name = {0};
    buffer_add_text(&name, s->published.host);
    if (s->published.memcached_port != MEMCACHED_USUAL_PORT)
        buffer_printf(&name, ":%" PRId64, s->published.memcached_port);
    char *copy = must_strdup(buffer_text(&name));
    buffer_free(&name);
    return copy;
}

/* Settings that leave none are those of a release without an HTTP port, and must go on working. */
static bool has_room_for_http(const struct settings *s)
{
    uint64_t port = s->port + 3;
    for (size_t i = 0; i < s->join.count; i++) {
        if (strcmp(s->join.at[i],
                   address_format(s->published.host, (unsigned)s->published.port + 3).text) == 0)
            return false;
    }
    return port <= UINT16_MAX && port != s->redis_port && port != s->memcached_port;
}

static void publish_address(struct settings *s)
{
    struct address address;
    address_parse(s->advertise, &address);
    const char *colon = strrchr(s->advertise, ':');
    bool has_port = colon != NULL && strchr(colon, ']') == NULL && !host_is_numeric(s->advertise);
    s->published.host = must_strdup(address.host);
    s->published.port = has_port ? address.port : (int64_t)s->port;
    s->address = must_strdup(address_format(address.host, (unsigned)s->published.port).text);
}

/* Unless one is given, it is as far from its own port as the published `port` is from `port`. -1
 * stands for any that is too low. */
static int64_t publish_port(const struct settings *s, uint64_t own, uint64_t given)
{
    int64_t shifted = (int64_t)own + s->published.port - (int64_t)s->port;
    if (own == 0)
        return 0;
    return given != 0 ? (int64_t)given : shifted > 0 ? shifted : -1;
}

static void derive(struct loader *loader)
{
    struct settings *s = loader->settings;
    if (s->advertise == NULL)
        s->advertise = must_strdup(s->bind);
    publish_address(s);
    if (s->zone == NULL)
        s->zone = must_strdup(s->published.host);
    if (!is_given(loader, "redis_port"))
        s->redis_port = s->port + 1;
    if (!is_given(loader, "memcached_port"))
        s->memcached_port = s->port + 2;
    s->has_links = !is_given(loader, "link_port") || s->link_port != 0;
    s->is_http_port_given = is_given(loader, "http_port");
    if (!s->is_http_port_given && has_room_for_http(s))
        s->http_port = s->port + 3;
    s->published.redis_port = publish_port(s, s->redis_port, s->advertise_redis_port);
    s->published.memcached_port = publish_port(s, s->memcached_port, s->advertise_memcached_port);
    s->published.link_port = publish_port(s, s->link_port, s->advertise_link_port);
    s->published.http_port = publish_port(s, s->http_port, 0);
    if (s->published.http_port < 0 || s->published.http_port > UINT16_MAX)
        s->published.http_port = (int64_t)s->http_port;
    if (s->name == NULL)
        s->name = default_name(s);
    if (!is_given(loader, "points"))
        s->points = ring_hash_named(s->hash)->default_points;
    if (!is_given(loader, "max_value"))
        s->max_value = MIN(MAX_VALUE_DEFAULT, s->memory / MAX_VALUE_DIVISOR);
    if (!is_given(loader, "max_clients"))
        s->max_clients = MIN(MAX(s->memory / MEMORY_PER_CLIENT, MAX_CLIENTS_LEAST), 1000000) /
                         (*s->tls_cert != '\0' ? TLS_CLIENT_WEIGHT : 1);
}

static bool are_ports_sound(struct loader *loader)
{
    const struct settings *s = loader->settings;
    const struct {
        const char *name;
        uint64_t number;
    } ports[] = {{"port", s->port},
                 {"redis_port", s->redis_port},
                 {"memcached_port", s->memcached_port},
                 {"http_port", s->http_port},
                 {"link_port", s->link_port}};
    for (size_t i = 1; i < COUNT_OF(ports); i++) {
        if (ports[i].number > UINT16_MAX) {
            complain("%s\"port\" is %" PRIu64 ", which leaves no room above it; set \"%s\"",
                     place_of(loader, "port"), s->port, ports[i].name);
            return false;
        }
        for (size_t k = 0; k < i && ports[i].number != 0; k++) {
            if (ports[k].number != ports[i].number)
                continue;
            complain("%s\"%s\" and \"%s\" are both %" PRIu64 "; they must differ",
                     place_of(loader, ports[is_given(loader, ports[i].name) ? i : k].name),
                     ports[k].name, ports[i].name, ports[i].number);
            return false;
        }
    }
    return true;
}

static bool are_published_ports_sound(struct loader *loader)
{
    const struct settings *s = loader->settings;
    const struct {
        const char *name;
        int64_t number;
    } ports[] = {{"redis_port", s->published.redis_port},
                 {"memcached_port", s->published.memcached_port},
                 {"link_port", s->published.link_port}};
    for (size_t i = 0; i < COUNT_OF(ports); i++) {
        if (ports[i].number >= 0 && ports[i].number <= UINT16_MAX)
            continue;
        complain("%s\"advertise\" publishes port %" PRIu64 " as %" PRId64
                 ", which leaves no room for \"%s\" "
                 "at the same offset; set \"advertise_%s\"",
                 place_of(loader, "advertise"), s->port, s->published.port, ports[i].name,
                 ports[i].name);
        return false;
    }
    if (s->advertise_link_port == 0 || is_given(loader, "link_port"))
        return true;
    complain("%s\"advertise_link_port\" needs a fixed \"link_port\"",
             place_of(loader, "advertise_link_port"));
    return false;
}

static const char *missing_guards(const struct settings *s)
{
    if (*s->secret_file == '\0')
        return *s->password_file == '\0' ? "\"secret_file\" and \"password_file\""
                                         : "\"secret_file\" too";
    return *s->password_file == '\0' ? "\"password_file\" too" : NULL;
}

static bool is_consistent(struct loader *loader)
{
    const struct settings *s = loader->settings;
    if (s->max_value > s->memory / MAX_VALUE_DIVISOR)
        complain(
            "%s\"max_value\" is %s, more than an eighth of \"memory\" (%s); lower one or raise "
            "the other",
            place_of(loader, "max_value"), exact_size_text(s->max_value).text,
            exact_size_text(s->memory).text);
    else if (ring_member_points(ring_hash_named(s->hash), (uint32_t)s->points,
                                (uint32_t)s->weight) > MEMBER_POINTS_MAX)
        complain("%s\"points\" x \"weight\" / 100 is more than %d; lower one of them",
                 place_of(loader, is_given(loader, "points") ? "points" : "weight"),
                 MEMBER_POINTS_MAX);
    else if (host_is_wildcard(s->published.host))
        complain("%sothers cannot reach this node at %s; set \"advertise\" to its own address",
                 place_of(loader, is_given(loader, "advertise") ? "advertise" : "bind"),
                 s->advertise);
    else if ((*s->tls_cert == '\0') != (*s->tls_key == '\0'))
        complain("%sTLS needs both \"tls_cert\" and \"tls_key\"",
                 place_of(loader, *s->tls_cert != '\0' ? "tls_cert" : "tls_key"));
    else if (!host_is_loopback(s->bind) && !s->insecure && missing_guards(s) != NULL)
        complain("%s\"bind\" is %s, where anyone on the network could read and change the cache; "
                 "set %s, or set \"insecure\" if that network is trusted",
                 place_of(loader, "bind"), s->bind, missing_guards(s));
    else
        return true;
    return false;
}

static bool load(struct loader *loader, const struct command_line *line)
{
    if (!gather(loader, line))
        return false;
    derive(loader);
    if (!are_ports_sound(loader) || !are_published_ports_sound(loader) || !is_consistent(loader))
        return false;
    const char *faulty = credentials_load(loader->settings->credentials, loader->settings);
    if (faulty != NULL && *place_of(loader, faulty) != '\0')
        complain("%s\"%s\" is set here", place_of(loader, faulty), faulty);
    return faulty == NULL;
}

enum settings_outcome settings_load(struct settings *settings, int argc, char **argv)
{
    *settings = (struct settings){.credentials = must_calloc(1, sizeof(struct credentials))};
    struct loader loader = {.settings = settings};
    struct command_line line = {.flags = must_calloc((size_t)argc, sizeof *line.flags),
                                .config = getenv("HEARSAY_CONFIG")};
    enum settings_outcome outcome = read_command_line(&line, argv + 1);
    if (outcome == SETTINGS_RUN && !load(&loader, &line))
        outcome = SETTINGS_BAD;
    free(line.flags);
    for (size_t i = 0; i < SETTINGS_COUNT_MAX; i++)
        buffer_free(&loader.places[i]);
    if (outcome != SETTINGS_RUN)
        return outcome;
    for (size_t i = 0; line.checks && setting_at(i) != NULL; i++) {
        /* Read back, a 0 would turn links off. */
        if (strcmp(setting_at(i)->name, "link_port") == 0 && settings->has_links &&
            settings->link_port == 0)
            puts("# link_port is any free port");
        else
            setting_print(settings, setting_at(i), stdout);
    }
    return line.checks ? SETTINGS_DONE : SETTINGS_RUN;
}
