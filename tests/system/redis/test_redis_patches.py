"""A change to part of a large value is replicated as that part, and the copies stay whole."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest


def bytes_between(nodes):
    """What the kernel has received on the nodes' cluster ports, and at both ends of their links."""
    ends = [f"sport = :{node.port}" for node in nodes]
    for member in nodes[0].json("status")["members"]:
        ends += [f"sport = :{member['link_port']}", f"dport = :{member['link_port']}"]
    report = subprocess.check_output(["ss", "-Htin", " or ".join(ends)], text=True)
    return sum(map(int, re.findall(r"bytes_received:(\d+)", report)))


@pytest.mark.parametrize(
    "change",
    [
        "HSET hash field:{} changed",
        "HSET hash new:{} value",
        "HINCRBY hash counter 1{}",
        "HDEL hash field:{}",
        "EXPIRE hash 1000{}",
        "SADD set new:{}",
        "SPOP set",
        "ZADD zset {} field:7",
        "ZPOPMIN zset",
        "LPUSH list {}",
        "LREM list 1 field:{}",
        "APPEND string {}",
        "SETRANGE string {} x",
    ],
)
def test_a_small_change_costs_little_on_the_wire(trio, change):
    size = 1_000_000
    client = trio[0].redis()
    client.delete("hash", "set", "zset", "list")
    members = [f"field:{i}" for i in range(2000)] + [f"{i:500}" for i in range(2000)]
    client.sadd("set", *members)
    client.zadd("zset", dict.fromkeys(members, 1))
    client.rpush("list", *members)
    before = bytes_between(trio)
    client.hset("hash", mapping={f"field:{i}": "x" * (size // 2000) for i in range(2000)})
    client.set("string", "x" * size)
    stored = bytes_between(trio)
    assert stored - before > 2 * size
    for i in range(50):
        trio[i % 3].redis().execute_command(*change.format(i).split())
    assert bytes_between(trio) - stored < size // 4


def test_changes_during_a_join_survive_a_failover(cluster):
    nodes = cluster.start(2)
    client = nodes[0].redis()
    hashes = {f"hash:{i}": {b"%d" % n: b"x" * 40 for n in range(200)} for i in range(40)}
    strings = {f"string:{i}": b"x" * 1000 for i in range(40)}
    client.mset(strings)
    for key, fields in hashes.items():
        client.hset(key, mapping=fields)

    def change_all(turn):
        batch = client.pipeline(transaction=False)
        for key, fields in hashes.items():
            fields[b"%d" % (200 + turn)] = b"y" * (turn % 90)
            del fields[b"%d" % turn]
            batch.hset(key, 200 + turn, b"y" * (turn % 90)).hdel(key, turn)
        for key in strings:
            strings[key] += b"%d," % turn
            batch.append(key, b"%d," % turn)
        batch.execute()

    with ThreadPoolExecutor(1) as pool:
        joining = pool.submit(cluster.add)
        turn = 0
        while not joining.done() or turn < 20:
            change_all(turn)
            turn += 1
    nodes[0].kill()
    cluster.settle()
    survivor = joining.result().redis()
    assert {key: survivor.hgetall(key) for key in hashes} == hashes
    assert survivor.mget(strings) == list(strings.values())


def test_a_deadline_reads_back_exactly_through_every_node(cluster):
    nodes = cluster.start(3)
    deadlines = {f"key:{i}": 4102444800_000 + 7 * i for i in range(60)}
    for i, (key, ms) in enumerate(deadlines.items()):
        client = nodes[i % 3].redis()
        client.set(key, "x" * 10 * i, pxat=ms - i % 2)
        client.pexpireat(key, ms, gt=True)

    def check():
        for client in (node.redis() for node in cluster.live()):
            assert {key: client.pexpiretime(key) for key in deadlines} == deadlines

    check()
    nodes[0].kill()
    cluster.add()
    check()


def test_a_hash_stays_readable_at_a_member_with_a_lower_limit(cluster):
    first = cluster.add()
    fields = {b"field:%d" % i: b"x" * 100 for i in range(100)}
    first.redis().hset("hash", mapping=fields)
    second = cluster.add("--max-value", "1KB")
    first.stop()
    assert second.redis().hgetall("hash") == fields
