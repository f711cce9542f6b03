/* What the unit tests share. Each file is one test case: CK_RUN_CASE=ring runs only ring.c. */
#ifndef HEARSAY_TESTS_UNIT_UNIT_H
#define HEARSAY_TESTS_UNIT_UNIT_H

#include <check.h>
#include <stdlib.h>

#include "common/alloc.h"
#include "common/buffer.h"
#include "common/random.h"

/* For inner loops: unlike ck_assert(), it makes no system call when it passes. */
#define REQUIRE(condition) ((condition) ? (void)0 : unit_fail(__FILE__, __LINE__, #condition))
_Noreturn void unit_fail(const char *file, int line, const char *condition);

/* A string literal, which may hold zero bytes. */
#define BYTES(literal) ((struct slice){"" literal, sizeof(literal) - 1})

/* A copy with nothing after it, so that a sanitizer sees any read past its end. */
struct slice exact_copy(struct slice bytes);
void exact_free(struct slice copy);

void buffer_repeat(struct buffer *out, char byte, size_t count);

#define CASE_OF(name, ...) unit_case(name, (const TTest *[]){__VA_ARGS__, NULL})
TCase *unit_case(const char *name, const TTest *const *tests);

TCase *address_tests(void);
TCase *blocks_tests(void);
TCase *buffer_tests(void);
TCase *collection_tests(void);
TCase *fields_tests(void);
TCase *glob_tests(void);
TCase *hot_keys_tests(void);
TCase *name_table_tests(void);
TCase *quicksort_tests(void);
TCase *hash_tests(void);
TCase *reach_tests(void);
TCase *record_tests(void);
TCase *recorded_tests(void);
TCase *request_tests(void);
TCase *text_tests(void);
TCase *units_tests(void);
TCase *wire_tests(void);
TCase *arcs_tests(void);
TCase *clock_tests(void);
TCase *ring_tests(void);
TCase *ring_hashes_tests(void);
TCase *store_tests(void);
TCase *store_model_tests(void);
TCase *store_parts_tests(void);
TCase *store_reclaim_tests(void);
TCase *resp_parser_tests(void);
TCase *script_tests(void);
TCase *settings_tests(void);
TCase *settings_file_tests(void);

#endif
