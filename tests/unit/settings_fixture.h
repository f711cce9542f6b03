/* Loading settings as `hearsayd --check` does, and seeing what it prints. */
#ifndef HEARSAY_TESTS_UNIT_SETTINGS_FIXTURE_H
#define HEARSAY_TESTS_UNIT_SETTINGS_FIXTURE_H

#include "tests/unit/unit.h"

struct printed {
    bool is_good;
    char text[4096]; /* standard output and standard error together */
};

#define NO_FILE ((struct slice){NULL, 0})

/* `words` are separated by spaces: flags, and NAME=VALUE for the environment before them.
 * `file` is the contents of the config file. */
struct printed load_settings(const char *words, struct slice file);

/* Each fails the test unless loading goes that way and prints `part`. */
void check_taken(const char *words, struct slice file, const char *part);
void check_refused(const char *words, struct slice file, const char *part);

#endif
