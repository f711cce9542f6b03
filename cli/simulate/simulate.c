/* `hearsay simulate`: from its options to an experiment, and running that. */
#include <errno.h>
#include <stdlib.h>

#include "cli/input/key_lines.h"
#include "cli/simulate/results.h"
#include "cli/simulate/simulate.h"
#include "common/alloc.h"
#include "common/log.h"
#include "common/units.h"

enum {
    NODES_MAX = 2000,
    KEYS_MAX = 100000000,
    OWN_KEY_BYTES_MAX = 1 << 30,
    TRIALS_MAX = 10000,
    RING_POINTS_MAX = 16 << 20,
    POINT_COUNTS_MAX = 32,
    SCHEMES_MAX = 16,
};

/* Keys placed and points built, over all rows and trials: about ten minutes' worth. */
#define WORK_MAX UINT64_C(10000000000)

struct numbers {
    uint32_t at[MEMBERS_MAX];
    size_t count;
};

static bool read_list(const char *option, const char *text, uint64_t min, uint64_t max,
                      size_t count_max, struct numbers *list)
{
    for (bool has_more = text != NULL; has_more;) {
        char *word = must_strndup(text, strcspn(text, ","));
        uint64_t number = 0;
        bool is_read = read_number(option, word, min, max, &number);
        text += strlen(word);
        has_more = *text++ == ',';
        free(word);
        if (is_read && list->count == count_max)
            complain("%s takes at most %zu numbers", option, count_max);
        if (!is_read || list->count == count_max)
            return false;
        list->at[list->count++] = (uint32_t)number;
    }
    return true;
}

static bool read_size(const struct invocation *invocation, const char *option, uint64_t min,
                      uint64_t max, size_t *size)
{
    uint64_t number = *size;
    bool is_read = read_number(option, option_text(invocation, option), min, max, &number);
    *size = (size_t)number;
    return is_read;
}

static bool keep_key(void *context, struct slice key)
{
    struct experiment *experiment = context;
    pack_bytes(&experiment->own_keys, key);
    if (++experiment->key_count <= KEYS_MAX &&
        buffer_length(&experiment->own_keys) <= OWN_KEY_BYTES_MAX)
        return true;
    complain("--key-file may hold at most %s keys and 1 GB", count_text(KEYS_MAX).text);
    return false;
}

static bool read_own_keys(const char *path, struct experiment *experiment)
{
    bool is_input = strcmp(path, "-") == 0;
    FILE *file = is_input ? stdin : fopen(path, "r");
    if (file == NULL) {
        complain("cannot read %s: %s", path, strerror(errno));
        return false;
    }
    experiment->key_count = 0;
    bool is_read = read_key_lines(file, is_input ? "standard input" : path, keep_key, experiment);
    if (!is_input)
        fclose(file);
    if (is_read && experiment->key_count == 0)
        complain("%s has no keys; write one on each line", path);
    return is_read && experiment->key_count > 0;
}

static bool read_nodes(const struct invocation *invocation, struct experiment *experiment)
{
    struct numbers weights = {0};
    if (!read_list("--weights", option_text(invocation, "--weights"), 0, WEIGHT_MAX, NODES_MAX,
                   &weights))
        return false;
    experiment->nodes = weights.count > 0 ? weights.count : 10;
    if (!read_size(invocation, "--nodes", 1, NODES_MAX, &experiment->nodes) ||
        !read_size(invocation, "--add", 0, MEMBERS_MAX - experiment->nodes, &experiment->added) ||
        !read_size(invocation, "--remove", 0, experiment->nodes - 1, &experiment->removed))
        return false;
    uint64_t total = 0;
    for (size_t i = 0; i < experiment->nodes + experiment->added; i++) {
        experiment->weights[i] = weights.count > 0 ? weights.at[i % weights.count] : WEIGHT_NORMAL;
        total += i < experiment->nodes ? experiment->weights[i] : 0;
    }
    if (experiment->added > 0 && experiment->removed > 0)
        complain("give --add or --remove, not both");
    else if (weights.count > experiment->nodes + experiment->added)
        complain("--weights has %zu numbers, for only %zu nodes", weights.count,
                 experiment->nodes + experiment->added);
    else if (total == 0)
        complain("--weights must give some node a weight above 0");
    else
        return true;
    return false;
}

static bool read_experiment(const struct invocation *invocation, struct experiment *experiment)
{
    const char *path = option_text(invocation, "--key-file");
    return check_exclusive(invocation, "--keys", "--key-file") &&
           check_exclusive(invocation, "--json", "--svg") && read_nodes(invocation, experiment) &&
           read_size(invocation, "--keys", 1, KEYS_MAX, &experiment->key_count) &&
           read_size(invocation, "--trials", 1, TRIALS_MAX, &experiment->trials) &&
           read_number("--seed", option_text(invocation, "--seed"), 0, UINT64_MAX,
                       &experiment->seed) &&
           (path == NULL || read_own_keys(path, experiment));
}

static int compare_numbers(const void *a, const void *b)
{
    return (int)*(const uint32_t *)a - (int)*(const uint32_t *)b;
}

