#include "node/limits/descriptors.h"

#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/alloc.h"
#include "common/log.h"

enum {
    KEPT_FROM_CLIENTS_MAX = 2048
};

void descriptors_init(struct descriptors *descriptors)
{
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    *descriptors = (struct descriptors){0};
    descriptors_maintain(descriptors);
}

void descriptors_destroy(struct descriptors *descriptors)
{
    while (descriptors->spare_count > 0)
        close(descriptors->spares[--descriptors->spare_count]);
}

size_t descriptors_share(const struct descriptors *descriptors, enum connection_kind kind)
{
    return descriptors->limit - (MIN(descriptors->limit / 2, KEPT_FROM_CLIENTS_MAX) >> kind);
}

/* The kernel gives out the lowest free number, so all below it are in use. */
bool descriptors_admit(struct descriptors *descriptors, int descriptor, enum connection_kind kind)
{
    bool admits =
        descriptors->spare_count > 0 && (size_t)descriptor < descriptors_share(descriptors, kind);
    if (!admits && !descriptors->has_complained)
        log_line(LOG_WARNING,
                 "refusing connections for want of file descriptors; the limit is %zu (ulimit -n)",
                 descriptors->limit);
    if (!admits || (size_t)descriptor < descriptors->limit / 4)
        descriptors->has_complained = !admits;
    return admits;
}

bool descriptors_run_out(struct descriptors *descriptors)
{
    bool had_spares = descriptors->spare_count > 0;
    descriptors_destroy(descriptors);
    return had_spares;
}

void descriptors_maintain(struct descriptors *descriptors)
{
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    descriptors->limit = limit.rlim_cur;
    if (descriptors->spare_count > 0)
        return;
    /* One more must be free beside them. */
    for (int spare; (spare = eventfd(0, EFD_CLOEXEC)) >= 0;) {
        if (descriptors->spare_count == SPARE_DESCRIPTORS) {
            close(spare);
            return;
        }
        descriptors->spares[descriptors->spare_count++] = spare;
    }
    descriptors_destroy(descriptors);
}
