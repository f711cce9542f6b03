#include "cli/paint.h"

#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/text.h"
#include "common/units.h"

struct canvas canvas_for_output(void)
{
    const char *no_colour = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    struct canvas canvas = {.width = 80, .height = 24};
    struct winsize size;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 && size.ws_row > 0) {
        canvas.width = size.ws_col;
        canvas.height = size.ws_row;
    }
    canvas.has_colour = isatty(STDOUT_FILENO) && (no_colour == NULL || *no_colour == '\0') &&
                        (terminal == NULL || strcmp(terminal, "dumb") != 0);
    return canvas;
}

void canvas_print(struct canvas *canvas)
{
    fputs(buffer_text(&canvas->text), stdout);
    fflush(stdout);
    buffer_free(&canvas->text);
}

void paint(struct canvas *canvas, const char *style, const char *format, ...)
{
    bool is_styled = canvas->has_colour && *style != '\0';
    if (is_styled)
        buffer_printf(&canvas->text, "\033[%sm", style);
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&canvas->text, format, arguments);
    va_end(arguments);
    if (is_styled)
        buffer_add_text(&canvas->text, "\033[0m");
}

void paint_padded(struct canvas *canvas, const char *style, const char *text, int width)
{
    paint(canvas, style, "%s%*s", text, MAX(width - (int)text_width(text), 0), "");
}

/* Coloured spaces need no particular character set. */
void paint_swatch(struct canvas *canvas, size_t index, size_t cells)
{
    static const int colours[] = {33, 208, 35, 169, 220, 99, 44, 196, 112, 137, 153, 218};
    if (canvas->has_colour) {
        buffer_printf(&canvas->text, "\033[48;5;%dm%*s\033[0m", colours[index % COUNT_OF(colours)],
                      (int)cells, "");
        return;
    }
    for (size_t i = 0; i < cells; i++)
        buffer_printf(&canvas->text, "%c", (int)('a' + index % 26));
}

void paint_bar(struct canvas *canvas, size_t index, double fraction, size_t cells)
{
    size_t filled = (size_t)(fraction * (double)cells * 2 + 1) / 2;
    if (canvas->has_colour)
        paint_swatch(canvas, index, filled);
    for (size_t i = canvas->has_colour ? filled : 0; i < cells; i++)
        paint(canvas, STYLE_DIM, i < filled ? "#" : ".");
}

void paint_band(struct canvas *canvas, const struct ring *ring, size_t cells)
{
    for (size_t i = 0; i < cells; i++) {
        member_id owner = ring_owner(ring, (uint32_t)(RING_POSITIONS * i / cells));
        if (owner == NO_MEMBER)
            paint(canvas, STYLE_DIM, ".");
        else
            paint_swatch(canvas, owner, 1);
    }
}

void paint_summary(struct canvas *canvas, const json_t *status)
{
    size_t members = view_live_count(status);
    uint64_t keys = view_total(status, "keys");
    bool is_settled = view_flag(status, "settled");
    paint(canvas, STYLE_BOLD, "%s", view_text(status, "cluster"));
    paint(canvas, STYLE_PLAIN, ": %zu member%s, %s key%s, ", members, members == 1 ? "" : "s",
          count_text(keys).text, keys == 1 ? "" : "s");
    paint(canvas, is_settled ? STYLE_GOOD : STYLE_BUSY, is_settled ? "settled" : "rebalancing");
}

static int column_width(const json_t *view, const char *key, size_t least)
{
    size_t i;
    json_t *member;
    json_array_foreach (view_members(view), i, member)
        least = MAX(least, text_width(view_text(member, key)));
    return (int)least;
}

int name_column_width(const json_t *view)
{
    return column_width(view, "name", strlen("MEMBER"));
}

static const char *state_style(const char *state)
{
    if (strcmp(state, "alive") == 0)
        return STYLE_GOOD;
    if (strcmp(state, "left") == 0)
        return STYLE_DIM;
    return strcmp(state, "dead") == 0 ? STYLE_BAD : STYLE_BUSY;
}

static void paint_figures(struct canvas *canvas, const json_t *member)
{
    if (!view_is_live(member))
        return;
    paint(canvas, STYLE_PLAIN, " %5.1f%%", 100 * view_fraction(member, "share"));
    if (view_flag(member, "answered"))
        paint(canvas, STYLE_PLAIN, " %11s %11s %9s", count_text(view_count(member, "keys")).text,
              count_text(view_count(member, "replica_keys")).text,
              size_text(view_count(member, "memory_used")).text);
    else
        paint(canvas, STYLE_BUSY, " %11s", "no answer");
}

void paint_members(struct canvas *canvas, const json_t *status, size_t rows_max)
{
    int names = name_column_width(status);
    int addresses = column_width(status, "address", strlen("ADDRESS"));
    size_t count = json_array_size(view_members(status));
    paint(canvas, STYLE_DIM, "   %-*s  %-*s  %-7s %6s %11s %11s %9s", names, "MEMBER", addresses,
          "ADDRESS", "STATE", "SHARE", "KEYS", "REPLICAS", "MEMORY");
    paint(canvas, STYLE_PLAIN, "\n");
    size_t shown = count <= rows_max ? count : MAX(rows_max, 1) - 1;
    for (size_t i = 0; i < shown; i++) {
        const json_t *member = json_array_get(view_members(status), i);
        const char *state = view_text(member, "state");
        const char *style = view_is_live(member) ? STYLE_PLAIN : STYLE_DIM;
        paint_swatch(canvas, i, 2);
        paint(canvas, STYLE_PLAIN, " ");
        paint_padded(canvas, style, view_text(member, "name"), names + 2);
        paint_padded(canvas, style, view_text(member, "address"), addresses + 2);
        paint_padded(canvas, state_style(state), state, view_is_live(member) ? 7 : 0);
        paint_figures(canvas, member);
        paint(canvas, STYLE_PLAIN, "\n");
    }
    if (shown < count)
        paint(canvas, STYLE_PLAIN, "   and %zu more\n", count - shown);
}
