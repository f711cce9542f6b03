/* What COMMAND DOCS says of each command. */
#ifndef HEARSAY_NODE_REDIS_COMMANDS_MANUAL_H
#define HEARSAY_NODE_REDIS_COMMANDS_MANUAL_H

struct manual_page {
    const char *group;  /* as Redis names it */
    const char *syntax; /* see syntax.h */
    const char *summary;
};

/* Its fields are empty for a command that the manual lacks. */
struct manual_page manual_page_of(const char *name);

#endif
