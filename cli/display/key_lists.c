#include "cli/display/key_lists.h"

#include "cli/display/cells.h"
#include "common/alloc.h"
#include "common/text.h"
#include "common/units.h"

enum {
    FIGURE_CELLS = 17,
    OWNER_CELLS_MAX = 24,
    FIXED_CELLS = FIGURE_CELLS + 9, /* all of a row but the owner and the key */
    FRAME_ROWS = 3,                 /* two headings, and the gap between the tables */
};

static const char ellipsis[] = "...";

struct table {
    const char *field;
    const char *figure_heading;
    const char *key_heading;
    const char *when_empty;
    void (*draw_figure)(struct canvas *canvas, const json_t *row);
};

/* Appends the field as printable text. A key may hold any character, even a zero. */
static void escape_field(struct buffer *out, const json_t *object, const char *field)
{
    const json_t *text = json_object_get(object, field);
    text_escape(out, (struct slice){json_string_value(text), json_string_length(text)});
}

/* The field in at most `cells`, with a mark if it is cut, and padded to at least `padding`. */
static void draw_field(struct canvas *canvas, const json_t *row, const char *field, size_t cells,
                       size_t padding)
{
    struct buffer text = {0};
    struct buffer shown = {0};
    escape_field(&text, row, field);
    const char *whole = buffer_text(&text);
    if (cells_of(whole) <= cells)
        buffer_add_text(&shown, whole);
    else
        buffer_printf(&shown, "%.*s%s",
                      (int)styled_length_within(whole, cells - MIN(cells, strlen(ellipsis))), whole,
                      ellipsis);
    draw_padded(canvas, STYLE_PLAIN, buffer_text(&shown), (int)padding);
    buffer_free(&text);
    buffer_free(&shown);
}

static void draw_rate(struct canvas *canvas, const json_t *row)
{
    canvas_printf(canvas, STYLE_PLAIN, "%*s", FIGURE_CELLS,
                  count_text(view_count(row, "per_second")).text);
}

static void draw_size(struct canvas *canvas, const json_t *row)
{
    size_t cells = strlen("string");
    draw_field(canvas, row, "type", cells, cells);
    canvas_printf(canvas, STYLE_PLAIN, "%*s", FIGURE_CELLS - (int)cells,
                  size_text(view_count(row, "bytes")).text);
}

static const struct table hot = {"hot_keys", "       REQUESTS/S", "HOTTEST KEYS",
                                 "no key has had repeated requests lately", draw_rate};
static const struct table large = {"large_keys", "TYPE         SIZE", "LARGEST KEYS",
                                   "no keys, or only empty values", draw_size};

static size_t owner_cells(const json_t *top, const struct table *table)
{
    size_t cells = strlen("OWNER");
    size_t i;
    json_t *row;
    json_array_foreach (json_object_get(top, table->field), i, row)
        cells = MAX(cells, cells_of(view_text(row, "owner")));
    return cells;
}

static void draw_table(struct canvas *canvas, const json_t *top, const struct table *table,
                       size_t rows_max)
{
    const json_t *rows = json_object_get(top, table->field);
    size_t owners = MAX(owner_cells(top, &hot), owner_cells(top, &large));
    size_t keys = SIZE_MAX;
    if (canvas->is_terminal) {
        owners = MIN(owners, (size_t)OWNER_CELLS_MAX);
        keys = canvas_room(canvas, FIXED_CELLS + owners, SIZE_MAX);
    }
    canvas_printf(canvas, STYLE_DIM, "%s  %-*s  DB  %s", table->figure_heading, (int)owners,
                  "OWNER", table->key_heading);
    canvas_printf(canvas, STYLE_PLAIN, "\n");
    if (json_array_size(rows) == 0)
        canvas_printf(canvas, STYLE_PLAIN, "%*s(%s)\n", (int)(FIXED_CELLS - 1 + owners), "",
                      table->when_empty);
    for (size_t i = 0; i < MIN(json_array_size(rows), rows_max); i++) {
        const json_t *row = json_array_get(rows, i);
        table->draw_figure(canvas, row);
        canvas_printf(canvas, STYLE_PLAIN, "  ");
        draw_field(canvas, row, "owner", owners, owners);
        canvas_printf(canvas, STYLE_PLAIN, "  %2u  ", (unsigned)view_count(row, "database"));
        draw_field(canvas, row, "key", keys, 0);
        canvas_printf(canvas, STYLE_PLAIN, "\n");
    }
}

void draw_key_lists(struct canvas *canvas, const json_t *top, size_t rows_max)
{
    size_t rows = MAX(rows_max, (size_t)FRAME_ROWS + 2) - FRAME_ROWS;
    draw_table(canvas, top, &hot, rows - rows / 2);
    canvas_printf(canvas, STYLE_PLAIN, "\n");
    draw_table(canvas, top, &large, rows / 2);
}

void describe_left_out(struct buffer *out, const json_t *entry)
{
    escape_field(out, entry, "member");
    buffer_add_text(out, " is left out: ");
    escape_field(out, entry, "reason");
}
