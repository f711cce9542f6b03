"""A member joins: only the affected arcs move, and clients notice nothing."""

import pytest

from harness import is_sanitized, total, wait_until
from load import Counter, Reader, Writer, read_all, write_all


def test_a_fifth_node_takes_a_fifth_of_the_keys_and_no_read_misses(cluster):
    nodes = cluster.start(4)
    values = {b"%d" % i: b"%0100d" % i for i in range(100000)}
    write_all(nodes[0], values)
    holders_before, members_before = nodes[0].locate(values), nodes[0].members()

    with Reader(nodes[1], values) as reader:
        newcomer = cluster.add()
    assert reader.hits > 0 and reader.misses == reader.wrong == reader.errors == []

    holders, members = newcomer.locate(values), newcomer.members()
    new_owners = [holders[key][0] for key in values if holders[key][0] != holders_before[key][0]]
    assert 0.17 < len(new_owners) / len(values) < 0.23
    assert set(new_owners) == {newcomer.name}

    must_hold = sum(newcomer.name in names for names in holders.values())
    assert sum(member["keys_sent"] for member in members.values()) == must_hold
    for name, member in members.items():
        assert member["keys_received"] == (must_hold if name == newcomer.name else 0)
        assert member["keys"] == sum(names[0] == name for names in holders.values())
        assert member["replica_keys"] == sum(name in names[1:] for names in holders.values())
    for name, before in members_before.items():
        wait_until(
            lambda: newcomer.members()[name]["memory_used"] < before["memory_used"],
            f"{name} to free memory",
        )
    assert read_all(newcomer, values) == values


@pytest.mark.skipif(is_sanitized(), reason="a sanitizer keeps freed memory")
def test_an_old_holder_gives_memory_back_to_the_system(cluster):
    (first,) = cluster.start(1, "--copies", 1)
    write_all(first, {i: bytes(1000) for i in range(60000)})
    before = first.memory()
    cluster.add("--weight", 300)
    wait_until(lambda: first.memory() < 0.6 * before, "the resident size to fall")


@pytest.mark.parametrize("copies", [1, 2])
def test_writes_and_counters_stay_exact_through_joins(cluster, copies):
    nodes = cluster.start(2, "--copies", copies)
    nodes[0].cli("fill", 20000)
    with Writer(nodes[0]) as writer, Counter(nodes[1]) as counter:
        cluster.spawn()
        newcomer = cluster.spawn()
        status = cluster.settle()
    assert total(status, "replica_keys") > 0 or copies == 1
    assert writer.errors == counter.errors == []
    assert writer.lost(newcomer) == counter.miscounted(newcomer) == {}
    newcomer.cli("verify", 20000)


def test_expiry_and_deletion_travel_with_the_keys(cluster):
    (first,) = cluster.start(1, "--copies", 1)
    client = first.redis()
    for i in range(300):
        client.set(i, "v", ex=5000 if i % 3 == 0 else None)
    client.delete(*range(1, 300, 3))
    newcomer = cluster.add()
    first.stop()
    ttls = [newcomer.redis().ttl(i) for i in range(300)]
    assert all(4000 < ttl <= 5000 for ttl in ttls[0::3])
    assert set(ttls[1::3]) == {-2} and set(ttls[2::3]) == {-1}


def test_join_order_does_not_change_the_ring(cluster):
    def digests(names):
        nodes = []
        for name in names:
            seeds = [node.address for node in nodes[-1:]]
            nodes.append(cluster.spawn(name=name, seeds=seeds))
            nodes[-1].settle(len(nodes))
        return {node.json("status")["ring"] for node in nodes}

    ring = digests("abcd")
    assert len(ring) == 1
    assert digests("dbca") == ring
    assert digests("ab") != ring


def test_a_node_started_before_its_seed_joins_when_the_seed_comes(cluster):
    port = cluster.ports.take()
    early = cluster.spawn(seeds=[f"127.0.0.1:{port}"])
    early.wait_for_log("serving alone")
    early.cli("fill", 1000)
    seed = cluster.add(port=port, seeds=[])
    seed.cli("verify", 1000)
