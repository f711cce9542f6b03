"""`hearsay top`: the hottest and the largest keys of the cluster."""

import json
import time
import unicodedata

import pytest

from harness import wait_until
from load import Load
from memcached import ask
from terminal import Terminal

READ_BOTH = "redis.call('get', KEYS[1]) return redis.call('get', KEYS[2])"
ODD_KEYS = {
    b"\x1b[2Jclear\n\x00": r"\x1b[2Jclear\x0a\x00",
    b"not \xff utf-8": r"not \xff utf-8",
    "é\u009b\u202e".encode(): r"é\xc2\x9b\xe2\x80\xae",
    b"k" * 16384: "k" * 16384,
}


@pytest.fixture
def nodes(trio):
    trio[0].redis().flushall()
    return trio


def hot(node):
    return {(row["key"], row["database"]): row for row in node.json("top")["hot_keys"]}


def large(node):
    return [row["key"] for row in node.json("top")["large_keys"]]


def unique(tag):
    return f"{{{tag}}}{time.time_ns()}"


class Skewed(Load):
    """Every tenth request is for `key`, and no other key gets two."""

    def __init__(self, node, key):
        super().__init__(node)
        self.key = key

    def _round(self):
        others = [("GET", f"{id(self)}:{self.rounds}:{i}") for i in range(9)]
        self._send([("INCR", self.key), *others])


def test_a_key_with_a_tenth_of_the_requests_is_first_until_it_cools(nodes):
    with Skewed(nodes[0], "hot") as one, Skewed(nodes[1], "hot") as other:
        history = []

        def is_first_at_its_rate():
            history.append((time.monotonic(), one.rounds + other.rounds))
            rows = nodes[2].json("top")["hot_keys"]
            now, count = history[-1]
            then, before = next(each for each in history if now - each[0] < 3)
            rate = (count - before) / (now - then) if now - then > 0.5 else 0
            return rows and rows[0]["per_second"] == pytest.approx(rate, rel=0.25) and rows[0]

        row = wait_until(is_first_at_its_rate, "the hot key")
    owner = nodes[0].locate([b"hot"])[b"hot"][0]
    assert row == {"key": "hot", "database": 0, "owner": owner, "per_second": row["per_second"]}
    wait_until(lambda: hot(nodes[2]) == {}, "the key to cool")


def test_every_kind_of_request_counts_once(nodes):
    client, times = nodes[0].redis(db=3), 12
    here, there = (node.key_owned().decode() for node in nodes[:2])
    kinds = {
        ("missing", 3): lambda node: client.get("missing"),
        ("{a}other", 3): lambda node: client.sunion(unique("a"), "{a}other"),
        ("memcached", 0): lambda node: ask(node, b"get memcached"),
        ("narrow", 0): lambda node: node.redis().pipeline().incr("narrow").execute(),
        ("script", 0): lambda node: node.redis().eval(READ_BOTH, 2, "script", unique("script")),
        (here, 3): lambda node: client.pipeline().incr(here).incr(there).execute(),
        (there, 0): lambda node: node.redis().eval(READ_BOTH, 2, there, unique(here)),
    }

    def are_level():
        for i in range(times):
            for send in kinds.values():
                send(nodes[i % 3])
        rows = hot(nodes[1])
        rates = [rows[each]["per_second"] if each in rows else 0 for each in kinds]
        return min(rates) > 0.8 * max(rates) and rows

    rows = wait_until(are_level, "equal requests to give equal rates")
    assert rows[there, 0]["owner"] == nodes[1].name


def test_the_largest_keys_follow_every_change(nodes):
    client = nodes[0].redis()
    words = [b"%0100d" % i for i in range(4000)]
    client.set("string", "x" * 3000000)
    client.hset("hash", mapping=dict.fromkeys(words[:1000], "x" * 1000))
    client.sadd("set", *words[:2000])
    client.zadd("zset", dict.fromkeys(words[:500], 1))
    client.rpush("list", *words[:100])
    nodes[0].redis(db=5).set("small", "x" * 500)
    client.script_load("return 1 --" + "x" * 100000)
    nodes[0].cli("fill", 20000)
    top = nodes[1].json("top")
    rows = top["large_keys"]
    assert list(top) == ["hot_keys", "large_keys"] and len(rows) == 10
    assert [(row["key"], row["type"]) for row in rows[:5]] == [
        (name, name) for name in ("string", "hash", "set", "zset", "list")
    ]
    owner = nodes[0].locate([b"small"])[b"small"][0]
    assert rows[5] == dict(key="small", database=5, owner=owner, type="string", bytes=500)

    client.rpush("list", *words)
    client.setrange("string", 3999999, "x")
    assert large(nodes[2])[:4] == ["string", "hash", "list", "set"]
    assert nodes[2].json("top")["large_keys"][0]["bytes"] == 4000000
    client.hdel("hash", *words[2:1000])
    client.ltrim("list", 0, 0)
    client.delete("set")
    client.rename("string", "renamed")
    assert large(nodes[2])[:5] == ["renamed", "zset", "hash", "small", "list"]
    client.pexpire("renamed", 1)
    wait_until(lambda: large(nodes[2])[0] == "zset", "the expiry")
    client.flushdb()
    assert large(nodes[2]) == ["small"]


