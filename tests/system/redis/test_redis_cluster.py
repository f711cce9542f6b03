"""Clients that know the ring, and the CLUSTER commands that tell it to them."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import redis
from redis.crc import key_slot

from harness import PATIENCE, total
from node_programs import IoredisCluster
from resp import command, receive

KEYS = [f"key:{i}" for i in range(300)]


class RedisPyCluster:
    def __init__(self, node):
        self.client = redis.RedisCluster(
            node.host, node.redis_port, decode_responses=True, socket_timeout=PATIENCE
        )

    def run(self, commands):
        return [self.client.execute_command(*words) for words in commands]

    def refresh(self):
        self.client.nodes_manager.initialize()
        return len(self.client.get_primaries())

    def close(self):
        self.client.close()


def ask(node, *words):
    """The reply as it is, without redis-py's interpretation."""
    client = node.redis(decode_responses=True)
    client.response_callbacks.clear()
    return client.execute_command(*words)


def ports_by_slot(node):
    ranges = ask(node, "CLUSTER", "SLOTS")
    assert [each[0] for each in ranges] == [0] + [each[1] + 1 for each in ranges[:-1]]
    return [owner[1] for first, last, owner in ranges for _ in range(first, last + 1)]


def test_the_slot_map_is_the_ring(trio):
    ports = ports_by_slot(trio[0])
    assert len(ports) == 16384
    assert ports == ports_by_slot(trio[2])
    keys = [key.encode() for key in KEYS] + [b"{a}b", b"{}a", b"a{b}{c}", b"\xff{"]
    names = {node.redis_port: node.name for node in trio}
    for key, holders in trio[1].locate(keys[:-1]).items():
        assert names[ports[key_slot(key)]] == holders[0]
    for key in keys[-10:]:
        assert ask(trio[0], "CLUSTER", "KEYSLOT", key) == key_slot(key)


def test_every_form_of_the_map_agrees(trio):
    ports = ports_by_slot(trio[0])
    expected = {
        ask(node, "CLUSTER", "MYID"): (
            node.redis_port,
            [slot for slot, port in enumerate(ports) if port == node.redis_port],
        )
        for node in trio
    }
    assert [len(each) for each in expected] == [40, 40, 40]

    shards = {}
    for _, ends, _, (fields,) in ask(trio[1], "CLUSTER", "SHARDS"):
        fields = dict(zip(fields[::2], fields[1::2]))
        slots = [s for first, last in zip(ends[::2], ends[1::2]) for s in range(first, last + 1)]
        shards[fields["id"]] = (fields["port"], slots)
    assert shards == expected

    lines = {}
    for line in ask(trio[1], "CLUSTER", "NODES").splitlines():
        name, address, flags, *rest = line.split()
        port = int(address.split("@")[0].split(":")[1])
        ends = [each.split("-") for each in rest[5:]]
        lines[name] = (port, [s for e in ends for s in range(int(e[0]), int(e[-1]) + 1)])
        assert ("myself" in flags) == (port == trio[1].redis_port)
    assert lines == expected

    info = dict(line.split(":") for line in ask(trio[2], "CLUSTER", "INFO").split())
    assert (info["cluster_state"], info["cluster_size"]) == ("ok", "3")
    assert [ask(trio[0], word) for word in ("READONLY", "READWRITE", "ASKING")] == ["OK"] * 3


def test_maps_that_nobody_reads_do_not_pile_up(trio):
    before = trio[0].memory("VmHWM")
    slow = command("GET", trio[1].key_owned())
    with trio[0].connect() as connection:
        connection.sendall(slow + command("CLUSTER", "SLOTS") * 500)
        assert receive(connection, 6) == b"$-1\r\n*"
        assert trio[0].redis().ping()
        assert trio[0].memory("VmHWM") - before < 40 << 20


def test_redis_benchmark_goes_straight_to_the_owners(trio):
    before = trio[0].json("status")
    place = ["-h", trio[0].host, "-p", str(trio[0].redis_port)]
    job = "--cluster -t set,get,incr,hset -n 600 -c 6 -r 100 -P 4 --csv".split()
    done = subprocess.run(["redis-benchmark", *place, *job], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, b"")
    after = trio[0].json("status")
    assert total(after, "keys") > total(before, "keys")
    assert total(after, "forwarded") == total(before, "forwarded")


def write_and_read(client, mark):
    client.run([["SET", key, f"{key} {mark}"] for key in KEYS])
    assert client.run([["GET", key] for key in KEYS]) == [f"{key} {mark}" for key in KEYS]


def forwards_caused(client, cluster):
    before = total(cluster.settle(), "forwarded")
    write_and_read(client, "settled")
    return total(cluster.settle(), "forwarded") - before


def work_during(client, change):
    with ThreadPoolExecutor() as pool:
        changed, rounds = pool.submit(change), 0
        while rounds == 0 or not changed.done():
            write_and_read(client, rounds := rounds + 1)
        changed.result()


@pytest.mark.parametrize("kind", [RedisPyCluster, IoredisCluster])
def test_a_cluster_client_skips_the_hop_and_carries_on(cluster, kind):
    nodes = cluster.start(3)
    with closing(kind(nodes[0])) as client:
        assert forwards_caused(client, cluster) == 0

        work_during(client, cluster.add)
        assert forwards_caused(client, cluster) > 0, "its map is outdated, yet it is answered"
        assert client.refresh() == 4
        assert forwards_caused(client, cluster) == 0

        nodes[1].kill()
        assert client.run([["GET", key] for key in KEYS]) == [f"{key} settled" for key in KEYS]
        work_during(client, cluster.settle)
        assert client.refresh() == 3
        assert forwards_caused(client, cluster) == 0


def test_answers_add_up_when_each_node_covers_its_own_keys(cluster):
    nodes = cluster.start(3, "--redis-scope", "node")
    with closing(RedisPyCluster(nodes[0])) as user:
        write_and_read(user, "once")
        client, everyone = user.client, redis.RedisCluster.PRIMARIES
        assert sorted(client.scan_iter()) == sorted(KEYS)
        assert sorted(client.keys(target_nodes=everyone)) == sorted(KEYS)
        assert client.dbsize(target_nodes=everyone) == len(KEYS)


def test_a_node_stands_in_for_a_member_without_a_redis_port(cluster):
    (node,) = cluster.start(1)
    cluster.add("--redis-port", 0)
    assert set(ports_by_slot(node)) == {node.redis_port}


def test_another_hash_has_no_slots(cluster):
    (node,) = cluster.start(1, "--hash", "xxh3")
    assert node.redis().info("cluster") == {"cluster_enabled": 0}
    for words in ["SLOTS", "SHARDS", "NODES", "INFO", "MYID", "KEYSLOT a"]:
        with pytest.raises(redis.ResponseError, match='disabled: its hash is "xxh3"'):
            ask(node, "CLUSTER", *words.split())
