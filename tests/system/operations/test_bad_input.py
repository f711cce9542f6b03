"""Malformed and oversized requests and plain garbage. After each, the data is still served."""

import random
import socket
from contextlib import suppress

import msgpack
import pytest
import zmq

from harness import PATIENCE, wait_until
from resp import command, exchange, receive_until_closed

KEYS = 1000
MAX_VALUE = 16 << 20

# From docs/wire.md.
WIRE_VERSION = 1
PACKET_REQUESTS, PACKET_RESULTS, RECORD_REQUEST, RECORD_RESULT = 11, 12, 30, 31
OP_GET, OP_SET = 1, 2
LOCK_OPERATIONS, OP_CHECK_TRANSACTION, OP_WIDE_TRANSACTION = range(53, 58), 71, 72
LOCK_DATABASE = 18
OK, MISS, UNMET = 0, 1, 2
KEY_TOO_LONG, VALUE_TOO_LARGE, UNKNOWN_OPERATION, MALFORMED = 18, 19, 21, 23


@pytest.fixture
def node(trio):
    trio[0].cli("fill", KEYS)
    yield trio[0]
    assert len(trio[0].settle(3)["members"]) == 3
    trio[0].cli("verify", KEYS)


@pytest.fixture
def dealer(node):
    with zmq.Context() as context, context.socket(zmq.DEALER) as made:
        made.linger, made.rcvtimeo = 0, PATIENCE * 1000
        made.connect(f"tcp://{node.address}")
        yield made


def record(*fields):
    body = b"".join(map(msgpack.packb, fields))
    return b"\xc6" + len(body).to_bytes(4, "big") + body


def header(kind, version=WIRE_VERSION):
    return record(kind, version, 0, 0, 0, 0, 0, 7)


def request(code, key, *value, database=0):
    return record(RECORD_REQUEST, 0, code, 0, database, key, 0, *value)


def unpack(data):
    unpacker = msgpack.Unpacker()
    unpacker.feed(data)
    return list(unpacker)


def ask(dealer, packet):
    """The status of each result."""
    dealer.send(packet)
    head, *results = map(unpack, unpack(dealer.recv()))
    assert head[0] == PACKET_RESULTS and {result[0] for result in results} == {RECORD_RESULT}
    return [result[2] for result in results]


