"""A node that is short of file descriptors refuses newcomers, serves the rest and does not spin."""

import resource
import select
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from harness import PATIENCE, process_state, wait_until
from resp import command, exchange, receive_until_closed

LIMIT = 200


def is_asleep(node):
    """A thread that spins is always found running."""
    threads = Path(f"/proc/{node.process.pid}/task").iterdir()
    return all(process_state(each.name) == "S" for each in threads)


def wait_for_refusal(connection):
    """Sooner than the ten seconds after which an idle stranger is closed anyway."""
    connection.settimeout(8)
    with suppress(ConnectionResetError):
        return receive_until_closed(connection)


@pytest.mark.parametrize("port", ["port", "redis_port", "memcached_port", "http_port"])
def test_a_flood_at_one_port_leaves_the_node_a_working_member(cluster, port):
    first = cluster.add()
    node = cluster.add(prefix=["prlimit", f"--nofile={LIMIT}"])
    with node.connect() as known, ExitStack() as flood:
        exchange(known, command("PING"), b"+PONG\r\n")
        crowd = [flood.enter_context(node.connect(getattr(node, port))) for _ in range(2 * LIMIT)]
        poller = select.poll()
        for connection in crowd:
            poller.register(connection, select.POLLRDHUP)
        wait_until(lambda: len(poller.poll(PATIENCE)) >= LIMIT, "the refusals", patience=8)
        wait_until(lambda: is_asleep(node), "the node to rest", patience=8)
        exchange(known, b"".join(command("SET", i, i) for i in range(50)), b"+OK\r\n" * 50)
        first.settle(2)
    wait_until(node.is_ready, "room for newcomers")


@pytest.mark.parametrize("port", ["port", "redis_port"])
def test_with_none_left_at_all_newcomers_are_still_refused(cluster, port):
    node = cluster.add()
    limits = resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE)
    with node.connect() as known:
        exchange(known, command("PING"), b"+PONG\r\n")
        used = {int(each.name) for each in Path(f"/proc/{node.process.pid}/fd").iterdir()}
        lowest_free = min(set(range(len(used) + 1)) - used)
        resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, (lowest_free, limits[1]))
        try:
            with ExitStack() as flood:
                crowd = [flood.enter_context(node.connect(getattr(node, port))) for _ in range(30)]
                assert b"max number" in wait_for_refusal(crowd[-1]) or port == "port"
                wait_until(lambda: is_asleep(node), "the node to rest", patience=8)
                exchange(known, command("PING"), b"+PONG\r\n")
        finally:
            resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, limits)
    assert "for want of file descriptors" in node.log()
    wait_until(node.is_ready, "room for newcomers")
