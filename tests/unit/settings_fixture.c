#include "tests/unit/settings_fixture.h"

#include <unistd.h>

#include "node/settings/settings.h"

enum {
    WORDS_MAX = 32
};

static struct printed capture(int argc, char **argv)
{
    struct printed printed = {0};
    struct settings settings;
    FILE *output = tmpfile();
    REQUIRE(output != NULL);
    fflush(NULL);
    int saved[] = {dup(STDOUT_FILENO), dup(STDERR_FILENO)};
    for (int i = 0; i < 2; i++)
        dup2(fileno(output), STDOUT_FILENO + i);
    printed.is_good = settings_load(&settings, argc, argv) == SETTINGS_DONE;
    fflush(NULL);
    for (int i = 0; i < 2; i++) {
        dup2(saved[i], STDOUT_FILENO + i);
        close(saved[i]);
    }
    settings_free(&settings);
    REQUIRE(pread(fileno(output), printed.text, sizeof printed.text - 1, 0) > 0);
    fclose(output);
    return printed;
}

struct printed load_settings(const char *words, struct slice file)
{
    char *argv[WORDS_MAX + 1] = {"hearsayd", "--check"};
    char *variables[WORDS_MAX + 1] = {0};
    int argc = 2;
    int variable_count = 0;
    char *copy = must_strdup(words);
    for (char *word = strtok(copy, " "); word != NULL; word = strtok(NULL, " ")) {
        REQUIRE(argc + variable_count < WORDS_MAX);
        if (strncmp(word, "HEARSAY_", 8) == 0)
            variables[variable_count++] = word;
        else
            argv[argc++] = word;
    }

    char flag[40];
    FILE *config = tmpfile();
    REQUIRE(config != NULL);
    if (file.data != NULL) {
        REQUIRE(write(fileno(config), file.data, file.length) == (ssize_t)file.length);
        snprintf(flag, sizeof flag, "--config=/proc/self/fd/%d", fileno(config));
        argv[argc++] = flag;
    }

    char **saved = environ;
    environ = variables;
    struct printed printed = capture(argc, argv);
    environ = saved;
    fclose(config);
    free(copy);
    return printed;
}

static void check(const char *words, struct slice file, bool is_good, const char *part)
{
    struct printed printed = load_settings(words, file);
    ck_assert_msg(printed.is_good == is_good && strstr(printed.text, part) != NULL,
                  "\"%s\" with \"%.*s\": expected \"%s\", got:\n%s", words,
                  (int)MIN(file.length, 200), file.data != NULL ? file.data : "", part,
                  printed.text);
}

void check_taken(const char *words, struct slice file, const char *part)
{
    check(words, file, true, part);
}

void check_refused(const char *words, struct slice file, const char *part)
{
    check(words, file, false, part);
}
