/* Runs seeded trials by the thousand, replays one, or measures gossip at scale. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/units.h"
#include "tests/sim/scale.h"
#include "tests/sim/trial.h"

static int run_seeds(uint64_t first, uint64_t count, bool is_verbose)
{
    uint64_t failures = 0;
    uint64_t operations = 0;
    struct tally tally = {0};
    for (uint64_t seed = first; seed < first + count; seed++) {
        struct trial_report report = trial_run(seed, is_verbose);
        operations += report.operations;
        tally_add(&tally, report.tally);
        if (buffer_length(&report.failure) > 0) {
            printf("seed %" PRIu64 ": %s\n", seed, buffer_text(&report.failure));
            fflush(stdout);
            failures++;
        }
        buffer_free(&report.failure);
    }
    printf("judged %zu deliveries (and excused %zu), %zu counts, %zu reads after a message, and "
           "%zu cached copies after %zu invalidations\n",
           tally.deliveries, tally.excuses, tally.counts, tally.read_backs, tally.copies,
           tally.invalidations);
    printf("%" PRIu64 " seeds, %s operations, %" PRIu64 " failed\n", count,
           count_text(operations).text, failures);
    return failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run_scale(uint64_t members)
{
    struct scale_report report = scale_measure(members, 1);
    printf("%" PRIu64
           " members: all converge %.2f s after starting, a join in %.2f s; a killed member is "
           "known to all in %.2f s, a silent one in %.2f s; %.0f gossip bytes per node per second; "
           "%zu false deaths; longest turn while building the ring %.1f ms\n",
           members, (double)report.boot_ms / 1000, (double)report.join_ms / 1000,
           (double)report.kill_ms / 1000, (double)report.silence_ms / 1000, report.bytes_per_second,
           report.false_deaths, report.longest_turn_ms);
    return report.has_converged ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    uint64_t numbers[2] = {0};
    bool are_numbers = argc == 3 || argc == 4;
    for (int i = 2; are_numbers && i < argc; i++)
        are_numbers = parse_unsigned(slice_of(argv[i]), &numbers[i - 2]);
    if (are_numbers && argc == 4 && strcmp(argv[1], "seeds") == 0)
        return run_seeds(numbers[0], numbers[1], false);
    if (are_numbers && argc == 3 && strcmp(argv[1], "replay") == 0)
        return run_seeds(numbers[0], 1, true);
    if (are_numbers && argc == 3 && strcmp(argv[1], "scale") == 0 && numbers[0] >= 4 &&
        numbers[0] <= 2000)
        return run_scale(numbers[0]);
    fputs("Usage: simulate seeds FIRST COUNT\n"
          "       simulate replay SEED\n"
          "       simulate scale MEMBERS (4 to 2000)\n",
          stderr);
    return 2;
}
