"""Jobs on one very large value: the loop's longest turn, and what a small read waits meanwhile."""

import ctypes
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import cycle
from multiprocessing import Pipe, Process
from multiprocessing.connection import Connection

from client import VALUE, RedisClient, key, resp
from scale import Rig
from servers import BenchError, Host, Server, output_of, running, wait_for_members

HEADINGS = ["Setup", "Job", "Seconds", "Turns", "Over 5 ms", "Longest ms", "Longest GET ms"]

VALUE_BYTES = 70 << 20
FIELD_BYTES = 100
# A field also has a name of 16 bytes and a head of 12.
FIELDS = VALUE_BYTES // (FIELD_BYTES + 28)
BATCH = 100
SMALL_KEYS = [key(number) for number in range(64)]

LINK_RATE = "100mbit"
LINK_VALUE_BYTES = 8 << 20
LINK_READS = 5
# From the block that is set aside for benchmarks. Only the namespaces have these addresses.
LINK_HOSTS = ("198.18.0.1", "198.18.0.2")
PORT, REDIS_PORT = 7400, 6379


def read_until_told(port: int, parent: Connection) -> None:
    longest_s = 0.0
    with closing(RedisClient(port)) as client:
        for name in cycle(SMALL_KEYS):
            start = time.monotonic()
            client.ask(b"GET", name)
            longest_s = max(longest_s, time.monotonic() - start)
            if parent.poll(0.001):
                break
    parent.send(longest_s)


def longest_get_ms(port: int, job: Callable[[], object]) -> str:
    """The reader is a process, so that it never waits for the job's hold on the interpreter."""
    ours, theirs = Pipe()
    reader = Process(target=read_until_told, args=(port, theirs), daemon=True)
    reader.start()
    theirs.close()
    try:
        job()
        ours.send(None)
        return f"{ours.recv() * 1000:.0f}"
    except (EOFError, BrokenPipeError) as error:
        raise BenchError("a small read failed") from error
    finally:
        reader.kill()
        reader.join()


def measure(rig: Rig, title: str, job: Callable[[], object]) -> list[str]:
    waits: list[str] = []
    port = rig.nodes[0].redis_port
    row = rig.measure(title, lambda: waits.append(longest_get_ms(port, job)))
    _keys, _title, seconds, _size, *turns = row
    return [title, seconds, *turns, *waits]


def repeat(client: RedisClient, count: int, command: Callable[[int], bytes]) -> None:
    for first in range(0, count, BATCH):
        client.connection.sendall(b"".join(map(command, range(first, first + BATCH))))
        for _ in range(BATCH):
            if not (reply := client.replies.readline()).startswith(b":"):
                raise BenchError(f"a write was answered with {reply!r}")


def set_fields(client: RedisClient, length: int) -> None:
    repeat(client, FIELDS, lambda number: resp(b"HSET", b"{h}a", key(number), b"v" * length))


def delete_fields(client: RedisClient) -> None:
    repeat(client, FIELDS, lambda number: resp(b"HDEL", b"{h}b", key(number)))


