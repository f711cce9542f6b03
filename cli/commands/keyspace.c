/* Commands on all the keys. */
#include <unistd.h>

#include "cli/commands/commands.h"
#include "cli/input/view.h"
#include "cli/remote/remote.h"
#include "common/glob.h"
#include "common/log.h"
#include "common/text.h"

enum {
    PAGE_KEYS = 2000
};

static void print_key(struct slice key, bool is_json, bool is_first)
{
    struct buffer escaped = {0};
    if (is_json) {
        json_t *text = json_of_key(key);
        fputs(is_first ? "[" : ",\n ", stdout);
        json_dumpf(text, stdout, JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
        json_decref(text);
    } else {
        text_escape(&escaped, key);
        puts(buffer_text(&escaped));
    }
    buffer_free(&escaped);
}

static enum exit_status list_keys(struct remote *remote, const struct invocation *invocation)
{
    struct request request = {.code = OP_SCAN,
                              .value = slice_of(invocation->words[0]),
                              .amount = PAGE_KEYS,
                              .options = OPTION_PAGE};
    bool is_json = option_text(invocation, "--json") != NULL;
    size_t count = 0;
    do {
        struct result result;
        if (!remote_call(remote, &request, 1, &result))
            return remote_complain(remote);
        for (struct reader keys = reader_of(result.value); reader_more(&keys);)
            print_key(read_bytes(&keys), is_json, count++ == 0);
        request.version = result.version;
    } while (request.version != 0 && !ferror(stdout));
    if (is_json)
        puts(count > 0 ? "]" : "[]");
    return EXIT_DONE;
}

static bool check_pattern(const struct invocation *invocation)
{
    bool fits = strlen(invocation->words[0]) <= PATTERN_BYTES_MAX;
    if (!fits)
        complain("the pattern is longer than %d bytes", PATTERN_BYTES_MAX);
    return fits;
}

static enum exit_status ask_to_flush(const struct remote *remote)
{
    char answer[16];
    size_t members = view_live_count(remote->view);
    fprintf(stderr, "Delete every key of cluster \"%s\" (%zu member%s, at %s)? [y/N] ",
            view_text(remote->view, "cluster"), members, members == 1 ? "" : "s",
            address_format(remote->address.host, remote->address.port).text);
    bool is_answered = fgets(answer, sizeof answer, stdin) != NULL;
    if (!is_answered || !isatty(STDIN_FILENO))
        fputc('\n', stderr);
    if (!is_answered) {
        complain("no answer, so nothing was deleted; --yes skips the question");
        return EXIT_USAGE;
    }
    struct slice word = {answer, strcspn(answer, "\r\n")};
    if (slice_is_word(word, "y") || slice_is_word(word, "yes"))
        return EXIT_DONE;
    complain("nothing was deleted");
    return EXIT_FAILED;
}

static enum exit_status flush(struct remote *remote, const struct invocation *invocation)
{
    enum exit_status status =
        option_text(invocation, "--yes") != NULL ? EXIT_DONE : ask_to_flush(remote);
    if (status != EXIT_DONE)
        return status;
    if (!remote_call(remote, &(struct request){.code = OP_FLUSH, .amount = DATABASE_ALL}, 1,
                     &(struct result){0}))
        return remote_complain(remote);
    puts("every key is deleted");
    return EXIT_DONE;
}

const struct command keys_command = {
    "keys",
    "PATTERN",
    "list the keys that match a pattern",
    1,
    1,
    .check = check_pattern,
    .work = list_keys,
    .options = {JSON_OPTION},
    .details = "The pattern has *, ? and [a-z], as in: hearsay keys 'user:*'\n"
               "One key a line, in no order, with what is not printable written as \\xNN."};

const struct command flush_command = {"flush",
                                      "",
                                      "delete every key, after asking",
                                      0,
                                      0,
                                      .work = flush,
                                      .options = {{"--yes", NULL, "do not ask"}},
                                      .details = "It empties all 16 Redis databases."};
