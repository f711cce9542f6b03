/* Prints the story's packets, one a line: the time, the turn within it, the sender's role, and the
 * bytes in hexadecimal. Run it once, at the first release of a wire version, and keep the output.
 */
#include <stdio.h>

#include "tests/wire/actor.h"

static void take_turn(struct actor *sender, struct actor *receiver, unsigned turn)
{
    actor_turn(sender);
    for (struct reader packets = reader_of(buffer_slice(&sender->sent)); reader_more(&packets);) {
        struct slice packet = read_bytes(&packets);
        printf("%u %u %u ", (unsigned)sender->story_ms, turn, sender->role);
        for (size_t i = 0; i < packet.length; i++)
            printf("%02x", (unsigned char)packet.data[i]);
        putchar('\n');
        actor_receive(receiver, packet);
    }
    buffer_clear(&sender->sent);
}

int main(void)
{
    struct actor actors[ROLE_COUNT];
    actor_open(&actors[0], 0);
    actor_open(&actors[1], 1);
    for (uint64_t ms = 0; ms <= STORY_END_MS; ms += STORY_STEP_MS) {
        actor_begin_step(&actors[0], ms);
        actor_begin_step(&actors[1], ms);
        for (unsigned turn = 0; turn < STORY_TURNS; turn++) {
            take_turn(&actors[0], &actors[1], turn);
            take_turn(&actors[1], &actors[0], turn);
        }
    }
    actor_close(&actors[0]);
    actor_close(&actors[1]);
    return fflush(stdout) != 0;
}
