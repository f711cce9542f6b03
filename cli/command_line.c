#include "cli/command_line.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cli/commands/commands.h"
#include "cli/prompt.h"
#include "cli/remote/remote.h"
#include "cli/simulate/simulate.h"
#include "common/alloc.h"
#include "common/log.h"
#include "common/text.h"

static const struct {
    const char *heading; /* of the group that it starts */
    const struct command *command;
} commands[] = {
    /* clang-format off */
    {"Keys", &set_command},
    {NULL, &get_command},
    {NULL, &del_command},
    {NULL, &ttl_command},
    {NULL, &incr_command},
    {NULL, &keys_command},
    {NULL, &flush_command},
    {NULL, &fill_command},
    {NULL, &verify_command},
    {NULL, &import_command},
    {NULL, &export_command},
    {"The cluster", &status_command},
    {NULL, &watch_command},
    {NULL, &top_command},
    {NULL, &ring_command},
    {NULL, &locate_command},
    {NULL, &wait_command},
    {NULL, &leave_command},
    {NULL, &weight_command},
    {"A local cluster", &up_command},
    {NULL, &add_command},
    {NULL, &kill_command},
    {NULL, &down_command},
    {"With no cluster", &simulate_command},
    {NULL, &keygen_command},
    /* clang-format on */
};

const struct command *command_at(size_t index)
{
    return index < COUNT_OF(commands) ? commands[index].command : NULL;
}

static void print_overview(FILE *out)
{
    fputs("Usage: hearsay [-n HOST:PORT] [--secret-file FILE] COMMAND [ARGUMENTS]\n", out);
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const struct command *command = commands[i].command;
        if (commands[i].heading != NULL)
            fprintf(out, "\n%s\n", commands[i].heading);
        fprintf(out, "  %-8s %s\n", command->name, command->summary);
    }
    fputs("\nWithout -n, the node is $HEARSAY_NODE, else one of the local cluster, else "
          "127.0.0.1:7400.\n"
          "Without --secret-file, the secret is in $HEARSAY_SECRET_FILE, if that is set.\n"
          "On a terminal, no command opens a prompt.\n"
          "Exit status: 0 done, 1 no such key, 2 usage, 3 unreachable, refused or timed out.\n"
          "`hearsay COMMAND --help` says more.\n",
          out);
}

static void print_usage(const struct command *command, FILE *out)
{
    fprintf(out, "Usage: hearsay %s%s%s", command->name, *command->arguments != '\0' ? " " : "",
            command->arguments);
    for (const struct option_spec *option = command->options; option->name != NULL; option++)
        fprintf(out, " [%s%s%s]", option->name, option->value != NULL ? " " : "",
                option->value != NULL ? option->value : "");
    fputs(command->passes_flags ? " [-- NODE FLAGS]\n" : "\n", out);
}

static void print_help(const struct command *command)
{
    print_usage(command, stdout);
    printf("\n%c%s.\n", toupper((unsigned char)command->summary[0]), command->summary + 1);
    if (command->details != NULL)
        printf("%s\n", command->details);
    int width = 18;
    for (const struct option_spec *option = command->options; option->name != NULL; option++)
        width =
            MAX(width, (int)(strlen(option->name) + strlen(option->value ? option->value : "")));
    for (const struct option_spec *option = command->options; option->name != NULL; option++)
        printf("%s  %s %-*s %s\n", option == command->options ? "\n" : "", option->name,
               width - (int)strlen(option->name), option->value != NULL ? option->value : "",
               option->help);
}

static const struct command *command_named(const char *name)
{
    struct suggestion suggestion = {.word = name};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(commands[i].command->name, name) == 0)
            return commands[i].command;
        suggestion_consider(&suggestion, commands[i].command->name);
    }
    if (suggestion.best != NULL)
        complain("unknown command \"%s\" (did you mean \"%s\"?)", text_mask(name).text,
                 suggestion.best);
    else
        complain("unknown command \"%s\" (`hearsay --help` lists them)", text_mask(name).text);
    return NULL;
}

