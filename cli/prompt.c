#include "cli/prompt.h"

#include <editline/readline.h>
#include <errno.h>
#include <histedit.h>
#include <locale.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/command_line.h"
#include "cli/completion.h"
#include "cli/local/home.h"
#include "common/alloc.h"
#include "common/log.h"

enum {
    HISTORY_LINES_MAX = 1000
};

/* libedit's callbacks have no context. */
static const struct invocation *outer;
static json_t *offers;
static volatile sig_atomic_t last_signal;

static char *offer_at(const char *start, int index)
{
    const char *word = json_string_value(json_array_get(offers, (size_t)index));
    (void)start;
    return word != NULL ? must_strdup(word) : NULL;
}

static char **complete(const char *start, int start_at, int end_at)
{
    Tokenizer *splitter = tok_init(NULL);
    char *before = must_strndup(rl_line_buffer, (size_t)start_at);
    const char **words = NULL;
    int count = 0;
    (void)end_at;
    offers = tok_str(splitter, before, &count, &words) == 0
                 ? completions(outer, words, (size_t)count, start)
                 : NULL;
    char **matches = rl_completion_matches(start, offer_at);
    rl_attempted_completion_over = 1;
    json_decref(offers);
    free(before);
    tok_end(splitter);
    return matches;
}

static void on_signal(int number)
{
    last_signal = number;
}

/* In a process of its own, so that Ctrl-C ends the command and not the prompt. */
static void run_words(char **words, size_t count)
{
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        signal(SIGINT, SIG_DFL);
        signal(SIGTERM, SIG_DFL);
        enum exit_status status = command_line_run(words, count, outer);
        fflush(stdout);
        _exit((int)status);
    }
    if (child < 0)
        complain("cannot run the command: %s", strerror(errno));
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
}

/* Returns false for a line that ends the prompt. */
static bool run_line(const char *line)
{
    Tokenizer *splitter = tok_init(NULL);
    const char **words = NULL;
    int count = 0;
    bool is_whole = tok_str(splitter, line, &count, &words) == 0;
    bool quits =
        is_whole && count == 1 && (strcmp(words[0], "quit") == 0 || strcmp(words[0], "exit") == 0);
    if (!is_whole)
        complain("a quote is not closed");
    else if (count > 0 && !quits)
        run_words((char **)words, (size_t)count);
    tok_end(splitter);
    return !quits;
}

enum exit_status prompt_run(const struct invocation *invocation)
{
    char *history_path = home_find_file("history");
    outer = invocation;
    setlocale(LC_CTYPE, "");
    /* libedit's own handlers would pass each signal on to the whole process group. */
    rl_catch_signals = 0;
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_signal}, NULL);
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = on_signal}, NULL);
    rl_readline_name = "hearsay";
    rl_attempted_completion_function = complete;
    using_history();
    stifle_history(HISTORY_LINES_MAX);
    if (history_path != NULL)
        read_history(history_path);
    puts("`help` lists the commands, Tab completes them, and `quit` or Ctrl-D leaves.");
    for (bool goes_on = true; goes_on && last_signal != SIGTERM;) {
        last_signal = 0;
        char *line = readline("hearsay> ");
        /* As in a shell, a leading space keeps a line out of the history. So does a URL with a
         * password. */
        if (line != NULL && *line != '\0' && *line != ' ' &&
            !(strstr(line, "://") != NULL && strchr(line, '@') != NULL)) {
            add_history(line);
            if (history_path != NULL)
                write_history(history_path);
        }
        goes_on = line != NULL ? run_line(line) : last_signal == SIGINT;
        if (line == NULL || last_signal != 0)
            putchar('\n');
        free(line);
    }
    free(history_path);
    return EXIT_DONE;
}
