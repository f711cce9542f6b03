"""A member that gossips but cannot carry requests, and slowness that is nobody's fault."""

import time
from contextlib import ExitStack

import pytest
import redis

from harness import keep_checking, wait_until
from load import Reader, Writer, read_all, write_all
from namespaces import Unavailable
from traffic import expulsions

SIZE = 4096
VALUES = {f"key:{i}": (b"%d" % i).rjust(SIZE) for i in range(100)}
# The promise: errors end this long after a member falls sick.
ERRORS_END_S = 15

pytestmark = pytest.mark.usefixtures("network")


def drop_large_packets(network, sick, others):
    network.cut([sick], others, which="meta length > 1400")


def deaths(node, witness):
    return witness.log().count(f"{node.name} is dead")


def test_errors_end_and_a_later_death_is_repaired_while_a_member_is_sick(network, cluster):
    entry, healthy, sick = network.start(cluster, 3)
    write_all(entry, VALUES)
    with Reader(entry, VALUES, 10) as reader, Writer(entry, 100, 10, size=SIZE) as writer:
        drop_large_packets(network, sick, [entry, healthy])
        time.sleep(ERRORS_END_S)
        reader.errors, writer.errors = [], []

        def check_served():
            assert reader.errors == writer.errors == []
            assert (deaths(sick, entry), deaths(healthy, entry)) == (1, 0)

        keep_checking(check_served, 3)
        entry.settle(2)
        healthy.kill()
        entry.settle(1)
    assert reader.errors == writer.errors == reader.misses == reader.wrong == []
    assert writer.lost(entry) == {} and read_all(entry, VALUES) == VALUES
    network.heal()
    cluster.settle()
    assert writer.lost(sick) == {}


def test_a_sick_member_says_so_and_returns_once_when_it_is_mended(network, cluster):
    *healthy, sick = network.start(cluster, 3)
    with Writer(healthy[0], 100, 10, size=SIZE) as writer:
        drop_large_packets(network, sick, healthy)
        healthy[0].wait_for_log(f"{sick.name} is dead")
        wait_until(lambda: "large packets" in sick.http("/readyz").text, "it to say why")
        with pytest.raises(redis.ResponseError, match="cannot exchange data"):
            sick.redis().get("written:0")
        writer.wait_for_rounds(10)
        writer.errors = []

        network.heal()
        sick.wait_until_ready()
        cluster.settle()

        def check_stays():
            assert sick.is_ready() and deaths(sick, healthy[0]) == 1

        keep_checking(check_stays, 3)
    assert writer.errors == [] and writer.lost(sick) == {}
    assert deaths(*healthy) == deaths(*reversed(healthy)) == 0


def test_slowness_that_all_share_expels_nobody(network, cluster):
    nodes = network.start(cluster, 3)
    with ExitStack() as stack:
        writers = [Writer(node, 500, 500, node.name, SIZE) for node in nodes]
        for writer in writers:
            stack.enter_context(writer)
        try:
            network.throttle(nodes, "1mbit")
        except Unavailable as why:
            pytest.skip(f"links cannot be slowed: {why}")
        rounds = [writer.rounds for writer in writers]

        def check_nobody_is_expelled():
            assert expulsions(cluster) == []

        keep_checking(check_nobody_is_expelled, 9)
        # A round is 2 MB, so the streams have lagged all this time.
        assert all(writer.rounds <= before + 1 for writer, before in zip(writers, rounds))
        network.throttle(nodes, None)
    cluster.settle()
    check_nobody_is_expelled()
    assert [writer.lost(nodes[0]) for writer in writers] == [{}] * 3