@pytest.mark.parametrize(
    "sent, says",
    [
        (b"*x\r\n", b"invalid multibulk length"),
        (b"*99999999999\r\n", b"invalid multibulk length"),
        (b"*1\r\n$-5\r\n", b"invalid bulk length"),
        (b"*1\r\n$99999999999999999999\r\n", b"invalid bulk length"),
        (b"*1\r\n:1\r\n", b"expected '$', got ':'"),
        (b'GET "open\r\n', b"unbalanced quotes"),
        (b"x" * 70000, b"too big inline request"),
        (b"POST / HTTP/1.1\r\nHost: a\r\n\r\nFLUSHALL\r\n", b"not an HTTP one"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_a_malformed_redis_request_gets_earlier_replies_an_error_and_a_close(node, sent, says):
    with node.connect() as connection:
        connection.sendall(command("EXISTS", *(f"key:{i}" for i in range(20))) + sent)
        count, error = receive_until_closed(connection).splitlines()
    assert count == b":20" and error.startswith(b"-ERR ") and says in error


def test_an_oversized_redis_request_is_refused_and_the_connection_goes_on(node):
    pipeline = node.redis().pipeline(transaction=False)
    pipeline.set("key:1", bytes(MAX_VALUE + 1)).set(b"k" * 16385, "v").get("key:1")
    value, key, kept = pipeline.execute(raise_on_error=False)
    assert "larger than max_value" in str(value) and "longer than 16384 bytes" in str(key)
    assert kept == b"value of key:1"


def test_the_cli_refuses_an_oversized_key_or_value(node):
    done = node.cli("set", "key:1", "-", stdin=bytes(MAX_VALUE + 1), expect=3)
    assert b"larger than max_value (16MB)" in done.stderr
    assert b"longer than 16384 bytes" in node.cli("get", "k" * 16385, expect=3).stderr


def test_half_a_command_is_not_run(node):
    with node.connect() as connection:
        connection.sendall(command("SET", "key:1", "cut short")[:-4])
        connection.shutdown(socket.SHUT_WR)
        assert receive_until_closed(connection) == b""


def test_random_bytes_on_the_redis_port_get_only_errors(node):
    for seed in range(50):
        with node.connect() as connection:
            connection.sendall(random.Random(seed).randbytes(2000) + b"\r\n")
            connection.shutdown(socket.SHUT_WR)
            replies = receive_until_closed(connection).splitlines()
        assert replies and all(reply.startswith(b"-ERR ") for reply in replies), seed


def test_other_protocols_on_the_zeromq_port_are_dropped(node):
    noise = [random.Random(seed).randbytes(2000) for seed in range(50)]
    for sent in (command("FLUSHALL"), b"GET / HTTP/1.1\r\n\r\n", bytes(100), *noise):
        with node.connect(node.port) as connection, suppress(OSError):
            connection.sendall(sent)
            connection.shutdown(socket.SHUT_WR)
            receive_until_closed(connection)
    assert node.redis().dbsize() == KEYS


def test_a_redis_client_at_the_zeromq_port_is_logged_and_a_tcp_probe_is_not(cluster):
    node = cluster.add()
    node.connect(node.port).close()
    node.cli("status")
    assert "ignored" not in node.log()
    with node.connect(node.port) as connection, suppress(ConnectionResetError):
        connection.sendall(command("PING"))
        receive_until_closed(connection)
    node.wait_for_log(f"does not speak ZeroMQ on port {node.port}, which is for Hearsay nodes")


def test_a_bad_zeromq_handshake_is_logged(cluster):
    node = cluster.add()
    with node.connect(node.port) as connection:
        connection.sendall(b"\xff" * 100)
        node.wait_for_log(f"bad ZeroMQ handshake on port {node.port}, which is for Hearsay nodes")


def test_frames_that_are_no_packets_are_logged(node, dealer):
    for frame in (b"", b"hello", b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff", record("x")):
        dealer.send(frame)
    dealer.send_multipart([header(PACKET_REQUESTS), b"two", b"more"])
    assert ask(dealer, header(PACKET_REQUESTS) + request(OP_GET, b"key:1")) == [OK]
    assert f"on port {node.port}, which is for Hearsay nodes" in node.log()


def test_packets_of_every_kind_with_random_records_change_nothing(dealer):
    chance = random.Random(1)
    fields = [0, 1, 2, 255, 2**32, 2**64 - 1, -1, b"", b"x", "node1", None, 1.5, [1]]
    for kind in set(range(16)) - {PACKET_REQUESTS}:
        for record_type in range(18, 62):
            body = record(record_type, *chance.choices(fields, k=chance.randrange(12)))
            dealer.send(header(kind) + body[: chance.choice([len(body), len(body), 7])])
    assert ask(dealer, header(PACKET_REQUESTS) + request(OP_GET, b"key:1")) == [OK]


@pytest.mark.parametrize(
    "body, statuses",
    [
        (b"junk", [MALFORMED]),
        (request(OP_GET, b"key:1") + request(OP_GET, b"key:2")[:-1], [OK, MALFORMED]),
        (request(OP_GET, b"key:1", database=16), [MALFORMED]),
        (request(OP_GET, b"key:1") * 1025, [OK] * 1024 + [MALFORMED]),
        (request(95, b"key:1") + request(0, b"key:1") + request(200, b""), [UNKNOWN_OPERATION] * 3),
        (request(OP_GET, b"k" * 16385), [KEY_TOO_LONG]),
        (request(OP_SET, b"key:1", bytes(MAX_VALUE + 1)), [VALUE_TOO_LARGE]),
    ],
    ids=["junk", "cut", "database", "too many", "operation", "key", "value"],
)
def test_a_bad_zeromq_request_gets_its_status(dealer, body, statuses):
    assert ask(dealer, header(PACKET_REQUESTS) + body) == statuses


def test_requests_on_locks_are_refused_at_the_port_of_the_cli(dealer):
    values = [b"", b"\xc1", b"".join(map(msgpack.packb, [1, 0, 2, b"", b"", b"x"]))]
    for code in (*LOCK_OPERATIONS, OP_CHECK_TRANSACTION, OP_WIDE_TRANSACTION):
        for database in (0, LOCK_DATABASE):
            for key in (b"", bytes(4), b"key:1"):
                for value in values:
                    body = request(code, key, value, 0, 1, 1, 2, 1, database=database)
                    (status,) = ask(dealer, header(PACKET_REQUESTS) + body)
                    refusals = (UNKNOWN_OPERATION, MALFORMED)
                    if code == OP_CHECK_TRANSACTION:  # which only asks, and finds none
                        refusals += (MISS,)
                    assert status in refusals, (code, database, key, value)


def test_damaged_transactions_at_the_port_of_the_cli_are_answered(dealer):
    chance = random.Random(1)
    watches = b"".join(map(msgpack.packb, [0, b"watched", 0]))
    fields = [watches, 3, b"mget", b"a", b"b", 0, 4, b"eval", b"return 1", b"1", b"c", 0]
    others = [0, 1, 2, 16, 18, 2**32, -1, b"", b"exec", b"mset", b"eval", b"\x12\xc4\x00\x00", None]
    for _ in range(500):
        damaged = [chance.choice(others) if chance.random() < 0.1 else each for each in fields]
        value = b"".join(map(msgpack.packb, damaged))
        body = request(OP_WIDE_TRANSACTION, b"", value, 0, 0, 0, chance.choice([2, 3, 3, 0]), 0)
        assert ask(dealer, header(PACKET_REQUESTS) + body)[0] in (OK, UNMET, MALFORMED)


def test_a_request_of_another_wire_version_is_not_run(dealer):
    packet = header(PACKET_REQUESTS, version=99) + request(OP_SET, b"key:1", b"other")
    assert ask(dealer, packet) == [MALFORMED]


def test_clients_beyond_max_clients_are_told_so_until_one_leaves(cluster):
    node = cluster.add("--max-clients", 2)
    with node.connect() as first, node.connect() as second:
        for connection in (first, second):
            exchange(connection, command("PING"), b"+PONG\r\n")
        with node.connect() as third:
            assert receive_until_closed(third) == b"-ERR max number of clients reached\r\n"
        exchange(first, command("SET", "a", "b"), b"+OK\r\n")
    wait_until(lambda: node.members()[node.name]["clients"] == 0, "the clients to go")
    assert node.redis().get("a") == b"b"


@pytest.mark.parametrize("port", ["redis_port", "memcached_port"])
@pytest.mark.parametrize(
    "head",
    [
        b"POST / HTTP/1.1\r\nHost: a\r\nContent-Type: text/plain\r\n",
        b"GET / HTTP/1.0\r\n",
        b"PUT /a HTTP/1.1\r\nAccept: */*\r\n",
        b"DEL http://a/ HTTP/1.1\r\n",
        b"delete /a HTTP/1.1\r\n",
        b"\r\nOPTIONS * HTTP/1.1\r\n",
        b"PRI * HTTP/2.0\r\n",
        b"POST /" + b"a" * 70000 + b" HTTP/1.1\r\n",
    ],
    ids=lambda head: head.split()[0].decode(),
)
def test_an_http_request_to_a_cache_port_runs_no_command(node, port, head):
    with node.connect(getattr(node, port)) as connection, suppress(ConnectionError):
        connection.sendall(head + b"\r\nFLUSHALL\r\nflush_all\r\n")
        assert b"OK" not in receive_until_closed(connection)


def test_a_command_that_only_mentions_http_runs(node):
    with node.connect() as connection:
        exchange(connection, b"SET protocol HTTP/2\r\n", b"+OK\r\n")