def test_large_keys_are_found_behind_many_that_have_gone(nodes):
    """All lie at one member, whose search takes several steps."""
    client = nodes[0].redis()
    for batch in range(30):
        small = {f"{{t}}{batch}:{i}": "x" for i in range(2000)}
        longer = {f"{{t}}gone{batch}": "x" * 900, f"{{t}}kept{batch}": "x" * (100 + batch)}
        client.mset(longer | small)
    client.delete(*(f"{{t}}gone{batch}" for batch in range(30)))
    assert large(nodes[1]) == [f"{{t}}kept{batch}" for batch in range(29, 19, -1)]


def test_large_keys_are_listed_once_as_members_come_and_go(cluster):
    first = cluster.add()
    first.redis().mset({f"key{i}": "x" * 1000 * i for i in range(60)})
    keys = [f"key{i}" for i in range(59, 49, -1)]

    def check():
        owners = first.locate([key.encode() for key in keys]).values()
        rows = first.json("top")["large_keys"]
        assert [(r["key"], r["owner"]) for r in rows] == [(k, o[0]) for k, o in zip(keys, owners)]

    check()
    second = cluster.add()
    check()
    second.pause()
    assert "node2 is left out: it did not answer" in first.cli("top").stderr.decode()
    second.kill()
    cluster.settle()
    check()


def test_empty_values_are_not_taken_for_an_empty_cache(nodes):
    nodes[0].redis().set("seen", "")
    assert b"(no keys, or only empty values)" in nodes[0].cli("top").stdout


def test_an_evicted_key_is_not_listed(cluster):
    node = cluster.add("--memory", "8MB")
    node.redis().set("large", "x" * 200000)
    assert large(node) == ["large"]
    node.cli("fill", 200000)
    assert "large" not in large(node) and not node.redis().exists("large")


def test_keys_stay_text(nodes):
    nodes[0].redis().mset({key: "x" * (100 - i) for i, key in enumerate(ODD_KEYS)})
    lines = nodes[0].cli("top").stdout.decode().splitlines()
    assert [line.split("   0  ")[1] for line in lines[-4:]] == list(ODD_KEYS.values())
    printed = nodes[0].cli("top", "--json").stdout
    assert printed.isascii() and b"\x1b" not in printed
    keys = [row["key"] for row in json.loads(printed)["large_keys"]]
    assert keys == [key.decode(errors="backslashreplace") for key in ODD_KEYS]
    assert json.loads(nodes[0].http("/top").text)["large_keys"] == json.loads(printed)["large_keys"]
    with Terminal(nodes[0], "top") as terminal:
        terminal.wait_for("3 members", *list(ODD_KEYS.values())[:3], "kkkk...")


@pytest.mark.parametrize("character, cells", [("日", 2), ("🔥", 2), ("e\u0301", 1)])
def test_a_key_is_cut_by_the_cells_that_it_takes(nodes, character, cells):
    room = 80 - len("string      100 B  node1   0  ") - 1
    fits, too_long = "a" + character * ((room - 1) // cells), "b" + character * room
    nodes[0].redis().mset({fits: "x" * 100, too_long: "x" * 100})
    cut = "b" + character * ((room - len("b...")) // cells) + "..."
    with Terminal(nodes[0], "top") as terminal:
        terminal.wait_for(*(unicodedata.normalize("NFC", key) + "\n" for key in (fits, cut)))


def test_on_a_terminal_it_is_live_and_outlasts_its_node(cluster):
    first, second = cluster.start(2)
    with Terminal(first, "top", rows=12) as terminal:
        terminal.wait_for("2 members", "HOTTEST KEYS", "(no keys, or only empty values)")
        first.stop()
        second.cli("fill", 100)
        second.redis().set("report", "x" * 2048)
        with Skewed(second, "visits"):
            terminal.wait_for("1 member", "visits", "2.0 KB  node2   0  report")
        terminal.type(b"q")
        assert terminal.wait_for_exit() == 0 and terminal.echoes()
