#include "cli/commands/launch.h"

#include <signal.h>
#include <stdlib.h>

#include "cli/input/view.h"
#include "cli/remote/settle.h"
#include "common/alloc.h"
#include "common/file.h"
#include "common/log.h"
#include "common/timing.h"

enum {
    SEEDS_GIVEN_MAX = 8,
    PORTS_PER_NODE = 3,
    PROBE_MS = 200,
    SETTLE_MS = 120000,
    STOP_PATIENCE_MS = 8000,
    LOG_BYTES_MAX = 64 << 20,
};

/* These are recorded by their whole paths, since `hearsay add` may run in another folder. */
static const char *const file_settings[] = {"secret_file", "password_file", "tls_cert", "tls_key"};

struct launch {
    struct home *home;
    json_t *flags;
    json_t *nodes; /* those being started */
    char host[HOST_BYTES_MAX + 1];
};

static bool await_end(const json_t *nodes)
{
    uint64_t deadline_ms = steady_ms() + STOP_PATIENCE_MS;
    size_t i = 0;
    while (i < json_array_size(nodes) && steady_ms() < deadline_ms) {
        if (home_is_up(json_array_get(nodes, i)))
            sleep_ms(5);
        else
            i++;
    }
    return i == json_array_size(nodes);
}

static size_t signal_nodes(const json_t *nodes, int number)
{
    size_t count = 0;
    size_t i;
    json_t *node;
    json_array_foreach (nodes, i, node) {
        struct process process = home_process(node);
        count += process_signal(&process, number);
    }
    return count;
}

size_t stop_nodes(const json_t *nodes, int signal_number)
{
    size_t count = signal_nodes(nodes, signal_number);
    signal_nodes(nodes, SIGCONT);
    if (!await_end(nodes) && signal_nodes(nodes, SIGKILL) > 0)
        await_end(nodes);
    return count;
}

/* The flags and then `more`, as an argument list that the caller frees. */
static char **arguments_for(const struct launch *launch, const char *const *more, size_t more_count)
{
    size_t count = json_array_size(launch->flags);
    char **words = must_calloc(count + more_count + 1, sizeof(char *));
    for (size_t i = 0; i < count + more_count; i++)
        words[i] = (char *)(i < count ? json_string_value(json_array_get(launch->flags, i))
                                      : more[i - count]);
    return words;
}

/* Takes a text setting from what `hearsayd --check` printed. */
static void read_setting(const char *printed, const char *name, struct buffer *value)
{
    buffer_printf(value, "\n%s = \"", name);
    const char *at = strstr(printed, buffer_text(value));
    at = at != NULL ? at + buffer_length(value) : "";
    buffer_clear(value);
    for (; *at != '\0' && *at != '"'; at++) {
        at += at[0] == '\\' && at[1] != '\0';
        buffer_append(value, at, 1);
    }
}

static void record_files(struct home *home, const char *printed)
{
    for (size_t i = 0; i < COUNT_OF(file_settings); i++) {
        struct buffer given = {0};
        read_setting(printed, file_settings[i], &given);
        char *folder = *buffer_text(&given) == '/' ? NULL : get_current_dir_name();
        if (buffer_length(&given) > 0)
            json_object_set_new(home->record, file_settings[i],
                                json_sprintf("%s%s%s", folder != NULL ? folder : "",
                                             folder != NULL ? "/" : "", buffer_text(&given)));
        free(folder);
        buffer_free(&given);
    }
}

/* hearsayd itself judges the flags, and says at which host the nodes will be and with what files.
 */
static enum exit_status check_flags(struct launch *launch)
{
    char **arguments = arguments_for(launch, (const char *[]){"--check"}, 1);
    struct buffer output = {0};
    struct buffer host = {0};
    int status = process_run_node(arguments, &output);
    read_setting(buffer_text(&output), "advertise", &host);
    snprintf(launch->host, sizeof launch->host, "%s", buffer_text(&host));
    if (*launch->host == '\0' && status == 0) {
        complain("those flags do not start a node");
    } else if (*launch->host != '\0' && !host_is_valid(launch->host)) {
        complain("local nodes each have ports of their own, so \"advertise\" must be a host alone");
        *launch->host = '\0';
    }
    if (json_array_size(home_nodes(launch->home)) == 0)
        record_files(launch->home, buffer_text(&output));
    buffer_free(&host);
    buffer_free(&output);
    free(arguments);
    return status < 0 ? EXIT_FAILED : *launch->host != '\0' ? EXIT_DONE : EXIT_USAGE;
}

