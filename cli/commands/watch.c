/* The live view: a full screen on a terminal, and a line for each change anywhere else. */
#include <time.h>

#include "cli/commands/commands.h"
#include "cli/display/cells.h"
#include "cli/display/screen.h"
#include "cli/remote/remote.h"
#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    REFRESH_MS = 250,
    BUSY_REFRESH_MS = 50,
    EVENTS_KEPT = 64,
    TRANSFER_ROWS_MAX = 6,
    TRANSFER_BAR_CELLS = 24,
    TRANSFER_TEXT_CELLS = 31, /* all of a row but the names and the bar */
    TALL_ROWS_MIN = 20,
    /* All but the members, transfers and events. */
    TALL_FRAME_ROWS = 11,
    SHORT_FRAME_ROWS = 3,
};

struct watcher {
    struct remote remote;
    struct screen screen;
    json_t *status; /* the latest, which stays up while no node answers */
    json_t *events;
    size_t new_events;
    bool is_lost;
    struct buffer last_line;
};

/* One node's events are told apart by id; those of different nodes, only by their times. */
static void take_events(struct watcher *watcher, const json_t *status)
{
    const json_t *last = json_array_get(watcher->events, json_array_size(watcher->events) - 1);
    uint64_t last_ms = view_count(last, "time_ms");
    uint64_t last_id = view_count(last, "id");
    bool is_same_node = strcmp(view_text(status, "node"), view_text(watcher->status, "node")) == 0;
    size_t i;
    json_t *event;
    json_array_foreach (json_object_get(status, "events"), i, event) {
        uint64_t time_ms = view_count(event, "time_ms");
        if (time_ms < last_ms ||
            (time_ms == last_ms && (!is_same_node || view_count(event, "id") <= last_id)))
            continue;
        json_array_append(watcher->events, event);
        watcher->new_events++;
    }
    while (json_array_size(watcher->events) > EVENTS_KEPT)
        json_array_remove(watcher->events, 0);
}

static void refresh(struct watcher *watcher)
{
    json_t *status = remote_status_anywhere(&watcher->remote);
    for (size_t left = json_array_size(watcher->remote.candidates);
         status == NULL && left > 1 && !screen_is_stopping(); left--)
        status = remote_status_anywhere(&watcher->remote);
    watcher->new_events = 0;
    watcher->is_lost = status == NULL;
    if (status == NULL)
        return;
    take_events(watcher, status);
    json_decref(watcher->status);
    watcher->status = status;
}

static void draw_time(struct canvas *canvas, uint64_t time_ms)
{
    time_t seconds = (time_t)(time_ms / 1000);
    struct tm fields = {0};
    localtime_r(&seconds, &fields);
    canvas_printf(canvas, STYLE_DIM, "%02d:%02d:%02d ", fields.tm_hour, fields.tm_min,
                  fields.tm_sec);
}

static void draw_events(struct canvas *canvas, const json_t *events, size_t count)
{
    for (size_t i = json_array_size(events) - MIN(count, json_array_size(events));
         i < json_array_size(events); i++) {
        const json_t *event = json_array_get(events, i);
        draw_time(canvas, view_count(event, "time_ms"));
        canvas_printf(canvas,
                      strcmp(view_text(event, "level"), "info") == 0 ? STYLE_PLAIN : STYLE_BUSY,
                      "%s", view_text(event, "text"));
        canvas_printf(canvas, STYLE_PLAIN, "\n");
    }
}

static void draw_transfer(struct canvas *canvas, const json_t *status, size_t from,
                          const json_t *transfer)
{
    int names = name_column_width(status);
    double progress = view_fraction(transfer, "progress");
    canvas_printf(canvas, STYLE_PLAIN, "   ");
    draw_padded(canvas, STYLE_PLAIN, view_member_name(status, from), names + 1);
    canvas_printf(canvas, STYLE_DIM, "-> ");
    draw_padded(canvas, STYLE_PLAIN, view_text(transfer, "to"), names + 1);
    draw_bar(canvas, from, progress,
             canvas_room(canvas, 2 * (size_t)names + TRANSFER_TEXT_CELLS, TRANSFER_BAR_CELLS));
    canvas_printf(canvas, STYLE_PLAIN, " %3.0f%% %11s keys\n", 100 * progress,
                  count_text(view_count(transfer, "keys")).text);
}

/* Returns the rows that it used. */
static size_t draw_transfers(struct canvas *canvas, const json_t *status, size_t rows_max)
{
    size_t count = 0;
    size_t i;
    size_t k;
    json_t *member;
    json_t *transfer;
    json_array_foreach (view_members(status), i, member)
        count += json_array_size(json_object_get(member, "transfers"));
    size_t shown = count <= rows_max ? count : MAX(rows_max, 1) - 1;
    size_t rows = 0;
    json_array_foreach (view_members(status), i, member) {
        json_array_foreach (json_object_get(member, "transfers"), k, transfer) {
            if (rows++ < shown)
                draw_transfer(canvas, status, i, transfer);
        }
    }
    if (shown < count)
        canvas_printf(canvas, STYLE_PLAIN, "   and %zu more\n", count - shown);
    return shown + (shown < count);
}

