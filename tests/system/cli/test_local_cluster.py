"""`hearsay up`, `add`, `kill` and `down`."""

import json
import socket
import subprocess

import pytest

from harness import accepts_connections


@pytest.fixture
def port(cluster):
    return cluster.ports.take(5)


def states(cluster):
    status = json.loads(cluster.cli("wait", "--json").stdout)
    return {member["name"]: member["state"] for member in status["members"]}


def test_the_tour_from_up_to_down(cluster, port):
    said = cluster.cli("up", "--port", port).stdout.decode()
    assert f"node3 is up at 127.0.0.1:{port + 20}, with Redis on port {port + 21}" in said
    assert b"already running" in cluster.cli("up", "--port", port, expect=3).stderr
    cluster.cli("fill", 5000)

    assert cluster.cli("kill", "node1").stdout == b"killed node1\n"
    assert not accepts_connections("127.0.0.1", port)
    assert b"not running" in cluster.cli("kill", "node1", expect=3).stderr
    cluster.cli("verify", 5000)
    assert b"node4 is up" in cluster.cli("add").stdout
    assert states(cluster) == dict(node1="dead", node2="alive", node3="alive", node4="alive")
    assert b"already running" in cluster.cli("add", "node2", expect=3).stderr
    cluster.cli("add", "node1")
    assert set(states(cluster).values()) == {"alive"}
    cluster.cli("verify", 5000)

    assert cluster.cli("down").stdout == b"stopped 4 nodes\n"
    assert not any(accepts_connections("127.0.0.1", port + i) for i in range(40))
    assert "node1 is dead" in (cluster.folder / "home" / "node2.log").read_text()
    assert b"no local cluster" in cluster.cli("down").stdout


def test_flags_reach_the_nodes(cluster, port):
    cluster.cli("up", 1, "--port", port, "--", "--copies", 3, "--weight", 50)
    status = json.loads(cluster.cli("add", "--json", "--", "--weight", 200).stdout)
    assert status["copies"] == 3
    assert [member["weight"] for member in status["members"]] == [50, 200]


@pytest.mark.parametrize(
    "flag, says", [("--copies=0", b'"copies" cannot be "0"'), ("--name=a", b"cannot be passed")]
)
def test_a_bad_flag_starts_nothing(cluster, port, flag, says):
    assert says in cluster.cli("up", "--port", port, "--", flag, expect=2).stderr
    assert not accepts_connections("127.0.0.1", port)


def test_a_port_in_use_starts_nothing(cluster, port):
    with socket.create_server(("127.0.0.1", port + 20)):
        done = cluster.cli("up", "--port", port, expect=3)
    assert f"port {port + 20} is already in use" in done.stderr.decode()
    assert not accepts_connections("127.0.0.1", port)


def test_a_node_that_fails_to_start_takes_the_others_down_and_is_quoted(cluster, port):
    done = cluster.cli("up", 2, "--port", port, "--", "--redis-port", port + 5, expect=3)
    assert b"Address already in use" in done.stderr
    assert not any(accepts_connections("127.0.0.1", port + i) for i in range(20))


def test_adding_a_node_that_the_cluster_refuses_fails_with_the_reason(cluster, port):
    cluster.cli("up", 1, "--port", port)
    assert b'"copies" is 2' in cluster.cli("add", "--", "--copies", 3, expect=3).stderr
    assert not accepts_connections("127.0.0.1", port + 10)
    assert states(cluster) == {"node1": "alive"}


def test_add_and_kill_need_a_cluster(cluster):
    assert b"`hearsay up` starts one" in cluster.cli("add", expect=3).stderr
    assert b'no node named "node1"' in cluster.cli("kill", "node1", expect=3).stderr


def test_a_damaged_record_is_named(cluster):
    (cluster.folder / "home").mkdir()
    (cluster.folder / "home" / "cluster.json").write_text("{")
    assert b"cluster.json is damaged" in cluster.cli("down", expect=3).stderr


def test_kill_and_down_spare_a_process_that_reused_a_pid(cluster, port):
    cluster.cli("up", 2, "--port", port)
    cluster.cli("kill", "node2")
    path = cluster.folder / "home" / "cluster.json"
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        record = json.loads(path.read_text())
        record["nodes"][1]["pid"] = bystander.pid
        path.write_text(json.dumps(record))
        assert b"not running" in cluster.cli("kill", "node2", expect=3).stderr
        assert cluster.cli("down").stdout == b"stopped 1 node\n"
    assert bystander.returncode == 0