static enum exit_status plan_node(struct launch *launch, size_t number)
{
    uint64_t port = view_count(launch->home->record, "port") + (number - 1) * PORT_STRIDE;
    struct ip_text ip;
    if (port + PORT_STRIDE > UINT16_MAX + 1) {
        complain("node%zu would need ports above 65535; choose a lower --port", number);
        return EXIT_USAGE;
    }
    for (unsigned i = 0; i < PORTS_PER_NODE && host_resolve(launch->host, &ip) == NULL; i++) {
        if (tcp_probe(ip.text, (unsigned)port + i, PROBE_MS) == 0) {
            complain("port %u is already in use; stop what is using it, or choose other ports with "
                     "`hearsay up --port`",
                     (unsigned)port + i);
            return EXIT_FAILED;
        }
    }
    json_array_append_new(launch->nodes,
                          json_pack("{so ss sI}", "name", json_sprintf("node%zu", number),
                                    "address", address_format(launch->host, (unsigned)port).text,
                                    "port", (json_int_t)port));
    return EXIT_DONE;
}

/* Every node gets seeds, the first too, so that none serves alone for want of them. */
static void list_seeds(const struct launch *launch, struct buffer *seeds)
{
    json_t *addresses = home_live_addresses();
    size_t i;
    json_t *each;
    json_array_foreach (launch->nodes, i, each)
        json_array_append(addresses, json_object_get(each, "address"));
    for (i = 0; i < MIN(json_array_size(addresses), SEEDS_GIVEN_MAX); i++)
        buffer_printf(seeds, "%s%s", i > 0 ? "," : "",
                      json_string_value(json_array_get(addresses, i)));
    json_decref(addresses);
}

static bool start_node(struct launch *launch, json_t *node, const char *seeds)
{
    char port[16];
    snprintf(port, sizeof port, "%u", (unsigned)view_count(node, "port"));
    const char *own[] = {"--name", view_text(node, "name"), "--port", port, "--join", seeds};
    char **arguments = arguments_for(launch, own, COUNT_OF(own));
    char *log_path = home_file(launch->home, view_text(node, "name"), ".log");
    struct process process;
    if (json_array_size(home_nodes(launch->home)) < json_array_size(launch->nodes))
        remove(log_path);
    bool is_started = process_start_node(arguments, log_path, &process);
    free(arguments);
    free(log_path);
    if (!is_started)
        return false;
    json_object_set_new(node, "pid", json_integer(process.pid));
    json_object_set_new(node, "birth", json_string(process.birth));

    json_t *nodes = home_nodes(launch->home);
    size_t i = 0;
    while (i < json_array_size(nodes) &&
           strcmp(view_text(json_array_get(nodes, i), "name"), view_text(node, "name")) != 0)
        i++;
    json_array_remove(nodes, i);
    json_array_insert(nodes, i, node);
    return home_save(launch->home);
}

static bool has_one_ended(const struct launch *launch)
{
    size_t i;
    json_t *node;
    json_array_foreach (launch->nodes, i, node) {
        if (home_is_up(node))
            continue;
        char *path = home_file(launch->home, view_text(node, "name"), ".log");
        struct buffer log = {0};
        file_read(path, LOG_BYTES_MAX, &log);
        log.end -= buffer_length(&log) > 0;
        const char *last = strrchr(buffer_text(&log), '\n');
        complain("%s stopped; %s ends: %s", view_text(node, "name"), path,
                 last != NULL ? last + 1 : buffer_text(&log));
        buffer_free(&log);
        free(path);
        return true;
    }
    return false;
}

/* A node that its seeds refuse logs an error, and keeps trying. */
static bool was_refused(const struct launch *launch, const json_t *status)
{
    const char *name = view_text(json_array_get(launch->nodes, 0), "name");
    size_t i;
    json_t *event;
    if (strcmp(view_text(status, "node"), name) != 0 || view_live_count(status) > 1)
        return false;
    json_array_foreach (json_object_get(status, "events"), i, event) {
        if (strcmp(view_text(event, "level"), "error") == 0) {
            complain("%s: %s", name, view_text(event, "text"));
            return true;
        }
    }
    return false;
}

static bool has_failed(void *context, const json_t *status)
{
    return has_one_ended(context) || was_refused(context, status);
}

