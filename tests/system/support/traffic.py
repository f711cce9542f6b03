"""The usual load for a fault, and the promises that are checked after it.

    with Traffic(first, second) as traffic:
        third.kill()
        cluster.settle()
    traffic.check_survived(first)
"""

from contextlib import ExitStack

from load import Counter, Reader, Writer, read_all, samples

KEYS = 2000


def expulsions(cluster):
    return [line for node in cluster.nodes for line in node.log().splitlines() if "is dead" in line]


class Traffic(ExitStack):
    """A reader, a writer and a counter, each entering at the next of the nodes."""

    def __init__(self, *nodes):
        super().__init__()
        nodes[0].cli("fill", KEYS)
        entries = nodes * 3
        self.reader = Reader(entries[0], samples(KEYS))
        self.writer = Writer(entries[1])
        self.counter = Counter(entries[2])
        self._loads = (self.reader, self.writer, self.counter)

    def __enter__(self):
        for load in self._loads:
            self.enter_context(load)
        return self

    def wait_for_rounds(self, count=1):
        for load in self._loads:
            load.wait_for_rounds(count)

    def move_to(self, *nodes):
        for load, node in zip(self._loads, nodes * 3):
            load.move_to(node)

    def roll(self, nodes, **options):
        """Restarts each node as soon as the last is ready, with the load on the others, and
        returns the new ones."""
        nodes = list(nodes)
        for place, node in enumerate(nodes):
            self.move_to(*nodes[:place], *nodes[place + 1:])
            node.stop()
            nodes[place] = node.cluster.respawn(node, **options)
            nodes[place].wait_until_ready()
        return nodes

    def check_survived(self, *nodes):
        """Nothing is lost or repeated, and only increments were told of an unknown outcome."""
        assert self.reader.misses == self.reader.wrong == []
        assert self.reader.errors == self.writer.errors == []
        assert [e for _, e in self.counter.errors if "may or may not have been" not in str(e)] == []
        for node in nodes:
            assert self.writer.lost(node) == self.counter.miscounted(node) == {}
            assert read_all(node, samples(KEYS)) == samples(KEYS)

    def check_unnoticed(self, *nodes):
        assert self.counter.errors == []
        self.check_survived(*nodes)
