#include "cli/display/canvas.h"

#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cli/display/cells.h"
#include "common/alloc.h"
#include "common/units.h"

static const int colours[] = {39, 208, 41, 170, 220, 105, 44, 203, 112, 137, 153, 218};

static bool locale_is_utf8(void)
{
    static const char *const variables[] = {"LC_ALL", "LC_CTYPE", "LANG"};
    for (size_t i = 0; i < COUNT_OF(variables); i++) {
        const char *locale = getenv(variables[i]);
        if (locale != NULL && *locale != '\0')
            return strcasestr(locale, "utf-8") != NULL || strcasestr(locale, "utf8") != NULL;
    }
    return false;
}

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
    canvas.is_terminal =
        isatty(STDOUT_FILENO) && (terminal == NULL || strcmp(terminal, "dumb") != 0);
    canvas.has_colour = canvas.is_terminal && (no_colour == NULL || *no_colour == '\0');
    canvas.has_unicode = canvas.is_terminal && locale_is_utf8();
    return canvas;
}

size_t canvas_room(const struct canvas *canvas, size_t used, size_t wanted)
{
    return MIN(wanted, canvas->width - MIN(used, canvas->width));
}

void canvas_print(struct canvas *canvas)
{
    fputs(buffer_text(&canvas->text), stdout);
    fflush(stdout);
    buffer_free(&canvas->text);
}

void canvas_printf(struct canvas *canvas, const char *style, const char *format, ...)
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

void draw_padded(struct canvas *canvas, const char *style, const char *text, int width)
{
    canvas_printf(canvas, style, "%s%*s", text, MAX(width - (int)cells_of(text), 0), "");
}

struct style {
    char text[24];
};

static struct style ink_of(size_t index)
{
    struct style style;
    snprintf(style.text, sizeof style.text, "38;5;%d", colours[index % COUNT_OF(colours)]);
    return style;
}

/* Black on the member's colour. */
static struct style paper_of(size_t index)
{
    struct style style;
    snprintf(style.text, sizeof style.text, "38;5;16;48;5;%d", colours[index % COUNT_OF(colours)]);
    return style;
}

static void draw_repeated(struct canvas *canvas, const char *style, const char *cell, size_t count)
{
    struct buffer text = {0};
    for (size_t i = 0; i < count; i++)
        buffer_add_text(&text, cell);
    canvas_printf(canvas, style, "%s", buffer_text(&text));
    buffer_free(&text);
}

/* Coloured spaces need no particular character set. */
void draw_swatch(struct canvas *canvas, size_t index, size_t cells)
{
    char letter[] = {(char)('a' + index % 26), '\0'};
    draw_repeated(canvas, paper_of(index).text, canvas->has_colour ? " " : letter, cells);
}

static size_t cells_for(double fraction, size_t cells)
{
    return (size_t)(fraction * (double)cells * 2 + 1) / 2;
}

void draw_bar(struct canvas *canvas, size_t index, double fraction, size_t cells)
{
    size_t filled = cells_for(fraction, cells);
    draw_repeated(canvas, ink_of(index).text, canvas->has_unicode ? "\u2501" : "#", filled);
    draw_repeated(canvas, STYLE_DIM, canvas->has_unicode ? "\u2500" : ".", cells - filled);
}

static void draw_owners(struct canvas *canvas, const struct ring *ring, size_t cells)
{
    for (size_t i = 0; i < cells; i++) {
        member_id owner = ring_owner(ring, (uint32_t)(RING_POSITIONS * i / cells));
        if (owner == NO_MEMBER)
            canvas_printf(canvas, STYLE_DIM, ".");
        else
            draw_swatch(canvas, owner, 1);
    }
}

/* A swatch with as much in its middle of the member's name and share as fits. */
static void draw_stretch(struct canvas *canvas, size_t index, const char *name, double share,
                         size_t cells)
{
    struct buffer label = {0};
    buffer_printf(&label, " %s %.0f%% ", name, 100 * share);
    if (cells_of(buffer_text(&label)) > cells) {
        buffer_clear(&label);
        buffer_add_text(&label, cells_of(name) < cells ? name : "");
    }
    size_t spare = cells - cells_of(buffer_text(&label));
    draw_swatch(canvas, index, spare / 2);
    canvas_printf(canvas, paper_of(index).text, "%s", buffer_text(&label));
    draw_swatch(canvas, index, spare - spare / 2);
    buffer_free(&label);
}

static void draw_shares(struct canvas *canvas, const json_t *view, const struct ring *ring,
                        size_t cells)
{
    double total = 0;
    for (size_t i = 0; i < json_array_size(view_members(view)); i++) {
        if (!view_flag(json_array_get(view_members(view), i), "on_ring"))
            continue;
        double share = ring_share(ring, (member_id)i);
        draw_stretch(canvas, i, view_member_name(view, i), share,
                     cells_for(total + share, cells) - cells_for(total, cells));
        total += share;
    }
}

void draw_ring(struct canvas *canvas, const json_t *view, const struct ring *ring, bool is_tall)
{
    size_t cells = canvas_room(canvas, strlen("SHARES ") + 1, SIZE_MAX);
    for (int row = 0; is_tall && row < (canvas->has_colour ? 2 : 1); row++) {
        canvas_printf(canvas, STYLE_DIM, row == 0 ? "RING   " : "       ");
        draw_owners(canvas, ring, cells);
        canvas_printf(canvas, STYLE_PLAIN, "\n");
    }
    canvas_printf(canvas, STYLE_DIM, "SHARES ");
    draw_shares(canvas, view, ring, cells);
    canvas_printf(canvas, STYLE_PLAIN, "\n");
}