static void draw_title(struct canvas *canvas, const struct watcher *watcher)
{
    if (watcher->is_lost) {
        canvas_printf(canvas, STYLE_BAD, "no node answers; still trying");
    } else {
        draw_summary(canvas, watcher->status);
        struct buffer hint = {0};
        buffer_printf(&hint, "   seen from %s; q quits", view_text(watcher->status, "node"));
        size_t room = canvas_room(canvas, cells_of(buffer_text(&hint)) + 1, SIZE_MAX);
        if (styled_length_within(buffer_text(&canvas->text), room) == buffer_length(&canvas->text))
            canvas_printf(canvas, STYLE_DIM, "%s", buffer_text(&hint));
        buffer_free(&hint);
    }
    canvas_printf(canvas, STYLE_PLAIN, "\n");
}

/* A short window goes without gaps and headings. */
static void draw_gap(struct canvas *canvas, const char *heading)
{
    if (canvas->height < TALL_ROWS_MIN)
        return;
    canvas_printf(canvas, STYLE_PLAIN, "\n");
    if (heading != NULL) {
        canvas_printf(canvas, STYLE_DIM, "%s", heading);
        canvas_printf(canvas, STYLE_PLAIN, "\n");
    }
}

static void draw_frame(struct canvas *canvas, const struct watcher *watcher)
{
    const json_t *status = watcher->status;
    bool is_tall = canvas->height >= TALL_ROWS_MIN;
    draw_title(canvas, watcher);
    draw_gap(canvas, NULL);
    struct ring *ring = view_ring(status);
    if (ring != NULL)
        draw_ring(canvas, status, ring, is_tall);
    ring_free(ring);
    draw_gap(canvas, NULL);

    size_t spare =
        MAX(canvas->height, SHORT_FRAME_ROWS + 1) - (is_tall ? TALL_FRAME_ROWS : SHORT_FRAME_ROWS);
    size_t member_rows = MIN(json_array_size(view_members(status)), spare - spare / 3);
    draw_members(canvas, status, member_rows);
    spare -= member_rows;
    draw_gap(canvas, "TRANSFERS");
    size_t rows = draw_transfers(canvas, status, MIN(spare - spare / 3, TRANSFER_ROWS_MAX));
    if (rows == 0 && is_tall) {
        canvas_printf(canvas, STYLE_PLAIN, "   none\n");
        rows++;
    }
    draw_gap(canvas, "EVENTS");
    draw_events(canvas, watcher->events, spare - MIN(rows, spare));
}

static void show_frame(struct watcher *watcher)
{
    struct canvas canvas = canvas_for_output();
    draw_frame(&canvas, watcher);
    screen_show(&canvas);
}

static void show_lines(struct watcher *watcher)
{
    struct canvas line = {0};
    size_t i;
    json_t *member;
    if (watcher->is_lost)
        canvas_printf(&line, STYLE_PLAIN, "no node answers; still trying");
    else
        draw_summary(&line, watcher->status);
    json_array_foreach (watcher->is_lost ? NULL : view_members(watcher->status), i, member) {
        canvas_printf(&line, STYLE_PLAIN, "; %s %s", view_text(member, "name"),
                      view_text(member, "state"));
        if (view_is_live(member))
            canvas_printf(&line, STYLE_PLAIN, " %.1f%%", 100 * view_fraction(member, "share"));
    }
    struct canvas out = {0};
    draw_events(&out, watcher->events, watcher->new_events);
    if (!slice_equal(buffer_slice(&line.text), buffer_slice(&watcher->last_line))) {
        draw_time(&out, wall_ms());
        canvas_printf(&out, STYLE_PLAIN, "%s\n", buffer_text(&line.text));
    }
    canvas_print(&out);
    buffer_free(&watcher->last_line);
    watcher->last_line = line.text;
}

static void show_json(struct watcher *watcher)
{
    if (!watcher->is_lost)
        print_json(watcher->status, true);
    fflush(stdout);
}

static void keep_showing(struct watcher *watcher, void (*show)(struct watcher *))
{
    while (!screen_is_stopping() && !ferror(stdout)) {
        show(watcher);
        bool is_calm =
            watcher->is_lost || view_flag(watcher->status, "settled") || show != show_frame;
        if (!screen_wait(&watcher->screen, is_calm ? REFRESH_MS : BUSY_REFRESH_MS))
            return;
        refresh(watcher);
    }
}

static void show_full_screen(struct watcher *watcher)
{
    screen_open(&watcher->screen);
    keep_showing(watcher, show_frame);
    screen_close(&watcher->screen);
}

static enum exit_status run_watch(const struct invocation *invocation)
{
    struct watcher watcher = {0};
    if (!remote_init(&watcher.remote, invocation->node, invocation->secret_file))
        return EXIT_USAGE;
    watcher.events = json_array();
    refresh(&watcher);
    enum exit_status status = watcher.is_lost ? remote_complain(&watcher.remote) : EXIT_DONE;
    if (status == EXIT_DONE) {
        screen_catch_signals();
        if (option_text(invocation, "--json") != NULL)
            keep_showing(&watcher, show_json);
        else if (canvas_for_output().is_terminal)
            show_full_screen(&watcher);
        else
            keep_showing(&watcher, show_lines);
    }
    json_decref(watcher.status);
    json_decref(watcher.events);
    buffer_free(&watcher.last_line);
    remote_close(&watcher.remote);
    return status;
}

const struct command watch_command = {
    "watch",
    "",
    "show members, the ring, transfers and events, live",
    0,
    0,
    run_watch,
    .options = {{"--json", NULL, "print the status as a line of JSON, four times a second"}},
    .details =
        "It moves to another member when its own goes away. Into a file or pipe, it prints a\n"
        "plain line for each change."};
