#include "cli/local/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/file.h"
#include "common/log.h"

enum {
    STAT_BYTES_MAX = 4096,
    START_TIME_FIELD = 22,
    OUTPUT_BYTES_MAX = 1 << 20,
};

/* Returns the state letter from /proc, or 0 when there is no such process. */
static char examine(struct process *process)
{
    char path[40];
    snprintf(path, sizeof path, "/proc/%d/stat", (int)process->pid);
    struct buffer stat = {0};
    struct buffer boot = {0};
    file_read("/proc/sys/kernel/random/boot_id", STAT_BYTES_MAX, &boot);
    const char *at =
        file_read(path, STAT_BYTES_MAX, &stat) ? strrchr(buffer_text(&stat), ')') : NULL;
    char state = 0;
    if (at != NULL && at[1] == ' ')
        state = at[2];
    for (int field = 2; at != NULL && field < START_TIME_FIELD; field++)
        at = strchr(at + 1, ' ');
    if (at != NULL)
        snprintf(process->birth, sizeof process->birth, "%.36s/%llu", buffer_text(&boot),
                 strtoull(at, NULL, 10));
    buffer_free(&stat);
    buffer_free(&boot);
    return state;
}

enum process_state process_state(const struct process *process)
{
    struct process now = {.pid = process->pid};
    if (process->pid <= 1)
        return PROCESS_GONE;
    char state = examine(&now);
    if (state == 0 || state == 'X' || strcmp(now.birth, process->birth) != 0)
        return PROCESS_GONE;
    /* A process whose first thread has ended may still have others, and its ports with them. */
    char path[48];
    struct stat tasks;
    snprintf(path, sizeof path, "/proc/%d/task", (int)process->pid);
    if (state == 'Z' && (stat(path, &tasks) != 0 || tasks.st_nlink <= 3))
        return PROCESS_GONE;
    return state == 'T' ? PROCESS_STOPPED : PROCESS_RUNNING;
}

bool process_signal(const struct process *process, int number)
{
    /* Taken before the check, the descriptor cannot come to mean another process after it. */
    int descriptor = (int)syscall(SYS_pidfd_open, process->pid, 0);
    bool is_sent = process_state(process) != PROCESS_GONE &&
                   (descriptor >= 0 ? syscall(SYS_pidfd_send_signal, descriptor, number, NULL, 0)
                                    : kill(process->pid, number)) == 0;
    if (descriptor >= 0)
        close(descriptor);
    return is_sent;
}

/* The one beside this program, or else the one on the PATH. */
static void find_node_program(char path[PATH_MAX])
{
    ssize_t length = readlink("/proc/self/exe", path, PATH_MAX - sizeof "hearsayd");
    char *slash = length > 0 ? memrchr(path, '/', (size_t)length) : NULL;
    if (slash != NULL)
        memcpy(slash + 1, "hearsayd", sizeof "hearsayd");
    if (slash == NULL || access(path, X_OK) != 0)
        memcpy(path, "hearsayd", sizeof "hearsayd");
}

static pid_t spawn_node(char *const *arguments, int output, bool detaches)
{
    char path[PATH_MAX];
    find_node_program(path);
    size_t count = 0;
    while (arguments[count] != NULL)
        count++;
    char **words = must_calloc(count + 2, sizeof(char *));
    words[0] = path;
    memcpy(words + 1, arguments, count * sizeof(char *));

    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_init(&actions);
    posix_spawnattr_init(&attributes);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (detaches) {
        posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
        posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID);
    }
    pid_t pid = -1;
    int error = posix_spawnp(&pid, path, &actions, &attributes, words, environ);
    if (error != 0)
        complain("cannot start %s: %s", path, strerror(error));
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    free(words);
    return error == 0 ? pid : -1;
}

bool process_start_node(char *const *arguments, const char *log_path, struct process *process)
{
    int log = open(log_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (log < 0) {
        complain("cannot write %s: %s", log_path, strerror(errno));
        return false;
    }
    *process = (struct process){.pid = spawn_node(arguments, log, true)};
    close(log);
    return process->pid > 0 && examine(process) != 0;
}

int process_run_node(char *const *arguments, struct buffer *output)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) {
        complain("cannot start hearsayd: %s", strerror(errno));
        return -1;
    }
    pid_t pid = spawn_node(arguments, ends[1], false);
    close(ends[1]);
    file_read_descriptor(ends[0], OUTPUT_BYTES_MAX, output);
    close(ends[0]);
    int status = 0;
    return pid > 0 && waitpid(pid, &status, 0) == pid && WIFEXITED(status) ? WEXITSTATUS(status)
                                                                           : -1;
}
