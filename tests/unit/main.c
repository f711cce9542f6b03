#include "tests/unit/unit.h"

enum {
    TIMEOUT_S = 120 /* only a hang comes near it */
};

void unit_fail(const char *file, int line, const char *condition)
{
    ck_abort_msg("%s:%d: failed: %s", file, line, condition);
    abort();
}

struct slice exact_copy(struct slice bytes)
{
    return (struct slice){memcpy(must_malloc(bytes.length), bytes.data, bytes.length),
                          bytes.length};
}

void exact_free(struct slice copy)
{
    free((void *)copy.data);
}

void buffer_repeat(struct buffer *out, char byte, size_t count)
{
    memset(buffer_reserve(out, count), byte, count);
    buffer_commit(out, count);
}

TCase *unit_case(const char *name, const TTest *const *tests)
{
    TCase *made = tcase_create(name);
    tcase_set_timeout(made, TIMEOUT_S);
    for (; *tests != NULL; tests++)
        tcase_add_test(made, *tests);
    return made;
}

int main(void)
{
    static TCase *(*const cases[])(void) = {
        address_tests,     blocks_tests,      buffer_tests,        hash_tests,
        record_tests,      request_tests,     text_tests,          units_tests,
        wire_tests,        arcs_tests,        clock_tests,         ring_tests,
        ring_hashes_tests, store_tests,       store_model_tests,   store_reclaim_tests,
        resp_parser_tests, settings_tests,    settings_file_tests, fields_tests,
        glob_tests,        store_parts_tests, recorded_tests,      collection_tests,
        quicksort_tests,   reach_tests,       script_tests,        hot_keys_tests,
        name_table_tests,
    };
    Suite *suite = suite_create("unit");
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        suite_add_tcase(suite, cases[i]());
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    bool has_passed = srunner_ntests_run(runner) > 0 && srunner_ntests_failed(runner) == 0;
    srunner_free(runner);
    return has_passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
