/* Commands on the local cluster. */
#include <signal.h>

#include "cli/commands/commands.h"
#include "cli/commands/launch.h"
#include "cli/input/view.h"
#include "common/address.h"
#include "common/alloc.h"
#include "common/log.h"
#include "common/units.h"

enum {
    LOCAL_NODES_MAX = 200
};

typedef enum exit_status home_work(struct home *home, const struct invocation *invocation,
                                   json_t *flags);

static bool add_flag(json_t *flags, const char *flag)
{
    struct slice name = {flag, strcspn(flag, "=")};
    if (slice_equal(name, slice_of("--name")) || slice_equal(name, slice_of("--port")))
        complain("local nodes are node1, node2... on ports from `hearsay up --port`, so %.*s "
                 "cannot be passed to them",
                 (int)name.length, name.data);
    else if (json_array_append_new(flags, json_string(flag)) != 0)
        complain("the flag \"%s\" is not UTF-8", flag);
    else
        return true;
    return false;
}

static enum exit_status with_home(const struct invocation *invocation, home_work *work)
{
    json_t *flags = json_array();
    for (size_t i = 0; i < invocation->passed_count; i++) {
        if (!add_flag(flags, invocation->passed[i])) {
            json_decref(flags);
            return EXIT_USAGE;
        }
    }
    struct home home;
    enum exit_status status = home_open(&home) ? work(&home, invocation, flags) : EXIT_FAILED;
    home_close(&home);
    json_decref(flags);
    return status;
}

static size_t count_up(const struct home *home)
{
    size_t count = 0;
    size_t i;
    json_t *node;
    json_array_foreach (home_nodes(home), i, node)
        count += home_is_up(node);
    return count;
}

static json_t *node_named(const struct home *home, const char *name)
{
    size_t i;
    json_t *node;
    json_array_foreach (home_nodes(home), i, node) {
        if (strcmp(view_text(node, "name"), name) == 0)
            return node;
    }
    complain("the local cluster has no node named \"%s\"", name);
    return NULL;
}

static enum exit_status up(struct home *home, const struct invocation *invocation, json_t *flags)
{
    uint64_t count = 3;
    uint64_t port = DEFAULT_PORT;
    if (!read_number("N", invocation->words[0], 1, LOCAL_NODES_MAX, &count) ||
        !read_number("--port", option_text(invocation, "--port"), 1, UINT16_MAX, &port))
        return EXIT_USAGE;
    if (count_up(home) > 0 && option_text(invocation, "--reuse") != NULL) {
        if (option_text(invocation, "--json") == NULL)
            puts("a local cluster is already running");
        return report_running_nodes(home, invocation);
    }
    if (count_up(home) > 0) {
        complain("a local cluster is already running; `hearsay add` grows it and `hearsay down` "
                 "stops it");
        return EXIT_FAILED;
    }
    json_decref(home->record);
    home->record = json_pack("{sI sO s[]}", "port", (json_int_t)port, "flags", flags, "nodes");
    return launch_nodes(home, invocation, 1, count, NULL);
}

static enum exit_status add(struct home *home, const struct invocation *invocation, json_t *flags)
{
    size_t number = json_array_size(home_nodes(home)) + 1;
    if (number == 1) {
        complain("there is no local cluster; `hearsay up` starts one");
        return EXIT_FAILED;
    }
    if (invocation->word_count > 0) {
        const json_t *node = node_named(home, invocation->words[0]);
        if (node != NULL && home_is_up(node))
            complain("%s is already running", invocation->words[0]);
        if (node == NULL || home_is_up(node))
            return EXIT_FAILED;
        for (number = 1; json_array_get(home_nodes(home), number - 1) != node;)
            number++;
    }
    return launch_nodes(home, invocation, number, 1, flags);
}

static enum exit_status kill_node(struct home *home, const struct invocation *invocation,
                                  json_t *flags)
{
    (void)flags;
    json_t *node = node_named(home, invocation->words[0]);
    if (node == NULL)
        return EXIT_FAILED;
    json_t *nodes = json_pack("[O]", node);
    size_t killed = stop_nodes(nodes, SIGKILL);
    json_decref(nodes);
    if (killed == 0) {
        complain("%s is not running", invocation->words[0]);
        return EXIT_FAILED;
    }
    printf("killed %s\n", invocation->words[0]);
    return EXIT_DONE;
}

static enum exit_status down(struct home *home, const struct invocation *invocation, json_t *flags)
{
    (void)invocation, (void)flags;
    size_t stopped = stop_nodes(home_nodes(home), SIGTERM);
    if (count_up(home) > 0) {
        complain("some nodes could not be stopped; do they belong to another user?");
        return EXIT_FAILED;
    }
    json_array_clear(home_nodes(home));
    if (stopped == 0)
        puts("no local cluster is running");
    else
        printf("stopped %zu node%s\n", stopped, stopped == 1 ? "" : "s");
    return home_save(home) ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_status run_up(const struct invocation *invocation)
{
    return with_home(invocation, up);
}

static enum exit_status run_add(const struct invocation *invocation)
{
    return with_home(invocation, add);
}

static enum exit_status run_kill(const struct invocation *invocation)
{
    return with_home(invocation, kill_node);
}

static enum exit_status run_down(const struct invocation *invocation)
{
    return with_home(invocation, down);
}

const struct command up_command = {
    "up",
    "[N]",
    "start a local cluster of N nodes (3)",
    0,
    1,
    run_up,
    .options = {{"--port", "P", "node1's port (7400); node2 has P + 10, and so on"},
                {"--reuse", NULL, "if one is already running, list its nodes instead of failing"},
                JSON_OPTION},
    .details = "Flags after -- go to every node, as in: hearsay up 5 -- --copies 3 --memory 64MB\n"
               "State and logs are in $HEARSAY_HOME, by default ~/.local/state/hearsay.",
    .passes_flags = true};

const struct command add_command = {
    "add",
    "[NAME]",
    "start one more local node, or a stopped one again",
    0,
    1,
    run_add,
    .options = {JSON_OPTION},
    .details =
        "It gets the flags that `up` was given, then any after --. Returns once the cluster\n"
        "has settled.",
    .passes_flags = true};

const struct command kill_command = {"kill",
                                     "NAME",
                                     "crash a local node with SIGKILL",
                                     1,
                                     1,
                                     run_kill,
                                     .details = "To stop one gracefully, use `hearsay leave`."};

const struct command down_command = {"down", "", "stop the local cluster", 0, 0, .run = run_down};
