/* The ring as a picture: its arcs outside, each member's total share inside, and a key. */
#ifndef HEARSAY_CLI_DISPLAY_RING_PICTURE_H
#define HEARSAY_CLI_DISPLAY_RING_PICTURE_H

#include "cli/input/view.h"

void draw_ring_svg(const json_t *view, const struct ring *ring);

#endif
