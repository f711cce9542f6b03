/* How much room text takes on a terminal, where a CJK character or an emoji takes two cells and a
 * combining mark none. The text is printable UTF-8 with styles, and ends at a newline or a zero. */
#ifndef HEARSAY_CLI_DISPLAY_CELLS_H
#define HEARSAY_CLI_DISPLAY_CELLS_H

#include <stddef.h>

size_t cells_of(const char *line);

/* How much of it fits in so many cells, in bytes. No character is split. */
size_t styled_length_within(const char *line, size_t cells);

#endif
