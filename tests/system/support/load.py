"""Clients that keep working in the background while a test changes the cluster.

    with Reader(node, samples(1000)) as reader, Writer(node) as writer:
        cluster.add()
    assert reader.misses == reader.errors == writer.errors == []
    assert writer.lost(node) == {}

Entering waits for a first round of requests and leaving for a last one, so the load spans the
block. Nothing is retried: a failure is recorded and the client goes on to its next round.
"""

import itertools
import threading

import redis

from harness import wait_until

# Leaves processor time to the nodes.
PAUSE_S = 0.002


def samples(count):
    """What `hearsay fill COUNT` writes."""
    return {b"key:%d" % i: b"value of key:%d" % i for i in range(count)}


def chunks(items, size):
    items = list(items)
    return [items[first:first + size] for first in range(0, len(items), size)]


def write_all(node, values):
    with node.redis() as client:
        for chunk in chunks(values.items(), 1000):
            pipeline = client.pipeline(transaction=False)
            for key, value in chunk:
                pipeline.set(key, value)
            assert all(pipeline.execute())


def read_all(node, keys):
    with node.redis() as client:
        return {k: v for chunk in chunks(keys, 1000) for k, v in zip(chunk, client.mget(chunk))}


class Load:
    """A thread with one connection. `errors` holds (command, exception) for each that failed."""

    def __init__(self, node, client=None):
        self.errors = []
        self.rounds = 0
        self._client = client or node.redis()
        self._in_round = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._crash = None

    def __enter__(self):
        self._thread.start()
        self.wait_for_rounds()
        return self

    def __exit__(self, failure, *_):
        try:
            if failure is None:
                self.wait_for_rounds()
        finally:
            self._stopping.set()
            self._thread.join()
            self._client.close()

    def wait_for_rounds(self, count=1):
        """Returns once so many rounds have both begun and ended since the call."""
        goal = self.rounds + count + 1
        wait_until(lambda: self.rounds >= goal or self._crash, "the background client")
        if self._crash:
            raise self._crash

    def move_to(self, node):
        """Enters at another node from the next round on."""
        with self._in_round:
            self._client.close()
            self._client = node.redis()

    def _run(self):
        try:
            while not self._stopping.wait(PAUSE_S):
                with self._in_round:
                    self._round()
                self.rounds += 1
        except Exception as crash:
            self._crash = crash

    def _round(self):
        raise NotImplementedError

    def _send(self, commands):
        """Pipelines the commands, and returns (command, reply) for those that succeeded."""
        pipeline = self._client.pipeline(transaction=False)
        for command in commands:
            pipeline.execute_command(*command)
        try:
            replies = pipeline.execute(raise_on_error=False)
        except redis.RedisError as error:
            replies = [error] * len(commands)
        pairs = list(zip(commands, replies))
        self.errors += [pair for pair in pairs if isinstance(pair[1], Exception)]
        return [pair for pair in pairs if not isinstance(pair[1], Exception)]


class Reader(Load):
    """Reads the keys of `expected` over and over, and records `misses` and `wrong` values."""

    def __init__(self, node, expected, depth=100):
        super().__init__(node)
        self.hits, self.misses, self.wrong = 0, [], []
        self._expected = expected
        self._chunks = itertools.cycle(chunks(expected, depth))

    def _round(self):
        for (_, key), value in self._send([("GET", key) for key in next(self._chunks)]):
            if value == self._expected[key]:
                self.hits += 1
            elif value is None:
                self.misses.append(key)
            else:
                self.wrong.append((key, value))


class Writer(Load):
    """Overwrites its own keys with rising numbers, padded to `size` bytes. `acknowledged` has each
    key's latest."""

    def __init__(self, node, keys=1000, depth=50, prefix="written", size=0):
        super().__init__(node)
        self._size = size
        self.acknowledged = {}
        self._chunks = itertools.cycle(chunks((f"{prefix}:{i}" for i in range(keys)), depth))

    def _round(self):
        value = str(self.rounds).rjust(self._size)
        commands = [("SET", key, value) for key in next(self._chunks)]
        self.acknowledged.update((key, self.rounds) for (_, key, _), _ in self._send(commands))

    def lost(self, node):
        """The keys that read through `node` as missing or older than acknowledged, with what they
        read as. A newer value is a write that ran although it got an error."""
        found = read_all(node, self.acknowledged)
        return {k: v for k, v in found.items() if v is None or int(v) < self.acknowledged[k]}


class Counter(Load):
    """Increments its own keys. `acknowledged` has how many increments of each succeeded."""

    def __init__(self, node, keys=50, prefix="counted"):
        super().__init__(node)
        self.acknowledged = {f"{prefix}:{i}": 0 for i in range(keys)}

    def _round(self):
        for (_, key), _ in self._send([("INCR", key) for key in self.acknowledged]):
            self.acknowledged[key] += 1

    def miscounted(self, node):
        """The keys whose count, read through `node`, no outcome of the failed increments explains,
        with that count and the acknowledged one."""
        failed = [key for (_, key), _ in self.errors]
        counts = {key: int(value or 0) for key, value in read_all(node, self.acknowledged).items()}
        return {
            key: (count, self.acknowledged[key])
            for key, count in counts.items()
            if not 0 <= count - self.acknowledged[key] <= failed.count(key)
        }
