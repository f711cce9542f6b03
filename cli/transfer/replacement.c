#include "cli/transfer/replacement.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/buffer.h"

static const char *volatile unfinished;

static void remove_unfinished(int number)
{
    if (unfinished != NULL)
        unlink(unfinished);
    signal(number, SIG_DFL);
    kill(getpid(), number);
}

static void catch_signals(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (signal(numbers[i], remove_unfinished) == SIG_IGN)
            signal(numbers[i], SIG_IGN);
    }
    signal(SIGXFSZ, SIG_IGN);
}

static void release(struct replacement *replacement)
{
    int error = errno;
    unfinished = NULL;
    free(replacement->path);
    free(replacement->temporary);
    errno = error;
}

bool replacement_open(struct replacement *replacement, const char *path)
{
    struct stat old;
    bool exists = stat(path, &old) == 0;
    *replacement = (struct replacement){0};
    if (exists && !S_ISREG(old.st_mode))
        return (replacement->file = fopen(path, "we")) != NULL;
    replacement->path = exists ? realpath(path, NULL) : must_strdup(path);
    if (replacement->path == NULL)
        return false;
    struct buffer name = {0};
    buffer_printf(&name, "%s.partial-XXXXXX", replacement->path);
    replacement->temporary = must_strdup(buffer_text(&name));
    buffer_free(&name);
    catch_signals();
    int descriptor = mkstemp(replacement->temporary);
    if (descriptor < 0) {
        release(replacement);
        return false;
    }
    unfinished = replacement->temporary;
    if (exists)
        fchmod(descriptor, old.st_mode & ACCESSPERMS);
    if ((replacement->file = fdopen(descriptor, "w")) == NULL)
        out_of_memory(0);
    return true;
}

bool replacement_close(struct replacement *replacement, bool is_whole)
{
    const char *temporary = replacement->temporary;
    is_whole = is_whole && (temporary == NULL || fsync(fileno(replacement->file)) == 0);
    is_whole = fclose(replacement->file) == 0 && is_whole &&
               (temporary == NULL || rename(temporary, replacement->path) == 0);
    int error = errno;
    if (!is_whole && temporary != NULL)
        unlink(temporary);
    errno = error;
    release(replacement);
    return is_whole;
}
