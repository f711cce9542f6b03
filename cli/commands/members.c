/* Commands on the cluster's members. */
#include "cli/commands/commands.h"
#include "cli/display/canvas.h"
#include "cli/remote/settle.h"
#include "common/log.h"

static enum exit_status show_status(struct remote *remote, const struct invocation *invocation)
{
    json_t *status = remote_status(remote);
    if (status == NULL)
        return remote_complain(remote);
    struct canvas canvas = canvas_for_output();
    if (option_text(invocation, "--json") != NULL) {
        print_json(status, false);
    } else {
        draw_summary(&canvas, status);
        canvas_printf(&canvas, STYLE_DIM, "  (ring %s)", view_text(status, "ring"));
        const char *version = view_common_version(status);
        if (version != NULL && *version != '\0')
            canvas_printf(&canvas, STYLE_DIM, "  v%s", version);
        canvas_printf(&canvas, STYLE_PLAIN, "\n\n");
        draw_members(&canvas, status, SIZE_MAX);
    }
    canvas_print(&canvas);
    json_decref(status);
    return EXIT_DONE;
}

static enum exit_status run_wait(const struct invocation *invocation)
{
    struct goal goal = {.timeout_ms = 30000};
    uint64_t members = 0;
    struct remote remote;
    if (!read_number("--members", option_text(invocation, "--members"), 1, MEMBERS_MAX, &members) ||
        !read_duration("--timeout", option_text(invocation, "--timeout"), &goal.timeout_ms) ||
        !remote_init(&remote, invocation->node, invocation->secret_file))
        return EXIT_USAGE;
    goal.members = members;
    enum exit_status status = report_settled(settle(&remote, &goal), invocation);
    remote_close(&remote);
    return status;
}

static bool check_timeout(const struct invocation *invocation)
{
    return read_duration("--timeout", option_text(invocation, "--timeout"), &(uint64_t){0});
}

/* Sends the request to the member that the first word names. Complains when it returns false. */
static bool tell(struct remote *remote, const struct invocation *invocation, struct request request,
                 struct goal *goal)
{
    const char *name = invocation->words[0];
    goal->timeout_ms = 300000;
    read_duration("--timeout", option_text(invocation, "--timeout"), &goal->timeout_ms);
    request.key.bytes = slice_of(name);
    if (!view_is_live(view_member_named(remote->view, name)))
        complain("no live member is named \"%s\" (`hearsay status` lists them)", name);
    else if (!remote_call(remote, &request, 1, &(struct result){0}))
        remote_complain(remote);
    else
        return true;
    return false;
}

static bool read_weight(const struct invocation *invocation, uint64_t *weight)
{
    return read_number("W", invocation->words[1], 0, WEIGHT_MAX, weight);
}

static bool check_weight(const struct invocation *invocation)
{
    return read_weight(invocation, &(uint64_t){0}) && check_timeout(invocation);
}

static enum exit_status weigh(struct remote *remote, const struct invocation *invocation)
{
    struct goal goal = {0};
    uint64_t weight = 0;
    read_weight(invocation, &weight);
    if (!tell(remote, invocation, (struct request){.code = OP_WEIGH, .amount = (int64_t)weight},
              &goal))
        return EXIT_FAILED;
    return report_settled(settle(remote, &goal), invocation);
}

static enum exit_status leave(struct remote *remote, const struct invocation *invocation)
{
    const char *name = invocation->words[0];
    struct goal goal = {.without = name};
    if (!tell(remote, invocation, (struct request){.code = OP_LEAVE}, &goal))
        return EXIT_FAILED;
    if (view_live_count(remote->view) > 1)
        return report_settled(settle(remote, &goal), invocation);
    complain("%s was the last member, so its keys went with it", name);
    return EXIT_DONE;
}

const struct command status_command = {"status",
                                       "",
                                       "list the members, with their shares and keys",
                                       0,
                                       0,
                                       .work = show_status,
                                       .options = {JSON_OPTION},
                                       .details =
                                           "Every member is asked, so the figures are current."};

const struct command wait_command = {
    "wait",
    "",
    "wait until the cluster is settled",
    0,
    0,
    run_wait,
    .options = {{"--members", "N", "and has exactly this many live members"},
                {"--timeout", "TIME", "exit 3 after this long (30s)"},
                JSON_OPTION},
    .details = "Settled means that all live members agree on the ring, and every arc has all its\n"
               "copies and no more."};

const struct command leave_command = {
    "leave",
    "NAME",
    "have a member hand its keys over and stop",
    1,
    1,
    .check = check_timeout,
    .work = leave,
    .options = {{"--timeout", "TIME", "stop waiting for it after this long (5m)"}, JSON_OPTION},
    .details = "Returns once it has gone and the rest are settled."};

const struct command weight_command = {
    "weight",
    "NAME W",
    "change a member's share of the ring",
    2,
    2,
    .check = check_weight,
    .work = weigh,
    .options = {{"--timeout", "TIME", "stop waiting for it after this long (5m)"}, JSON_OPTION},
    .details =
        "100 is the usual weight. At 0 the member holds nothing, and still forwards requests.\n"
        "Returns once the cluster has settled. A restart brings back the weight in its settings."};
