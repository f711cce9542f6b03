"""Deadlines and the order of writes, when keys move and when wall clocks jump."""

import time
from datetime import datetime
from pathlib import Path

import pytest

from harness import is_sanitized, wait_until
from load import read_all, write_all
from traffic import Traffic, expulsions

FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
KEYS = [f"expiring:{i}" for i in range(120)]


def each(node, verb, keys, *words):
    """Returns the replies, and the times in milliseconds between which the commands ran."""
    with node.redis() as client:
        pipeline = client.pipeline(transaction=False)
        for key in keys:
            pipeline.execute_command(verb, key, *words)
        before = time.monotonic()
        return pipeline.execute(), before * 1000, time.monotonic() * 1000


class Deadlines:
    """Keys whose expiries were set, changed and removed."""

    def __init__(self, node):
        _, *self._set = each(node, "SET", KEYS, "v", "PX", 1000000)
        _, *self._changed = each(node, "PEXPIRE", KEYS[1::3], 500000)
        each(node, "PERSIST", KEYS[2::3])

    def check(self, node):
        """Each deadline is within a second of where it was put."""
        for keys, (first, last), life_ms in (
            (KEYS[0::3], self._set, 1000000),
            (KEYS[1::3], self._changed, 500000),
        ):
            ttls, before, after = each(node, "PTTL", keys)
            assert first + life_ms - after - 1000 < min(ttls)
            assert max(ttls) < last + life_ms - before + 1000
        assert set(each(node, "PTTL", KEYS[2::3])[0]) == {-1}


class WallClock:
    """That of the nodes which are started with `env`."""

    def __init__(self, path):
        self._path = path
        self.set_hours(0)
        self.env = {
            "LD_PRELOAD": str(FAKETIME),
            "FAKETIME_TIMESTAMP_FILE": str(path),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        }

    def set_hours(self, hours):
        draft = self._path.with_suffix(".new")
        draft.write_text(f"{hours:+}h\n")
        draft.replace(self._path)


def hours_ahead(node):
    """Going by its latest line of log."""
    stamp = datetime.fromisoformat(node.log().splitlines()[-1].split()[0].replace("Z", "+00:00"))
    return round((stamp.timestamp() - time.time()) / 3600)


def test_deadlines_hold_while_every_node_is_replaced(cluster):
    nodes = cluster.start(3)
    deadlines = Deadlines(nodes[0])
    each(nodes[0], "SET", ["brief"], "v", "PX", 2000)
    for node, end in zip(nodes, ("stop", "kill", "stop")):
        getattr(node, end)()
        newest = cluster.add()
        deadlines.check(newest)
    wait_until(lambda: newest.redis().get("brief") is None, "the brief key to expire")
    deadlines.check(newest)


@pytest.mark.skipif(FAKETIME is None, reason="libfaketime is not installed")
@pytest.mark.skipif(is_sanitized(), reason="a sanitizer must be the first library loaded")
def test_a_wall_clock_may_jump_an_hour_each_way(cluster, tmp_path):
    clock = WallClock(tmp_path / "offset")
    first, second = cluster.start(2)
    jumper = cluster.add(env=clock.env)
    contested = [f"contested:{i}" for i in range(100)]
    with Traffic(first, jumper) as traffic:
        for hours in (1, -1):
            deadlines = Deadlines(jumper)
            clock.set_hours(hours)
            for node in (jumper, first):
                write_all(node, dict.fromkeys(contested, f"{node.name} {hours}"))
                deadlines.check(node)
            # The newcomer's clock is right, and it takes keys from the one that is wrong.
            newcomer = cluster.add()
            assert hours_ahead(jumper) == hours
            deadlines.check(newcomer)
            assert set(read_all(newcomer, contested).values()) == {b"node1 %d" % hours}
    assert expulsions(cluster) == []
    traffic.check_unnoticed(second)

    jumper.kill()
    deadlines.check(second)
    assert set(read_all(second, contested).values()) == {b"node1 -1"}
