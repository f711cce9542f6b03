#include "cli/display/ring_picture.h"

#include <inttypes.h>
#include <math.h>

#include "cli/display/canvas.h"
#include "cli/display/svg.h"
#include "common/alloc.h"

enum {
    CENTRE = 250,
    ARCS_RADIUS = 190,
    ARCS_WIDTH = 48,
    SHARES_RADIUS = 140,
    SHARES_WIDTH = 22,
    KEY_X = 510,
    ROW_HEIGHT = 24,
    CHARACTER_WIDTH = 9,
    /* An arc narrower than this, about half a pixel, is drawn in the colour of the one before. */
    NARROWEST = 1 << 21,
};

struct place {
    double x;
    double y;
};

/* `turn` is from 0 to 1, clockwise from the top. */
static struct place place_at(double turn, double radius)
{
    return (struct place){CENTRE + radius * sin(2 * M_PI * turn),
                          CENTRE - radius * cos(2 * M_PI * turn)};
}

/* In two halves, since an SVG arc cannot be a whole circle. */
static void draw_arc(double from, double to, int radius, int width, size_t member)
{
    struct place start = place_at(from, radius);
    printf("<path d=\"M%.2f %.2f", start.x, start.y);
    for (int half = to - from > 0.4 ? 1 : 2; half <= 2; half++) {
        struct place end = place_at(from + (to - from) * half / 2, radius);
        printf("A%d %d 0 0 1 %.2f %.2f", radius, radius, end.x, end.y);
    }
    printf("\" stroke=\"%s\" stroke-width=\"%d\"/>\n", svg_colour(member).text, width);
}

static void draw_arcs(const struct ring *ring)
{
    for (uint64_t first = 0; first < RING_POSITIONS && ring_owner(ring, 0) != NO_MEMBER;) {
        member_id owner = ring_owner(ring, (uint32_t)first);
        uint64_t end = first;
        while (end < RING_POSITIONS &&
               (end - first < NARROWEST || ring_owner(ring, (uint32_t)end) == owner))
            end = (uint64_t)ring_span_at(ring, (uint32_t)end).arc.last + 1;
        draw_arc((double)first / (double)RING_POSITIONS, (double)end / (double)RING_POSITIONS,
                 ARCS_RADIUS, ARCS_WIDTH, owner);
        first = end;
    }
}

static void draw_shares(const json_t *view, const struct ring *ring)
{
    double turn = 0;
    for (size_t i = 0; i < json_array_size(view_members(view)); i++) {
        double share = ring_share(ring, (member_id)i);
        if (share > 0)
            draw_arc(turn, turn + share, SHARES_RADIUS, SHARES_WIDTH, i);
        turn += share;
    }
}

static void draw_key(const json_t *view, const struct ring *ring, double top, double right)
{
    const struct text_style heading = {12, "end", SVG_FAINT};
    const struct text_style figure = {14, "end", SVG_INK};
    svg_text(KEY_X + 24, top, (struct text_style){12, "start", SVG_FAINT}, "MEMBER");
    svg_text(right - 70, top, heading, "WEIGHT");
    svg_text(right, top, heading, "SHARE");
    size_t i;
    json_t *member;
    json_array_foreach (view_members(view), i, member) {
        if (!view_flag(member, "on_ring"))
            continue;
        top += ROW_HEIGHT;
        svg_box(KEY_X, top - 12, 14, 14, svg_colour(i).text);
        svg_text(KEY_X + 24, top, (struct text_style){14, "start", SVG_INK}, "%s",
                 view_text(member, "name"));
        svg_text(right - 70, top, figure, "%" PRIu64, view_count(member, "weight"));
        svg_text(right, top, figure, "%.1f%%", 100 * ring_share(ring, (member_id)i));
    }
}

void draw_ring_svg(const json_t *view, const struct ring *ring)
{
    static const char *const quarters[] = {"0", "2³⁰", "2³¹", "3·2³⁰"};
    const struct text_style note = {12, "middle", SVG_FAINT};
    int key_height = ((int)view_live_count(view) + 1) * ROW_HEIGHT;
    int right = KEY_X + 24 + name_column_width(view) * CHARACTER_WIDTH + 140;
    int height = MAX(2 * CENTRE, key_height + 2 * ROW_HEIGHT);
    svg_begin(right + 24, height, "The ring");
    puts("<g fill=\"none\">");
    draw_arcs(ring);
    draw_shares(view, ring);
    puts("</g>");
    for (size_t i = 0; i < COUNT_OF(quarters); i++) {
        struct place place = place_at((double)i / 4, ARCS_RADIUS + ARCS_WIDTH - 6);
        svg_text(place.x, place.y + 4, note, "%s", quarters[i]);
    }
    svg_text(CENTRE, CENTRE - 22, (struct text_style){20, "middle", SVG_INK}, "%s",
             view_text(view, "cluster"));
    svg_text(CENTRE, CENTRE, note, "hash %s, points %" PRIu64, view_text(view, "hash"),
             view_count(view, "points"));
    svg_text(CENTRE, CENTRE + 22, note, "outside: arcs, by owner");
    svg_text(CENTRE, CENTRE + 38, note, "inside: total shares");
    draw_key(view, ring, (height - key_height) / 2.0 + 16, right);
    svg_end();
}
