/* Moving all the keys in from another cache or a file, or out to a file. */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/commands/commands.h"
#include "cli/input/view.h"
#include "cli/transfer/archive.h"
#include "cli/transfer/loader.h"
#include "cli/transfer/replacement.h"
#include "cli/transfer/ring_order.h"
#include "cli/transfer/sources.h"
#include "common/file.h"
#include "common/log.h"
#include "common/text.h"
#include "common/units.h"

enum {
    PASSWORD_FILE_BYTES_MAX = 4096
};

static bool is_standard(const char *path)
{
    return strcmp(path, "-") == 0;
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static void print_count(FILE *out, uint64_t count, const char *what)
{
    if (count > 0)
        fprintf(out, "; %s %s", count_text(count).text, what);
}

static void report(FILE *out, const struct invocation *invocation, const struct transfer_run *run,
                   double seconds)
{
    bool is_import = invocation->command == &import_command;
    if (option_text(invocation, "--json") != NULL) {
        fprintf(out, "{\"keys\": %" PRIu64 ", \"skipped\": %" PRIu64, run->done, run->skipped);
        if (is_import)
            fprintf(out, ", \"kept\": %" PRIu64 ", \"expired\": %" PRIu64 ", \"evicted\": %" PRIu64,
                    run->kept, run->expired, run->evicted);
        fprintf(out, ", \"seconds\": %.3f}\n", seconds);
        return;
    }
    fprintf(out, "%s %s key%s in %.2f s", is_import ? "imported" : "exported",
            count_text(run->done).text, plural(run->done), seconds);
    print_count(out, run->kept, "left as the cluster had them");
    print_count(out, run->expired, "had expired");
    print_count(out, run->skipped, "skipped");
    print_count(out, run->evicted, "evicted meanwhile, as the cluster is full");
    fputc('\n', out);
}

/* ---- Import ---- */

static bool read_password_file(const char *path, struct server_url *url)
{
    struct buffer text = {0};
    const char *why = file_read_text(path, PASSWORD_FILE_BYTES_MAX, &text);
    struct slice rest = buffer_slice(&text);
    struct slice line = file_take_line(&rest);
    if (why == NULL && line.length == 0)
        why = "its first line is empty";
    if (why != NULL)
        complain("cannot use the password file %s: %s", text_mask(path).text, why);
    /* In the URL, a lone word before the "@" was then meant as the user. */
    if (url->is_bare)
        buffer_add(&url->user, buffer_slice(&url->password));
    buffer_clear(&url->password);
    buffer_add(&url->password, line);
    buffer_free(&text);
    return why == NULL;
}

/* Complains when false. Free the URL either way. */
static bool read_url(const struct invocation *invocation, struct server_url *url)
{
    const char *password_file = option_text(invocation, "--source-password-file");
    const char *why = url_parse(invocation->words[0], url);
    url_conceal(invocation->words[0]);
    url->authority_file = option_text(invocation, "--cacert");
    url->certificate_file = option_text(invocation, "--cert");
    url->key_file = option_text(invocation, "--key");
    if (why == NULL && !url->has_tls && (url->authority_file || url->certificate_file))
        why = "--cacert and --cert need rediss:// or memcacheds://";
    if (why == NULL && url->key_file != NULL && url->certificate_file == NULL)
        why = "--key needs --cert";
    if (why != NULL)
        complain("cannot use that URL: %s", why);
    return why == NULL && (password_file == NULL || read_password_file(password_file, url));
}

static bool read_file(struct transfer_run *run, const char *path)
{
    FILE *file = is_standard(path) ? stdin : fopen(path, "re");
    if (file == NULL) {
        bool may_be_server = errno == ENOENT && strchr(path, ':') != NULL;
        return transfer_fail(run, "cannot read %s: %s%s", text_mask(path).text, strerror(errno),
                             may_be_server ? " (for a server, put redis:// or memcached:// first)"
                                           : "");
    }
    bool is_read = archive_read(run, file, file == stdin ? "standard input" : path);
    if (file != stdin)
        fclose(file);
    return is_read;
}

/* The cluster may have a hash that this release lacks. */
static bool read_server(struct transfer_run *run, const struct server_url *url, const json_t *view)
{
    const struct ring_hash *hash = ring_hash_named(view_text(view, "hash"));
    struct ring_order *order = hash != NULL ? ring_order_new(run, hash) : NULL;
    bool is_read =
        url->is_memcached ? memcached_source_read(run, url) : redis_source_read(run, url);
    if (order != NULL)
        ring_order_finish(order);
    return is_read;
}

/* Since the status `before`. The keys are loaded by now, so a failure here is only a warning. */
static uint64_t count_evictions(struct remote *remote, const json_t *before)
{
    json_t *after = remote_status(remote);
    uint64_t count = 0;
    size_t i;
    json_t *member;
    if (after == NULL)
        complain("cannot tell whether keys were evicted: %s", buffer_text(&remote->error));
    json_array_foreach (view_members(after), i, member) {
        const json_t *earlier = view_same_member(before, member);
        if (view_flag(member, "answered") && (earlier == NULL || view_flag(earlier, "answered")))
            count += view_count(member, "evictions") - view_count(earlier, "evictions");
    }
    json_decref(after);
    return count;
}

static enum exit_status load(struct remote *remote, const struct invocation *invocation,
                             const struct server_url *url)
{
    json_t *before = remote_status(remote);
    if (before == NULL)
        return remote_complain(remote);
    struct transfer_run run = {.verb = "importing"};
    struct loader *loader = loader_new(&run, remote, option_text(invocation, "--replace") != NULL);
    signal(SIGPIPE, SIG_IGN);
    transfer_start(&run);
    bool is_read =
        url != NULL ? read_server(&run, url, remote->view) : read_file(&run, invocation->words[0]);
    bool is_loaded = loader_finish(loader);
    double seconds = transfer_finish(&run);
    if (is_read && is_loaded)
        run.evicted = count_evictions(remote, before);
    json_decref(before);
    if (is_read && is_loaded)
        report(stdout, invocation, &run, seconds);
    else
        complain("%s; %s key%s loaded", buffer_text(&run.error), count_text(run.done).text,
                 run.done == 1 ? " was" : "s were");
    buffer_free(&run.error);
    return is_read && is_loaded ? EXIT_DONE : EXIT_FAILED;
}

static enum exit_status import(const struct invocation *invocation)
{
    struct server_url url = {0};
    struct remote remote;
    bool has_url = is_url(invocation->words[0]);
    enum exit_status status = EXIT_USAGE;
    if ((!has_url || read_url(invocation, &url)) &&
        remote_init(&remote, invocation->node, invocation->secret_file)) {
        status = remote_connect(&remote, REMOTE_CONNECT_MS) &&
                         remote_check_release(&remote, invocation->command->name)
                     ? load(&remote, invocation, has_url ? &url : NULL)
                     : remote_complain(&remote);
        remote_close(&remote);
    }
    url_free(&url);
    return status;
}

/* ---- Export ---- */

static bool write_archive(struct transfer_run *run, struct remote *remote,
                          const struct invocation *invocation, FILE *file)
{
    struct archive_writer writer = {run, file,
                                    file == stdout ? "standard output" : invocation->words[0]};
    bool ignores_dead = option_text(invocation, "--ignore-dead") != NULL;
    return archive_end(&writer,
                       archive_begin(&writer) && cluster_source_read(run, remote, ignores_dead));
}

static bool write_file(struct transfer_run *run, struct remote *remote,
                       const struct invocation *invocation)
{
    const char *path = invocation->words[0];
    struct replacement replacement;
    return (replacement_open(&replacement, path) &&
            replacement_close(&replacement,
                              write_archive(run, remote, invocation, replacement.file))) ||
           transfer_fail(run, "cannot write %s: %s", text_mask(path).text, strerror(errno));
}

/* Whether a summary on standard output would end up in the export, as with /dev/stdout. */
static bool shares_standard_output(const char *path)
{
    struct stat named;
    struct stat output;
    return is_standard(path) || (stat(path, &named) == 0 && fstat(STDOUT_FILENO, &output) == 0 &&
                                 !S_ISCHR(named.st_mode) && named.st_dev == output.st_dev &&
                                 named.st_ino == output.st_ino);
}

static enum exit_status export_keys(struct remote *remote, const struct invocation *invocation)
{
    const char *path = invocation->words[0];
    FILE *summary = shares_standard_output(path) ? stderr : stdout;
    struct transfer_run run = {.verb = "exporting"};
    if (!remote_check_release(remote, invocation->command->name))
        return remote_complain(remote);
    transfer_start(&run);
    bool is_written = is_standard(path) ? write_archive(&run, remote, invocation, stdout)
                                        : write_file(&run, remote, invocation);
    double seconds = transfer_finish(&run);
    if (is_written)
        report(summary, invocation, &run, seconds);
    else
        complain("%s; the export is abandoned", buffer_text(&run.error));
    buffer_free(&run.error);
    return is_written ? EXIT_DONE : EXIT_FAILED;
}

static bool check_output(const struct invocation *invocation)
{
    const char *path = invocation->words[0];
    if (is_url(path))
        complain("export writes to a file, not to a URL; -n names the node to read from");
    else if (is_standard(path) && isatty(STDOUT_FILENO))
        complain("an export is not text; name a file, or redirect the output");
    else
        return true;
    return false;
}

const struct command import_command = {
    "import",
    "SOURCE",
    "copy in a running Redis or memcached, or an exported file",
    1,
    1,
    .run = import,
    .options = {{"--replace", NULL, "overwrite keys that the cluster already has"},
                {"--source-password-file", "FILE", "the source's password, if not in the URL"},
                {"--cacert", "FILE", "the authority that signed the source's certificate"},
                {"--cert", "FILE", "a client certificate, if the source wants one"},
                {"--key", "FILE", "its key, if that is in another file"},
                JSON_OPTION},
    .details =
        "SOURCE is a file, - for standard input, or one of these; an s adds TLS:\n"
        "  redis[s]://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]   any node of a Redis Cluster too\n"
        "  memcached[s]://[USER:PASSWORD@]HOST[:PORT]\n"
        "Each key that cannot be taken is named on standard error. It is safe to run again."};

const struct command export_command = {
    "export",
    "FILE",
    "write every key of every database to a file",
    1,
    1,
    .check = check_output,
    .work = export_keys,
    .options = {{"--ignore-dead", NULL, "go on though keys may have been lost with dead members"},
                JSON_OPTION},
    .details = "- is standard output. `hearsay import FILE` loads it into any cluster.\n"
               "An older file of that name is replaced only once the new one is whole."};
