#include <stdlib.h>

#include "tests/sim/script.h"

int main(void)
{
    Suite *suite = suite_create("simulation");
    suite_add_tcase(suite, membership_tests());
    suite_add_tcase(suite, failover_tests());
    suite_add_tcase(suite, merge_tests());
    suite_add_tcase(suite, patch_tests());
    suite_add_tcase(suite, large_tests());
    suite_add_tcase(suite, flush_tests());
    suite_add_tcase(suite, founding_tests());
    suite_add_tcase(suite, majority_tests());
    suite_add_tcase(suite, sickness_tests());
    suite_add_tcase(suite, flush_race_tests());
    suite_add_tcase(suite, handover_tests());
    suite_add_tcase(suite, lagging_tests());
    suite_add_tcase(suite, forwarding_tests());
    suite_add_tcase(suite, commit_tests());
    suite_add_tcase(suite, messaging_tests());
    suite_add_tcase(suite, trial_tests());
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failures = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
