#include "node/observe/events.h"

#include "common/text.h"
#include "common/timing.h"

enum {
    EVENTS_MAX = 32
};

void events_add(struct events *events, enum log_level level, const char *text)
{
    static const char *const levels[] = {"info", "warning", "error"};
    log_line(level, "%s", text);
    if (events->recent == NULL)
        events->recent = json_array();
    if (json_array_size(events->recent) == EVENTS_MAX)
        json_array_remove(events->recent, 0);
    struct buffer escaped = {0};
    text_escape(&escaped, slice_of(text));
    json_array_append_new(events->recent, json_pack("{sI sI ss ss}", "id", ++events->last_id,
                                                    "time_ms", (json_int_t)wall_ms(), "level",
                                                    levels[level], "text", buffer_text(&escaped)));
    buffer_free(&escaped);
}

json_t *events_to_json(const struct events *events)
{
    return events->recent != NULL ? json_copy(events->recent) : json_array();
}

void events_free(struct events *events)
{
    json_decref(events->recent);
}
