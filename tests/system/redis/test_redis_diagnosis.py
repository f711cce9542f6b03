"""SLOWLOG, MONITOR, INFO's commandstats and COMMAND DOCS."""

import re
import time

import pytest

import memcached
from harness import keep_checking, wait_until
from listening import Error, Listener
from resp import command, exchange, receive
from terminal import Terminal

SLOW_SCRIPT = """local function now() local t = redis.call('time') return t[1] * 1e6 + t[2] end
local start = now() while now() - start < 60000 do end return 1"""


def slow_words(client):
    return [entry[3] for entry in reversed(client.call("SLOWLOG", "GET", -1))]


def test_the_slow_log_counts_the_wait_for_another_member(cluster):
    entry, owner = cluster.start(2, "--slowlog-us", 200000)
    far, near = owner.key_owned(), entry.key_owned()
    client = Listener(entry, "CLIENT", "SETNAME", "worker")
    assert client.call("CONFIG", "GET", "slowlog-log*") == [b"slowlog-log-slower-than", b"200000"]
    owner.pause()
    value = b"\x1b" + b"v" * 999
    client.send(["SET", far, value, "EX", 100], ["GET", near], ["MGET", near, far])
    wait_until(lambda: "cmdstat_get" in entry.redis().info("commandstats"), "the commands to start")

    def is_uncounted():
        assert "cmdstat_set" not in entry.redis().info("commandstats")

    keep_checking(is_uncounted, 0.25)
    owner.resume()
    assert [client.reply() for _ in range(3)] == [b"OK", None, [None, value]]

    mget, write = client.call("SLOWLOG", "GET", 2)
    shown = b"\\x1b" + b"v" * 127 + b"... (872 more bytes)"
    assert write[3] == [b"SET", far, shown, b"... (2 more arguments)"]
    assert mget[3] == [b"MGET", near, far] and mget[0] == write[0] + 1
    assert abs(write[1] - time.time()) < 60 and 250000 <= write[2] <= mget[2]
    assert write[4:] == [b"%s:%d" % (b"127.0.0.1", client.socket.getsockname()[1]), b"worker"]
    stats = entry.redis().info("commandstats")
    assert (stats["cmdstat_set"]["calls"], stats["cmdstat_set"]["usec"]) == (1, write[2])
    assert entry.metrics()["slow_commands_total"] == client.call("SLOWLOG", "LEN")
    assert owner.redis().slowlog_len() == 0


def test_a_slow_command_is_told_from_its_neighbours_in_a_pipeline(cluster):
    client = Listener(cluster.add("--slowlog-us", 50000))
    client.send(*[["GET", "a"]] * 10, ["EVAL", SLOW_SCRIPT, 1, "a"], *[["GET", "a"]] * 10)
    assert [client.reply() for _ in range(21)] == [None] * 10 + [1] + [None] * 10
    assert [words[0] for words in slow_words(client) if words[0] != b"HELLO"] == [b"EVAL"]
    assert b"cmdstat_get:calls=20," in client.call("INFO", "all")
    assert b"cmdstat" not in client.call("INFO")
    assert (client.call("SLOWLOG", "RESET"), client.call("SLOWLOG", "LEN")) == (b"OK", 0)


def test_the_slow_log_is_bounded(cluster):
    client = Listener(cluster.add("--slowlog-us", 0))
    client.send(*[["ECHO", i] for i in range(200)], ["SADD", "s", *range(100)])
    assert [client.reply() for _ in range(201)][-1] == 100
    *echoes, last = slow_words(client)
    assert echoes == [[b"ECHO", b"%d" % i] for i in range(73, 200)]
    assert last[30:] == [b"28", b"... (71 more arguments)"]
    assert len(client.call("SLOWLOG", "GET")) == 10


def test_no_password_is_shown(cluster):
    cluster.use_password("sesame")
    node = cluster.add("--slowlog-us", 0)
    monitor, client = Listener(node, "AUTH", "sesame", resp=2), Listener(node, resp=2)
    assert client.call("MONITOR").startswith("NOAUTH") and monitor.call("MONITOR") == b"OK"
    for line in ["auth sesame", "AUTH default sesame", "HELLO 2 AUTH default sesame",
                 "hello auth default sesame", "config set requirepass sesame", "auht sesame"]:
        client.call(*line.split())
    with node.connect() as inline:
        exchange(inline, b'AUTH\tsesame\r\n"AUTH" \'sesame\'\r\n', b"+OK\r\n" * 2)
    with node.connect(node.memcached_port) as text:
        log_in = memcached.storage(b"set sesame 0 0", b"me sesame")
        exchange(text, log_in + memcached.storage(b"set k 0 0", b"sesame"), b"STORED\r\n" * 2)
        exchange(text, b"user sesame\r\nget a b\r\n", b"ERROR\r\nEND\r\n")
    with node.connect(node.memcached_port) as binary:
        binary.sendall(memcached.packet(memcached.SASL_AUTH, b"PLAIN", b"\0me\0sesame"))
        assert receive(binary, 37).endswith(b"Authenticated")
        binary.sendall(memcached.packet(memcached.SET, b"k", b"sesame", bytes(8)))
        receive(binary, 24)

    expected = ["auth ?", "AUTH ? ?", "HELLO 2 ? ? ?", "hello ? ? ?", "AUTH ?", "AUTH ?", "auth ?",
                "set k 0 0 6", "get a b", "auth ?", "set k"]
    expected = [line.replace("?", "(redacted)").encode().split() for line in expected]
    assert [re.findall(b'"(.*?)"', monitor.frame()) for _ in expected] == expected
    logged = slow_words(client)
    assert all(words in logged for words in expected) and "sesame" not in repr(logged)


