"""Partitions, broken links, lost packets and reset connections, between network namespaces."""

import time

import pytest
import redis

from harness import settle_apart, total, wait_until
from load import read_all, write_all
from traffic import Traffic, expulsions

# Longer than a silent member lasts.
DETECTION_S = 4

pytestmark = pytest.mark.usefixtures("network")


def group(name):
    return [f"{name}:{i}" for i in range(100)]


def write(node, name, value):
    write_all(node, dict.fromkeys(group(name), value))


def values_of(node, name):
    return set(read_all(node, group(name)).values())


def outlast_detection(traffic):
    time.sleep(DETECTION_S)
    traffic.wait_for_rounds()


def check_one_ring(cluster):
    status = cluster.settle()
    assert total(status, "replica_keys") == total(status, "keys")
    assert {node.json("status")["ring"] for node in cluster.live()} == {status["ring"]}


@pytest.mark.parametrize("fault", ["cut", "harm"], ids=["two-way", "one-way"])
def test_both_sides_of_a_partition_serve_and_the_newest_write_wins(network, cluster, fault):
    nodes = network.start(cluster, 4)
    left, right = nodes[0], nodes[2]
    for name in ("kept", "left", "right", "both", "deleted left", "deleted right", "revived"):
        write(left, name, "before")
    getattr(network, fault)(nodes[:2], nodes[2:])
    settle_apart(nodes[:2], nodes[2:])

    write(left, "left", "left")
    write(right, "right", "right")
    write(left, "both", "earlier")
    left.redis().delete(*group("deleted left"))
    right.redis().delete(*group("deleted right"), *group("revived"))
    assert values_of(left, "both") == {b"earlier"}
    write(right, "both", "later")
    write(left, "revived", "again")

    network.heal()
    check_one_ring(cluster)
    expected = {"kept": b"before", "left": b"left", "right": b"right", "both": b"later"}
    expected |= {"deleted left": None, "deleted right": None, "revived": b"again"}
    for node in nodes:
        assert {name: values_of(node, name) for name in expected} == {
            name: {value} for name, value in expected.items()
        }


@pytest.mark.parametrize("fault", ["cut", "harm"], ids=["two-way", "one-way"])
def test_a_flush_on_one_side_of_a_partition_reaches_the_other(network, cluster, fault):
    nodes = network.start(cluster, 4)
    left, right = nodes[0], nodes[2]
    write(left, "before", "v")
    getattr(network, fault)(nodes[:2], nodes[2:])
    settle_apart(nodes[:2], nodes[2:])

    write(left, "between", "v")
    assert left.redis().flushall()
    write(right, "between", "v")
    assert values_of(right, "between") == {b"v"}
    assert left.redis().flushall()
    write(left, "after left", "v")
    write(right, "after right", "v")

    network.heal()
    check_one_ring(cluster)
    for node in nodes:
        assert values_of(node, "before") == values_of(node, "between") == {None}
        assert values_of(node, "after left") == values_of(node, "after right") == {b"v"}


def test_the_side_below_min_members_refuses_and_the_other_loses_nothing(network, cluster):
    *majority, loner = network.start(cluster, 3, "--min-members", 2)
    write(loner, "key", "before")
    with Traffic(*majority) as traffic:
        network.cut(majority, [loner])
        for node in majority:
            loner.wait_for_log(f"{node.name} is dead")
        for command in (["GET", "key:1"], ["SET", "key:1", "refused"], ["FLUSHALL"]):
            with pytest.raises(redis.ResponseError, match="min_members"):
                loner.redis().execute_command(*command)
        write(majority[0], "changed", "during")
        network.heal()
        cluster.settle()
    traffic.check_survived(loner)
    assert values_of(loner, "changed") == {b"during"}


@pytest.mark.parametrize(
    "how",
    [{}, {"which": "meta l4proto tcp", "verdict": "reject with tcp reset"}],
    ids=["dropping", "refusing"],
)
def test_every_key_works_through_every_node_while_one_link_is_broken(network, cluster, how):
    nodes = network.start(cluster, 3)
    with Traffic(*nodes[:2]) as traffic:
        network.cut(nodes[:1], nodes[1:2], **how)
        outlast_detection(traffic)
        for writer in nodes:
            write(writer, "shared", writer.name)
            assert all(values_of(node, "shared") == {writer.name.encode()} for node in nodes)
        assert network.harmed_packets() > 0
        network.heal()
    assert expulsions(cluster) == []
    traffic.check_unnoticed(*nodes)


def test_losing_one_packet_in_twenty_expels_nobody(network, cluster):
    nodes = network.start(cluster, 4)
    with Traffic(*nodes) as traffic:
        network.harm(nodes, nodes, "numgen random mod 100 < 5")
        outlast_detection(traffic)
        assert network.harmed_packets() > 0
        network.heal()
    assert expulsions(cluster) == []
    traffic.check_unnoticed(*nodes)


def test_connections_that_are_reset_lose_and_repeat_nothing(network, cluster):
    nodes = network.start(cluster, 3)
    with Traffic(*nodes) as traffic:
        # A packet with data is lost, and its sender's connection reset.
        which = "tcp flags & psh == psh numgen random mod 100 < 2"
        network.harm(nodes, nodes, which, "reject with tcp reset")
        wait_until(lambda: network.harmed_packets() >= 40, "forty resets")
        network.heal()
    assert expulsions(cluster) == []
    traffic.check_unnoticed(*nodes)
    nodes[0].kill()
    traffic.check_unnoticed(nodes[1])


def test_nodes_that_start_with_their_seeds_unreachable_become_one_ring(network, cluster):
    ips = network.add_hosts(5)
    network.harm(ips, ips)
    nodes = [network.spawn(cluster, ip, ips[:2]) for ip in ips]
    for node in nodes:
        node.wait_for_log("serving alone")
        write(node, node.name, "alone")
    network.heal()
    check_one_ring(cluster)
    assert all(values_of(nodes[0], node.name) == {b"alone"} for node in nodes)
