"""A member leaves from behind a load balancer, or towards one that is full."""

import time

import pytest
import redis

from harness import PATIENCE, wait_until
from load import read_all, samples, write_all

DRAIN_S = 2


@pytest.mark.parametrize("members", [1, 2])
def test_a_draining_node_fails_its_probes_and_goes_on_serving(cluster, members):
    leaver, *others = cluster.start(members, "--copies", 1, "--drain-ms", DRAIN_S * 1000)
    leaver.cli("fill", 100)
    leaver.wait_until_ready()
    began = time.monotonic()
    leaver.process.terminate()
    wait_until(lambda: leaver.http("/healthz").status == 503, "the probe to fail")
    assert (leaver.http("/readyz").status, leaver.metrics()["ready"]) == (503, 0)
    with pytest.raises(redis.ConnectionError):
        while True:
            assert read_all(leaver, samples(100)) == samples(100)
    assert time.monotonic() - began >= DRAIN_S
    assert leaver.process.wait(PATIENCE) == 0
    for other in others:
        other.cli("verify", 100)


def test_overwrites_go_on_while_a_leave_waits_for_a_full_member(cluster):
    leaver, full = cluster.start(2, "--copies", 1, "--eviction", "off", "--memory", "16MB")
    holders = leaver.locate([b"key%d" % i for i in range(6000)])
    theirs = [key for key, names in holders.items() if names[0] == full.name]
    ours = [key for key, names in holders.items() if names[0] == leaver.name][:1000]
    write_all(leaver, dict.fromkeys(ours, b"a" * 8000))
    client = full.redis()
    with pytest.raises(redis.ResponseError, match="OOM"):
        for key in theirs:
            client.set(key, bytes(8000))
    leaver.process.terminate()
    leaver.wait_for_log("the handoff to it waits for room")

    before = full.members()[full.name]["memory_stored"]
    values = dict.fromkeys([*ours, *theirs[:100]], b"b" * 8000)
    write_all(full, values)
    assert read_all(full, values) == values
    assert full.members()[full.name]["memory_stored"] < before + (2 << 20)
    assert 100 * 8000 < full.metrics()["memory_stored_bytes"] < before + (2 << 20)
    with pytest.raises(redis.ResponseError, match="OOM"):
        client.set(ours[0], b"c" * 100_000)

    client.delete(*theirs[100:])
    assert leaver.process.wait(PATIENCE) == 0
    assert read_all(full, values) == values
