/* Pictures, as SVG on standard output. */
#ifndef HEARSAY_CLI_DISPLAY_SVG_H
#define HEARSAY_CLI_DISPLAY_SVG_H

#include <stddef.h>

#define SVG_INK "#1f2430"
#define SVG_FAINT "#6b7280"
#define SVG_GRID "#e2e5ea"

void svg_begin(int width, int height, const char *title);
void svg_end(void);

/* Returned by value, like size_text(). The first dozen are the terminal's. */
struct colour {
    char text[32];
};

struct colour svg_colour(size_t index);

struct text_style {
    int size;
    const char *anchor; /* "start", "middle" or "end" */
    const char *fill;
};

/* Whatever the text holds, it stays text. */
void svg_text(double x, double y, struct text_style style, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
void svg_box(double x, double y, double width, double height, const char *fill);

#endif
