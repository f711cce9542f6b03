"""Racing and pipelining clients get the replies that running their commands one by one gives."""

import itertools
import random
import time
from contextlib import ExitStack

from load import Load, read_all, write_all
from resp import command, exchange, word

NULL, OK = b"$-1\r\n", b"+OK\r\n"


class Contender(Load):
    """Tries the same locks as every other, in the same order, and bumps the same counters."""

    def __init__(self, node, progress):
        super().__init__(node)
        self.name, self.won, self.counts = node.name, [], []
        self._progress = progress

    def _round(self):
        # Each round covers what the fastest contender is just trying.
        newest = self._progress[0] = self._progress[0] + 5
        locks = [("SET", f"lock:{i}", self.name, "NX") for i in range(newest, newest + 20)]
        for (verb, key, *_), reply in self._send(locks + [("INCR", f"n:{i}") for i in range(20)]):
            if verb == "INCR":
                self.counts.append((key, reply))
            elif reply:
                self.won.append(key)


class Rewriter(Load):
    """Pipelines set, get, delete and get on each of many keys."""

    def _round(self):
        value = b"%d" % self.rounds * (1 + self.rounds % 5 * 300)
        steps = [("SET", value), ("GET",), ("DEL",), ("GET",)]
        commands = [(verb, f"key {i}", *rest) for i in range(100) for verb, *rest in steps]
        assert [reply for _, reply in self._send(commands)] == [True, value, 1, None] * 100


def test_each_lock_has_one_winner_and_each_count_is_given_once_during_joins(cluster):
    nodes = cluster.start(3)
    nodes[0].cli("fill", 20000)
    progress = [0]
    with ExitStack() as stack:
        contenders = [stack.enter_context(Contender(node, progress)) for node in nodes]
        for _ in range(3):
            contenders.append(stack.enter_context(Contender(cluster.add(), progress)))
    assert [error for each in contenders for error in each.errors] == []

    winners = [(key, each.name.encode()) for each in contenders for key in each.won]
    tried = read_all(nodes[0], [f"lock:{i}" for i in range(progress[0] + 100)])
    assert sorted(winners) == sorted((key, name) for key, name in tried.items() if name)
    counts = [count for each in contenders for count in each.counts]
    for key, last in read_all(nodes[0], {key for key, _ in counts}).items():
        assert sorted(n for k, n in counts if k == key) == list(range(1, int(last) + 1))


def test_a_pipeline_keeps_its_order_while_its_keys_move(cluster):
    nodes = cluster.start(2)
    entry = cluster.add("--weight", 0)
    entry.cli("fill", 20000)
    with Rewriter(entry) as rewriter:
        for leaver in nodes:
            cluster.add()
            leaver.stop()
    assert rewriter.errors == []


def test_one_command_deletes_keys_from_every_member(trio):
    keys = [b"scattered:%d" % i for i in range(60)]
    assert len({names[0] for names in trio[0].locate(keys).values()}) == 3
    for node in trio:
        write_all(node, dict.fromkeys(keys, "v"))
        assert node.redis().delete(*keys[:30], "absent", *keys) == 60
        assert [other.redis().exists(*keys) for other in trio] == [0, 0, 0]


def test_no_reply_reaches_the_wrong_request(cluster):
    entry, *peers = cluster.start(3, "--max-value", "16KB")
    chance = random.Random(1)
    names = (b"%08d" % number for number in itertools.count())
    too_large = b"-ERR value is larger than max_value (16384 bytes)\r\n"

    def send_batch(connection):
        """Returns the replies that are due."""
        request, replies = b"", b""
        for key in itertools.islice(names, 10):
            value = key * chance.choice([1, 20, 500])
            request += command("GET", key) + command("SET", key, value)
            replies += NULL + OK
            if chance.random() < 0.1:
                request += command("SET", key, command("SET", key, "smuggled") * 500)
                replies += too_large
            request += command("GET", key)
            replies += word(value)
        connection.sendall(request)
        return replies

    connections = [entry.connect() for _ in range(50)]
    for late in peers * 3:
        late.pause()
        due = [send_batch(connection) for connection in connections]
        # Newcomers take the descriptors of those that hang up, while the replies are still owed.
        for number in chance.sample(range(50), 15):
            connections[number].close()
            connections[number] = entry.connect()
            due[number] = send_batch(connections[number])
        time.sleep(0.1)
        late.resume()
        for connection, replies in zip(connections, due):
            exchange(connection, b"", replies)
    for connection in connections:
        with connection:
            exchange(connection, command("PING"), b"+PONG\r\n")
