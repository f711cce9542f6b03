/* libconfig rejects a byte-order mark and a trailing comma, and silently reads 8589934592 as 0 and
 * 010 as 8. So the text is tidied first, keeping its lines: every bare value is put in quotes, and
 * then goes through the same parser as a flag's. */
#include "node/settings/file.h"

#include <ctype.h>
#include <libconfig.h>

#include "common/alloc.h"
#include "common/file.h"

enum {
    FILE_BYTES_MAX = 1 << 20
};

/* Lone CRs end lines too; a no-break space is what a web page leaves of a space. */
static void normalise_space(struct buffer *text)
{
    static const char *const swaps[][2] = {
        {"\xef\xbb\xbf", ""}, {"\r\n", "\n"}, {"\r", "\n"}, {"\xc2\xa0", " "}};
    struct buffer out = {0};
    for (const char *at = buffer_text(text); *at != '\0';) {
        size_t i = 0;
        while (i < 4 && strncmp(at, swaps[i][0], strlen(swaps[i][0])) != 0)
            i++;
        buffer_add(&out, i < 4 ? slice_of(swaps[i][1]) : (struct slice){at, 1});
        at += i < 4 ? strlen(swaps[i][0]) : 1;
    }
    buffer_add_text(&out, "\n");
    buffer_free(text);
    *text = out;
}

/* The length of the white space and comments at `at`; an unclosed comment is left in place. */
static size_t blank_length(const char *at)
{
    const char *start = at;
    for (const char *end;;) {
        if (isspace((unsigned char)*at))
            at++;
        else if (*at == '#' || strncmp(at, "//", 2) == 0)
            at += strcspn(at, "\n");
        else if (strncmp(at, "/*", 2) == 0 && (end = strstr(at + 2, "*/")) != NULL)
            at = end + 2;
        else
            return (size_t)(at - start);
    }
}

/* 0 when it does not end on its line. */
static size_t string_length(const char *at)
{
    size_t length = 1;
    for (; at[length] != '"'; length += at[length] == '\\' && at[length + 1] != '\n' ? 2 : 1) {
        if (at[length] == '\n')
            return 0;
    }
    return length + 1;
}

/* The length of a number, size or truth value that only a comment or the setting's end follows, or
 * 0. So "64 MB" is one value, unless the second word turns out to name the next setting. */
static size_t literal_length(const char *at)
{
    size_t length = strspn(at, "0123456789.");
    size_t gap = strspn(at + length, " ");
    size_t unit = strspn(at + length + gap, "KMGTBLkmgtbi");
    if (length > 0 && unit > 0)
        length += gap + unit;
    else if (length == 0)
        length = strncasecmp(at, "true", 4) == 0 ? 4 : strncasecmp(at, "false", 5) == 0 ? 5 : 0;
    const char *next = at + length + strspn(at + length, " \t");
    return *next == ';' || blank_length(next) > 0 ? length : 0;
}

/* Within any other word, "#" and "//" start no comment: node#1 must not be read as node. */
static size_t copy_bare_value(struct buffer *out, const char *at)
{
    size_t length = literal_length(at);
    if (length == 0)
        length = strcspn(at, " \t\n;,\"\\[](){}");
    size_t digits = strspn(at, "0123456789");
    bool is_long = digits > 0 && digits + strspn(at + digits, "L") == length;
    buffer_printf(out, "\"%.*s\"", (int)(is_long ? digits : length), at);
    return length;
}

/* Whether nothing stands between the "=" before `at` and the end or the next line's setting. */
static bool lacks_value(const char *at)
{
    size_t blank = blank_length(at);
    const char *next = at + blank;
    if (*next == '\0' || *next == ';')
        return true;
    if (memchr(at, '\n', blank) == NULL || !isalpha((unsigned char)*next))
        return false;
    while (isalnum((unsigned char)*next) || *next == '_' || *next == '-')
        next++;
    next += strspn(next, " \t");
    return *next == '=' || *next == ':';
}

/* Why libconfig would misread what starts at `at`, or reject it without naming the cause. */
static const char *fault_at(const char *at, bool expects_value, bool follows_value)
{
    if (*at == '"' && string_length(at) == 0)
        return "a quote is not closed on this line";
    if (*at == '"' && follows_value)
        return "a comma is missing between two values";
    if (*at == '"' && !expects_value)
        return "only a value takes quotes, as in name = \"value\"";
    if (*at == '@')
        return "@include is not supported";
    if (strncmp(at, "/*", 2) == 0)
        return "a comment is never closed";
    if (*at == '\'' || (unsigned char)*at >= 0x80)
        return "text must be in straight double quotes (\")";
    return (*at == '=' || *at == ':') && lacks_value(at + 1) ? "the value is missing" : NULL;
}

