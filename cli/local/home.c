#include "cli/local/home.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/input/view.h"
#include "common/address.h"
#include "common/alloc.h"
#include "common/log.h"

static char *join(const char *a, const char *b, const char *c, const char *d)
{
    char *path;
    if (asprintf(&path, "%s%s%s%s", a, b, c, d) < 0)
        out_of_memory(strlen(a));
    return path;
}

static char *find_home(void)
{
    static const char *const places[][2] = {
        {"HEARSAY_HOME", ""}, {"XDG_STATE_HOME", "/hearsay"}, {"HOME", "/.local/state/hearsay"}};
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        const char *folder = getenv(places[i][0]);
        if (folder != NULL && *folder != '\0')
            return join(folder, places[i][1], "", "");
    }
    return NULL;
}

char *home_file(const struct home *home, const char *name, const char *suffix)
{
    return join(home->path, "/", name, suffix);
}

/* Returns NULL when the file is there but cannot be understood. */
static json_t *load(const struct home *home)
{
    char *path = home_file(home, "cluster", ".json");
    json_t *record =
        access(path, F_OK) == 0 ? json_load_file(path, 0, NULL) : json_pack("{s[]}", "nodes");
    free(path);
    if (json_is_array(json_object_get(record, "nodes")))
        return record;
    json_decref(record);
    return NULL;
}

static void make_folders(char *path)
{
    for (char *slash = path; (slash = strchr(slash + 1, '/')) != NULL;) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
}

bool home_open(struct home *home)
{
    *home = (struct home){.path = find_home(), .lock = -1};
    if (home->path == NULL) {
        complain("there is nowhere to keep the local cluster's state; set HEARSAY_HOME");
        return false;
    }
    char *path = home_file(home, "lock", "");
    make_folders(path);
    home->lock = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    free(path);
    if (home->lock < 0 || flock(home->lock, LOCK_EX) != 0)
        complain("cannot use %s: %s; set HEARSAY_HOME to another folder", home->path,
                 strerror(errno));
    else if ((home->record = load(home)) == NULL)
        complain("%s/cluster.json is damaged; stop its nodes by hand and delete it", home->path);
    return home->record != NULL;
}

bool home_save(const struct home *home)
{
    char *draft = home_file(home, "cluster", ".new");
    char *path = home_file(home, "cluster", ".json");
    bool is_saved =
        json_dump_file(home->record, draft, JSON_INDENT(2)) == 0 && rename(draft, path) == 0;
    if (!is_saved)
        complain("cannot write %s: %s", path, strerror(errno));
    free(draft);
    free(path);
    return is_saved;
}

void home_close(struct home *home)
{
    if (home->lock >= 0)
        close(home->lock);
    json_decref(home->record);
    free(home->path);
}

json_t *home_nodes(const struct home *home)
{
    return json_object_get(home->record, "nodes");
}

struct process home_process(const json_t *node)
{
    struct process process = {.pid = (pid_t)MIN(view_count(node, "pid"), INT32_MAX)};
    snprintf(process.birth, sizeof process.birth, "%s", view_text(node, "birth"));
    return process;
}

bool home_is_up(const json_t *node)
{
    struct process process = home_process(node);
    return process_state(&process) != PROCESS_GONE;
}

/* Without the lock, and with no record if it cannot be read. Close it. */
static struct home peek(void)
{
    struct home home = {.path = find_home(), .lock = -1};
    home.record = home.path != NULL ? load(&home) : NULL;
    return home;
}

json_t *home_live_addresses(void)
{
    struct home home = peek();
    json_t *addresses = json_array();
    size_t running = 0;
    size_t i;
    json_t *node;
    json_array_foreach (home_nodes(&home), i, node) {
        struct process process = home_process(node);
        enum process_state state = process_state(&process);
        json_t *address = json_string(view_text(node, "address"));
        if (state == PROCESS_RUNNING)
            json_array_insert(addresses, running++, address);
        else if (state == PROCESS_STOPPED)
            json_array_append(addresses, address);
        json_decref(address);
    }
    home_close(&home);
    return addresses;
}

char *home_find_file(const char *name)
{
    struct home home = {.path = find_home(), .lock = -1};
    char *path = home.path != NULL ? home_file(&home, name, "") : NULL;
    if (path != NULL)
        make_folders(path);
    home_close(&home);
    return path;
}

static bool is_same_place(const char *one, const char *other)
{
    struct address a;
    struct address b;
    return address_parse(one, &a) == NULL && address_parse(other, &b) == NULL && a.port == b.port &&
           (strcmp(a.host, b.host) == 0 || (host_is_loopback(a.host) && host_is_loopback(b.host)));
}

char *home_secret_file(const char *address)
{
    struct home home = peek();
    char *path = NULL;
    size_t i;
    json_t *node;
    const char *recorded = view_text(home.record, "secret_file");
    json_array_foreach (home_nodes(&home), i, node) {
        if (path == NULL && *recorded != '\0' && home_is_up(node) &&
            (address == NULL || is_same_place(address, view_text(node, "address"))))
            path = must_strdup(recorded);
    }
    home_close(&home);
    return path;
}
