/* The config file: libconfig's syntax, as people and their editors really save it. */
#ifndef HEARSAY_NODE_SETTINGS_FILE_H
#define HEARSAY_NODE_SETTINGS_FILE_H

#include "node/settings/table.h"

/* Complains, naming the file and line, when it returns false. */
bool settings_read_file(struct loader *loader, const char *path);

#endif
