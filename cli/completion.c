#include "cli/completion.h"

#include "cli/command_line.h"
#include "cli/input/view.h"
#include "cli/remote/remote.h"

enum {
    PATIENCE_MS = 500
};

static void offer(json_t *offers, const char *word, const char *start)
{
    if (strncmp(word, start, strlen(start)) == 0)
        json_array_append_new(offers, json_string(word));
}

static void offer_members(json_t *offers, const struct invocation *outer, const char *start)
{
    struct remote remote;
    if (!remote_init(&remote, outer->node, outer->secret_file))
        return;
    remote_connect(&remote, PATIENCE_MS);
    for (size_t i = 0; i < json_array_size(view_members(remote.view)); i++)
        offer(offers, view_member_name(remote.view, i), start);
    remote_close(&remote);
}

json_t *completions(const struct invocation *outer, const char *const *words, size_t count,
                    const char *start)
{
    json_t *offers = json_array();
    const struct command *command;
    if (count == 0) {
        offer(offers, "help", start);
        offer(offers, "quit", start);
    }
    for (size_t i = 0; (command = command_at(i)) != NULL; i++) {
        if (count == 0 || (count == 1 && strcmp(words[0], "help") == 0))
            offer(offers, command->name, start);
        if (count == 0 || strcmp(words[0], command->name) != 0)
            continue;
        for (const struct option_spec *option = command->options; *start == '-' && option->name;
             option++)
            offer(offers, option->name, start);
        if (count == 1 && strstr(command->arguments, "NAME") != NULL)
            offer_members(offers, outer, start);
    }
    return offers;
}
