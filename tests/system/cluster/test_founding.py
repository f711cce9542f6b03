"""When a node founds a cluster, and when it must not."""

import time

import pytest

from harness import PATIENCE, keep_checking
from resp import command, exchange, read_reply

KEYS = 1000
# Longer than a node waits for a seed that takes connections but does not answer.
SILENT_SEED_S = 11


def test_a_node_that_is_paused_while_it_joins_does_not_wake_up_alone(cluster):
    seed, _ = cluster.start(2)
    seed.cli("fill", KEYS)
    seed.pause()
    newcomer = cluster.spawn(seeds=[seed.address])
    newcomer.wait_for_ports()
    with newcomer.connect() as early:
        exchange(early, command("PING"), b"+PONG\r\n")
        newcomer.pause()
        seed.resume()
        early.sendall(command("GET", "key:1"))
        time.sleep(SILENT_SEED_S)
        newcomer.resume()
        assert read_reply(early.makefile("rb")) == ("$", b"value of key:1")
    cluster.settle()
    assert "serving alone" not in newcomer.log()


def test_a_seed_is_not_ready_while_another_is_there_but_silent(cluster):
    first, second = cluster.start(2)
    first.cli("fill", KEYS)
    first.stop()
    second.pause()
    first = cluster.respawn(first)

    def check_unready():
        assert not first.is_ready()

    keep_checking(check_unready, SILENT_SEED_S)
    second.resume()
    first.wait_until_ready()
    first.cli("verify", KEYS)


def stop_all(nodes):
    for node in nodes:
        node.process.terminate()
    for node in nodes:
        assert node.process.wait(PATIENCE) == 0


def check_one_cluster(cluster, nodes):
    for node in nodes:
        node.wait_until_ready()
    cluster.settle()
    nodes[0].cli("fill", KEYS)
    nodes[-1].cli("verify", KEYS)


@pytest.mark.parametrize("seeds, order", [("all", "201"), ("one", "021")])
def test_a_stopped_cluster_comes_up_one_ready_node_at_a_time(cluster, seeds, order):
    nodes = cluster.start(3, seeds=seeds)
    stop_all(nodes)
    for place in order:
        cluster.respawn(nodes[int(place)]).wait_until_ready()
    check_one_cluster(cluster, cluster.live())


@pytest.mark.parametrize("seeds, order", [("one", "210"), ("two", "210"), ("others", "102")])
def test_a_stopped_cluster_comes_up_though_a_node_starts_long_before_its_seeds(
    cluster, seeds, order
):
    nodes = cluster.start(3, seeds=seeds)
    stop_all(nodes)
    early, *rest = (nodes[int(place)] for place in order)
    early = cluster.respawn(early)
    early.wait_for_log("serving alone")
    assert not early.is_ready()
    check_one_cluster(cluster, [early, *map(cluster.respawn, rest)])
