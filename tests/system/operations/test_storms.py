"""Thousands of clients at once, none of which may stretch a turn or get the node declared dead."""

import re
import ssl
import subprocess
from contextlib import ExitStack, suppress

import pytest

from harness import wait_until
from resp import command, exchange, receive
from traffic import expulsions

pytestmark = pytest.mark.alone

CLIENTS = 1500
PING, PONG = command("PING"), b"+PONG\r\n"


def client_hello():
    outgoing = ssl.MemoryBIO()
    context = ssl.create_default_context()
    with suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="t").do_handshake()
    return outgoing.read()


def send_at_once(node, connections, data):
    """So that the node finds them all ready together."""
    node.pause()
    for connection in connections:
        connection.sendall(data)
    node.resume()


def has_answer(connection):
    connection.setblocking(False)
    with suppress(BlockingIOError):
        return bool(connection.recv(1))
    return False


def test_a_client_that_is_in_overtakes_a_storm_of_handshakes(cluster, many_descriptors):
    cluster.use_tls(kind="rsa:2048")
    node, *_ = cluster.start(3)
    with ExitStack() as stack:
        known = stack.enter_context(node.connect())
        exchange(known, PING, PONG)
        storm = [stack.enter_context(node.connect(is_plain=True)) for _ in range(CLIENTS)]
        assert node.redis().ping()  # so all before it have been accepted
        send_at_once(node, storm, client_hello())
        for _ in range(3):
            exchange(known, PING, PONG)
        waiting = [connection for connection in storm if not has_answer(connection)]
        assert len(waiting) > 0
        for connection in waiting:
            connection.setblocking(True)
            assert receive(connection, 1) == b"\x16"
    assert expulsions(cluster) == []


def test_clients_with_much_work_each_are_spread_over_turns(cluster, many_descriptors):
    node, *_ = cluster.start(3)
    key = node.key_owned()
    script = command("EVAL", "for i = 1, 20000 do end return 1", 1, key)
    with ExitStack() as stack:
        busy = [stack.enter_context(node.connect()) for _ in range(CLIENTS // 5)]
        send_at_once(node, busy, script * 40)
        for connection in busy:
            exchange(connection, b"", b":1\r\n" * 40)
    metrics = node.metrics()
    short = metrics['turn_duration_seconds_bucket{le="0.5"}']
    assert short == metrics["turn_duration_seconds_count"]
    assert expulsions(cluster) == []


def test_the_kernel_probes_an_idle_client_within_five_minutes(cluster):
    node = cluster.add()
    with node.connect() as connection:
        exchange(connection, PING, PONG)
        words = ["ss", "-Htno", f"sport = :{node.redis_port}"]

        def minutes():
            return re.findall(r"keepalive,(\d+)min", subprocess.check_output(words, text=True))

        assert int(wait_until(minutes, "the keepalive timer")[0]) < 5