/* Returns NULL, or the place of a fault, with `why`. */
static const char *tidy(const char *at, struct buffer *out, const char **why)
{
    bool expects_value = false;
    bool follows_value = false;
    for (int depth = 0;;) {
        size_t length = blank_length(at);
        buffer_append(out, at, length);
        at += length;
        if (*at == '\0')
            return NULL;
        *why = fault_at(at, expects_value, follows_value);
        if (*why != NULL)
            return at;

        bool is_bare = expects_value && strchr(";,\"\\[](){}", *at) == NULL;
        bool is_trailing_comma = *at == ',' && strchr("])", at[1 + blank_length(at + 1)]) != NULL;
        depth += (*at == '[' || *at == '(') - (*at == ']' || *at == ')');
        follows_value = is_bare || *at == '"';
        expects_value = !is_bare && (strchr("=:[(", *at) != NULL || (*at == ',' && depth > 0));
        if (is_bare) {
            at += copy_bare_value(out, at);
        } else {
            length = *at == '"' ? string_length(at) : 1;
            buffer_append(out, at, is_trailing_comma ? 0 : length);
            at += length;
        }
    }
}

static bool assign(struct loader *loader, const config_setting_t *value, const char *place)
{
    const struct setting *setting = setting_named(config_setting_name(value), place, false);
    if (setting == NULL)
        return false;
    if (loader->origins[setting - setting_at(0)] == ORIGIN_FILE) {
        complain("%s: \"%s\" is set twice", place, setting->name);
        return false;
    }
    if (config_setting_type(value) == CONFIG_TYPE_STRING)
        return setting_assign(loader, setting, config_setting_get_string(value), ORIGIN_FILE,
                              place);
    if (setting->type != TYPE_ADDRESSES || config_setting_is_group(value)) {
        complain("%s: \"%s\" takes one value, not a list or group", place, setting->name);
        return false;
    }
    bool is_good = setting_assign(loader, setting, "", ORIGIN_FILE, place);
    for (int i = 0; is_good && i < config_setting_length(value); i++) {
        const char *text = config_setting_get_string_elem(value, i);
        is_good =
            setting_assign(loader, setting, text != NULL ? text : "(a list)", ORIGIN_FILE, place);
    }
    return is_good;
}

/* A lone word is no setting, and may be a secret whose file was named by mistake. */
static struct slice line_of(const char *text, int number)
{
    for (; number > 1 && strchr(text, '\n') != NULL; number--)
        text = strchr(text, '\n') + 1;
    text += strspn(text, " \t");
    size_t length = strcspn(text, "\n");
    if (strcspn(text, " \t=:;\n") == length)
        return slice_of("...");
    return (struct slice){text, length < 80 ? length : 80};
}

static int line_number_at(const char *start, const char *at)
{
    int number = 1;
    for (; start < at; start++)
        number += *start == '\n';
    return number;
}

/* libconfig finds that a setting is unfinished only at the end, some blank lines on. */
static int last_line_number(const char *text)
{
    const char *end = text + strlen(text);
    while (end > text && isspace((unsigned char)end[-1]))
        end--;
    return line_number_at(text, end);
}

static bool parse(struct loader *loader, const char *path, const char *original, const char *text)
{
    config_t config;
    config_init(&config);
    bool is_good = config_read_string(&config, text) == CONFIG_TRUE;
    if (!is_good) {
        int number = MIN(config_error_line(&config), last_line_number(original));
        struct slice line = line_of(original, number);
        complain("%s:%d: %s at or before \"%.*s\" (write each setting as: name = value;)", path,
                 number, config_error_text(&config), (int)line.length, line.data);
    }
    const config_setting_t *root = config_root_setting(&config);
    for (int i = 0; is_good && i < config_setting_length(root); i++) {
        const config_setting_t *value = config_setting_get_elem(root, (unsigned)i);
        struct buffer place = {0};
        buffer_printf(&place, "%s:%u", path, config_setting_source_line(value));
        is_good = assign(loader, value, buffer_text(&place));
        buffer_free(&place);
    }
    config_destroy(&config);
    return is_good;
}

static bool read_text(struct loader *loader, const char *path, struct buffer *text)
{
    normalise_space(text);
    struct buffer tidied = {0};
    const char *why = NULL;
    const char *start = buffer_text(text);
    const char *fault = tidy(start, &tidied, &why);
    bool is_good = fault == NULL && parse(loader, path, start, buffer_text(&tidied));
    if (fault != NULL) {
        int number = line_number_at(start, fault);
        struct slice line = line_of(start, number);
        complain("%s:%d: %s: %.*s", path, number, why, (int)line.length, line.data);
    }
    buffer_free(&tidied);
    return is_good;
}

bool settings_read_file(struct loader *loader, const char *path)
{
    struct buffer text = {0};
    const char *why = file_read_text(path, FILE_BYTES_MAX, &text);
    if (why != NULL)
        complain("cannot read the config file %s: %s", path, why);
    bool is_read = why == NULL && read_text(loader, path, &text);
    buffer_free(&text);
    return is_read;
}
