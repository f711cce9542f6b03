/* The outcomes of an experiment, as a table, JSON or a chart. */
#ifndef HEARSAY_CLI_SIMULATE_RESULTS_H
#define HEARSAY_CLI_SIMULATE_RESULTS_H

#include "cli/simulate/experiment.h"

struct results {
    const struct experiment *experiment;
    struct outcome *rows; /* those of one scheme together, by rising points */
    size_t count;
    bool has_weights;
};

static inline double results_mean(const struct results *results)
{
    return (double)results->experiment->key_count / (double)results->experiment->nodes;
}

/* The standard deviation that keys placed at random would have. */
double results_chance(const struct results *results);

/* "100 nodes, 50,000 random keys, 5 trials" */
void results_describe(const struct results *results, struct buffer *out);

void results_print_table(const struct results *results);
void results_print_json(const struct results *results);
void results_draw(const struct results *results);

#endif