static void add_rows(struct results *results, const struct ring_hash *scheme,
                     const struct numbers *points)
{
    bool uses_list = scheme_has_points(scheme) && points->count > 0;
    for (size_t i = 0; i < (uses_list ? points->count : 1); i++) {
        if (i > 0 && points->at[i] == points->at[i - 1])
            continue;
        results->rows[results->count].scheme = scheme;
        results->rows[results->count++].points = uses_list ? points->at[i] : scheme->default_points;
    }
}

static bool read_rows(const struct invocation *invocation, struct results *results)
{
    const char *name = option_text(invocation, "--hash");
    struct numbers points = {0};
    if (!read_list("--points", option_text(invocation, "--points"), 1, POINTS_MAX, POINT_COUNTS_MAX,
                   &points))
        return false;
    qsort(points.at, points.count, sizeof *points.at, compare_numbers);
    struct buffer names = {0};
    for (size_t i = 0; scheme_at(i) != NULL; i++) {
        buffer_printf(&names, "%s, ", scheme_at(i)->name);
        if (name == NULL || strcasecmp(name, "all") == 0 ||
            strcasecmp(name, scheme_at(i)->name) == 0)
            add_rows(results, scheme_at(i), &points);
    }
    if (results->count == 0)
        complain("--hash cannot be \"%s\": expected %sor all", name, buffer_text(&names));
    buffer_free(&names);
    return results->count > 0;
}

static bool is_feasible(const struct results *results)
{
    const struct experiment *experiment = results->experiment;
    uint64_t work = 0;
    for (const struct outcome *row = results->rows; row < results->rows + results->count; row++) {
        uint64_t total = 0;
        uint64_t most = 0;
        for (size_t i = 0; i < experiment->nodes + experiment->added; i++) {
            uint64_t points = ring_member_points(row->scheme, row->points, experiment->weights[i]);
            total += points;
            most = MAX(most, points);
            /* Modulo lists a node up to once for each unit of its weight. */
            if (!scheme_has_points(row->scheme))
                work += experiment->weights[i] * experiment->trials / 4;
        }
        if (total > RING_POINTS_MAX || most > MEMBER_POINTS_MAX) {
            complain(
                "a ring may have %s points and a node %s; lower --points, --nodes or --weights",
                count_text(RING_POINTS_MAX).text, count_text(MEMBER_POINTS_MAX).text);
            return false;
        }
        work += (experiment->key_count + 4 * total) * experiment->trials;
    }
    if (work > WORK_MAX)
        complain(
            "that would take over ten minutes; lower --keys or --trials, or choose one --hash");
    return work <= WORK_MAX;
}

static void run_all(struct results *results)
{
    const struct experiment *experiment = results->experiment;
    struct progress progress =
        progress_begin((uint64_t)results->count * experiment->trials * experiment->key_count);
    for (size_t row = 0; row < results->count; row++) {
        for (size_t trial = 0; trial < experiment->trials; trial++)
            experiment_run(experiment, trial, &results->rows[row], &progress);
    }
    progress_end(&progress);
}

static enum exit_status simulate(const struct invocation *invocation)
{
    struct experiment experiment = {.key_count = 100000, .trials = 5, .seed = 1};
    struct results results = {
        &experiment, must_calloc((size_t)SCHEMES_MAX * POINT_COUNTS_MAX, sizeof(struct outcome)),
        .has_weights = option_text(invocation, "--weights") != NULL};
    bool is_sound = read_rows(invocation, &results) && read_experiment(invocation, &experiment) &&
                    is_feasible(&results);
    if (is_sound) {
        run_all(&results);
        if (option_text(invocation, "--json") != NULL)
            results_print_json(&results);
        else if (option_text(invocation, "--svg") != NULL)
            results_draw(&results);
        else
            results_print_table(&results);
    }
    buffer_free(&experiment.own_keys);
    free(results.rows);
    return is_sound ? EXIT_DONE : EXIT_USAGE;
}

const struct command simulate_command = {
    "simulate",
    "",
    "measure how evenly keys would spread, and how many would move",
    0,
    0,
    simulate,
    .options = {{"--nodes", "N", "how many nodes (10, or as many as there are weights)"},
                {"--keys", "K", "how many random UUIDs to place (100000)"},
                {"--key-file", "FILE",
                 "place these keys instead, one a line; - for standard input"},
                {"--hash", "H", "one hash, java, modulo or all (all)"},
                {"--points", "V,...", "points at weight 100; a row for each (the hash's default)"},
                {"--weights", "W,...", "the nodes' weights, repeated as needed (100)"},
                {"--add", "A", "then add so many nodes"},
                {"--remove", "R", "or remove so many, at random"},
                {"--trials", "T", "average over so many clusters (5)"},
                {"--seed", "S", "for the nodes' addresses and the keys (1)"},
                JSON_OPTION,
                {"--svg", NULL, "print a chart, as SVG"}},
    .details =
        "It uses the ring code that the nodes run. For comparison, java is String.hashCode on a\n"
        "ring, and modulo is a hash mod N with no ring."};
