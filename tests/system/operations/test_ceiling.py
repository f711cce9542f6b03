"""Whatever clients and peers do, a node stays under `memory` x 1.1 + 16 MiB."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
import redis

from harness import PATIENCE, is_sanitized, total, wait_until
from listening import Listener
from load import Reader, samples
from resp import command, exchange, receive, receive_until_closed, word
from traffic import expulsions

# Under a sanitizer the resident size says nothing and allocation is slow, so sizes are quartered.
MB = 1 << (18 if is_sanitized() else 20)
OK = b"+OK\r\n"


def start(cluster, count, megabytes, *flags):
    return cluster.start(count, "--memory", megabytes * MB, *flags)


def check_ceiling(cluster, megabytes):
    if not is_sanitized():
        peaks = {node.name: node.memory("VmHWM") / MB for node in cluster.live()}
        assert max(peaks.values()) < megabytes * 1.1 + 16, peaks


def pour(node, prefix, value_bytes, total_bytes):
    """Writes about so many bytes of new keys, a megabyte at a time."""
    depth = max(MB // (value_bytes + 40), 1)
    template = command("SET", f"{prefix}:######:@@@@@@", bytes(value_bytes))
    batch = b"".join(template.replace(b"@@@@@@", b"%06d" % i, 1) for i in range(depth))
    with node.connect() as connection:
        for number in range(total_bytes // (depth * (value_bytes + 40)) + 1):
            exchange(connection, batch.replace(b"######", b"%06d" % number), OK * depth)


def fill_up(node, megabytes):
    """Leaves the stores no slack to hide other memory in."""
    members = len(node.cluster.live())
    pour(node, "filler", 20000, members * megabytes * MB // min(members, 2) * 9 // 8)
    assert total(node.json("status"), "evictions") > 0


def in_parallel(count, work):
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(work, range(count)))


def ask_and_never_read(node, stack):
    connection = stack.enter_context(socket.socket())
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.connect((node.host, node.redis_port))
    connection.sendall(command("GET", "key"))
    return connection


def memory_used(node):
    return node.members()[node.name]["memory_used"]


@pytest.mark.alone
def test_ten_times_memory_in_shifting_sizes_and_then_a_death(cluster):
    nodes = start(cluster, 3, 32)
    sizes = [100, 3000, 200000, 400, 4 * MB, 30000, MB, 1000, 70000, 200]
    for turn, size in enumerate(sizes):
        pour(nodes[turn % 3], turn, size, 32 * MB)
    check_ceiling(cluster, 32)
    nodes[2].kill()
    pour(nodes[0], "after", 5000, 32 * MB)
    assert all(member["evictions"] > 0 for member in cluster.settle()["members"][:2])
    check_ceiling(cluster, 32)


@pytest.mark.parametrize("eviction", ["on", "off"])
def test_sorting_sampling_and_combining_in_a_full_store(cluster, eviction):
    """One node and one request at a time, with no deadline to miss, so it need not run alone."""
    (node,) = start(cluster, 1, 128, "--eviction", eviction)
    client = node.redis()
    batches = 10 * MB // 100_000
    with node.connect() as connection:
        push = command("RPUSH", "{t}list", *[1] * 14_000)
        add = command("SADD", "{t}set", *(f"###{i:03x}" for i in range(4000)))
        for number in range(batches):
            exchange(connection, push, b":%d\r\n" % ((number + 1) * 14_000))
            exchange(connection, add.replace(b"###", b"%03d" % number), b":4000\r\n")
    for words, length in (
        (["SORT", "{t}list", "LIMIT", 0, 5], 5),
        (["SRANDMEMBER", "{t}set", batches * 1500], batches * 1500),
        (["SRANDMEMBER", "{t}set", -batches * 1000], batches * 1000),
        (["ZUNION", 2, "{t}set", "{t}set"], batches * 4000),
    ):
        with suppress(redis.ResponseError):
            for number in range(140):
                client.mset({f"{length}:{number}:{i}": bytes(20_000) for i in range(MB // 20_000)})
                assert client.touch("{t}list", "{t}set") == 2
        with node.connect() as connection:
            connection.sendall(command(*words) + command("QUIT"))
            assert receive_until_closed(connection).startswith(b"*%d\r\n" % length)
        check_ceiling(cluster, 128)


@pytest.mark.alone
def test_clients_that_never_read_do_not_keep_others_waiting(cluster):
    entry, *_ = start(cluster, 3, 64)
    keys = [f"large:{i}" for i in range(12)]
    for number, key in enumerate(keys):
        entry.redis().set(key, bytes(MB // 8 << number % 6))
        assert all(entry.redis().mget(key, key))  # which keeps it from being evicted
    fill_up(entry, 64)
    entry.cli("fill", 1000)
    assert entry.redis().exists(*keys) == len(keys)
    with ExitStack() as deaf:
        for number in range(24):
            reads = command("GET", keys[number % len(keys)]) * 1000
            deaf.enter_context(entry.connect()).sendall(reads)
        with Reader(entry, samples(1000)) as reader:
            entry.wait_for_log("it is not reading")
            assert entry.redis().set("other", bytes(MB))
        assert reader.errors == reader.wrong == [] and reader.hits > 0
        check_ceiling(cluster, 64)
    assert entry.redis().flushall()
    wait_until(lambda: memory_used(entry) < 4 * MB, "the memory to be freed")
    wait_until(lambda: is_sanitized() or entry.memory() < 24 * MB, "the resident size to fall")


@pytest.mark.alone
@pytest.mark.parametrize("count, reply_bytes", [(100, 2 * MB), (1000, 100_000)])
def test_replies_that_are_not_read_do_not_pile_up_in_the_kernel(
    cluster, many_descriptors, count, reply_bytes
):
    (node,) = start(cluster, 1, 64)
    fill_up(node, 64)
    node.redis().set("key", bytes(reply_bytes))
    peak = 0

    def has_closed_most():
        nonlocal peak
        in_sockets = node.socket_memory(client_ports)
        peak = max(peak, node.memory() + in_sockets)
        # The clients' budget, in which the store's limit includes a 64th for evicting ahead.
        unused = 65 * MB - node.metrics()["memory_stored_bytes"] - in_sockets
        budget = max(8 * MB + (1 << 20), unused / 2)
        return node.log().count("it is not reading") > 2 and in_sockets <= budget

    with ExitStack() as deaf:
        client_ports = {ask_and_never_read(node, deaf).getsockname()[1] for _ in range(count)}
        wait_until(has_closed_most, "the clients to be closed")
    assert is_sanitized() or peak / MB < 64 * 1.1 + 16


def test_replies_that_the_kernel_has_mostly_taken_keep_nobody_waiting(cluster, many_descriptors):
    """What is left of each is short, but lies in a buffer that was made for all of it."""
    (node,) = start(cluster, 1, 64)
    fill_up(node, 64)
    value = bytes(100_000)
    node.redis().set("key", value)
    with ExitStack() as deaf:
        # The kernel takes the first replies whole, and full sockets would have all clients closed.
        first = [ask_and_never_read(node, deaf) for _ in range(40)]
        for _ in range(500):
            ask_and_never_read(node, deaf)
        for connection in first:
            connection.close()
        assert node.redis().get("key") == value


@pytest.mark.alone
def test_a_batch_job_may_send_millions_of_commands_before_it_reads(cluster):
    count = 2 * MB
    (node,) = start(cluster, 1, 256)
    fill_up(node, 256)
    with node.connect() as connection:
        exchange(connection, command("SET", "key:0001234", "sixteen bytes...") * count, OK * count)
    check_ceiling(cluster, 256)


@pytest.mark.alone
def test_a_batch_may_use_memory_that_the_store_does_not_need(cluster):
    (node,) = start(cluster, 1, 32)
    count = 2 * MB
    with node.connect() as connection:
        exchange(connection, command("SET", "a", "b") * count, OK * count)
    check_ceiling(cluster, 32)


@pytest.mark.alone
def test_reads_are_not_run_for_a_client_that_has_gone(cluster):
    node = cluster.add()
    node.cli("set", "key", "-", stdin=bytes(16 << 20))
    with node.connect() as connection:
        connection.sendall(command("GET", "key") * 30)
        assert receive(connection, 1) == b"$"
    wait_until(lambda: node.members()[node.name]["clients"] == 0, "the client to be forgotten")
    assert node.members()[node.name]["hits"] < 5


@pytest.mark.alone
def test_a_client_that_sends_for_ever_without_reading_is_closed(cluster):
    (node,) = start(cluster, 1, 64)
    fill_up(node, 64)
    node.redis().set("key", bytes(10000))
    with node.connect() as connection, suppress(ConnectionError):
        for _ in range(200):
            connection.sendall(command("GET", "key") * 50000)
    assert "closed a client connection" in node.log()
    check_ceiling(cluster, 64)


@pytest.mark.alone
def test_writes_wait_for_a_stalled_replica_and_do_not_pile_up(cluster):
    """Even when they do not wait for its acknowledgement, which is the harder case."""
    first, second, stalled = start(cluster, 3, 32, "--ack", "owner")
    fill_up(first, 32)
    stalled.pause()
    in_parallel(16, lambda i: pour([first, second][i % 2], i, 1000 << i % 10, 6 * MB))
    stalled.resume()
    cluster.settle()
    check_ceiling(cluster, 32)
    assert first.redis().flushall()
    wait_until(lambda: memory_used(first) < 4 * MB, "the memory to be freed")


@pytest.mark.alone
def test_many_clients_with_the_largest_values_at_once(cluster):
    nodes = start(cluster, 3, 128)
    fill_up(nodes[0], 128)
    value = bytes(16 * MB)
    reply = word(value)

    def write_and_read(number):
        with nodes[number % 3].connect() as connection:
            exchange(connection, command("SET", number, value), OK)
            connection.sendall(command("GET", number))
            start = receive(connection, 5)
            assert start == b"$-1\r\n" or start + receive(connection, len(reply) - 5) == reply

    in_parallel(9, write_and_read)
    check_ceiling(cluster, 128)
    assert expulsions(cluster) == []


@pytest.mark.alone
def test_clients_that_stream_large_values_take_turns(cluster):
    (node,) = start(cluster, 1, 32)
    acknowledged = [0] * 8
    deadline = time.monotonic() + PATIENCE

    def stream(number):
        request = command("SET", number, bytes(3 * MB + 12345))
        half = len(request) // 2
        with node.connect() as connection:
            connection.sendall(request[:half])
            while min(acknowledged) < 3:
                assert time.monotonic() < deadline, acknowledged
                exchange(connection, request[half:] + request[:half], OK)
                acknowledged[number] += 1

    in_parallel(len(acknowledged), stream)
    check_ceiling(cluster, 32)


@pytest.mark.alone
def test_a_full_cache_that_may_not_evict_has_room_for_its_clients(cluster):
    (node,) = start(cluster, 1, 128, "--eviction", "off")
    value = bytes(16 * MB)
    node.redis().set("large", value)
    with pytest.raises(redis.ResponseError, match="OOM"), node.redis() as client:
        for number in range(128):
            client.set(number, bytes(MB))

    def write_and_read(number):
        with node.redis() as client:
            with pytest.raises(redis.ResponseError, match="OOM"):
                client.set(f"more:{number}", value)
            assert client.get("large") == value

    in_parallel(4, write_and_read)
    check_ceiling(cluster, 128)


@pytest.mark.alone
def test_many_clients_with_deep_pipelines_of_tiny_writes(cluster, many_descriptors):
    """The node's record of such a command is far larger than the command."""
    entry, other = start(cluster, 2, 32)
    fill_up(entry, 32)
    with ExitStack() as stack:
        connections = [stack.enter_context(entry.connect()) for _ in range(600)]
        other.pause()
        for number, connection in enumerate(connections):
            connection.sendall(command("SET", number, "") * 400)
        other.resume()
        for connection in connections:
            exchange(connection, b"", OK * 400)
    check_ceiling(cluster, 32)