void draw_summary(struct canvas *canvas, const json_t *status)
{
    size_t members = view_live_count(status);
    uint64_t keys = view_total(status, "keys");
    bool is_settled = view_flag(status, "settled");
    canvas_printf(canvas, STYLE_BOLD, "%s", view_text(status, "cluster"));
    canvas_printf(canvas, STYLE_PLAIN, ": %zu member%s, %s key%s, ", members,
                  members == 1 ? "" : "s", count_text(keys).text, keys == 1 ? "" : "s");
    canvas_printf(canvas, is_settled ? STYLE_GOOD : STYLE_BUSY,
                  is_settled ? "settled" : "rebalancing");
}

static int column_width(const json_t *view, const char *key, size_t least)
{
    size_t i;
    json_t *member;
    json_array_foreach (view_members(view), i, member)
        least = MAX(least, cells_of(view_text(member, key)));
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

enum {
    SWATCH_CELLS = 3,
    STATE_AND_SHARE_CELLS = 14,
    COUNT_CELLS = 12,
    MEMORY_CELLS = 10,
};

/* The widths of the columns, each with its gap. 0 leaves one out. */
struct columns {
    int name;
    int address;
    int keys;
    int replicas;
    int memory;
    int version; /* only while the members differ in it */
};

static struct columns columns_for(const struct canvas *canvas, const json_t *status)
{
    struct columns columns = {name_column_width(status) + 2,
                              column_width(status, "address", strlen("ADDRESS")) + 2, COUNT_CELLS,
                              COUNT_CELLS, MEMORY_CELLS};
    if (view_common_version(status) == NULL)
        columns.version = column_width(status, "version", strlen("VERSION")) + 2;
    int *expendable[] = {&columns.address, &columns.memory, &columns.replicas, &columns.version,
                         &columns.keys};
    int excess = SWATCH_CELLS + columns.name + columns.address + STATE_AND_SHARE_CELLS +
                 columns.keys + columns.replicas + columns.memory + columns.version -
                 (int)canvas->width;
    for (size_t i = 0; canvas->is_terminal && excess >= 0 && i < COUNT_OF(expendable); i++) {
        excess -= *expendable[i];
        *expendable[i] = 0;
    }
    return columns;
}

static void draw_figure(struct canvas *canvas, const char *style, const char *text, int width)
{
    if (width > 0)
        canvas_printf(canvas, style, " %*s", width - 1, text);
}

static void draw_member(struct canvas *canvas, const json_t *member, struct columns columns)
{
    const char *state = view_text(member, "state");
    const char *style = view_is_live(member) ? STYLE_PLAIN : STYLE_DIM;
    draw_padded(canvas, style, view_text(member, "name"), columns.name);
    if (columns.address > 0)
        draw_padded(canvas, style, view_text(member, "address"), columns.address);
    draw_padded(canvas, state_style(state), state, view_is_live(member) ? 7 : 0);
    if (!view_is_live(member))
        return;
    canvas_printf(canvas, STYLE_PLAIN, " %5.1f%%", 100 * view_fraction(member, "share"));
    if (!view_flag(member, "answered")) {
        draw_figure(canvas, STYLE_BUSY, "no answer", columns.keys);
        return;
    }
    draw_figure(canvas, style, count_text(view_count(member, "keys")).text, columns.keys);
    draw_figure(canvas, style, count_text(view_count(member, "replica_keys")).text,
                columns.replicas);
    draw_figure(canvas, style, size_text(view_count(member, "memory_used")).text, columns.memory);
    draw_figure(canvas, style, view_version(member), columns.version);
}

void draw_members(struct canvas *canvas, const json_t *status, size_t rows_max)
{
    struct columns columns = columns_for(canvas, status);
    size_t count = json_array_size(view_members(status));
    canvas_printf(canvas, STYLE_DIM, "   %-*s%-*s%-7s %6s", columns.name, "MEMBER", columns.address,
                  columns.address > 0 ? "ADDRESS" : "", "STATE", "SHARE");
    draw_figure(canvas, STYLE_DIM, "KEYS", columns.keys);
    draw_figure(canvas, STYLE_DIM, "REPLICAS", columns.replicas);
    draw_figure(canvas, STYLE_DIM, "MEMORY", columns.memory);
    draw_figure(canvas, STYLE_DIM, "VERSION", columns.version);
    canvas_printf(canvas, STYLE_PLAIN, "\n");
    size_t shown = count <= rows_max ? count : MAX(rows_max, 1) - 1;
    for (size_t i = 0; i < shown; i++) {
        draw_swatch(canvas, i, SWATCH_CELLS - 1);
        canvas_printf(canvas, STYLE_PLAIN, " ");
        draw_member(canvas, json_array_get(view_members(status), i), columns);
        canvas_printf(canvas, STYLE_PLAIN, "\n");
    }
    if (shown < count)
        canvas_printf(canvas, STYLE_PLAIN, "   and %zu more\n", count - shown);
}
