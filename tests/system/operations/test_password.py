"""`password_file` on the Redis, memcached and HTTP ports."""

import socket
import subprocess
from contextlib import ExitStack, suppress

import pylibmc
import pytest
import redis

from harness import PATIENCE, Cluster
from memcached import GET, SASL_AUTH, SASL_LIST, SET, Binary, Text, packet, storage
from node_programs import node_command
from resp import command, exchange, read_reply, receive_until_closed

PASSWORD = "open sesame:é"
NEEDED = b"-NOAUTH Authentication required.\r\n"
WRONG = [PASSWORD[:-1], PASSWORD + " ", PASSWORD.upper(), "x"]


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    made = Cluster(tmp_path_factory.mktemp("password"))
    made.use_password(PASSWORD)
    try:
        yield made.start(2)
    finally:
        made.close()


@pytest.fixture
def node(nodes):
    nodes[0].cli("set", "kept", "yes")
    yield nodes[0]
    assert nodes[0].cli("get", "kept").stdout == b"yes"
    assert "sesame" not in nodes[0].log() + nodes[0].http("/status").text


def test_no_redis_command_runs_without_it(node):
    with node.redis() as client, node.connect() as connection:
        stream = connection.makefile("rb")
        for name, about in client.command().items():
            if "no_auth" not in about["flags"]:
                connection.sendall(command(name, *["kept"] * (abs(about["arity"]) - 1)))
                kind, text = read_reply(stream)
                assert kind == "-" and text.startswith((b"NOAUTH", b"ERR unknown subc")), name


def test_logging_in_and_out_gets_the_replies_of_redis(node, real_redis):
    script = [
        ["GET", "none"], ["PING"], ["NONSENSE"], ["GET"], ["MULTI"], ["HELLO", 3], ["HELLO", 9],
        *(["AUTH", wrong] for wrong in WRONG), ["AUTH", "other", PASSWORD], ["AUTH", 1, 2, 3],
        ["HELLO", 3, "AUTH", "default", "x"], ["GET", "none"], ["AUTH", PASSWORD], ["GET", "none"],
        ["AUTH", "x"], ["GET", "none"], ["MULTI"], ["AUTH", "x"], ["EXEC"], ["RESET"],
        ["GET", "none"], ["AUTH", "default", PASSWORD], ["PING"], ["QUIT"],
    ]
    real_redis.redis().config_set("requirepass", PASSWORD)
    replies = []
    for server in (real_redis, node):
        with server.connect() as connection:
            connection.sendall(b"".join(command(*words) for words in script))
            replies.append(receive_until_closed(connection).split(b"\r\n"))
    assert replies[1] == replies[0]


def test_redis_clients_log_in(node):
    with node.connect() as connection:
        hello = command("HELLO", 3, "AUTH", "default", PASSWORD)
        connection.sendall(hello + command("GET", "kept"))
        stream = connection.makefile("rb")
        assert (read_reply(stream)[0], read_reply(stream)[1]) == ("%", b"yes")
    words = ["redis-cli", "-p", str(node.redis_port), "-a", PASSWORD, "get", "kept"]
    assert subprocess.run(words, capture_output=True, timeout=PATIENCE).stdout == b"yes\n"
    assert node.redis(username="default").eval("return redis.call('get', KEYS[1])", 1, "kept")
    with pytest.raises(redis.AuthenticationError):
        node.redis(password=None).get("kept")


def test_a_large_value_may_follow_the_password_at_once(node):
    write = command("SET", "large", bytes(1 << 20))
    with node.connect() as connection:
        exchange(connection, write + command("AUTH", PASSWORD) + write, NEEDED + b"+OK\r\n" * 2)


def test_memcached_text_authentication(node):
    with Text(node) as client:
        def answer(request):
            client.send(request)
            return client.stream.readline().strip()

        for request in (b"get kept\r\n", b"flush_all\r\n", b"md kept\r\n", b"stats\r\n"):
            assert answer(request) == b"CLIENT_ERROR unauthenticated"
        assert answer(storage(b"set kept 0 0", bytes(99999))) == b"CLIENT_ERROR unauthenticated"
        assert b"token format" in answer(storage(b"set kept 0 0", b"no"))
        for wrong in WRONG:
            assert b"failure" in answer(storage(b"set kept 0 0", f"me {wrong}".encode()))
        assert answer(storage(b"set kept 0 0", f"me {PASSWORD}".encode())) == b"STORED"
        assert client.ask(b"get kept") == [b"VALUE kept 0 3", b"yes", b"END"]


