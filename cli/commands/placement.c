/* Commands that show where keys lie. They build the cluster's ring here, from its member list. */
#include <inttypes.h>
#include <stdlib.h>

#include "cli/commands/commands.h"
#include "cli/display/canvas.h"
#include "cli/display/ring_picture.h"
#include "cli/input/key_lines.h"
#include "cli/remote/remote.h"
#include "common/alloc.h"
#include "common/log.h"
#include "common/text.h"

enum {
    SHARE_BAR_CELLS = 30,
    FIGURES_CELLS = 29, /* all of a row but the name and the bar */
};

static struct ring *ring_or_complain(const json_t *view)
{
    struct ring *ring = view_ring(view);
    if (ring == NULL)
        complain("the cluster's hash, \"%s\", needs a newer hearsay", view_text(view, "hash"));
    return ring;
}

static void draw_shares(struct canvas *canvas, const json_t *view, const struct ring *ring)
{
    int names = name_column_width(view);
    size_t i;
    json_t *member;
    canvas_printf(canvas, STYLE_DIM, "   %-*s  %6s %7s %6s", names, "MEMBER", "WEIGHT", "POINTS",
                  "SHARE");
    canvas_printf(canvas, STYLE_PLAIN, "\n");
    json_array_foreach (view_members(view), i, member) {
        if (!view_flag(member, "on_ring"))
            continue;
        uint32_t weight = (uint32_t)view_count(member, "weight");
        draw_swatch(canvas, i, 2);
        canvas_printf(canvas, STYLE_PLAIN, " ");
        draw_padded(canvas, STYLE_PLAIN, view_text(member, "name"), names + 2);
        canvas_printf(canvas, STYLE_PLAIN, "%6u %7" PRIu64 " %5.1f%%  ", weight,
                      ring_member_points(ring_hash_named(view_text(view, "hash")),
                                         (uint32_t)view_count(view, "points"), weight),
                      100 * ring_share(ring, (member_id)i));
        draw_bar(canvas, i, ring_share(ring, (member_id)i),
                 canvas_room(canvas, (size_t)names + FIGURES_CELLS, SHARE_BAR_CELLS));
        canvas_printf(canvas, STYLE_PLAIN, "\n");
    }
}

static bool check_format(const struct invocation *invocation)
{
    return check_exclusive(invocation, "--json", "--svg");
}

static enum exit_status show_ring(struct remote *remote, const struct invocation *invocation)
{
    const json_t *view = remote->view;
    if (option_text(invocation, "--json") != NULL) {
        print_json(view, false);
        return EXIT_DONE;
    }
    struct ring *ring = ring_or_complain(view);
    if (ring == NULL)
        return EXIT_FAILED;
    if (option_text(invocation, "--svg") != NULL) {
        draw_ring_svg(view, ring);
        ring_free(ring);
        return EXIT_DONE;
    }
    struct canvas canvas = canvas_for_output();
    canvas_printf(&canvas, STYLE_BOLD, "ring %s", view_text(view, "ring"));
    canvas_printf(&canvas, STYLE_PLAIN, ": hash %s, copies %" PRIu64 "\n\n",
                  view_text(view, "hash"), view_count(view, "copies"));
    draw_ring(&canvas, view, ring, true);
    canvas_printf(&canvas, STYLE_PLAIN, "\n");
    draw_shares(&canvas, view, ring);
    canvas_print(&canvas);
    ring_free(ring);
    return EXIT_DONE;
}

struct locator {
    const json_t *view;
    const struct ring *ring;
    const struct ring_hash *hash;
    bool is_json;
    size_t count;
};

static void print_location_json(const struct locator *locator, struct slice key,
                                const struct ring_span *span)
{
    json_t *replicas = json_array();
    for (size_t i = 1; i < span->count; i++)
        json_array_append_new(replicas,
                              json_string(view_member_name(locator->view, span->holders[i])));
    json_t *row = json_pack(
        "{so sI ss? so}", "key", json_of_key(key), "position", (json_int_t)span->arc.first, "owner",
        span->count > 0 ? view_member_name(locator->view, span->holders[0]) : NULL, "replicas",
        replicas);
    fputs(locator->count == 0 ? "[" : ",\n ", stdout);
    json_dumpf(row, stdout, JSON_ENSURE_ASCII);
    json_decref(row);
}

static bool locate_key(void *context, struct slice key)
{
    struct locator *locator = context;
    struct ring_span span = ring_span_at(locator->ring, locator->hash->key_position(key));
    struct buffer escaped = {0};
    if (locator->is_json) {
        print_location_json(locator, key, &span);
    } else {
        text_escape(&escaped, key);
        printf("%s: position %u, owner %s", buffer_text(&escaped), span.arc.first,
               span.count > 0 ? view_member_name(locator->view, span.holders[0]) : "nobody");
        for (size_t i = 1; i < span.count; i++)
            printf("%s %s",
                   i > 1            ? ","
                   : span.count > 2 ? ", replicas"
                                    : ", replica",
                   view_member_name(locator->view, span.holders[i]));
        putchar('\n');
    }
    locator->count++;
    buffer_free(&escaped);
    return true;
}

static enum exit_status locate(struct remote *remote, const struct invocation *invocation)
{
    struct ring *ring = ring_or_complain(remote->view);
    if (ring == NULL)
        return EXIT_FAILED;
    struct locator locator = {remote->view, ring, ring_hash_named(view_text(remote->view, "hash")),
                              option_text(invocation, "--json") != NULL, 0};
    bool is_read = true;
    for (size_t i = 0; is_read && i < invocation->word_count; i++) {
        if (strcmp(invocation->words[i], "-") == 0)
            is_read = read_key_lines(stdin, "standard input", locate_key, &locator);
        else
            locate_key(&locator, slice_of(invocation->words[i]));
    }
    if (locator.is_json && is_read)
        puts(locator.count == 0 ? "[]" : "]");
    ring_free(ring);
    return is_read ? EXIT_DONE : EXIT_USAGE;
}

const struct command ring_command = {
    "ring",
    "",
    "show the ring and each member's share of it",
    0,
    0,
    .check = check_format,
    .work = show_ring,
    .options = {JSON_OPTION, {"--svg", NULL, "print a picture of it, as SVG"}}};

const struct command locate_command = {
    "locate",
    "KEY...",
    "show a key's position, owner and replicas",
    1,
    SIZE_MAX,
    .work = locate,
    .options = {JSON_OPTION},
    .details = "A KEY of - reads keys from standard input, one a line."};
