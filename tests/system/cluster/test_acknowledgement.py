"""OK means that the replica has the write, however far behind or short of room it is."""

import time

import pytest
import redis

from harness import PATIENCE, keep_checking, wait_until
from load import read_all, write_all
from resp import command, read_reply

MB = 1 << 20
LARGE = b"L" * (4 * MB)
FILLER = bytes(MB // 16)
NO_EVICTION = ("--memory", "64MB", "--eviction", "off")


def fill_but_for_1mb(node, keys):
    """Writes the keys until one is refused, deletes a few, and returns the rest."""
    client, written = node.redis(), []
    with pytest.raises(redis.ResponseError, match="OOM"):
        for key in keys:
            client.set(key, FILLER)
            written.append(key)
    spare = MB // len(FILLER)
    assert client.delete(*written[:spare]) == spare
    return written[spare:]


def memory_warnings(node):
    events = node.json("status")["events"]
    return [e["text"] for e in events if e["level"] == "warning" and '"memory"' in e["text"]]


def test_a_later_script_that_only_reads_does_not_vouch_for_a_write(cluster):
    entry, owner, replica = cluster.start(3)
    key, ballast, *_ = owner.keys_owned(replica)
    script = command("EVAL", "return redis.call('get', KEYS[1])", 1, key)
    entry.redis().set(key, "old")
    with owner.connect() as bulk, entry.connect() as connection:
        replica.pause()
        bulk.sendall(command("SET", ballast, bytes(1200000)))
        time.sleep(0.05)
        connection.sendall(command("SET", key, "new") + script)
        time.sleep(0.1)
        owner.kill()
        replica.resume()
        kind, _ = read_reply(connection.makefile("rb"))
    assert entry.redis().get(key) in ([b"new"] if kind == "+" else [b"old", b"new"])


@pytest.mark.parametrize("old", [None, b"old"], ids=["new-key", "overwrite"])
def test_a_write_that_the_replica_has_no_room_for_is_refused_and_changes_no_copy(cluster, old):
    owner, replica, third = cluster.start(3, *NO_EVICTION)
    key, client = owner.key_owned(replica), owner.redis()
    if old:
        client.set(key, old)
    fill_but_for_1mb(replica, replica.keys_owned(third, among=10000))
    with pytest.raises(redis.ResponseError, match="OOM"):
        client.set(key, LARGE)
    assert client.get(key) == old
    owner.kill()
    assert replica.redis().get(key) == old


def test_so_is_one_that_is_larger_than_the_replica_can_ever_hold(cluster):
    (owner,) = cluster.start(1)
    replica = cluster.add("--memory", "16MB")
    key, client = owner.key_owned(), owner.redis()
    client.set(key, "old")
    with pytest.raises(redis.ResponseError, match="larger than"):
        client.set(key, LARGE)
    assert client.get(key) == b"old"
    owner.kill()
    assert replica.redis().get(key) == b"old"


def test_a_handoff_waits_until_there_is_room_for_a_large_value(cluster):
    leaver, successor = cluster.start(2, "--copies", 1, *NO_EVICTION)
    key, client = leaver.key_owned(), successor.redis()
    client.set(key, LARGE)
    fillers = fill_but_for_1mb(successor, successor.keys_owned(among=4000))
    leaver.process.terminate()
    leaver.wait_for_log("leaving")

    def check_waiting():
        assert leaver.is_running() and client.strlen(key) == len(LARGE)

    keep_checking(check_waiting, 2)
    assert client.delete(*fillers) == len(fillers)
    assert leaver.process.wait(PATIENCE) == 0
    assert client.get(key) == LARGE


def test_a_member_too_small_for_its_copies_says_so_before_they_are_missed(cluster):
    entry, victim = cluster.start(2)
    small = cluster.add("--memory", "16MB")
    values = {b"%d" % i: bytes(1000) for i in range(40000)}
    write_all(entry, values)
    for node in (small, victim):
        warnings = wait_until(lambda: memory_warnings(node), f"a warning on {node.name}")
        assert '"weight"' in warnings[0]
    assert small.metrics()["dropped_copies_total"] > 0 == entry.metrics()["dropped_copies_total"]

    holders = entry.locate(values)
    victim.kill()
    lost = [key for key, value in read_all(entry, values).items() if value is None]
    assert [key for key in lost if small.name not in holders[key]] == []


def test_equal_members_that_are_all_full_raise_no_warning(cluster):
    nodes = cluster.start(3, "--memory", "16MB")
    hot = {f"hot:{i}": bytes(1000) for i in range(500)}
    write_all(nodes[0], hot)
    for first in range(0, 60000, 2000):
        write_all(nodes[0], dict.fromkeys(range(first, first + 2000), bytes(1000)))
        read_all(nodes[1], hot)
    assert all(node.metrics()["evictions_total"] > 0 for node in nodes)

    def check_quiet():
        assert [text for node in nodes for text in memory_warnings(node)] == []

    keep_checking(check_quiet, 2)
