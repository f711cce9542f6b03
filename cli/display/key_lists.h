/* The hottest and the largest keys, as two tables. */
#ifndef HEARSAY_CLI_DISPLAY_KEY_LISTS_H
#define HEARSAY_CLI_DISPLAY_KEY_LISTS_H

#include "cli/display/canvas.h"

/* `top` is a node's answer to OP_TOP. The tables take up to `rows_max` lines together. A terminal
 * gets keys cut to its width, and anything else gets them whole. */
void draw_key_lists(struct canvas *canvas, const json_t *top, size_t rows_max);

/* A sentence about one of the answer's `left_out`. */
void describe_left_out(struct buffer *out, const json_t *entry);

#endif
