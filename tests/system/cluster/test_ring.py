"""Every hash on a live cluster, changes of weight, and the picture of the ring."""

from xml.etree import ElementTree

import pytest

from harness import total
from load import Reader, Writer, samples

KEYS = samples(3000)


def owners(node):
    return {key: names[0] for key, names in node.locate(list(KEYS)).items()}


def assert_counts_follow_the_ring(node):
    owned = list(owners(node).values())
    members = node.members()
    assert {name: m["keys"] for name, m in members.items() if m["keys"]} == {
        name: owned.count(name) for name in set(owned)
    }
    assert sum(m["replica_keys"] for m in members.values()) == len(KEYS)


@pytest.mark.parametrize("name", ["slots", "ketama", "xxh3", "murmur3", "fnv1", "crc32"])
def test_no_key_is_lost_to_a_join_the_loss_of_a_zone_or_a_leave(cluster, name):
    cluster.flags = ("--hash", name)
    east = cluster.add("--zone", "east")
    east.cli("fill", len(KEYS))
    with Reader(east, KEYS) as reader:
        west, far_east, far_west = (cluster.spawn("--zone", z) for z in ("west", "east", "west"))
        assert cluster.settle()["hash"] == name
    assert reader.misses == reader.wrong == reader.errors == []
    assert_counts_follow_the_ring(west)

    east.kill()
    far_east.kill()
    west.cli("verify", len(KEYS))
    cluster.settle()
    assert_counts_follow_the_ring(west)
    west.stop()
    far_west.cli("verify", len(KEYS))


@pytest.mark.parametrize("name", ["slots", "xxh3"])
def test_a_change_of_weight_moves_only_the_arcs_gained_or_lost(cluster, name):
    first, changing, _ = cluster.start(3, "--hash", name, "--copies", 1)
    first.cli("fill", len(KEYS))
    for weight, gains in [(300, True), (50, False), (0, False), (100, True)]:
        before, sent = owners(first), total(first.json("status"), "keys_sent")
        with Reader(changing, KEYS) as reader:
            status = first.json("weight", changing.name, weight)
        assert reader.misses == reader.wrong == reader.errors == []
        after = owners(first)
        moved = [key for key in KEYS if before[key] != after[key]]
        assert {(after if gains else before)[key] for key in moved} == {changing.name}
        assert total(status, "keys_sent") - sent == len(moved)
        member = first.members()[changing.name]
        assert member["weight"] == weight
        assert member["share"] == pytest.approx(weight / (200 + weight), rel=0.15)
        assert member["keys"] == list(after.values()).count(changing.name)


def test_a_member_without_weight_holds_nothing_and_forwards(cluster):
    router, other, _ = cluster.start(3, "--hash", "xxh3")
    with Writer(router) as writer:
        other.cli("weight", router.name, 0)
    assert (writer.errors, writer.lost(router)) == ([], {})
    before = other.members()[router.name]["forwarded"]
    router.cli("fill", 500)
    member = other.members()[router.name]
    assert member["share"] == member["keys"] == member["replica_keys"] == 0
    assert member["forwarded"] == before + 500


def test_bad_weights_are_refused_with_the_cause(cluster):
    node = cluster.add()
    for words, status, cause in [
        *(([node.name, bad], 2, b"10000") for bad in ("10001", "1.5", "heavy", "", "9" * 30)),
        (["--", node.name, "-1"], 2, b"10000"),
        (["nobody", 100], 3, b'no live member is named "nobody"'),
        ([node.name, 10000], 3, b"more than 65536 points"),
        ([node.name, 0], 3, b"nobody would own the keys"),
    ]:
        assert cause in node.cli("weight", *words, expect=status).stderr
    assert node.members()[node.name]["weight"] == 100


def test_the_picture_has_members_arcs_and_shares_and_names_stay_text(cluster):
    cluster.flags = ("--cluster", "]]>&amp;", "--hash", "xxh3", "--points", 8)
    node = cluster.add(name="<script>")
    cluster.add("--weight", 200, name="\"a\"&'é'")
    picture = ElementTree.fromstring(node.cli("ring", "--svg").stdout)
    tags = {element.tag.partition("}")[2] for element in picture.iter()}
    assert tags == {"svg", "title", "rect", "g", "path", "text"}
    texts = list(picture.itertext())
    assert "]]>&amp;" in texts
    for name, member in node.members().items():
        assert name in texts and f"{member['share']:.1%}" in texts
    arcs = picture.findall(".//{*}path")
    assert len(arcs) > 4 and len({arc.get("stroke") for arc in arcs}) == 2
    assert b"not both" in node.cli("ring", "--svg", "--json", expect=2).stderr
