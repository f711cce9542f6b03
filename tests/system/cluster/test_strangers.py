"""Two deployments with the same `cluster` name, one of which gets an address from the other."""

import pytest

from harness import keep_checking, settle_apart
from load import read_all, write_all

OURS = {f"ours:{i}": b"ours" for i in range(200)}
THEIRS = {f"theirs:{i}": b"theirs" for i in range(200)}
# Longer than members take to call every seed and every vacated address.
CALLING_S = 4


def boots(nodes):
    return {member["boot"] for node in nodes for member in node.json("status")["members"]}


def check_apart(ours, theirs):
    def check_members():
        assert boots(ours[:1]) & boots(theirs[-1:]) == set()

    keep_checking(check_members, CALLING_S)
    settle_apart(ours, theirs)
    assert boots(ours) & boots(theirs) == set()
    for nodes, own, foreign in ((ours, OURS, THEIRS), (theirs, THEIRS, OURS)):
        for node in nodes:
            assert read_all(node, own | foreign) == own | dict.fromkeys(foreign)
            node.wait_until_ready()


def deploy_two(cluster, seeds="all", **naming):
    """The second is flushed later than the first is written, so a merge would void those keys."""
    ours, theirs = (cluster.start(3, seeds=seeds, **naming) for _ in range(2))
    write_all(ours[0], OURS)
    assert theirs[0].redis().flushall()
    write_all(theirs[0], THEIRS)
    return ours, theirs


@pytest.mark.parametrize(
    "how, seeds, is_named",
    [("kill", "all", True), ("kill", "all", False), ("kill", "two", False), ("stop", "all", False)],
    ids=["named", "at-a-seed", "at-no-seed", "at-a-seed-that-left"],
)
def test_a_stranger_at_a_vacated_address_joins_only_its_own_cluster(cluster, how, seeds, is_named):
    (*ours, gone), theirs = deploy_two(cluster, seeds, is_named=is_named)
    getattr(gone, how)()
    its_seeds = [node.address for node in theirs[:2]]
    stranger = cluster.spawn(port=gone.port, seeds=its_seeds, is_named=is_named)
    stranger.wait_until_ready()
    check_apart(ours, [*theirs, stranger])


def test_a_stranger_is_not_recruited_while_it_waits_for_its_own_seed(cluster):
    (*ours, gone), theirs = deploy_two(cluster, is_named=False)
    gone.kill()
    port = cluster.ports.take()
    stranger = cluster.spawn(port=gone.port, seeds=[f"127.0.0.1:{port}"], is_named=False)
    stranger.wait_for_ports()
    assert set(read_all(stranger, OURS).values()) == {None}
    seed = cluster.spawn(port=port, seeds=[theirs[0].address])
    stranger.settle(5)
    check_apart(ours, [*theirs, seed, stranger])
