/* The host's clocks. */
#ifndef HEARSAY_COMMON_TIMING_H
#define HEARSAY_COMMON_TIMING_H

#include <stdint.h>

/* Unix time, which can jump. */
uint64_t wall_ms(void);

/* Unix time as of the first call, running on from there without jumps, through suspends too. */
uint64_t steady_ms(void);
uint64_t steady_us(void);

/* How long the calling thread has run. */
uint64_t thread_processor_us(void);

/* How far Unix time has jumped from steady_ms(). It changes only on a real jump, so that a time
 * converted one way and back is exact. */
int64_t wall_lead_ms(void);

void sleep_ms(unsigned ms);

#endif
