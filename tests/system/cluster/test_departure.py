"""A member dies or leaves."""

import signal

import pytest

from harness import PATIENCE, total, wait_until
from load import Counter, Reader, Writer, samples

KEYS = 20000


@pytest.mark.parametrize("victim", range(3))
def test_after_kill_9_every_key_reads_and_has_two_copies_again(cluster, victim):
    nodes = cluster.start(3)
    dead = nodes.pop(victim)
    dead.cli("fill", KEYS)
    before = dead.locate(samples(2000))
    dead.kill()
    nodes[0].cli("verify", KEYS)

    status = cluster.settle()
    assert total(status, "keys") == total(status, "replica_keys") == KEYS
    assert nodes[0].members()[dead.name]["state"] == "dead"
    assert f"{dead.name} is dead" in nodes[0].log()
    after = nodes[0].locate(before)
    assert {names[0] for key, names in before.items() if names[0] != after[key][0]} == {dead.name}

    nodes[0].kill()
    nodes[1].cli("verify", KEYS)


def test_clients_lose_no_acknowledged_write_when_a_node_is_killed(cluster):
    entry, victim, other = cluster.start(3)
    entry.cli("fill", KEYS)
    with Reader(entry, samples(KEYS)) as reader, Writer(entry) as writer, Counter(other) as counter:
        victim.kill()
        cluster.settle()
    assert reader.misses == reader.wrong == reader.errors == writer.errors == []
    assert all("may or may not" in str(error) for _, error in counter.errors)
    assert writer.lost(other) == counter.miscounted(entry) == {}


def test_three_copies_survive_two_deaths_at_once(cluster):
    nodes = cluster.start(5, "--copies", 3)
    nodes[0].cli("fill", KEYS)
    nodes[0].kill()
    nodes[3].kill()
    nodes[1].cli("verify", KEYS)
    assert total(cluster.settle(), "replica_keys") == 2 * KEYS


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signalled_node_loses_nothing_even_with_one_copy(cluster, number):
    *leavers, last = cluster.start(3, "--copies", 1)
    last.cli("fill", KEYS)
    with Reader(last, samples(KEYS)) as reader, Writer(last) as writer, Counter(last) as counter:
        for leaver in leavers:
            leaver.process.send_signal(number)
            assert leaver.process.wait(PATIENCE) == 0
            last.wait_for_log(f"{leaver.name} left")
    assert reader.misses == reader.wrong == reader.errors == writer.errors == counter.errors == []
    assert writer.lost(last) == counter.miscounted(last) == {}
    last.cli("verify", KEYS)


def test_all_but_one_leave_at_once_and_lose_nothing(cluster):
    *leavers, last = cluster.start(4, "--copies", 1)
    last.cli("fill", KEYS)
    for leaver in leavers:
        leaver.process.terminate()
    assert [leaver.process.wait(PATIENCE) for leaver in leavers] == [0, 0, 0]
    last.cli("verify", KEYS)


def test_stopping_every_node_at_once_does_not_hang(cluster):
    nodes = cluster.start(5)
    nodes[0].cli("fill", KEYS)
    for node in nodes:
        node.process.terminate()
    assert [node.process.wait(PATIENCE) for node in nodes] == [0] * 5


def test_a_second_signal_exits_without_handing_over(cluster):
    leaver, successor = cluster.start(2, "--copies", 1)
    leaver.cli("fill", 1000)
    successor.pause()
    leaver.process.terminate()
    wait_until(lambda: "leaving" in leaver.log(), "the leave to begin")
    leaver.process.terminate()
    assert leaver.process.wait(PATIENCE) == 128 + signal.SIGTERM
    assert "a second signal" in leaver.log()
