/* Commands on single keys. */
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "cli/commands/commands.h"
#include "cli/input/view.h"
#include "cli/remote/remote.h"
#include "cluster/host/storage.h"
#include "common/alloc.h"
#include "common/elements.h"
#include "common/file.h"
#include "common/log.h"
#include "common/text.h"
#include "common/units.h"

static struct request request_for(enum op_code code, const char *key)
{
    return (struct request){.code = (uint8_t)code, .key.bytes = slice_of(key)};
}

static enum exit_status run_one(struct remote *remote, const struct request *request,
                                struct result *result)
{
    if (!remote_call(remote, request, 1, result))
        return remote_complain(remote);
    if (result->status != STATUS_MISS)
        return EXIT_DONE;
    complain("no such key: %.*s", (int)request->key.bytes.length, request->key.bytes.data);
    return EXIT_MISS;
}

static enum exit_status set(struct remote *remote, const struct invocation *invocation)
{
    struct request request = request_for(OP_SET, invocation->words[0]);
    uint64_t ttl_ms = 0;
    read_duration("--ttl", option_text(invocation, "--ttl"), &ttl_ms);
    request.expiry_ms = (int64_t)ttl_ms;
    request.options = ttl_ms > 0 ? OPTION_EXPIRES : 0;
    request.value = slice_of(invocation->words[1]);

    /* The node would drop the connection on an oversized packet, and could not say why. */
    uint64_t limit = view_count(remote->view, "max_value");
    struct buffer input = {0};
    enum exit_status status = EXIT_FAILED;
    bool is_read = true;
    if (strcmp(invocation->words[1], "-") == 0) {
        is_read = file_read_descriptor(STDIN_FILENO, limit, &input) || errno == EFBIG;
        request.value = buffer_slice(&input);
    }
    if (!is_read)
        complain("cannot read standard input: %s", strerror(errno));
    else if (request.value.length > limit)
        complain("%s (%s)", status_text(STATUS_VALUE_TOO_LARGE), exact_size_text(limit).text);
    else
        status = run_one(remote, &request, &(struct result){0});
    buffer_free(&input);
    return status;
}

static bool check_ttl(const struct invocation *invocation)
{
    return read_duration("--ttl", option_text(invocation, "--ttl"), &(uint64_t){0});
}

/* A line for each element: a field and its value, or a member and its score, with a tab between. */
static enum exit_status print_elements(struct remote *remote, const char *key, enum entry_type type)
{
    struct request request = request_for(type == ENTRY_HASH ? OP_HASH_LIST : OP_SPAN, key);
    struct result result;
    struct buffer text = {0};
    request.flags = type | (type == ENTRY_SORTED_SET ? TERM_SCORES : 0);
    enum exit_status status = run_one(remote, &request, &result);
    if (status != EXIT_DONE)
        return status;
    for (struct reader reader = reader_of(result.value); reader_more(&reader);) {
        char score[SCORE_TEXT_MAX];
        buffer_clear(&text);
        text_escape(&text, read_bytes(&reader));
        if (type == ENTRY_HASH || type == ENTRY_SORTED_SET) {
            buffer_add_text(&text, "\t");
            text_escape(&text,
                        type == ENTRY_HASH
                            ? read_bytes(&reader)
                            : (struct slice){score, format_score(score, read_score(&reader))});
        }
        puts(buffer_text(&text));
    }
    buffer_free(&text);
    return EXIT_DONE;
}

static enum exit_status get(struct remote *remote, const struct invocation *invocation)
{
    struct request request = request_for(OP_INSPECT, invocation->words[0]);
    struct result result;
    enum exit_status status = run_one(remote, &request, &result);
    if (status != EXIT_DONE)
        return status;
    if (result.type > ENTRY_STRING)
        return print_elements(remote, invocation->words[0], result.type);
    request.code = OP_GET;
    status = run_one(remote, &request, &result);
    if (status != EXIT_DONE)
        return status;
    if (!isatty(STDOUT_FILENO)) {
        fwrite(result.value.data, 1, result.value.length, stdout);
        return EXIT_DONE;
    }
    /* A stored value must not be able to drive the terminal. */
    struct buffer text = {0};
    text_escape_lines(&text, result.value);
    puts(buffer_text(&text));
    buffer_free(&text);
    return EXIT_DONE;
}

