#include "common/json.h"

#include "common/text.h"

json_t *json_of_key(struct slice key)
{
    struct buffer escaped = {0};
    json_t *text = json_stringn(key.data, key.length);
    if (text == NULL) {
        text_escape(&escaped, key);
        text = json_string(buffer_text(&escaped));
    }
    buffer_free(&escaped);
    return text;
}

static int append_json(const char *bytes, size_t length, void *out)
{
    buffer_append(out, bytes, length);
    return 0;
}

void json_move_to_buffer(json_t *value, struct buffer *out)
{
    json_dump_callback(value, append_json, out, JSON_COMPACT | JSON_REAL_PRECISION(6));
    json_decref(value);
}
