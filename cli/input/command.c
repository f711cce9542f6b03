#include "cli/input/command.h"

#include <inttypes.h>

#include "common/log.h"
#include "common/units.h"

const struct option_spec *option_named(const struct command *command, struct slice name)
{
    for (size_t i = 0; command != NULL && command->options[i].name != NULL; i++) {
        if (slice_equal(slice_of(command->options[i].name), name))
            return &command->options[i];
    }
    return NULL;
}

const char *option_text(const struct invocation *invocation, const char *name)
{
    const struct option_spec *option = option_named(invocation->command, slice_of(name));
    return option != NULL ? invocation->values[option - invocation->command->options] : NULL;
}

bool check_exclusive(const struct invocation *invocation, const char *one, const char *other)
{
    bool has_both = option_text(invocation, one) != NULL && option_text(invocation, other) != NULL;
    if (has_both)
        complain("give %s or %s, not both", one, other);
    return !has_both;
}

bool read_number(const char *what, const char *text, uint64_t min, uint64_t max, uint64_t *value)
{
    if (text == NULL || (parse_unsigned(slice_of(text), value) && *value >= min && *value <= max))
        return true;
    complain("%s cannot be \"%s\": expected a whole number from %" PRIu64 " to %" PRIu64, what,
             text, min, max);
    return false;
}

bool read_duration(const char *what, const char *text, uint64_t *ms)
{
    if (text == NULL || (parse_duration(text, ms) && *ms > 0 && *ms < UINT64_C(1) << 47))
        return true;
    complain("%s cannot be \"%s\": expected a time above zero, such as 500ms, 30s, 5m, 2h or 7d",
             what, text);
    return false;
}
