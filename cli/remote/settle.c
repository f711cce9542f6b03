#include "cli/remote/settle.h"

#include "cli/display/canvas.h"
#include "common/log.h"
#include "common/timing.h"

enum {
    POLL_MS = 20,
    REFUSALS_MAX = 25, /* a node that is starting or stopping may seem to refuse the secret */
};

/* Leaves `why` empty when the goal is reached. */
static void explain(const json_t *status, const struct goal *goal, struct buffer *why)
{
    size_t i;
    json_t *member;
    size_t live = view_live_count(status);
    buffer_clear(why);
    if (goal->members != 0 && live != goal->members)
        buffer_printf(why, "%zu member%s live, not %zu", live, live == 1 ? " is" : "s are",
                      goal->members);
    else if (goal->with != NULL && !view_is_live(view_member_named(status, goal->with)))
        buffer_printf(why, "%s has not joined", goal->with);
    else if (goal->without != NULL && view_is_live(view_member_named(status, goal->without)))
        buffer_printf(why, "%s is still a member", goal->without);
    json_array_foreach (view_members(status), i, member) {
        if (buffer_length(why) == 0 && view_is_live(member) && !view_flag(member, "answered"))
            buffer_printf(why, "%s does not answer", view_text(member, "name"));
    }
    if (buffer_length(why) == 0 && !view_flag(status, "settled"))
        buffer_add_text(why, "arcs are still moving");
}

json_t *settle(struct remote *remote, const struct goal *goal)
{
    uint64_t deadline_ms = steady_ms() + goal->timeout_ms;
    for (unsigned refusals = 0;;) {
        json_t *status = remote_status_anywhere(remote);
        if (goal->is_hopeless != NULL && goal->is_hopeless(goal->context, status)) {
            json_decref(status);
            return NULL;
        }
        if (status != NULL)
            explain(status, goal, &remote->error);
        if (buffer_length(&remote->error) == 0)
            return status;
        json_decref(status);
        if (remote->is_unauthorized && ++refusals == REFUSALS_MAX) {
            remote_complain(remote);
            return NULL;
        }
        if (steady_ms() >= deadline_ms) {
            complain("not settled after %g s: %s", (double)goal->timeout_ms / 1000,
                     buffer_text(&remote->error));
            return NULL;
        }
        sleep_ms(POLL_MS);
    }
}

enum exit_status report_settled(json_t *status, const struct invocation *invocation)
{
    if (status == NULL)
        return EXIT_FAILED;
    struct canvas canvas = canvas_for_output();
    if (option_text(invocation, "--json") != NULL) {
        print_json(status, false);
    } else {
        draw_summary(&canvas, status);
        canvas_printf(&canvas, STYLE_PLAIN, "\n");
    }
    canvas_print(&canvas);
    json_decref(status);
    return EXIT_DONE;
}