static enum exit_status del(struct remote *remote, const struct invocation *invocation)
{
    enum {
        BATCH = 8 /* of the longest keys that a command line can carry, these still fit a packet */
    };
    size_t deleted = 0;
    for (size_t first = 0; first < invocation->word_count; first += BATCH) {
        struct request requests[BATCH];
        struct result results[BATCH];
        size_t count = MIN(BATCH, invocation->word_count - first);
        for (size_t i = 0; i < count; i++)
            requests[i] = request_for(OP_DELETE, invocation->words[first + i]);
        if (!remote_call(remote, requests, count, results))
            return remote_complain(remote);
        for (size_t i = 0; i < count; i++)
            deleted += results[i].status == STATUS_OK;
    }
    printf(option_text(invocation, "--json") != NULL ? "{\"deleted\": %zu}\n" : "%zu\n", deleted);
    return deleted > 0 ? EXIT_DONE : EXIT_MISS;
}

static enum exit_status ttl(struct remote *remote, const struct invocation *invocation)
{
    struct request request = request_for(OP_INSPECT, invocation->words[0]);
    struct result result;
    enum exit_status status = run_one(remote, &request, &result);
    bool is_json = option_text(invocation, "--json") != NULL;
    if (status == EXIT_DONE && result.ttl_ms == 0)
        puts(is_json ? "{\"ttl_ms\": null}" : "-1");
    else if (status == EXIT_DONE && is_json)
        printf("{\"ttl_ms\": %" PRId64 "}\n", result.ttl_ms);
    else if (status == EXIT_DONE)
        printf("%" PRId64 "\n", (result.ttl_ms + 999) / 1000);
    return status;
}

static bool read_amount(const struct invocation *invocation, int64_t *amount)
{
    *amount = 1;
    return invocation->word_count < 2 || parse_integer(slice_of(invocation->words[1]), amount);
}

static enum exit_status incr(struct remote *remote, const struct invocation *invocation)
{
    struct request request = request_for(OP_INCREMENT, invocation->words[0]);
    struct result result;
    read_amount(invocation, &request.amount);
    enum exit_status status = run_one(remote, &request, &result);
    if (status == EXIT_DONE)
        printf(option_text(invocation, "--json") != NULL ? "{\"value\": %" PRId64 "}\n"
                                                         : "%" PRId64 "\n",
               result.number);
    return status;
}

static bool check_amount(const struct invocation *invocation)
{
    if (read_amount(invocation, &(int64_t){0}))
        return true;
    complain("N cannot be \"%s\": expected a whole number", invocation->words[1]);
    return false;
}

const struct command set_command = {
    "set",
    "KEY VALUE",
    "store a value",
    2,
    2,
    .check = check_ttl,
    .work = set,
    .options = {{"--ttl", "TIME", "expire after this long: 500ms, 30s, 5m, 2h, 7d"}},
    .details = "A VALUE of - is read from standard input, byte for byte."};

const struct command get_command = {
    "get",
    "KEY",
    "print a value",
    1,
    1,
    .work = get,
    .details =
        "Into a file or pipe it goes byte for byte. On a terminal, control characters are\n"
        "escaped and a newline follows. A hash, set, sorted set or list has an escaped line\n"
        "for each element, with a tab before a field's value or a member's score.\n"
        "Exits 1 when there is no such key."};

const struct command del_command = {"del",
                                    "KEY...",
                                    "delete keys",
                                    1,
                                    SIZE_MAX,
                                    .work = del,
                                    .options = {JSON_OPTION},
                                    .details =
                                        "Prints how many existed, and exits 1 when none did."};

const struct command ttl_command = {
    "ttl",
    "KEY",
    "print the seconds until a key expires",
    1,
    1,
    .work = ttl,
    .options = {JSON_OPTION},
    .details = "Prints -1 for a key that does not expire. Exits 1 when there is no such key."};

const struct command incr_command = {"incr",
                                     "KEY [N]",
                                     "add 1, or N, to a number and print it",
                                     1,
                                     2,
                                     .check = check_amount,
                                     .work = incr,
                                     .options = {JSON_OPTION},
                                     .details = "A missing key counts as 0. N may be negative."};
