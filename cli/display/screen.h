/* What the live views share: the terminal's whole screen, and waiting until the user stops them. */
#ifndef HEARSAY_CLI_DISPLAY_SCREEN_H
#define HEARSAY_CLI_DISPLAY_SCREEN_H

#include <termios.h>

#include "cli/display/canvas.h"

/* All zeroes is one that is not open, and reads no keys. */
struct screen {
    bool reads_keys;
    struct termios saved;
};

/* From now on, a signal that would end the process only makes screen_is_stopping() true. */
void screen_catch_signals(void);
bool screen_is_stopping(void);

/* Takes over the terminal, and gives it back as it was. */
void screen_open(struct screen *screen);
void screen_close(const struct screen *screen);

/* Shows as much of the canvas as fits, and frees it. */
void screen_show(struct canvas *canvas);

/* Waits for so long, or until a key or a signal. Returns false if the key asks to quit. */
bool screen_wait(const struct screen *screen, int ms);

#endif
