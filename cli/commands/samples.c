/* Sample keys, for trying a cluster out: key:0, key:1... with values that name their key. */
#include <inttypes.h>

#include "cli/commands/commands.h"
#include "cli/remote/remote.h"
#include "common/alloc.h"
#include "common/timing.h"
#include "common/units.h"

enum {
    SAMPLES_MAX = 1000000000
};

#define VALUE_PREFIX "value of "

/* The key is the end of the value. */
struct sample {
    char text[sizeof VALUE_PREFIX "key:" + INTEGER_TEXT_MAX];
    struct slice value;
};

struct tally {
    uint64_t total;
    uint64_t hits;
    uint64_t wrong;
    double seconds;
};

static void make_sample(struct sample *sample, uint64_t number)
{
    char *digits = stpcpy(sample->text, VALUE_PREFIX "key:");
    char *end = digits + format_integer(digits, (int64_t)number);
    sample->value = (struct slice){sample->text, (size_t)(end - sample->text)};
}

static struct request make_write(void *context, uint64_t number)
{
    static struct sample samples[CONTROL_BATCH_MAX];
    struct sample *sample = &samples[number % CONTROL_BATCH_MAX];
    (void)context;
    make_sample(sample, number);
    return (struct request){.code = OP_SET,
                            .key.bytes = slice_from(sample->value, strlen(VALUE_PREFIX)),
                            .value = sample->value};
}

static struct request make_read(void *context, uint64_t number)
{
    return (struct request){.code = OP_GET, .key = make_write(context, number).key};
}

static void take_read(void *context, uint64_t number, const struct result *result)
{
    struct tally *tally = context;
    struct sample sample;
    make_sample(&sample, number);
    bool is_right = slice_equal(result->value, sample.value);
    tally->hits += is_right;
    tally->wrong += !is_right && result->status != STATUS_MISS;
}

static bool read_total(const struct invocation *invocation, uint64_t *total)
{
    return read_number("N", invocation->words[0], 1, SAMPLES_MAX, total);
}

static bool run_all(struct remote *remote, const struct invocation *invocation, struct bulk bulk,
                    struct tally *tally)
{
    uint64_t start_ms = steady_ms();
    read_total(invocation, &tally->total);
    bulk.total = tally->total;
    bulk.context = tally;
    bool is_done = remote_call_many(remote, &bulk);
    tally->seconds = (double)(steady_ms() - start_ms) / 1000;
    return is_done;
}

static enum exit_status fill(struct remote *remote, const struct invocation *invocation)
{
    struct tally tally = {0};
    if (!run_all(remote, invocation, (struct bulk){.make = make_write}, &tally))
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
    if (!run_all(remote, invocation, (struct bulk){.make = make_read, .take = take_read}, &tally))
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
