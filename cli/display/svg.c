#include "cli/display/svg.h"

#include <stdio.h>

#include "common/alloc.h"
#include "common/text.h"

static void print_escaped(const char *text)
{
    struct buffer printable = {0};
    text_escape(&printable, slice_of(text));
    for (const char *at = buffer_text(&printable); *at != '\0'; at++) {
        /* U+FFFE and U+FFFF are text to us, but not to XML. */
        if (strncmp(at, "\xef\xbf\xbe", 3) == 0 || strncmp(at, "\xef\xbf\xbf", 3) == 0) {
            fputs("&#xfffd;", stdout);
            at += 2;
        } else {
            printf(strchr("<>&\"'", *at) != NULL ? "&#%d;" : "%c", *at);
        }
    }
    buffer_free(&printable);
}

void svg_begin(int width, int height, const char *title)
{
    printf("<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" viewBox=\"0 0 %d "
           "%d\" "
           "font-family=\"sans-serif\">\n<title>",
           width, height, width, height);
    print_escaped(title);
    puts("</title>");
    svg_box(0, 0, width, height, "#ffffff");
}

void svg_end(void)
{
    puts("</svg>");
}

struct colour svg_colour(size_t index)
{
    static const struct colour first[] = {{"#0087ff"}, {"#ff8700"}, {"#00af5f"}, {"#d75faf"},
                                          {"#e6b800"}, {"#875fff"}, {"#00bcbc"}, {"#e02020"},
                                          {"#87d700"}, {"#af875f"}, {"#8fb8e8"}, {"#ffafd7"}};
    if (index < COUNT_OF(first))
        return first[index];
    struct colour colour;
    snprintf(colour.text, sizeof colour.text, "hsl(%u,65%%,%u%%)", (unsigned)(index * 137 % 360),
             (unsigned)(40 + index % 3 * 12));
    return colour;
}

void svg_text(double x, double y, struct text_style style, const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    printf("<text x=\"%.1f\" y=\"%.1f\" font-size=\"%d\" text-anchor=\"%s\" fill=\"%s\">", x, y,
           style.size, style.anchor, style.fill);
    print_escaped(buffer_text(&text));
    puts("</text>");
    buffer_free(&text);
}

void svg_box(double x, double y, double width, double height, const char *fill)
{
    printf("<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" fill=\"%s\"/>\n", x, y,
           width, height, fill);
}