def append(client: RedisClient) -> None:
    repeat(client, VALUE_BYTES // 4096, lambda _: resp(b"APPEND", b"text", b"v" * 4096))


def leave(rig: Rig, node: Server) -> None:
    os.kill(node.pids[0], signal.SIGTERM)
    wait_for_members(rig.host, rig.nodes[0].address, len(rig.nodes))


def on_loopback(stack: ExitStack, host: Host) -> Iterator[list[str]]:
    rig = Rig(stack, host, 1)
    rig.flags = ["--max-value", "128MB"]
    client = rig.start(2)
    client.write(SMALL_KEYS, VALUE)
    yield measure(rig, "fill a hash to 70 MB", lambda: set_fields(client, FIELD_BYTES))
    yield measure(rig, "resize every field", lambda: set_fields(client, FIELD_BYTES - 1))
    yield measure(rig, "rename it", lambda: client.ask(b"RENAME", b"{h}a", b"{h}b"))
    yield measure(rig, "a third joins and takes it", lambda: rig.add("--weight", 6000))
    # A node that has left cannot be asked, so this row is of the two that stay.
    rig.probes.pop()
    leaver = rig.nodes.pop()
    yield measure(rig, "the third leaves", lambda: leave(rig, leaver))
    yield measure(rig, "delete every field", lambda: delete_fields(client))
    yield measure(rig, "append up to 70 MB", lambda: append(client))
    yield measure(rig, "delete that", lambda: client.ask(b"DEL", b"text"))


@contextmanager
def namespace(name: str) -> Iterator[str]:
    output_of(["ip", "netns", "add", name])
    try:
        output_of(["ip", "-n", name, "link", "set", "lo", "up"])
        yield name
    finally:
        output_of(["ip", "netns", "delete", name])


@contextmanager
def inside(name: str) -> Iterator[None]:
    """Sockets and processes that this thread makes meanwhile belong to the namespace."""

    def enter(descriptor: int) -> None:
        if ctypes.CDLL(None).setns(descriptor, 0) != 0:
            raise BenchError(f"cannot enter or leave the network namespace {name}")

    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{name}") as away:
        enter(away.fileno())
        try:
            yield
        finally:
            enter(home.fileno())


def slow_link(stack: ExitStack) -> list[str]:
    """Two namespaces, with LINK_HOSTS at the ends of one link."""
    ends = [stack.enter_context(namespace(f"hearsay-bench-{os.getpid()}-{end}")) for end in "ab"]
    veth = f"ip link add eth0 netns {ends[0]} type veth peer name eth0 netns {ends[1]}"
    output_of(veth.split())
    for end, address in zip(ends, LINK_HOSTS):
        output_of(f"ip -n {end} address add {address}/24 dev eth0".split())
        output_of(f"ip -n {end} link set eth0 up".split())
        shape = f"tbf rate {LINK_RATE} burst 16k latency 50ms"
        output_of(f"tc -n {end} qdisc add dev eth0 root {shape}".split())
    return ends


def on_a_slow_link(stack: ExitStack, host: Host) -> Iterator[list[str]]:
    """Clients use a node with no weight, so that the other owns every key."""
    if os.geteuid() != 0:
        print("\nSkipping the slow link: only root can make network namespaces.", file=sys.stderr)
        return
    ends = slow_link(stack)
    seed = f"{LINK_HOSTS[0]}:{PORT}"
    for end, address, weight in zip(ends, LINK_HOSTS, (100, 0)):
        command: list[object] = [host.build / "hearsayd", "--bind", "0.0.0.0", "--insecure"]
        command += ["--advertise", address, "--port", PORT, "--redis-port", REDIS_PORT]
        command += ["--join", seed, "--copies", 1, "--weight", weight]
        with inside(end):
            stack.enter_context(running(host, REDIS_PORT, *command))
    with inside(ends[1]), closing(RedisClient(REDIS_PORT)) as client:
        wait_for_members(host, seed, 2)
        client.write(SMALL_KEYS, VALUE)
        client.write([b"large"], b"v" * LINK_VALUE_BYTES)
        start = time.monotonic()
        wait_ms = longest_get_ms(
            REDIS_PORT, lambda: [client.ask(b"GET", b"large") for _ in range(LINK_READS)]
        )
    yield [f"read 8 MB, {LINK_READS} times", f"{time.monotonic() - start:.2f}", "", "", "", wait_ms]


SETUPS = {"two nodes": on_loopback, "100 Mbit link": on_a_slow_link}


def rows(host: Host, _runs: int) -> Iterator[list[str]]:
    """One run, since each figure is already the worst of many."""
    for name, setup in SETUPS.items():
        if host.setup in name:
            with ExitStack() as stack:
                yield from ([name, *row] for row in setup(stack, host))
