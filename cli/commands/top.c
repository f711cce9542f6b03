/* The hottest and the largest keys: live on a terminal, and once anywhere else. */
#include "cli/commands/commands.h"
#include "cli/display/key_lists.h"
#include "cli/display/screen.h"
#include "cli/remote/remote.h"
#include "common/alloc.h"
#include "common/log.h"

enum {
    REFRESH_MS = 1000,
    CONNECT_MS = 1000,
};

/* Returns NULL with the remote's `error` set. `is_old` tells whether the node lacks the operation.
 */
static json_t *ask_node(struct remote *remote, bool *is_old)
{
    struct result result = {0};
    bool is_answered = remote_call(remote, &(struct request){.code = OP_TOP}, 1, &result);
    *is_old = result.status == STATUS_UNKNOWN_OPERATION;
    if (!is_answered)
        return NULL;
    json_t *top = json_loadb(result.value.data, result.value.length, JSON_ALLOW_NUL, NULL);
    if (json_is_array(json_object_get(top, "hot_keys")) &&
        json_is_array(json_object_get(top, "large_keys")))
        return top;
    json_decref(top);
    buffer_clear(&remote->error);
    buffer_add_text(&remote->error, "the node sent a malformed answer");
    return NULL;
}

/* A node of an older release cannot gather the lists, so the other members are tried in turn. */
static json_t *ask_cluster(struct remote *remote)
{
    bool is_old;
    json_t *top = ask_node(remote, &is_old);
    if (!is_old)
        return top;
    json_t *view = json_incref(remote->view);
    for (size_t i = 0; top == NULL && i < json_array_size(view_members(view)); i++) {
        const json_t *member = json_array_get(view_members(view), i);
        if (!view_is_live(member) || screen_is_stopping())
            continue;
        json_array_clear(remote->candidates);
        json_array_append(remote->candidates, json_object_get(member, "address"));
        if (remote_connect(remote, CONNECT_MS))
            top = ask_node(remote, &is_old);
    }
    if (top == NULL) {
        buffer_clear(&remote->error);
        buffer_printf(&remote->error,
                      "%s is older than release 0.3, and no newer member answers; upgrade it",
                      view_text(view, "node"));
    }
    json_decref(view);
    return top;
}

static void print_once(const json_t *top, bool wants_json)
{
    if (wants_json) {
        /* As ASCII, since even valid UTF-8 has characters that a terminal would obey. */
        json_dumpf(top, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII);
        putchar('\n');
    } else {
        struct canvas canvas = {0};
        draw_key_lists(&canvas, top, SIZE_MAX);
        canvas_print(&canvas);
    }
    size_t i;
    json_t *entry;
    json_array_foreach (json_object_get(top, "left_out"), i, entry) {
        struct buffer line = {0};
        describe_left_out(&line, entry);
        complain("%s", buffer_text(&line));
        buffer_free(&line);
    }
}

/* The line under the title, which is empty while all is well. */
static void draw_left_out(struct canvas *canvas, const json_t *left_out)
{
    struct buffer line = {0};
    if (json_array_size(left_out) > 0)
        describe_left_out(&line, json_array_get(left_out, 0));
    if (json_array_size(left_out) > 1)
        buffer_printf(&line, " (and %zu more)", json_array_size(left_out) - 1);
    canvas_printf(canvas, STYLE_BUSY, "%s", buffer_text(&line));
    canvas_printf(canvas, STYLE_PLAIN, "\n");
    buffer_free(&line);
}

/* Without a `status`, the lists are the last that were had. */
static void show_frame(const json_t *status, const json_t *top)
{
    struct canvas canvas = canvas_for_output();
    if (status != NULL) {
        draw_summary(&canvas, status);
        canvas_printf(&canvas, STYLE_DIM, "   q quits");
    } else {
        canvas_printf(&canvas, STYLE_BAD, "no node answers; still trying");
    }
    canvas_printf(&canvas, STYLE_PLAIN, "\n");
    draw_left_out(&canvas, json_object_get(top, "left_out"));
    draw_key_lists(&canvas, top, MAX(canvas.height, 2) - 2);
    screen_show(&canvas);
}

/* Replaces `top` whenever a node answers. */
static void show_live(struct remote *remote, json_t **top)
{
    struct screen screen;
    screen_catch_signals();
    screen_open(&screen);
    do {
        json_t *status = remote_status_anywhere(remote);
        json_t *fresh = status != NULL ? ask_cluster(remote) : NULL;
        if (fresh != NULL) {
            json_decref(*top);
            *top = fresh;
        }
        show_frame(fresh != NULL ? status : NULL, *top);
        json_decref(status);
    } while (!screen_is_stopping() && !ferror(stdout) && screen_wait(&screen, REFRESH_MS) &&
             !screen_is_stopping());
    screen_close(&screen);
}

static enum exit_status show_top(struct remote *remote, const struct invocation *invocation)
{
    bool wants_json = option_text(invocation, "--json") != NULL;
    json_t *top = ask_cluster(remote);
    if (top == NULL)
        return remote_complain(remote);
    if (!wants_json && canvas_for_output().is_terminal)
        show_live(remote, &top);
    else
        print_once(top, wants_json);
    json_decref(top);
    return EXIT_DONE;
}

const struct command top_command = {
    "top",
    "",
    "show the hottest and the largest keys, live",
    0,
    0,
    .work = show_top,
    .options = {{"--json", NULL, "print both lists once, as JSON"}},
    .details = "Rates are estimated from a sample of the last few seconds' requests. Into a file\n"
               "or pipe, it prints the lists once."};
