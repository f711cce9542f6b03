"""The commands about the connection and the server, beside a real Redis where they can agree."""

import re
import shlex
import time

import pytest
import redis

from harness import ROOT
from resp import command, exchange, receive_until_closed

SAME_AS_REDIS = """
    hello 1; hello 4; hello x; hello 3 auth a; hello 3 auth nobody b; hello 3 setname 'a b'
    hello 3 x; auth; auth a; auth default a; auth nobody a; auth a b c; get absent
    client; client x; client getname; client setname a; client getname; client setname 'a b'
    client setname ''; client getname; client id x; client setinfo lib-name a
    client list x; client list id x; client list id 0; client list type x; client list type pubsub
    client kill 1:1; client kill id 0; client kill id x; client kill id 99999; client kill user x
    client kill type x; client kill type master; client kill id 99999 x; client kill skipme x
    client reply on; client tracking off; client no-evict off
    command x; command info x; command list x; command list filterby module x
    command list filterby pattern GETR*; command getkeys get; command getkeys x a
    command getkeys ping a; command getkeys get a b; command getkeys mset a 1 b 2
    command getkeys eval s 2 a b c; command getkeys eval s 0; command getkeys eval s 5
    command getkeys memory usage a; command getkeys rename a b
    config get; config get x; config get databases; config get save; config get APPENDONL?
    slowlog; slowlog x; slowlog reset; slowlog get 0; slowlog get x; slowlog get -2
    slowlog get 1 2; slowlog len x; latency latest; monitor x; command docs x
    info x; time x; role; memory usage absent; memory usage a x; memory usage a samples x
    memory usage a samples -1; memory usage absent samples 5
    function flush; function flush async; function flush x; function flush a b; function list
    function list withcode libraryname a; function list libraryname; function list x
    client setname a; select 1; set k v; multi; set k w; reset; exec; client getname; get k
    select 1; getdel k
"""


def converse(server, commands):
    """The bytes of each reply, when all the commands are sent at once."""
    with server.connect() as connection:
        request = b"".join(command(*words) + b"ECHO ~~\r\n" for words in commands)
        connection.sendall(request + b"QUIT\r\n")
        replies = receive_until_closed(connection).split(b"$2\r\n~~\r\n")
    return [re.sub(rb"(\nid\r\n:|\n7\.0\.)\d+", rb"\1", reply) for reply in replies]


@pytest.mark.parametrize("version", [2, 3])
def test_replies_are_those_of_redis(trio, real_redis, version):
    commands = [["get", trio[1].key_owned()], ["hello", version, "auth", "default", "a"], ["hello"]]
    commands += [shlex.split(line) for line in re.split("[;\n]", SAME_AS_REDIS.strip())]
    ours, theirs = converse(trio[0], commands), converse(real_redis, commands)
    assert len(ours) == len(theirs)
    assert [pair for pair in zip(ours, theirs) if pair[0] != pair[1]] == []


def catalogue(client):
    client.response_callbacks.clear()
    commands = client.execute_command("COMMAND")
    assert len(commands) == client.execute_command("COMMAND COUNT")
    return {each[0].decode(): each for entry in commands for each in [entry, *entry[9]]}


def test_command_describes_each_command_as_redis_does(trio, real_redis):
    def essence(entry):
        flags = {b"write", b"readonly", b"noscript", b"no_auth", b"movablekeys"} & set(entry[2])
        return entry[1], flags, entry[3:6]

    ours, theirs = catalogue(trio[0].redis()), catalogue(real_redis.redis())
    assert {n: essence(ours[n]) for n in ours} == {n: essence(theirs[n]) for n in ours}
    for name in ["get", "mset", "del", "eval", "memory|usage"]:
        assert ours[name][8][0][-4:] == theirs[name][8][0][-4:], "how to find its keys"
    assert trio[1].redis().execute_command("COMMAND INFO", "GET", "x") == [ours["get"], None]


def test_the_manual_lists_every_command(trio):
    manual = (ROOT / "docs" / "redis.md").read_text().split("\n## ")[1]
    names = {word for name in catalogue(trio[0].redis()) for word in name.upper().split("|")}
    assert names - set(re.findall(r"[A-Z_-]+", manual)) == set()


@pytest.mark.parametrize(
    "line",
    ["client reply off", "client no-evict on", "client pause 1",
     "config set maxmemory 1", "function load x", "client setname " + "n" * 1025,
     "config get" + " a" * 257],
    ids=lambda line: line[:20],
)
def test_what_cannot_be_honoured_is_refused(trio, line):
    with pytest.raises(redis.ResponseError):
        trio[0].redis().execute_command(*line.split())


def test_clients_are_listed_and_closed(trio):
    client = trio[0].redis()
    with trio[0].connect() as other:
        exchange(other, b"CLIENT SETNAME worker\r\nSELECT 3\r\n", b"+OK\r\n+OK\r\n")
        (row,) = [row for row in client.client_list() if row["name"] == "worker"]
        assert (row["addr"], row["db"]) == ("%s:%d" % other.getsockname(), "3")
        assert client.client_info()["id"] == client.client_id() != int(row["id"])
        assert client.client_kill_filter(_id=row["id"]) == 1
        assert receive_until_closed(other) == b""
    with trio[0].connect() as own:
        own.sendall(command("CLIENT", "KILL", "%s:%d" % own.getsockname()) + b"PING\r\n")
        assert receive_until_closed(own) == b"+OK\r\n"


def test_figures_follow_the_data(trio):
    clients = [node.redis(db=5) for node in trio]
    clients[0].mset({f"key:{i}": "v" * i for i in range(100)})
    infos = [client.info() for client in clients]
    assert sum(info["db5"]["keys"] for info in infos) == 100
    assert sum(info["db5"]["replica_keys"] for info in infos) == 100
    assert (infos[0]["process_id"], infos[0]["maxmemory"]) == (trio[0].process.pid, 256 << 20)
    assert clients[0].config_get("maxmemory") == {"maxmemory": str(256 << 20)}
    assert set(clients[0].info("replication")) == {"role", "connected_slaves"}
    assert clients[1].memory_usage("key:90") - clients[2].memory_usage("key:10") == 80
    before, (seconds, _), after = time.time(), clients[0].time(), time.time()
    assert int(before) <= seconds <= after