/* Returns how many words it used, or 0 after complaining. */
static size_t read_option(struct invocation *invocation, char **words, size_t count)
{
    struct slice name = {words[0], strcspn(words[0], "=")};
    const char *attached = words[0][name.length] == '=' ? words[0] + name.length + 1 : NULL;
    const struct option_spec *option = option_named(invocation->command, name);
    const char **value = NULL;
    if (option != NULL)
        value = &invocation->values[option - invocation->command->options];
    else if (slice_equal(name, slice_of("-n")) || slice_equal(name, slice_of("--node")))
        value = &invocation->node;
    else if (slice_equal(name, slice_of("--secret-file")))
        value = &invocation->secret_file;

    bool is_switch = option != NULL && option->value == NULL;
    if (value == NULL) {
        bool passes = invocation->command != NULL && invocation->command->passes_flags;
        struct masked_text shown = text_mask(words[0]);
        if (memchr(name.data, ':', name.length) == NULL &&
            memchr(name.data, '@', name.length) == NULL)
            snprintf(shown.text, sizeof shown.text, "%.*s", (int)name.length, name.data);
        complain("unknown option \"%s\" (put \"--\" before %s)", shown.text,
                 passes ? "flags for the nodes" : "an argument that starts with a dash");
    } else if (is_switch ? attached != NULL : attached == NULL && count < 2) {
        complain("%.*s %s", (int)name.length, name.data,
                 is_switch ? "takes no value" : "needs a value");
    } else {
        *value = is_switch ? "" : attached != NULL ? attached : words[1];
        return is_switch || attached != NULL ? 1 : 2;
    }
    return 0;
}

static bool is_option(const char *word)
{
    return word[0] == '-' && word[1] != '\0' && !isdigit((unsigned char)word[1]);
}

static void take_rest(struct invocation *invocation, char **words, size_t count)
{
    if (invocation->command->passes_flags) {
        invocation->passed = words;
        invocation->passed_count = count;
        return;
    }
    for (size_t i = 0; i < count; i++)
        invocation->words[invocation->word_count++] = words[i];
}

static enum exit_status read_and_run(struct invocation *invocation, char **words, size_t count,
                                     bool may_prompt)
{
    bool wants_help = false;
    for (size_t i = 0, used = 1; i < count; i += used) {
        used = 1;
        if (strcmp(words[i], "--") == 0 && invocation->command != NULL) {
            take_rest(invocation, words + i + 1, count - i - 1);
            break;
        }
        if (strcmp(words[i], "--version") == 0) {
            puts("hearsay " PACKAGE_VERSION);
            return EXIT_DONE;
        }
        if (strcmp(words[i], "--help") == 0 || strcmp(words[i], "-h") == 0 ||
            (invocation->command == NULL && strcmp(words[i], "help") == 0))
            wants_help = true;
        else if (is_option(words[i]))
            used = read_option(invocation, words + i, count - i);
        else if (invocation->command != NULL)
            invocation->words[invocation->word_count++] = words[i];
        else if ((invocation->command = command_named(words[i])) == NULL)
            used = 0;
        if (used == 0)
            return EXIT_USAGE;
    }

    const struct command *command = invocation->command;
    if (invocation->secret_file != NULL && *invocation->secret_file == '\0')
        invocation->secret_file = NULL;
    if (command == NULL && !wants_help && may_prompt)
        return prompt_run(invocation);
    if (command == NULL) {
        print_overview(wants_help ? stdout : stderr);
    } else if (wants_help) {
        print_help(command);
    } else if (invocation->word_count < command->words_min ||
               invocation->word_count > command->words_max) {
        complain("%s: too %s arguments", command->name,
                 invocation->word_count < command->words_min ? "few" : "many");
        print_usage(command, stderr);
    } else if (command->check == NULL || command->check(invocation)) {
        return command->run != NULL ? command->run(invocation) : remote_run(invocation);
    }
    return wants_help ? EXIT_DONE : EXIT_USAGE;
}

enum exit_status command_line_run(char **words, size_t count, const struct invocation *outer)
{
    char **arguments = must_calloc(count + 1, sizeof(char *));
    struct invocation invocation = {.node = outer != NULL ? outer->node : NULL,
                                    .secret_file = outer != NULL ? outer->secret_file
                                                                 : getenv("HEARSAY_SECRET_FILE"),
                                    .words = arguments};
    enum exit_status status = read_and_run(
        &invocation, words, count, outer == NULL && isatty(STDIN_FILENO) && isatty(STDOUT_FILENO));
    free(arguments);
    return status;
}
