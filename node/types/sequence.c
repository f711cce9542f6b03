/*   leaf, at level 0:  | size, 4 | an element's offset, 4 | ...
 *   branch:            | size, 4 | a child's offset, 4 | the elements under it, 4 | ...
 *
 * Branches hold no keys. A search looks at the first element under a child instead, so nothing but
 * the counts has to be kept up to date. */
#include "node/types/sequence.h"

#include "common/alloc.h"

enum {
    HEIGHT_MAX = 12,
    BRANCH_ENTRY_BYTES = 2 * WORD_BYTES,
};

/* `entries` lasts until the arena next allocates. */
struct tree_node {
    uint32_t offset;
    size_t size;
    size_t width; /* of an entry */
    const char *entries;
};

/* From a leaf up to the root: each node, and the entry that was taken in it. */
struct path {
    uint32_t nodes[HEIGHT_MAX + 1];
    size_t slots[HEIGHT_MAX + 1];
};

static size_t capacity_at(size_t level)
{
    enum {
        ENTRIES_BYTES = SEQUENCE_NODE_BYTES - WORD_BYTES
    };
    return level == 0 ? ENTRIES_BYTES / WORD_BYTES : ENTRIES_BYTES / BRANCH_ENTRY_BYTES;
}

static size_t height_of(const struct arena *arena)
{
    return MIN(arena->head.height, HEIGHT_MAX);
}

static inline struct tree_node node_at(struct arena *arena, uint32_t offset, size_t level)
{
    static const char nothing[SEQUENCE_NODE_BYTES];
    const char *bytes =
        arena_check(arena, offset, SEQUENCE_NODE_BYTES) ? arena->bytes + offset : nothing;
    return (struct tree_node){offset, MIN(word_at(bytes), capacity_at(level)),
                              level == 0 ? WORD_BYTES : BRANCH_ENTRY_BYTES, bytes + WORD_BYTES};
}

static uint32_t child_of(const struct tree_node *node, size_t slot)
{
    return word_at(node->entries + slot * node->width);
}

static uint32_t total_of(const struct tree_node *branch, size_t slot)
{
    return word_at(branch->entries + slot * BRANCH_ENTRY_BYTES + WORD_BYTES);
}

/* The elements under the entries from `first` up to `end`. */
static size_t total_between(const struct tree_node *node, size_t first, size_t end)
{
    if (node->width == WORD_BYTES)
        return end - first;
    size_t total = 0;
    for (; first < end; first++)
        total += total_of(node, first);
    return total;
}

static size_t entry_offset(const struct tree_node *node, size_t slot)
{
    return (size_t)node->offset + WORD_BYTES + slot * node->width;
}

static void set_total(struct arena *arena, const struct tree_node *branch, size_t slot,
                      size_t total)
{
    arena_store(arena, entry_offset(branch, slot) + WORD_BYTES, total);
}

/* Makes `count` entries the node's last, from `slot` on. */
static void set_tail(struct arena *arena, const struct tree_node *node, size_t slot,
                     const char *entries, size_t count)
{
    arena_write(arena, entry_offset(node, slot), entries, count * node->width);
    arena_store(arena, node->offset, slot + count);
}

static void cut(struct arena *arena, const struct tree_node *node, size_t slot, size_t count)
{
    size_t end = MIN(slot + count, node->size);
    set_tail(arena, node, slot, node->entries + end * node->width, node->size - end);
}

static uint32_t new_node(struct arena *arena, size_t level, const char *entries, size_t count)
{
    struct tree_node node = node_at(arena, arena_allocate(arena, SEQUENCE_NODE_BYTES), level);
    set_tail(arena, &node, 0, entries, count);
    return node.offset;
}

void sequence_create(struct arena *arena)
{
    arena->head.root = new_node(arena, 0, "", 0);
}

/* A rank past the last element leads to the end of the last leaf, which is returned. */
static struct tree_node descend(struct arena *arena, size_t rank, struct path *path)
{
    uint32_t offset = arena->head.root;
    for (size_t level = height_of(arena); level > 0; level--) {
        struct tree_node branch = node_at(arena, offset, level);
        size_t slot = 0;
        for (; slot + 1 < branch.size && rank >= total_of(&branch, slot); slot++)
            rank -= total_of(&branch, slot);
        path->nodes[level] = offset;
        path->slots[level] = slot;
        offset = child_of(&branch, slot);
    }
    struct tree_node leaf = node_at(arena, offset, 0);
    path->nodes[0] = offset;
    path->slots[0] = MIN(rank, leaf.size);
    return leaf;
}

uint32_t sequence_at(struct arena *arena, size_t rank)
{
    if (rank < arena->leaf_rank || rank >= arena->leaf_rank + arena->leaf_size) {
        struct path path;
        struct tree_node leaf = descend(arena, rank, &path);
        arena->is_damaged |= path.slots[0] == leaf.size;
        arena->leaf = leaf.offset;
        arena->leaf_rank = rank - path.slots[0];
        arena->leaf_size = leaf.size;
    }
    return arena_load(arena, arena->leaf + (rank - arena->leaf_rank + 1) * WORD_BYTES);
}

/* The first element under an entry of a node at `level`. */
static struct element first_under(struct arena *arena, uint32_t offset, size_t level)
{
    for (; level > 0; level--)
        offset = arena_load(arena, (size_t)offset + WORD_BYTES);
    return arena_element(arena, offset);
}

