"""The CLI's command line, and its commands on keys and members."""

import json
import re
import socket
import subprocess
from pathlib import Path

import pytest
from redis.crc import key_slot

from harness import HEARSAY, HEARSAYD, PATIENCE, total

COMMANDS = """set get del ttl incr keys flush fill verify import export status watch top ring
    locate wait leave weight up add kill down simulate keygen"""


@pytest.fixture
def node(trio):
    trio[0].redis().flushall()
    return trio[0]


def test_every_command_is_listed_and_has_help(cluster):
    overview = cluster.cli("--help").stdout.decode()
    assert re.findall(r"^  (\w+) ", overview, re.MULTILINE) == COMMANDS.split()
    for name in COMMANDS.split():
        assert cluster.cli(name, "--help").stdout.decode().startswith(f"Usage: hearsay {name}")
    assert cluster.cli("help", "set").stdout == cluster.cli("set", "-h").stdout
    assert cluster.cli(expect=2).stderr.decode() == overview
    assert re.fullmatch(rb"hearsay \d\S*\n", cluster.cli("--version").stdout)


@pytest.mark.parametrize(
    "line, says",
    [
        ("stauts", 'did you mean "status"?'),
        ("get", "too few arguments"),
        ("get a b", "too many arguments"),
        ("status --jsno", 'unknown option "--jsno"'),
        ("status --json=yes", "takes no value"),
        ("set a b --ttl", "needs a value"),
        ("set a b --ttl soon", "such as 500ms"),
        ("incr a 1.5", "a whole number"),
        ("fill 0", "a whole number from 1"),
        ("wait --members many", "--members cannot be"),
        ("leave node1 --timeout 0s", "--timeout cannot be"),
        ("-n 127.0.0.1:99999 status", "-n cannot be"),
    ],
)
def test_a_usage_error_exits_2_and_says_why(node, line, says):
    done = node.cli(*line.split(), expect=2)
    assert done.stdout == b"" and says in done.stderr.decode()


@pytest.mark.parametrize("line", ["get a", "fill 1", "status", "watch", "wait --timeout 100ms"])
def test_an_unreachable_node_exits_3(cluster, line):
    address = f"127.0.0.1:{cluster.ports.take()}"
    done = cluster.cli("-n", address, *line.split(), expect=3)
    assert f"cannot reach {address}: Connection refused" in done.stderr.decode()


def test_a_port_that_is_not_a_nodes_exits_3(cluster):
    port = cluster.ports.take()
    with socket.create_server(("127.0.0.1", port)):
        done = cluster.cli("-n", f"127.0.0.1:{port}", "status", expect=3)
    assert b"no answer from" in done.stderr


def test_the_node_comes_from_the_flag_before_the_environment(trio):
    env = {"HEARSAY_NODE": trio[1].address}
    assert json.loads(trio[0].cluster.cli("status", "--json", env=env).stdout)["node"] == "node2"
    assert trio[2].json("status", env=env)["node"] == "node3"


def test_set_get_and_del(trio, node):
    assert node.cli("set", "a", "1").stdout == b""
    node.cli("set", "--", "-b", "--two")
    assert [each.cli("get", "a").stdout for each in trio] == [b"1"] * 3
    assert node.redis().get("-b") == b"--two"
    assert node.cli("del", "--", "a", "-b", "c").stdout == b"2\n"
    done = node.cli("get", "a", expect=1)
    assert done.stdout == b"" and b"no such key" in done.stderr
    assert node.json("del", "a", expect=1) == {"deleted": 0}


@pytest.mark.parametrize("value", [b"", b"line\n", bytes(range(256)) * 4096], ids=len)
def test_values_pass_through_pipes_byte_for_byte(node, value):
    node.cli("set", b"\xff\n key", "-", stdin=value)
    assert node.cli("get", b"\xff\n key").stdout == value == node.redis().get(b"\xff\n key")


def test_output_that_cannot_be_written_is_a_failure(node):
    node.cli("set", "a", "1")
    with open("/dev/full", "wb") as full:
        command = [HEARSAY, "-n", node.address, "get", "a"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, timeout=PATIENCE)
    assert done.returncode == 3 and b"cannot write the output" in done.stderr


def test_ttl(node):
    node.cli("ttl", "a", expect=1)
    node.cli("set", "a", "1")
    assert (node.cli("ttl", "a").stdout, node.json("ttl", "a")) == (b"-1\n", {"ttl_ms": None})
    node.cli("set", "a", "1", "--ttl", "2h")
    assert 7000 < int(node.cli("ttl", "a").stdout) <= 7201
    assert 7000000 < node.json("ttl", "a")["ttl_ms"] <= 7200100


