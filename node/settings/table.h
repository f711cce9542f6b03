/* The table of settings, and giving one a value from text. */
#ifndef HEARSAY_NODE_SETTINGS_TABLE_H
#define HEARSAY_NODE_SETTINGS_TABLE_H

#include "common/buffer.h"
#include "node/settings/settings.h"

enum setting_type {
    TYPE_TEXT,
    TYPE_HOST,
    TYPE_ADDRESS, /* a host, with a port or without */
    TYPE_PATH,
    TYPE_CHOICE,
    TYPE_NUMBER,
    TYPE_SIZE,
    TYPE_SWITCH,
    TYPE_ADDRESSES,
};

struct setting {
    const char *name;
    enum setting_type type;
    size_t offset;
    const char *fallback; /* the default; in brackets when other settings decide it */
    const char *help;
    uint64_t min;
    uint64_t max;
    const char *(*choice_at)(size_t index); /* NULL past the last */
    const char *third_state; /* of a switch, whose field is then a byte that is 2 for this word */
};

/* In rising order of precedence. */
enum origin {
    ORIGIN_NONE,
    ORIGIN_DEFAULT,
    ORIGIN_FILE,
    ORIGIN_ENVIRONMENT,
    ORIGIN_FLAG,
};

enum {
    SETTINGS_COUNT_MAX = 48
};

struct loader {
    struct settings *settings;
    enum origin origins[SETTINGS_COUNT_MAX];
    struct buffer places[SETTINGS_COUNT_MAX]; /* "FILE:LINE: " for those from a file */
};

/* NULL past the last. */
const struct setting *setting_at(size_t index);

/* Ignores letter case, and takes "-" for "_". Complains, naming `place`, when there is none. */
const struct setting *setting_named(const char *name, const char *place, bool is_flag);

/* Replaces a value from a lower origin; a list from the same origin grows. Complains when false. */
bool setting_assign(struct loader *loader, const struct setting *setting, const char *text,
                    enum origin origin, const char *place);

/* As a line of a config file. */
void setting_print(const struct settings *settings, const struct setting *setting, FILE *out);

/* "--max-value" and "HEARSAY_MAX_VALUE". */
struct setting_spelling {
    char text[48];
};

struct setting_spelling setting_flag(const struct setting *setting);
struct setting_spelling setting_variable(const struct setting *setting);

#endif
