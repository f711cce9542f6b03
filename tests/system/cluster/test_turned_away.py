"""A rollout that cannot work stops at its first node, which serves nothing and says why."""

import pytest
import redis

from harness import keep_checking, wait_until

KEYS = 1000
# Longer than a node that nobody refuses takes to found a cluster and be ready.
FOUNDING_S = 5
REQUESTS = ["GET key:1", "SET key:1 stray", "DBSIZE", "SCAN 0", "FLUSHALL"]


def check_turned_away(node, cause):
    response = node.http("/readyz")
    assert response.status == 503 and cause in response.text
    with node.redis() as client:
        for request in REQUESTS:
            with pytest.raises(redis.ResponseError, match="turned away"):
                client.execute_command(*request.split())


def wait_for_refusal(node, cause):
    def is_refused():
        response = node.http("/readyz")
        assert response.status == 503
        return cause in response.text

    node.wait_for_ports()
    wait_until(is_refused, "/readyz to give the cause")
    node.wait_for_log(cause)


@pytest.mark.parametrize(
    "seeds, setting",
    [
        ("all", "copies"),
        ("all", "cluster"),
        ("all", "secret"),
        ("one", "cluster"),
        ("one", "secret"),
        ("first-has-none", "copies"),
    ],
)
def test_a_refused_replacement_is_never_ready_and_nothing_is_lost(cluster, seeds, setting):
    if setting == "secret":
        cluster.use_secret()
        flags, env, cause = [], cluster.another_secret(), "secret"
    else:
        flags, env, cause = [f"--{setting}", 3], {}, f'"{setting}"'
    first, *rest = cluster.start(3, seeds=seeds)
    first.wait_until_ready()
    first.cli("fill", KEYS)
    first.stop()

    refused = cluster.respawn(first, *flags, env=env)
    wait_for_refusal(refused, cause)
    keep_checking(lambda: check_turned_away(refused, cause), FOUNDING_S)
    assert refused.metrics()["ready"] == refused.metrics()["settled"] == 0
    rest[0].settle(2)
    rest[0].cli("verify", KEYS)

    refused.stop()
    restored = cluster.respawn(first)
    restored.wait_until_ready()
    restored.cli("verify", KEYS)


def test_a_node_with_a_live_members_name_serves_nothing_while_it_waits(cluster):
    first, second = cluster.start(2)
    twin = cluster.spawn(name=second.name)
    wait_for_refusal(twin, f'the name "{second.name}"')
    check_turned_away(twin, second.address)
    twin.kill()