static void list_nodes(const struct launch *launch, const json_t *status)
{
    size_t i;
    json_t *node;
    json_array_foreach (launch->nodes, i, node) {
        const json_t *member = view_member_named(status, view_text(node, "name"));
        unsigned redis_port = (unsigned)view_count(member, "redis_port");
        unsigned memcached_port = (unsigned)view_count(member, "memcached_port");
        printf("%s is up at %s", view_text(node, "name"), view_text(node, "address"));
        if (redis_port != 0)
            printf(", with Redis on port %u", redis_port);
        if (memcached_port != 0)
            printf("%s memcached on port %u", redis_port != 0 ? " and" : ", with", memcached_port);
        putchar('\n');
    }
    const char *first = view_text(json_array_get(launch->nodes, 0), "name");
    const char *dashboard = view_text(view_member_named(status, first), "dashboard");
    if (*dashboard != '\0')
        printf("dashboard: %s\n", dashboard);
}

static enum exit_status await_nodes(struct launch *launch, const struct invocation *invocation)
{
    json_t *status = NULL;
    struct remote remote;
    const char *first = view_text(json_array_get(launch->nodes, 0), "address");
    if (!remote_init(&remote, first, NULL))
        return EXIT_FAILED;
    /* Each new node must be in it, and one that was already running, so that it is the same
     * cluster. */
    json_t *nodes = home_nodes(launch->home);
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *node = json_array_get(nodes, i);
        struct process process = home_process(node);
        struct goal goal = {SETTLE_MS, .with = view_text(node, "name"), .is_hopeless = has_failed,
                            .context = launch};
        if (process_state(&process) != PROCESS_RUNNING ||
            view_is_live(view_member_named(status, goal.with)))
            continue;
        json_decref(status);
        if ((status = settle(&remote, &goal)) == NULL)
            break;
    }
    remote_close(&remote);
    if (status != NULL && has_one_ended(launch)) {
        json_decref(status);
        return EXIT_FAILED;
    }
    if (status != NULL && option_text(invocation, "--json") == NULL)
        list_nodes(launch, status);
    return report_settled(status, invocation);
}

enum exit_status report_running_nodes(struct home *home, const struct invocation *invocation)
{
    struct launch launch = {.home = home, .nodes = json_array()};
    size_t i;
    json_t *node;
    json_array_foreach (home_nodes(home), i, node) {
        struct process process = home_process(node);
        if (process_state(&process) == PROCESS_RUNNING)
            json_array_append(launch.nodes, node);
    }
    enum exit_status status = EXIT_FAILED;
    if (json_array_size(launch.nodes) > 0)
        status = await_nodes(&launch, invocation);
    else
        complain("every local node is paused; `hearsay down` stops them");
    json_decref(launch.nodes);
    return status;
}

static void add_file_flag(json_t *flags, const char *setting, const char *path)
{
    if (path != NULL)
        json_array_append_new(flags, json_sprintf("--%s=%s", setting, path));
}

enum exit_status launch_nodes(struct home *home, const struct invocation *invocation, size_t first,
                              size_t count, const json_t *flags)
{
    struct launch launch = {home, json_array(), json_array(), ""};
    add_file_flag(launch.flags, "secret_file", invocation->secret_file);
    json_array_extend(launch.flags, json_object_get(home->record, "flags"));
    for (size_t i = 0; i < COUNT_OF(file_settings); i++)
        add_file_flag(launch.flags, file_settings[i],
                      json_string_value(json_object_get(home->record, file_settings[i])));
    json_array_extend(launch.flags, (json_t *)flags);
    enum exit_status status = check_flags(&launch);
    for (size_t i = 0; status == EXIT_DONE && i < count; i++)
        status = plan_node(&launch, first + i);

    struct buffer seeds = {0};
    list_seeds(&launch, &seeds);
    for (size_t i = 0; status == EXIT_DONE && i < count; i++)
        status = start_node(&launch, json_array_get(launch.nodes, i), buffer_text(&seeds))
                     ? EXIT_DONE
                     : EXIT_FAILED;
    if (status == EXIT_DONE)
        status = await_nodes(&launch, invocation);
    if (status != EXIT_DONE)
        stop_nodes(launch.nodes, SIGTERM);
    buffer_free(&seeds);
    json_decref(launch.flags);
    json_decref(launch.nodes);
    return status;
}
