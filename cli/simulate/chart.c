/* The standard deviation of keys per node, as a share of the mean, on a log scale: a dot for each
 * hash, or with several point counts a line. */
#include <math.h>
#include <stdio.h>

#include "cli/display/svg.h"
#include "cli/simulate/results.h"
#include "common/alloc.h"
#include "common/units.h"

enum {
    WIDTH = 760,
    HEIGHT = 460,
    LEFT = 70,
    RIGHT = 620,
    TOP = 80,
    BOTTOM = 390,
    MARGIN = 30, /* between the axis's ends and the first and last dots */
    ROW_HEIGHT = 22,
};

#define PERCENT_MIN 0.01

static const struct text_style label = {12, "middle", SVG_FAINT};

struct chart {
    const struct results *results;
    double low; /* powers of ten */
    double high;
    uint32_t points_min;
    uint32_t points_max;
    bool has_lines;
};

static double percent_of(const struct chart *chart, double stddev)
{
    return fmax(100 * stddev / results_mean(chart->results), PERCENT_MIN);
}

static double y_of(const struct chart *chart, double percent)
{
    return BOTTOM - (BOTTOM - TOP) * (log10(percent) - chart->low) / (chart->high - chart->low);
}

static double x_of(const struct chart *chart, size_t row)
{
    double along = ((double)row + 0.5) / (double)chart->results->count;
    if (chart->has_lines)
        along = log((double)chart->results->rows[row].points / chart->points_min) /
                log((double)chart->points_max / chart->points_min);
    return LEFT + MARGIN + (RIGHT - LEFT - 2 * MARGIN) * along;
}

static struct chart fit(const struct results *results)
{
    struct chart chart = {results, .points_min = UINT32_MAX};
    chart.low = chart.high = log10(percent_of(&chart, results_chance(results)));
    for (size_t i = 0; i < results->count; i++) {
        const struct outcome *row = &results->rows[i];
        chart.low = fmin(chart.low, log10(percent_of(&chart, row->stddev)));
        chart.high = fmax(chart.high, log10(percent_of(&chart, row->stddev)));
        chart.has_lines |= i > 0 && row->scheme == row[-1].scheme;
        if (scheme_has_points(row->scheme)) {
            chart.points_min = MIN(chart.points_min, row->points);
            chart.points_max = MAX(chart.points_max, row->points);
        }
    }
    chart.low -= 0.1;
    chart.high += 0.1;
    return chart;
}

static void draw_rule(double y, const char *colour, const char *dashes)
{
    printf("<path d=\"M%d %.1fH%d\" stroke=\"%s\" stroke-dasharray=\"%s\" stroke-width=\"1.5\"/>\n",
           LEFT, y, RIGHT, colour, dashes);
}

static void draw_grid(const struct chart *chart)
{
    static const double steps[] = {1, 2, 5};
    for (int power = (int)floor(chart->low); power <= (int)chart->high; power++) {
        for (size_t i = 0; i < COUNT_OF(steps); i++) {
            double percent = steps[i] * pow(10, power);
            double y = y_of(chart, percent);
            if (y < TOP || y > BOTTOM)
                continue;
            draw_rule(y, SVG_GRID, "none");
            svg_text(LEFT - 8, y + 4, (struct text_style){12, "end", SVG_FAINT}, "%g%%", percent);
        }
    }
    draw_rule(BOTTOM, SVG_FAINT, "none");
    double y = y_of(chart, percent_of(chart, results_chance(chart->results)));
    draw_rule(y, SVG_FAINT, "5 4");
    svg_text(RIGHT + 8, y + 4, (struct text_style){12, "start", SVG_FAINT}, "chance alone");
}

static void draw_dot(double x, double y, size_t series)
{
    printf("<circle cx=\"%.1f\" cy=\"%.1f\" r=\"4\" fill=\"%s\"/>\n", x, y,
           svg_colour(series).text);
}

static void draw_dots(const struct chart *chart)
{
    for (size_t i = 0; i < chart->results->count; i++) {
        const struct outcome *row = &chart->results->rows[i];
        double x = x_of(chart, i);
        double y = y_of(chart, percent_of(chart, row->stddev));
        printf("<path d=\"M%.1f %dV%.1f\" stroke=\"%s\" stroke-width=\"2\"/>\n", x, BOTTOM, y,
               svg_colour(i).text);
        draw_dot(x, y, i);
        svg_text(x, y - 10, (struct text_style){12, "middle", SVG_INK}, "%.1f%%",
                 percent_of(chart, row->stddev));
        svg_text(x, BOTTOM + 20, (struct text_style){13, "middle", SVG_INK}, "%s",
                 row->scheme->name);
        if (scheme_has_points(row->scheme))
            svg_text(x, BOTTOM + 36, label, "%s", count_text(row->points).text);
    }
    svg_text((LEFT + RIGHT) / 2.0, BOTTOM + 58, label, "hash, and points per node");
}

static void draw_lines(const struct chart *chart)
{
    const struct outcome *rows = chart->results->rows;
    for (size_t i = 0, series = 0; i < chart->results->count; i++) {
        bool is_first = i == 0 || rows[i].scheme != rows[i - 1].scheme;
        double y = y_of(chart, percent_of(chart, rows[i].stddev));
        series += is_first && i > 0;
        if (is_first) {
            draw_dot(RIGHT + 24, TOP + (double)series * ROW_HEIGHT, series);
            svg_text(RIGHT + 36, TOP + 4 + (double)series * ROW_HEIGHT,
                     (struct text_style){13, "start", SVG_INK}, "%s", rows[i].scheme->name);
        }
        if (!scheme_has_points(rows[i].scheme)) {
            draw_rule(y, svg_colour(series).text, "none");
            continue;
        }
        if (!is_first)
            printf("<path d=\"M%.1f %.1fL%.1f %.1f\" stroke=\"%s\" stroke-width=\"2\"/>\n",
                   x_of(chart, i - 1), y_of(chart, percent_of(chart, rows[i - 1].stddev)),
                   x_of(chart, i), y, svg_colour(series).text);
        draw_dot(x_of(chart, i), y, series);
        if (series == 0)
            svg_text(x_of(chart, i), BOTTOM + 20, label, "%s", count_text(rows[i].points).text);
    }
    svg_text((LEFT + RIGHT) / 2.0, BOTTOM + 46, label, "points per node");
}

void results_draw(const struct results *results)
{
    static const char title[] = "Standard deviation of keys per node, as a share of the mean";
    struct chart chart = fit(results);
    struct buffer description = {0};
    results_describe(results, &description);
    svg_begin(WIDTH, HEIGHT, title);
    svg_text(LEFT, 32, (struct text_style){17, "start", SVG_INK}, "%s", title);
    svg_text(LEFT, 52, (struct text_style){13, "start", SVG_FAINT}, "%s; lower is more even",
             buffer_text(&description));
    draw_grid(&chart);
    (chart.has_lines ? draw_lines : draw_dots)(&chart);
    svg_end();
    buffer_free(&description);
}
