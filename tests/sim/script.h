/* Shorthand for tests that tell one story, step by step. Each has one world, which it must leave
 * without a failure. */
#ifndef HEARSAY_TESTS_SIM_SCRIPT_H
#define HEARSAY_TESTS_SIM_SCRIPT_H

#include <check.h>

#include "tests/sim/world.h"

#define ALL_HOSTS ((1U << HOSTS_MAX) - 1)

extern struct world *world;

/* Unless given, the ring has two copies and the network a delay of up to 2 ms. */
void begin(struct world_options options);

/* Hosts 0 to `count` - 1, settled, with the first three as seeds. */
void start_cluster(size_t count);
void settle(void);
void partition(uint32_t side);
void heal(void);

/* Keys are "key0", "key1"... and values name their key and a generation. */
struct result call_on(size_t host, enum op_code code, size_t key);
struct result write_key(size_t host, size_t key, unsigned generation);
void write_keys(size_t host, size_t first, size_t count, unsigned generation);
void delete_keys(size_t host, size_t first, size_t count);
void expire_key(size_t host, size_t key, int64_t after_ms);

/* 0 for a miss. */
unsigned read_generation(size_t host, size_t key);

/* Through every node. */
void expect_keys(size_t first, size_t count, unsigned generation);

/* The host of a key's owner (0) or replica (1...), on the ring of the lowest live host. */
size_t holder_of(size_t key, size_t rank);
size_t key_owned_by(size_t host);

bool was_logged(const char *text);

TCase *story_case(const char *name);

TCase *trial_tests(void);
TCase *membership_tests(void);
TCase *failover_tests(void);
TCase *merge_tests(void);
TCase *patch_tests(void);
TCase *large_tests(void);
TCase *flush_tests(void);
TCase *lagging_tests(void);
TCase *handover_tests(void);
TCase *flush_race_tests(void);
TCase *sickness_tests(void);
TCase *majority_tests(void);
TCase *founding_tests(void);
TCase *forwarding_tests(void);
TCase *commit_tests(void);
TCase *messaging_tests(void);

#endif
