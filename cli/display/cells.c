#include "cli/display/cells.h"

#include <locale.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <wchar.h>

/* By the C library's tables for UTF-8, whatever the user's locale is. A character that they lack
 * gets one cell, as all do on a system without them. */
static size_t character_cells(const char *bytes, size_t length)
{
    static locale_t utf8;
    static bool is_sought;
    if (length == 1)
        return 1;
    if (!is_sought)
        utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    is_sought = true;
    locale_t usual = uselocale(utf8);
    wchar_t character;
    int cells =
        mbrtowc(&character, bytes, length, &(mbstate_t){0}) == length ? wcwidth(character) : -1;
    uselocale(usual);
    return cells < 0 ? 1 : (size_t)cells;
}

struct extent {
    size_t bytes;
    size_t cells;
};

static struct extent measure(const char *line, size_t cells_max)
{
    const char *at = line;
    size_t used = 0;
    while (*at != '\0' && *at != '\n') {
        if (*at == '\033') {
            at = strchr(at, 'm') + 1;
            continue;
        }
        size_t length = 1;
        while ((at[length] & 0xc0) == 0x80)
            length++;
        size_t cells = character_cells(at, length);
        if (cells > cells_max - used)
            break;
        used += cells;
        at += length;
    }
    return (struct extent){(size_t)(at - line), used};
}

size_t cells_of(const char *line)
{
    return measure(line, SIZE_MAX).cells;
}

size_t styled_length_within(const char *line, size_t cells)
{
    return measure(line, cells).bytes;
}
