/* Sample keys, for trying a cluster out: key:0, key:1... with values that name their key. */
#include <inttypes.h>

#include "cli/remote.h"
#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    SAMPLES_MAX = 1000000000
};

struct batch {
    struct request requests[CONTROL_BATCH_MAX];
    struct result results[CONTROL_BATCH_MAX];
    char keys[CONTROL_BATCH_MAX][32];
    char values[CONTROL_BATCH_MAX][48];
};

struct tally {
    uint64_t total;
    uint64_t hits;
    uint64_t wrong;
    double seconds;
};

static bool run_batch(struct remote *remote, enum op_code code, uint64_t first, struct tally *tally)
{
    static struct batch batch;
    size_t count = MIN(CONTROL_BATCH_MAX, tally->total - first);
    for (size_t i = 0; i < count; i++) {
        snprintf(batch.keys[i], sizeof batch.keys[i], "key:%" PRIu64, first + i);
        snprintf(batch.values[i], sizeof batch.values[i], "value of %s", batch.keys[i]);
        batch.requests[i] =
            (struct request){.code = (uint8_t)code,
                             .key.bytes = slice_of(batch.keys[i]),
                             .value = slice_of(code == OP_SET ? batch.values[i] : "")};
    }
    if (!remote_call(remote, batch.requests, count, batch.results))
        return false;
    for (size_t i = 0; code == OP_GET && i < count; i++) {
        bool is_right = slice_equal(batch.results[i].value, slice_of(batch.values[i]));
        tally->hits += is_right;
        tally->wrong += !is_right && batch.results[i].status != STATUS_MISS;
    }
    return true;
}

static bool read_total(const struct invocation *invocation, uint64_t *total)
{
    return read_number("N", invocation->words[0], 1, SAMPLES_MAX, total);
}

static bool run_all(struct remote *remote, const struct invocation *invocation, enum op_code code,
                    struct tally *tally)
{
    uint64_t start_ms = steady_ms();
    read_total(invocation, &tally->total);
    for (uint64_t first = 0; first < tally->total; first += CONTROL_BATCH_MAX) {
        if (!run_batch(remote, code, first, tally))
            return false;
    }
    tally->seconds = (double)(steady_ms() - start_ms) / 1000;
    return true;
}

static enum exit_status fill(struct remote *remote, const struct invocation *invocation)
{
    struct tally tally = {0};
    if (!run_all(remote, invocation, OP_SET, &tally))
        return remote_complain(remote);
    if (option_text(invocation, "--json") != NULL)
        printf("{\"keys\": %" PRIu64 ", \"seconds\": %.3f}\n", tally.total, tally.seconds);
    else
        printf("wrote %s keys in %.2f s\n", count_text(tally.total).text, tally.seconds);
    return EXIT_DONE;
}

static enum exit_status verify(struct remote *remote, const struct invocation *invocation)
{
    struct tally tally = {0};
    if (!run_all(remote, invocation, OP_GET, &tally))
        return remote_complain(remote);
    uint64_t misses = tally.total - tally.hits - tally.wrong;
    /* Rounded down, so that 100% means all. */
    uint64_t hundredths = tally.hits * 10000 / tally.total;
    if (option_text(invocation, "--json") != NULL)
        printf("{\"keys\": %" PRIu64 ", \"hits\": %" PRIu64 ", \"misses\": %" PRIu64
               ", \"wrong\": %" PRIu64 ", \"hit_rate\": %.10g}\n",
               tally.total, tally.hits, misses, tally.wrong,
               (double)tally.hits / (double)tally.total);
    else
        printf("hit rate %g%%: %s of %s keys read back, %s missing, %s wrong\n",
               (double)hundredths / 100, count_text(tally.hits).text, count_text(tally.total).text,
               count_text(misses).text, count_text(tally.wrong).text);
    return tally.hits == tally.total ? EXIT_DONE : EXIT_MISS;
}

static bool check(const struct invocation *invocation)
{
    return read_total(invocation, &(uint64_t){0});
}

const struct command fill_command = {"fill",
                                     "N",
                                     "write N sample keys",
                                     1,
                                     1,
                                     .check = check,
                                     .work = fill,
                                     .options = {JSON_OPTION},
                                     .details = "They are key:0, key:1 and so on."};

const struct command verify_command = {"verify",
                                       "N",
                                       "read the sample keys back and print the hit rate",
                                       1,
                                       1,
                                       .check = check,
                                       .work = verify,
                                       .options = {JSON_OPTION},
                                       .details =
                                           "Exits 1 if any is missing or has another value."};
