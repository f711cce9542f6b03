#include "node/observe/events.h"

#include "common/text.h"
#include "common/timing.h"

enum {
    EVENTS_MAX = 32
};

void journal_add(struct journal *journal, enum log_level level, const char *text)
{
    static const char *const levels[] = {"info", "warning", "error"};
    log_line(level, "%s", text);
    if (journal->events == NULL)
        journal->events = json_array();
    if (json_array_size(journal->events) == EVENTS_MAX)
        json_array_remove(journal->events, 0);
    struct buffer escaped = {0};
    text_escape(&escaped, slice_of(text));
    json_array_append_new(journal->events, json_pack("{sI sI ss ss}", "id", ++journal->last_id,
                                                     "time_ms", (json_int_t)wall_ms(), "level",
                                                     levels[level], "text", buffer_text(&escaped)));
    buffer_free(&escaped);
}

json_t *journal_to_json(const struct journal *journal)
{
    return journal->events != NULL ? json_copy(journal->events) : json_array();
}

void journal_free(struct journal *journal)
{
    json_decref(journal->events);
}
