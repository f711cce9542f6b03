"""`./run`, the first thing that a newcomer types."""

import os
import socket
import subprocess

from harness import BUILD, PATIENCE, ROOT


def run(cluster, *words, port=0):
    env = cluster.env | {"HEARSAY_DEMO_PORT": str(port), "BUILD_DIR": os.path.relpath(BUILD, ROOT)}
    return subprocess.run(
        [ROOT / "run", *words], env=env, capture_output=True, text=True, timeout=5 * PATIENCE
    )


def test_leaves_three_nodes_that_all_answer_for_a_key(cluster):
    port = cluster.ports.take(3)
    done = run(cluster, port=port)
    assert done.returncode == 0, done.stderr
    assert "hello" in done.stdout and "Try next" in done.stdout
    cluster.cli("wait", "--members", 3)

    cluster.cli("-n", f"127.0.0.1:{port + 10}", "set", "colour", "green")
    for each in (port, port + 10, port + 20):
        assert cluster.cli("-n", f"127.0.0.1:{each}", "get", "colour").stdout == b"green"
        redis_cli = ["redis-cli", "-p", str(each + 1), "get", "colour"]
        assert subprocess.check_output(redis_cli, timeout=PATIENCE) == b"green\n"


def test_a_second_run_keeps_the_cluster_and_names_a_port_that_works(cluster):
    port = cluster.ports.take(3)
    assert run(cluster, port=port).returncode == 0
    cluster.cli("set", "kept", "yes")
    cluster.cli("kill", "node1")
    done = run(cluster, port=port)
    assert done.returncode == 0, done.stderr
    assert "already running" in done.stdout and f"redis-cli -p {port + 11} " in done.stdout
    assert "kill node3" in done.stdout
    assert cluster.cli("get", "kept").stdout == b"yes"


def test_says_what_to_do_when_its_port_is_taken(cluster):
    port = cluster.ports.take(3)
    with socket.create_server(("127.0.0.1", port + 11)):
        done = run(cluster, port=port)
    assert done.returncode != 0
    assert f"port {port + 11} is already in use" in done.stderr
    assert "HEARSAY_DEMO_PORT" in done.stderr
    assert b"no local cluster" in cluster.cli("down").stdout


def test_writes_nothing_to_a_node_that_it_did_not_start(cluster):
    node = cluster.add(port=cluster.ports.take(3))
    assert run(cluster, port=node.port).returncode != 0
    assert node.redis().dbsize() == 0


def test_help_and_an_unknown_command(cluster):
    assert "Usage: ./run" in run(cluster, "--help").stdout
    done = run(cluster, "tset")
    assert done.returncode == 2 and 'unknown command "tset"' in done.stderr
