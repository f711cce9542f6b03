/* The limit on a script's time. It counts this thread's processor time, so that a busy or paused
 * host fails no script.
 *
 * Setting the kernel's timer costs more than a short script does. So it is set a millisecond long,
 * is left running, and serves every script that starts within that millisecond. If it goes off
 * between scripts, nothing is done. */
#ifndef HEARSAY_NODE_REDIS_SCRIPT_TIMER_H
#define HEARSAY_NODE_REDIS_SCRIPT_TIMER_H

#include <stdbool.h>
#include <stdint.h>

/* Has a signal call `on_expiry` after `ns`, or up to 2 ms later, unless timer_stop() comes first.
 * It need not return, and must be the same each time. Returns false if there can be no timer. */
bool timer_start(uint64_t ns, void (*on_expiry)(void));

/* Returns the time used since timer_start(), which may be up to 1 ms too much. */
uint64_t timer_stop(void);

#endif
