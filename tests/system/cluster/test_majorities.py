"""With `min_members` above half, what the smaller side did never outranks the larger."""

from contextlib import ExitStack

import pytest
import redis

from load import Load
from resp import command, read_reply

pytestmark = pytest.mark.usefixtures("network")


class Crowd(Load):
    """Clients that each send one request on a new connection, without waiting for the others."""

    def __init__(self, node, request, connections):
        super().__init__(node)
        self._node, self._request, self._connections = node, request, connections

    def _round(self):
        self._connections.enter_context(self._node.connect()).sendall(self._request)
        self._stopping.wait(0.05)


def is_acknowledged(client, *words):
    try:
        return client.execute_command(*words) is not None
    except redis.ResponseError as error:
        assert "may or may not" in str(error)
        return False


def transfer(source, target):
    moves = command("DECRBY", source, 10) + command("INCRBY", target, 10)
    return command("MULTI") + moves + command("EXEC")


def reply_to_transfer(connection):
    stream = connection.makefile("rb")
    return [read_reply(stream) for _ in range(4)][-1]


def test_one_node_of_fifteen_stops_before_the_rest_take_over(network, cluster):
    *majority, loner = network.start(cluster, 15, "--min-members", 8, "--memory", "32MB")
    key, client = loner.key_owned(), majority[0].redis()
    with ExitStack() as connections:
        with Crowd(loner, command("INCR", key), connections) as crowd:
            network.cut([loner], majority)
            # Those that were sent to the loner have an unknown outcome.
            assert any(is_acknowledged(client, "INCRBY", key, 1000000) for _ in range(5))
            crowd.wait_for_rounds(10)
            with pytest.raises(redis.ResponseError):
                loner.redis().get(key)
        network.heal()
        cluster.settle()
        assert int(loner.redis().get(key)) >= 1000000


def test_a_merge_tears_no_transaction(network, cluster):
    nodes = network.start(cluster, 3, "--min-members", 2)
    a, b, c = accounts = [b"{t}a", b"{t}b", b"{t}c"]
    nodes[0].redis().mset(dict.fromkeys(accounts, 100))
    name = nodes[0].locate([a])[a][0]
    *majority, owner = sorted(nodes, key=lambda node: node.name == name)
    with owner.connect() as cut_off, majority[0].connect() as connection:
        network.cut(majority, [owner])
        cut_off.sendall(transfer(a, b))
        majority[0].settle(2)
        connection.sendall(transfer(a, c))
        assert reply_to_transfer(connection) == ("*", [(":", 90), (":", 110)])
        network.heal()
        cluster.settle()
        kind, reply = reply_to_transfer(cut_off)
    # Unless it or each of its commands got an error, the transfer that was cut off must count.
    has_failed = kind == "-" or [each for each, _ in reply] == ["-", "-"]
    outcomes = [[80, 110, 110]] + ([[90, 100, 110]] if has_failed else [])
    for node in nodes:
        assert list(map(int, node.redis().mget(accounts))) in outcomes, reply
