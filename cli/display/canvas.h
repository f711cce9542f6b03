/* Text for people: colour, tables, bars and the ring as a band. It is drawn on a canvas, and
 * printed all at once. */
#ifndef HEARSAY_CLI_DISPLAY_CANVAS_H
#define HEARSAY_CLI_DISPLAY_CANVAS_H

#include "cli/input/view.h"

struct canvas {
    struct buffer text;
    bool is_terminal;
    bool has_colour;
    bool has_unicode;
    size_t width;
    size_t height;
};

/* Select Graphic Rendition codes. */
#define STYLE_PLAIN ""
#define STYLE_BOLD "1"
#define STYLE_DIM "2"
#define STYLE_BAD "31"
#define STYLE_GOOD "32"
#define STYLE_BUSY "33"

/* To suit standard output: coloured only on a terminal, and never with NO_COLOR. */
struct canvas canvas_for_output(void);

/* How many of `wanted` cells fit in a row beside `used`. */
size_t canvas_room(const struct canvas *canvas, size_t used, size_t wanted);

/* Prints it and frees it. */
void canvas_print(struct canvas *canvas);

void canvas_printf(struct canvas *canvas, const char *style, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Cells of the colour, or without colour the letter, that stands for the member at `index`. */
void draw_swatch(struct canvas *canvas, size_t index, size_t cells);
void draw_bar(struct canvas *canvas, size_t index, double fraction, size_t cells);

/* A band with a stretch for each member, as long as its share. When tall, one comes before it
 * with the owners of evenly spaced positions, from 0 on the left. */
void draw_ring(struct canvas *canvas, const json_t *view, const struct ring *ring, bool is_tall);

/* "hearsay: 3 members, 100,000 keys, settled" */
void draw_summary(struct canvas *canvas, const json_t *status);

/* A row for each member, up to `rows_max`. A terminal gets the columns that fit it. */
void draw_members(struct canvas *canvas, const json_t *status, size_t rows_max);

/* The width of the longest member name. */
int name_column_width(const json_t *view);

/* Pads by cells, where printf would by bytes. */
void draw_padded(struct canvas *canvas, const char *style, const char *text, int width);

#endif