@pytest.mark.parametrize("version", [2, 3])
def test_monitor_writes_the_lines_that_redis_does(trio, real_redis, version):
    def lines(server):
        monitor, client = Listener(server, "MONITOR", resp=version), Listener(server, resp=2)
        client.call("SELECT", 3)
        client.send(["SET", "k", bytes(range(256))], ["nonsense"], ["mget", "k", ""], ["DEL", "k"])
        client.socket.sendall(b'echo "a\\r\\n b"\r\n')
        start = rb"\d{10}\.\d{6} \[(\d) 127.0.0.1:%d\]" % client.socket.getsockname()[1]
        seen = [re.sub(start, rb"\1", monitor.frame()) for _ in range(5)]
        assert monitor.call("RESET") == b"RESET"
        assert Listener(server).call("PING") == monitor.call("PING") == b"PONG"
        return seen[1:]

    assert lines(trio[0]) == lines(real_redis)


def test_monitor_sees_only_its_own_node_and_is_refused_in_a_transaction(trio):
    monitor, client = Listener(trio[0], "MONITOR"), Listener(trio[0], "MULTI")
    assert isinstance(client.call("MONITOR"), Error)
    trio[1].redis().get(trio[0].key_owned())
    assert [row["flags"] for row in trio[0].redis().client_list()].count("O") == 1
    client.call("DISCARD")
    assert [monitor.frame().split(b'"')[1] for _ in range(3)] == [b"HELLO", b"MULTI", b"DISCARD"]


def test_a_monitor_that_does_not_read_is_closed(cluster):
    node = cluster.add("--memory", "16MB", "--max-value", "64KB")
    monitor = Listener(node, "MONITOR")
    with node.connect() as client:

        def is_closed():
            exchange(client, command("SET", "k", b"v" * 1000) * 500, b"+OK\r\n" * 500)
            return "does not keep up with MONITOR" in node.log()

        wait_until(is_closed, "the monitor to be closed", longest_pause=0)
    assert node.metrics()["lagging_clients_closed_total"] == 1
    monitor.close()


def as_dict(pairs):
    return dict(zip(pairs[::2], pairs[1::2]))


def pages_in(reply):
    pages = {name: as_dict(page) for name, page in as_dict(reply).items()}
    for page in list(pages.values()):
        pages |= pages_in(page.get(b"subcommands", []))
    return pages


def fewest_words(argument):
    if b"optional" in argument.get(b"flags", []):
        return 0
    parts = [fewest_words(as_dict(part)) for part in argument.get(b"arguments", [])]
    inner = {b"oneof": min(parts or [0]), b"block": sum(parts), b"pure-token": 0}
    return (b"token" in argument) + inner.get(argument[b"type"], 1)


def tokens_in(argument):
    inner = [tokens_in(as_dict(part)) for part in argument.get(b"arguments", [])]
    return {argument.get(b"token")}.union(*inner) - {None}


@pytest.mark.parametrize("version", [2, 3])
def test_every_command_has_docs_that_agree_with_its_arity(trio, real_redis, version):
    client = Listener(trio[0], resp=version)
    ours = pages_in(client.call("COMMAND", "DOCS"))
    theirs = pages_in(Listener(real_redis).call("COMMAND", "DOCS"))
    assert set(ours) == set(client.call("COMMAND", "LIST"))
    for name, page in ours.items():
        assert page[b"summary"] not in (b"", theirs[name][b"summary"]), name
        assert page[b"group"] == theirs[name][b"group"], name
        if b"subcommands" not in page:
            words = len(name.split(b"|")) + fewest_words(page | {b"type": b"block"})
            assert words == abs(client.call("COMMAND", "INFO", name)[0][1]), name
        if not name.startswith((b"client|", b"command|", b"bitop")):
            assert tokens_in(page) == tokens_in(theirs[name]), name
    named = client.call("COMMAND", "DOCS", "GET", "nonsense", "get", "client|id")
    assert pages_in(named) == {name: ours[name] for name in (b"get", b"client|id")}


def test_redis_cli_shows_hints_and_help(trio):
    words = ["redis-cli", "-p", str(trio[0].redis_port)]
    quiet = {"REDISCLI_HISTFILE": "/dev/null", "REDISCLI_RCFILE": "/dev/null"}
    with Terminal(trio[0], command=words, columns=160, env=quiet) as terminal:
        terminal.wait_for(f"{trio[0].redis_port}>")
        terminal.type(b"zadd ")
        terminal.wait_for("zadd key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]")
        terminal.type(b"\x15help slowlog get\r")
        assert "null" not in terminal.wait_for("[count]", "Lists slow commands", "group: server")
