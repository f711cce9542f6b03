#include "cli/input/view.h"

#include <stdlib.h>

#include "common/alloc.h"
#include "common/text.h"

/* The depth is bounded by the JSON parser's own limit. */
static bool is_printable(json_t *value) /* NOLINT(misc-no-recursion) */
{
    const char *key;
    size_t i;
    json_t *part;
    bool is_good = !json_is_string(value) || text_is_printable(slice_of(json_string_value(value)));
    json_array_foreach (value, i, part)
        is_good &= is_printable(part);
    json_object_foreach (value, key, part)
        is_good &= is_printable(part);
    return is_good;
}

bool view_is_sound(const json_t *view)
{
    size_t i;
    json_t *member;
    size_t count = json_array_size(view_members(view));
    bool is_good = count > 0 && count <= MEMBERS_MAX && is_printable((json_t *)view) &&
                   view_count(view, "copies") - 1 < COPIES_MAX &&
                   view_count(view, "points") <= POINTS_MAX;
    json_array_foreach (view_members(view), i, member)
        is_good &= *view_text(member, "name") != '\0' && *view_text(member, "address") != '\0';
    return is_good;
}

const char *view_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text != NULL ? text : "";
}

uint64_t view_count(const json_t *object, const char *key)
{
    json_int_t count = json_integer_value(json_object_get(object, key));
    return count > 0 ? (uint64_t)count : 0;
}

double view_fraction(const json_t *object, const char *key)
{
    double fraction = json_number_value(json_object_get(object, key));
    return MIN(MAX(fraction, 0), 1);
}

bool view_flag(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

json_t *view_members(const json_t *view)
{
    return json_object_get(view, "members");
}

const char *view_member_name(const json_t *view, size_t index)
{
    return view_text(json_array_get(view_members(view), index), "name");
}

json_t *view_member_named(const json_t *view, const char *name)
{
    size_t i;
    json_t *member;
    json_array_foreach (view_members(view), i, member) {
        if (strcmp(view_text(member, "name"), name) == 0)
            return member;
    }
    return NULL;
}

json_t *view_same_member(const json_t *view, const json_t *member)
{
    size_t i;
    json_t *other;
    json_array_foreach (view_members(view), i, other) {
        if (strcmp(view_text(other, "boot"), view_text(member, "boot")) == 0)
            return other;
    }
    return NULL;
}

/* Release 0.1 does not give its version. */
const char *view_version(const json_t *member)
{
    const char *version = view_text(member, "version");
    return *version == '\0' && view_flag(member, "answered") ? "0.1" : version;
}

const char *view_common_version(const json_t *status)
{
    const char *common = "";
    size_t i;
    json_t *member;
    json_array_foreach (view_members(status), i, member) {
        const char *version = view_version(member);
        if (*common == '\0')
            common = version;
        else if (*version != '\0' && strcmp(version, common) != 0)
            return NULL;
    }
    return common;
}

bool view_is_live(const json_t *member)
{
    const char *state = view_text(member, "state");
    return member != NULL && strcmp(state, "dead") != 0 && strcmp(state, "left") != 0;
}

size_t view_live_count(const json_t *view)
{
    size_t count = 0;
    size_t i;
    json_t *member;
    json_array_foreach (view_members(view), i, member)
        count += view_is_live(member);
    return count;
}

uint64_t view_total(const json_t *view, const char *key)
{
    uint64_t total = 0;
    size_t i;
    json_t *member;
    json_array_foreach (view_members(view), i, member)
        total += view_count(member, key);
    return total;
}

struct ring *view_ring(const json_t *view)
{
    struct ring_options options = {ring_hash_named(view_text(view, "hash")),
                                   (uint32_t)view_count(view, "points"),
                                   (uint32_t)view_count(view, "copies")};
    if (options.hash == NULL)
        return NULL;
    struct ring_member *members = must_calloc(json_array_size(view_members(view)), sizeof *members);
    size_t count = 0;
    size_t i;
    json_t *member;
    json_array_foreach (view_members(view), i, member) {
        if (view_flag(member, "on_ring"))
            members[count++] =
                (struct ring_member){view_text(member, "name"), view_text(member, "zone"),
                                     (uint32_t)view_count(member, "weight"), (member_id)i};
    }
    struct ring *ring = ring_new(members, count, &options);
    free(members);
    return ring;
}

void print_json(const json_t *value, bool is_one_line)
{
    json_dumpf(value, stdout, JSON_REAL_PRECISION(6) | JSON_INDENT(is_one_line ? 0 : 2));
    putchar('\n');
}
