/* Two live nodes with one name. The one with the lesser claim waits to see whether the other is in
 * fact dead, and then gives up. */
#include "cluster/membership/internal.h"

enum {
    /* Longer than it takes to find that the holder is dead, as after a move to a new host. */
    PATIENCE_MS = 8000,
    REFUSAL_LASTS_MS = 1000,
};

void names_explain(struct buffer *why, const struct member *holder)
{
    buffer_printf(why, "the name \"%s\" belongs to the live member at %s", holder->name,
                  holder->address);
}

void names_note_taken(struct membership *self, struct slice why)
{
    if (self->name_taken_ms == 0)
        self->name_taken_ms = awake_ms(self);
    self->name_refused_ms = awake_ms(self);
    buffer_clear(&self->name_complaint);
    buffer_add(&self->name_complaint, why);
    buffer_add_text(&self->name_complaint, "; give this node another \"name\"");
    buffer_text(&self->name_complaint);
}

void names_tick(struct membership *self)
{
    if (awake_ms(self) < self->next_name_check_ms)
        return;
    self->next_name_check_ms = awake_ms(self) + GREETING_INTERVAL_MS;
    const struct member *local = &self->local->member;
    const struct member_info *other = roster_live_named(self, local->name, local->boot);
    if (other != NULL && other->member.liveness == MEMBER_ALIVE &&
        membership_is_superseded(self, local)) {
        struct buffer why = {0};
        names_explain(&why, &other->member);
        names_note_taken(self, buffer_slice(&why));
        buffer_free(&why);
    }
    if (awake_ms(self) - self->name_refused_ms > REFUSAL_LASTS_MS)
        self->name_taken_ms = 0;
    if (self->name_taken_ms != 0 && self->name_refused_ms - self->name_taken_ms >= PATIENCE_MS)
        self->has_failed = true;
}

const char *membership_failure(const struct membership *self)
{
    return self->has_failed ? buffer_slice(&self->name_complaint).data : NULL;
}
