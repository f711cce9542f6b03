#include "cli/simulate/results.h"

#include <math.h>

#include "cli/display/canvas.h"
#include "common/units.h"

enum {
    SHARES_SHOWN_MAX = 12
};

double results_chance(const struct results *results)
{
    const struct experiment *experiment = results->experiment;
    double total = 0;
    double squares = 0;
    for (size_t i = 0; i < experiment->nodes; i++) {
        total += experiment->weights[i];
        squares += (double)experiment->weights[i] * experiment->weights[i];
    }
    return sqrt(results_mean(results) * (1 - squares / total / total));
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

void results_describe(const struct results *results, struct buffer *out)
{
    const struct experiment *experiment = results->experiment;
    buffer_printf(out, "%zu node%s, %s %skey%s, %zu trial%s", experiment->nodes,
                  plural(experiment->nodes), count_text(experiment->key_count).text,
                  buffer_length(&experiment->own_keys) > 0 ? "" : "random ",
                  plural(experiment->key_count), experiment->trials, plural(experiment->trials));
}

/* Rounded up, so that 0 means none in any trial. */
static uint64_t needless_moves(const struct outcome *row)
{
    return (uint64_t)ceil(row->moved_between_survivors * (1 - 1e-9));
}

static void draw_row(struct canvas *canvas, const struct results *results,
                     const struct outcome *row, bool changes)
{
    canvas_printf(canvas, STYLE_PLAIN, "%-8s %6s %12.1f %9.1f %9.2f", row->scheme->name,
                  scheme_has_points(row->scheme) ? count_text(row->points).text : "-",
                  row->variance, row->stddev, row->peak_to_mean);
    if (changes)
        canvas_printf(canvas, STYLE_PLAIN, " %6.1f%% %12s", 100 * row->moved,
                      count_text(needless_moves(row)).text);
    canvas_printf(canvas, STYLE_PLAIN, " %9.0f", row->ns_per_lookup);
    for (size_t i = 0; results->has_weights && results->experiment->nodes <= SHARES_SHOWN_MAX &&
                       i < results->experiment->nodes;
         i++)
        canvas_printf(canvas, STYLE_PLAIN, "%s%4.1f%%", i == 0 ? "  " : " ", 100 * row->shares[i]);
    canvas_printf(canvas, STYLE_PLAIN, "\n");
}

void results_print_table(const struct results *results)
{
    const struct experiment *experiment = results->experiment;
    size_t changed = experiment->added + experiment->removed;
    struct canvas canvas = canvas_for_output();
    results_describe(results, &canvas.text);
    if (changed > 0)
        canvas_printf(&canvas, STYLE_PLAIN, "; then %zu node%s %s", changed, plural(changed),
                      experiment->added > 0 ? "added" : "removed");
    canvas_printf(&canvas, STYLE_PLAIN,
                  "\nKeys per node: mean %.1f; chance alone gives a standard deviation of %.1f\n\n",
                  results_mean(results), results_chance(results));
    canvas_printf(&canvas, STYLE_DIM, "%-8s %6s %12s %9s %9s%s %9s%s", "HASH", "POINTS", "VARIANCE",
                  "STD DEV", "PEAK/MEAN", changed > 0 ? "   MOVED   NEEDLESSLY" : "", "LOOKUP NS",
                  results->has_weights && experiment->nodes <= SHARES_SHOWN_MAX ? "  SHARES" : "");
    canvas_printf(&canvas, STYLE_PLAIN, "\n");
    for (size_t i = 0; i < results->count; i++)
        draw_row(&canvas, results, &results->rows[i], changed > 0);
    if (changed > 0)
        canvas_printf(
            &canvas, STYLE_PLAIN,
            "\nNEEDLESSLY counts the keys that moved between two nodes that both stayed.\n");
    canvas_print(&canvas);
}

void results_print_json(const struct results *results)
{
    json_t *rows = json_array();
    for (const struct outcome *row = results->rows; row < results->rows + results->count; row++) {
        json_t *shares = results->has_weights ? json_array() : NULL;
        for (size_t i = 0; shares != NULL && i < results->experiment->nodes; i++)
            json_array_append_new(shares, json_real(row->shares[i]));
        json_array_append_new(
            rows,
            json_pack("{ss si sf sf sf sf sf sI sf sf so*}", "hash", row->scheme->name, "points",
                      (int)row->points, "mean", results_mean(results), "variance", row->variance,
                      "stddev", row->stddev, "peak_to_mean", row->peak_to_mean, "moved", row->moved,
                      "moved_between_survivors", (json_int_t)needless_moves(row), "ns_per_lookup",
                      row->ns_per_lookup, "ns_per_owner", row->ns_per_owner, "shares", shares));
    }
    print_json(rows, false);
    json_decref(rows);
}
