"""Many requests at once, and large ones: replies come whole and in order."""

import random
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PATIENCE, wait_until
from load import samples
from resp import command, exchange, receive_until_closed, word


@pytest.fixture
def node(trio):
    trio[0].redis().flushall()
    return trio[0]


def random_dialogue(seed, length, sizes):
    """Commands on a few keys, and the replies that running them one by one would give."""
    chance, model, requests, replies = random.Random(seed), {}, [], []

    def read(key):
        return word(model[key]) if key in model else b"$-1\r\n"

    for _ in range(length):
        key, other = (f"{seed}:{chance.randrange(40)}" for _ in range(2))
        verb = chance.choice(["GET", "GET", "SET", "SET", "DEL", "MGET", "INCR", "ECHO"])
        if verb == "SET":
            model[key] = chance.randbytes(chance.choice(sizes))
            words, reply = [key, model[key]], b"+OK\r\n"
        elif verb == "DEL":
            words, reply = [key], b":%d\r\n" % (model.pop(key, None) is not None)
        elif verb == "MGET":
            words, reply = [key, other], b"*2\r\n" + read(key) + read(other)
        elif verb == "INCR":
            model[key + "n"] = model.get(key + "n", 0) + 1
            words, reply = [key + "n"], b":%d\r\n" % model[key + "n"]
        else:
            words, reply = [key], read(key) if verb == "GET" else word(key)
        requests.append(command(verb, *words))
        replies.append(reply)
    return b"".join(requests), b"".join(replies)


@pytest.mark.parametrize("length, sizes", [(50000, [0, 5, 50]), (3000, [5, 5, 2000, 40000])])
def test_a_client_that_sends_everything_before_reading_gets_replies_in_order(node, length, sizes):
    with node.connect() as connection:
        exchange(connection, *random_dialogue(1, length, sizes))


def test_clients_on_every_node_at_once(trio, node):
    def converse(seed):
        with trio[seed % 3].connect() as connection:
            exchange(connection, *random_dialogue(seed, 3000, [5, 50, 3000]))

    with ThreadPoolExecutor(9) as pool:
        list(pool.map(converse, range(9)))


def test_commands_may_arrive_a_byte_at_a_time(node):
    requests, replies = random_dialogue(2, 100, [0, 20])
    with node.connect() as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in requests:
            connection.sendall(bytes([byte]))
        exchange(connection, b"", replies)


def test_a_client_that_half_closes_still_gets_every_reply(node):
    requests, replies = random_dialogue(3, 5000, [5, 2000])
    with node.connect() as connection:
        connection.sendall(requests)
        connection.shutdown(socket.SHUT_WR)
        assert receive_until_closed(connection) == replies


def test_clients_that_vanish_with_requests_in_flight_are_forgotten(cluster):
    node, _ = cluster.start(2)
    for seed in range(20):
        with node.connect() as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            connection.sendall(random_dialogue(seed, 500, [5, 5000])[0])
    wait_until(lambda: node.members()[node.name]["clients"] == 0, "the clients to go")
    assert node.redis().ping()


def test_commands_with_many_keys(node):
    values = samples(20000)
    node.cli("fill", len(values))
    client = node.redis()
    assert client.mget(list(values)) == list(values.values())
    assert client.exists(*values) == client.delete(*values) == len(values)
    assert client.dbsize() == 0


@pytest.mark.parametrize("size", [1025, 300000, 3 << 20, 16 << 20])
@pytest.mark.alone
def test_a_large_value_passes_through_nodes_that_do_not_own_it(trio, node, size):
    key, value = trio[1].key_owned(), random.Random(size).randbytes(size)
    assert node.redis().set(key, value)
    assert [each.redis().get(key) == value for each in trio] == [True] * 3
    assert trio[2].cli("get", key).stdout == value


def test_redis_cli_pipes_commands_in(node):
    done = subprocess.run(
        ["redis-cli", "-p", str(node.redis_port), "--pipe"],
        input=b"".join(command("SET", *pair) for pair in samples(20000).items()),
        capture_output=True,
        timeout=PATIENCE,
    )
    assert b"errors: 0, replies: 20000" in done.stdout
    node.cli("verify", 20000)
