"""Changes of membership that overlap, or follow each other at once."""

import time

import pytest

from harness import PATIENCE, is_sanitized, total, wait_until
from load import read_all, write_all
from traffic import Traffic, expulsions

# Enough that a handoff takes many turns of the stream's window.
BULK = {b"bulk:%d" % i: b"%010d" % i * 1000 for i in range(4000)}


def wait_for_growth(node, start_bytes):
    """Returns with a few megabytes received. Asking the node would take longer than the handoff."""
    deadline = time.monotonic() + PATIENCE
    while node.memory("RssAnon") < start_bytes + (3 << 20):
        assert time.monotonic() < deadline, f"{node.name} received nothing"
        time.sleep(0.001)


def check_copies(cluster, copies):
    status = cluster.settle()
    assert total(status, "replica_keys") == (copies - 1) * total(status, "keys")


def is_ready(node):
    """By its own word. Until it listens, the CLI fails."""
    done = node.cli("status", "--json", expect=None)
    return done.returncode == 0 and node.members()[node.name]["state"] == "alive"


def test_overlapping_joins_and_leaves_are_invisible(cluster):
    first, second, *leavers = cluster.start(4)
    with Traffic(first, second) as traffic:
        for _ in range(3):
            newcomers = [cluster.spawn(seeds=[first.address]) for _ in leavers]
            for leaver in leavers:
                leaver.process.terminate()
            assert [leaver.process.wait(PATIENCE) for leaver in leavers] == [0, 0]
            for newcomer in newcomers:
                first.wait_for_log(f"{newcomer.name} joined")
            leavers = newcomers
        cluster.settle()
    traffic.check_unnoticed(*leavers)
    check_copies(cluster, 2)
    assert expulsions(cluster) == []


@pytest.mark.parametrize("victim", ["sender", "receiver"])
def test_either_end_of_a_handoff_may_be_killed(cluster, victim):
    first, second, sender = cluster.start(3)
    empty_bytes = sender.memory("RssAnon")
    write_all(first, BULK)
    with Traffic(first, second) as traffic:
        receiver = cluster.spawn()
        wait_for_growth(receiver, empty_bytes)
        (sender if victim == "sender" else receiver).kill()
        cluster.settle()
    traffic.check_survived(cluster.live()[-1])
    check_copies(cluster, 2)
    assert read_all(second, BULK) == BULK


def test_three_copies_survive_a_second_death_during_the_rebuild(cluster):
    first, second, third, *victims = cluster.start(5, "--copies", 3)
    write_all(first, BULK)
    with Traffic(first, second) as traffic:
        victims[0].kill()
        first.wait_for_log(f"{victims[0].name} is dead")
        victims[1].kill()
        cluster.settle()
    traffic.check_survived(third)
    check_copies(cluster, 3)
    assert read_all(third, BULK) == BULK


def test_restarts_quicker_than_detection_lose_nothing(cluster):
    first, second, victim = cluster.start(3)
    with Traffic(first, second) as traffic:
        for _ in range(3):
            victim.kill()
            victim = cluster.add(name=victim.name, port=victim.port)
    traffic.check_survived(victim)
    check_copies(cluster, 2)


def test_each_node_may_be_killed_as_soon_as_the_last_replacement_has_joined(cluster):
    nodes = cluster.start(3)
    entry = cluster.add("--weight", 0)
    write_all(entry, BULK)
    with Traffic(entry) as traffic:
        for node in nodes:
            node.kill()
            replacement = cluster.spawn(name=node.name)
            wait_until(lambda: is_ready(replacement), "the replacement to be ready")
    traffic.check_survived(replacement)
    assert read_all(replacement, BULK) == BULK


def test_thirty_nodes_lose_nothing_to_deaths_under_load(cluster):
    nodes = cluster.start(12 if is_sanitized() else 30, "--copies", 3, "--memory", "32MB")
    nodes[0].cli("fill", 50000)
    victims = nodes[-4:]
    with Traffic(*nodes[:3]) as traffic:
        for pair in (victims[:2], victims[2:]):
            for victim in pair:
                victim.kill()
            cluster.settle()
    traffic.check_survived(nodes[3])
    nodes[4].cli("verify", 50000)
    check_copies(cluster, 3)
    assert len({node.json("status")["ring"] for node in cluster.live()}) == 1
    expelled = {line.partition(" is dead")[0].split()[-1] for line in expulsions(cluster)}
    assert expelled == {victim.name for victim in victims}
