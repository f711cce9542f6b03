/* How a command of the CLI is declared, and how it reads the command line that it is given. */
#ifndef HEARSAY_CLI_INPUT_COMMAND_H
#define HEARSAY_CLI_INPUT_COMMAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "common/slice.h"

enum exit_status {
    EXIT_DONE = 0,
    EXIT_MISS = 1,
    EXIT_USAGE = 2,
    EXIT_FAILED = 3, /* unreachable, refused or timed out */
};

enum {
    OPTIONS_MAX = 16
};

struct remote;

struct option_spec {
    const char *name;  /* "--ttl" */
    const char *value; /* what it takes, for the help; NULL for a switch */
    const char *help;
};

struct invocation {
    const struct command *command;
    const char *node;        /* from -n, or NULL */
    const char *secret_file; /* from --secret-file or the environment, or NULL */
    char **words;            /* the arguments that are not options */
    size_t word_count;
    char **passed; /* what follows "--", for a command that passes flags on */
    size_t passed_count;
    const char *values[OPTIONS_MAX];
};

struct command {
    const char *name;
    const char *arguments;
    const char *summary;
    size_t words_min;
    size_t words_max;

    /* A command has either `run`, or `work` to do once a node has been reached. `check`, if there
     * is one, comes before that, and complains of any usage error. */
    enum exit_status (*run)(const struct invocation *invocation);
    bool (*check)(const struct invocation *invocation);
    enum exit_status (*work)(struct remote *remote, const struct invocation *invocation);

    struct option_spec options[OPTIONS_MAX];
    const char *details;
    bool passes_flags;
};

#define JSON_OPTION                                                                                \
    {                                                                                              \
        "--json", NULL, "print JSON"                                                               \
    }

/* NULL if the command, which may itself be NULL, has no such option. */
const struct option_spec *option_named(const struct command *command, struct slice name);

/* The option's value, "" for a switch that is on, or NULL. */
const char *option_text(const struct invocation *invocation, const char *name);

/* Complains, and returns false, if both options are given. */
bool check_exclusive(const struct invocation *invocation, const char *one, const char *other);

/* These leave `value` alone when `text` is NULL, and complain when they return false. */
bool read_number(const char *what, const char *text, uint64_t min, uint64_t max, uint64_t *value);
bool read_duration(const char *what, const char *text, uint64_t *ms);

#endif