def test_incr(node):
    assert node.cli("incr", "n").stdout == b"1\n"
    assert node.json("incr", "n", -5) == {"value": -4}
    node.cli("set", "n", "many")
    assert b"not an integer" in node.cli("incr", "n", expect=3).stderr


def test_fill_and_verify(node):
    assert node.json("fill", 30001)["keys"] == node.redis().dbsize() == 30001
    assert node.cli("verify", 30001).stdout.startswith(b"hit rate 100%")
    node.cli("del", "key:30000")
    assert node.cli("verify", 30001, expect=1).stdout.startswith(b"hit rate 99.99%")
    node.cli("set", "key:7", "other")
    report = node.json("verify", 40000, expect=1)
    assert report == dict(keys=40000, hits=29999, misses=10000, wrong=1, hit_rate=0.749975)


def test_status(trio, node):
    before = node.members()[node.name]["forwarded"]
    node.cli("fill", 3000)
    status = node.json("status")
    assert (status["cluster"], status["settled"]) == ("hearsay", True)
    assert re.fullmatch("[0-9a-f]{16}", status["ring"])
    assert total(status, "keys") == total(status, "replica_keys") == 3000
    assert total(status, "share") == pytest.approx(1, abs=1e-4)
    assert status["members"][0]["forwarded"] - before == 3000 - status["members"][0]["keys"]
    text = node.cli("status").stdout.decode()
    assert "3 members, 3,000 keys, settled" in text and "\033" not in text
    for each, member in zip(trio, status["members"], strict=True):
        fixed = dict(name=each.name, address=each.address, state="alive", weight=100)
        assert member == member | fixed | dict(zone="127.0.0.1", keys_sent=0, keys_received=0)
        assert member["memory_used"] > 0
        assert re.search(rf"{each.name} +{each.address} +alive .* {member['keys']:,} ", text)


def test_status_gives_the_version_and_each_members_own_while_they_differ(cluster, tmp_path):
    first = cluster.add()
    version = first.members()[first.name]["version"]
    title, _, heading, _ = first.cli("status").stdout.decode().splitlines()
    assert title.endswith(f")  v{version}") and heading.endswith(" MEMORY")

    later, program = "9" + version[1:], tmp_path / "hearsayd"
    program.write_bytes(Path(HEARSAYD).read_bytes().replace(version.encode(), later.encode()))
    program.chmod(0o700)
    cluster.add(program=program)
    title, _, *rows = first.cli("status").stdout.decode().splitlines()
    assert title.endswith(")") and rows[0].split()[:-1] == heading.split()
    assert [row.split()[-1] for row in rows] == ["VERSION", version, later]


def test_ring(node):
    status, ring, text = node.json("status"), node.json("ring"), node.cli("ring").stdout.decode()
    assert (ring["ring"], ring["hash"], ring["points"]) == (status["ring"], "slots", 1024)
    for member in status["members"]:
        assert re.search(rf"{member['name']} +100 +1024 +{100 * member['share']:.1f}%", text)


def test_locate(node):
    keys = ["a", "user:{a}:name", "é"]
    rows = node.json("locate", *keys)
    assert [row["key"] for row in rows] == keys
    assert [row["position"] for row in rows] == [key_slot(key.encode()) << 18 for key in keys]
    assert set(rows[0]) == {"key", "position", "owner", "replicas"}
    assert node.json("locate", "-", stdin="\ufeffa\r\nuser:{a}:name\n\né".encode()) == rows
    assert node.json("locate", "-") == []
    assert b"UTF-16" in node.cli("locate", "-", stdin="a".encode("utf-16"), expect=2).stderr

    node.cli("set", "a", "1")
    owner, (replica,), members = rows[0]["owner"], rows[0]["replicas"], node.members()
    assert members[owner]["keys"] == members[replica]["replica_keys"] == 1
    assert f"owner {owner}, replica {replica}" in node.cli("locate", "a").stdout.decode()


def test_wait_says_what_it_was_waiting_for(node):
    assert b"settled" in node.cli("wait").stdout
    done = node.cli("wait", "--members", 2, "--timeout", "100ms", expect=3)
    assert b"3 members are live, not 2" in done.stderr


def test_leave_drains_and_stops_a_member_even_the_one_asked(cluster):
    first, second, last = cluster.start(3, "--copies", 1)
    first.cli("fill", 5000)
    assert b"no live member" in first.cli("leave", "nobody", expect=3).stderr
    for leaver in (second, first):
        assert first.json("leave", leaver.name)["settled"]
        assert leaver.process.wait(PATIENCE) == 0
        assert last.members()[leaver.name]["state"] == "left"
    last.cli("verify", 5000)
    assert b"last member" in last.cli("leave", last.name).stderr
    assert last.process.wait(PATIENCE) == 0