def test_memcached_sasl(node):
    def plain(password, mechanism=b"PLAIN"):
        return packet(SASL_AUTH, mechanism, f"\0me\0{password}".encode())

    for request in (packet(GET, b"kept"), packet(SET, b"kept", b"no", bytes(8))):
        with Binary(node) as client:
            client.send(request)
            assert client.response().status == 0x20 and client.stream.read() == b""
    with Binary(node) as client:
        refused = [*map(plain, WRONG), plain(PASSWORD, b"LOGIN"), packet(SASL_AUTH, b"PLAIN")]
        replies = client.ask(packet(SASL_LIST), *refused, plain(PASSWORD), packet(GET, b"kept"))
        assert [reply.status for reply in replies] == [0, *[0x20] * len(refused), 0, 0]
        assert (replies[0].value, replies[-1].value) == (b"PLAIN", b"yes")


def test_memcached_clients_log_in(node):
    address = [f"{node.host}:{node.memcached_port}"]
    client = pylibmc.Client(address, binary=True, username="me", password=PASSWORD)
    assert client.get("kept") == b"yes"
    words = node_command("memjs_login.js", *address, PASSWORD, "kept")
    assert subprocess.check_output(words, timeout=PATIENCE) == b"yes\n"


def test_http_needs_it_apart_from_the_probes(node):
    before = node.metrics()["wrong_passwords_total"]
    for path in ("/", "/status", "/metrics", "/dashboard.js"):
        assert node.http(path).status == 200
        for password in (None, *WRONG, "x" * 2000):
            response = node.http(path, password=password)
            assert response.status == 401 and "Basic" in response.headers["WWW-Authenticate"]
            assert node.name not in response.text
    assert node.metrics()["wrong_passwords_total"] == before + 4 * len(WRONG)
    assert [node.http(path, password=None).status for path in ("/healthz", "/readyz")] == [200] * 2


@pytest.mark.parametrize(
    "port, start", [("redis_port", b"GET "), ("memcached_port", b"get "), ("http_port", b"GET /")]
)
def test_a_stranger_cannot_make_the_node_hold_much(node, port, start):
    """The deadline would close it too, but only after this has given up."""
    with node.connect(getattr(node, port)) as connection, suppress(ConnectionError):
        connection.settimeout(8)
        connection.sendall(start + b"a" * 40000)
        receive_until_closed(connection)


def test_strangers_are_closed_at_a_deadline_and_those_who_logged_in_are_not(node):
    with ExitStack() as stack:
        known = stack.enter_context(node.connect())
        exchange(known, command("AUTH", PASSWORD), b"+OK\r\n")
        ports = (node.redis_port, node.memcached_port, node.http_port, node.port)
        for stranger in [stack.enter_context(node.connect(port)) for port in ports]:
            receive_until_closed(stranger)
        exchange(known, command("PING"), b"+PONG\r\n")


def test_a_reload_changes_the_password_and_keeps_connections(cluster):
    path = cluster.use_password("first")
    node = cluster.add()
    with node.connect() as connection:
        exchange(connection, command("AUTH", "first"), b"+OK\r\n")
        path.write_bytes(" second \r\n".encode("utf-16"))
        node.reload()
        exchange(connection, command("PING"), b"+PONG\r\n")
        connection.shutdown(socket.SHUT_WR)
    assert [node.http("/", password=each).status for each in ("first", " second ")] == [401, 200]


def test_rotation_turns_no_client_away(cluster):
    path = cluster.use_password("old")
    node = cluster.add()

    def admits(password):
        with node.connect() as connection:
            connection.sendall(command("AUTH", password))
            by_redis = connection.recv(1) == b"+"
        with Binary(node) as client:
            (reply,) = client.ask(packet(SASL_AUTH, b"PLAIN", b"\0me\0" + password.encode()))
        assert by_redis == (reply.status == 0) == (node.http("/", password=password).status == 200)
        return by_redis

    for lines in (["old", "new one "], ["new one "]):
        path.write_text("\r\n\r\n".join(lines))
        node.reload()
        assert [each for each in ("old", "new one ", "new one", "") if admits(each)] == lines
        assert node.members()[node.name]["passwords"] == len(lines)


@pytest.mark.parametrize("password", ["# hunter2", "   "])
def test_a_line_that_is_alone_is_the_password_whatever_it_holds(cluster, password):
    cluster.use_password(password).write_text(password + "\n\n")
    assert cluster.add().redis().ping()


@pytest.mark.parametrize(
    "content", ["", "\n", "hunter2\n# old\n", "hunter2\n \n", "hunter2\n" * 5, "hunter2" * 99]
)
def test_a_bad_password_file_exits_2_without_being_shown(cluster, content):
    cluster.use_password().write_text(content)
    done = cluster.check()
    assert done.returncode == 2 and "password_file" in done.stderr and "hunter2" not in done.stderr
