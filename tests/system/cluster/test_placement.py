"""The settings that decide who holds a key, when a write is acknowledged and who may join."""

import pytest
import redis

from harness import PATIENCE, total, wait_until
from load import samples


def test_shares_follow_weights(cluster):
    nodes = [cluster.add("--weight", weight) for weight in (100, 300, 0)]
    nodes[2].cli("fill", 20000)
    light, heavy, router = nodes[0].members().values()
    assert (light["weight"], heavy["weight"]) == (100, 300)
    assert heavy["share"] == pytest.approx(0.75, abs=0.04)
    assert heavy["keys"] == pytest.approx(15000, abs=800)
    assert router["share"] == router["keys"] == router["replica_keys"] == 0
    assert router["forwarded"] == 20000


def test_copies_go_to_other_zones_so_a_whole_zone_can_be_lost(cluster):
    nodes = [cluster.add("--zone", zone) for zone in ("east", "east", "west", "west")]
    zones = {name: member["zone"] for name, member in nodes[0].members().items()}
    for names in nodes[0].locate(samples(2000)).values():
        assert sorted(zones[name] for name in names) == ["east", "west"]
    nodes[0].cli("fill", 5000)
    nodes[0].kill()
    nodes[1].kill()
    nodes[2].cli("verify", 5000)
    assert total(cluster.settle(), "replica_keys") == 5000


def test_with_ack_owner_a_write_does_not_wait_for_its_replica(cluster):
    owner, replica = cluster.start(2, "--ack", "owner")
    key = owner.key_owned()
    replica.pause()
    assert owner.redis().set(key, "early")
    assert f"{replica.name} is dead" not in owner.log()
    replica.resume()
    wait_until(lambda: owner.members()[replica.name]["replica_keys"] == 1, "the copy")
    cluster.settle()
    owner.kill()
    assert replica.redis().get(key) == b"early"


def test_requests_are_refused_while_there_are_fewer_than_min_members(cluster):
    first, second = cluster.start(2, "--min-members", 2)
    first.cli("fill", 1000)
    second.kill()
    first.wait_for_log(f"{second.name} is dead")
    for command in (["GET", "key:1"], ["SET", "key:1", "other"], ["FLUSHALL"]):
        with pytest.raises(redis.ResponseError, match="CLUSTERDOWN .*min_members"):
            first.redis().execute_command(*command)
    assert b"min_members" in first.cli("get", "key:1", expect=3).stderr
    cluster.add().cli("verify", 1000)


@pytest.mark.parametrize(
    "setting, ours, theirs",
    [("cluster", '"hearsay"', '"other"'), ("points", "1024", "512"), ("copies", "2", "3")],
)
def test_a_node_with_another_setting_is_refused_and_both_logs_say_why(
    cluster, setting, ours, theirs
):
    member = cluster.add()
    stranger = cluster.spawn(f"--{setting}", theirs.strip('"'))
    why = f'"{setting}" is {ours} on {member.address} but {theirs} on {stranger.address}'
    member.wait_for_log(why)
    stranger.wait_for_log(why)
    assert list(member.members()) == [member.name]


def test_a_node_with_a_live_members_name_is_refused(cluster):
    first, second = cluster.start(2)
    ring = first.json("status")["ring"]
    twin = cluster.spawn(name=second.name)
    first.wait_for_log(f'the name "{second.name}" belongs to the live member at {second.address}')
    assert twin.process.wait(PATIENCE) == 1
    assert f'cannot stay in the cluster: the name "{second.name}" belongs to' in twin.log()
    assert cluster.settle()["ring"] == ring
    assert first.members()[second.name]["address"] == second.address
