#include "cli/display/screen.h"

#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "cli/display/cells.h"
#include "common/alloc.h"

static volatile sig_atomic_t is_stopping;

static void on_signal(int number)
{
    is_stopping = number;
}

void screen_catch_signals(void)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaction(signals[i], &(struct sigaction){.sa_handler = on_signal}, NULL);
}

bool screen_is_stopping(void)
{
    return is_stopping != 0;
}

void screen_open(struct screen *screen)
{
    screen->reads_keys = tcgetattr(STDIN_FILENO, &screen->saved) == 0;
    if (screen->reads_keys) {
        struct termios raw = screen->saved;
        raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        raw.c_cc[VSUSP] = _POSIX_VDISABLE;
        tcsetattr(STDIN_FILENO, TCSANOW, &raw);
    }
    /* A frame goes out in one write. */
    static char frame[1 << 16];
    setvbuf(stdout, frame, _IOFBF, sizeof frame);
    /* The other screen, with no cursor and no wrapping. */
    fputs("\033[?1049h\033[?25l\033[?7l", stdout);
}

void screen_close(const struct screen *screen)
{
    fputs("\033[?7h\033[?25h\033[?1049l", stdout);
    if (screen->reads_keys)
        tcsetattr(STDIN_FILENO, TCSANOW, &screen->saved);
}

/* Draws over the last frame, clearing only what is left of each line, so that nothing flickers.
 * The last column stays empty, since clearing from there would take its character too. */
void screen_show(struct canvas *canvas)
{
    const char *line = buffer_text(&canvas->text);
    for (size_t row = 1; *line != '\0' && row <= canvas->height; row++) {
        printf("\033[%zu;1H%.*s\033[0m\033[K", row,
               (int)styled_length_within(line, canvas->width - 1), line);
        line += strcspn(line, "\n");
        line += *line == '\n';
    }
    fputs("\033[J", stdout);
    fflush(stdout);
    buffer_free(&canvas->text);
}

bool screen_wait(const struct screen *screen, int ms)
{
    struct pollfd keyboard = {screen->reads_keys ? STDIN_FILENO : -1, POLLIN, 0};
    char key = 'q';
    return poll(&keyboard, 1, ms) != 1 || (read(STDIN_FILENO, &key, 1) == 1 && key != 'q');
}