@pytest.mark.alone
def test_ten_thousand_connections(cluster, many_descriptors):
    entry, _ = start(cluster, 2, 64, "--max-clients", 10100)
    fill_up(entry, 64)
    with ExitStack() as stack:
        connections = [stack.enter_context(entry.connect()) for _ in range(10000)]
        for number, connection in enumerate(connections):
            write = command("SET", number, bytes(MB // 128))
            connection.sendall(write + command("GET", "none") * 30)
        for connection in connections:
            exchange(connection, b"", OK + b"$-1\r\n" * 30)
    check_ceiling(cluster, 64)


def test_long_messages_reach_many_subscribers_on_full_nodes(cluster):
    nodes = start(cluster, 3, 64)
    fill_up(nodes[0], 64)
    listeners = [Listener(node, "SUBSCRIBE", "c") for node in nodes * 12]
    for number in range(3):
        payload = b"%d" % number * (8 * MB)

        def check(place):
            assert listeners[place].push() == [b"message", b"c", payload]

        assert nodes[number].redis().publish("c", payload) == len(listeners)
        in_parallel(len(listeners), check)
    check_ceiling(cluster, 64)


def test_subscriptions_tracked_keys_and_unread_pushes_on_full_nodes(cluster):
    nodes = start(cluster, 2, 32)
    fill_up(nodes[0], 32)
    greedy = Listener(nodes[0])
    assert "may not take more" in greedy.call("SUBSCRIBE", *range(20_000))
    deaf = [Listener(nodes[1], "SUBSCRIBE", 1) for _ in range(100)]
    cache = Listener(nodes[1], "CLIENT", "TRACKING", "ON")
    greedy.close()
    for batch in range(40):
        assert cache.call("EXISTS", *(b"%d:%0100d" % (batch, i) for i in range(1000))) == 0
        cache.pushes.clear()
        nodes[0].redis().publish(1, bytes(MB // 2))
    wait_until(lambda: nodes[0].redis().publish(1, "") == 0, "the subscribers to be closed")
    for listener in deaf:
        listener.close()
    assert cache.call("PING") == b"PONG"
    assert nodes[1].metrics()["lagging_clients_closed_total"] == len(deaf)
    check_ceiling(cluster, 32)