size_t sequence_rank(struct arena *arena, const struct bound *bound)
{
    size_t rank = 0;
    uint32_t offset = arena->head.root;
    for (size_t level = height_of(arena);; level--) {
        struct tree_node node = node_at(arena, offset, level);
        size_t low = level > 0;
        for (size_t high = node.size; low < high;) {
            size_t middle = (low + high) / 2;
            struct element first = first_under(arena, child_of(&node, middle), level);
            if (bound_follows(bound, &first))
                low = middle + 1;
            else
                high = middle;
        }
        if (level == 0)
            return MIN(rank + low, arena->head.count);
        rank += total_between(&node, 0, low - 1);
        offset = child_of(&node, low - 1);
    }
}

static void recount(struct arena *arena, const struct path *path, size_t added, size_t removed)
{
    for (size_t level = height_of(arena); level > 0; level--) {
        struct tree_node branch = node_at(arena, path->nodes[level], level);
        size_t slot = path->slots[level];
        set_total(arena, &branch, slot, total_of(&branch, slot) + added - removed);
    }
    arena->leaf_size = 0;
}

/* Puts `entry` in the node. A full one is split; this then returns true, with the entries for its
 * two halves in `halves`. When elements are added in order, the left half is left full. */
static bool put(struct arena *arena, uint32_t offset, size_t level, size_t slot, const char *entry,
                bool is_last, char halves[2 * BRANCH_ENTRY_BYTES])
{
    struct tree_node node = node_at(arena, offset, level);
    char all[SEQUENCE_NODE_BYTES + BRANCH_ENTRY_BYTES];
    size_t width = node.width;
    slot = MIN(slot, node.size);
    memcpy(all, node.entries, slot * width);
    memcpy(all + slot * width, entry, width);
    memcpy(all + (slot + 1) * width, node.entries + slot * width, (node.size - slot) * width);
    node.entries = all;
    size_t size = node.size + 1;
    size_t kept = size <= capacity_at(level) ? size : is_last ? node.size : size / 2;
    slot = MIN(slot, kept);
    set_tail(arena, &node, slot, all + slot * width, kept - slot);
    if (kept == size)
        return false;
    char *right = halves + BRANCH_ENTRY_BYTES;
    word_put(halves, offset);
    word_put(halves + WORD_BYTES, total_between(&node, 0, kept));
    word_put(right, new_node(arena, level, all + kept * width, size - kept));
    word_put(right + WORD_BYTES, total_between(&node, kept, size));
    return true;
}

void sequence_insert(struct arena *arena, size_t rank, uint32_t offset)
{
    struct path path;
    char halves[2 * BRANCH_ENTRY_BYTES];
    char *entry = halves + BRANCH_ENTRY_BYTES;
    size_t height = height_of(arena);
    bool is_last = rank == arena->head.count;
    descend(arena, rank, &path);
    recount(arena, &path, 1, 0);
    word_put(entry, offset);
    for (size_t level = 0; level <= height; level++) {
        if (level > 0) {
            struct tree_node branch = node_at(arena, path.nodes[level], level);
            set_total(arena, &branch, path.slots[level]++, word_at(halves + WORD_BYTES));
        }
        if (!put(arena, path.nodes[level], level, path.slots[level], entry, is_last, halves))
            return;
    }
    arena->head.root = new_node(arena, height + 1, halves, 2);
    arena->head.height++;
    arena->is_damaged |= height == HEIGHT_MAX;
}

/* Drops the path's node at `level` if it is empty, or joins it to a neighbour if both are thin.
 * Returns whether its parent has lost an entry. */
static bool prune(struct arena *arena, const struct path *path, size_t level)
{
    struct tree_node node = node_at(arena, path->nodes[level], level);
    struct tree_node parent = node_at(arena, path->nodes[level + 1], level + 1);
    size_t slot = path->slots[level + 1];
    if (node.size > 0) {
        if (node.size > capacity_at(level) / 3 || parent.size < 2)
            return false;
        slot = MAX(slot, 1);
        struct tree_node left = node_at(arena, child_of(&parent, slot - 1), level);
        node = node_at(arena, child_of(&parent, slot), level);
        if (left.size + node.size > capacity_at(level) * 3 / 4)
            return false;
        set_tail(arena, &left, left.size, node.entries, node.size);
        set_total(arena, &parent, slot - 1, total_between(&parent, slot - 1, slot + 1));
    }
    cut(arena, &parent, slot, 1);
    arena_free(arena, node.offset, SEQUENCE_NODE_BYTES);
    return true;
}

static void lower_root(struct arena *arena)
{
    for (size_t height = height_of(arena); height > 0; height--) {
        struct tree_node root = node_at(arena, arena->head.root, height);
        if (root.size > 1)
            return;
        arena->head.root = child_of(&root, 0);
        arena->head.height = (uint32_t)height - 1;
        arena_free(arena, root.offset, SEQUENCE_NODE_BYTES);
    }
}

void sequence_remove(struct arena *arena, size_t rank, size_t count)
{
    while (count > 0 && !arena->is_damaged) {
        struct path path = {0};
        struct tree_node leaf = descend(arena, rank, &path);
        size_t removed = MIN(count, leaf.size - path.slots[0]);
        arena->is_damaged |= removed == 0;
        count -= removed;
        cut(arena, &leaf, path.slots[0], removed);
        recount(arena, &path, 0, removed);
        for (size_t level = 0; level < height_of(arena) && prune(arena, &path, level);)
            level++;
        lower_root(arena);
    }
}
