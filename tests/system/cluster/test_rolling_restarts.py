"""Restarting every node under load, each as soon as the last is ready, however seeds are given.

ROLLING_ROUNDS=20 in the environment makes a soak of it.
"""

import os
import time

import pytest

from names import only_dns
from namespaces import PORT
from traffic import Traffic

ROUNDS = int(os.environ.get("ROLLING_ROUNDS", 2))
# Members call their seeds this often. Each round starts at another point of that period.
PERIOD_S = 3


def check_rolling_restarts(nodes):
    for node in nodes:
        node.wait_until_ready()
    with Traffic(*nodes) as traffic:
        for number in range(ROUNDS):
            time.sleep(number * 0.7 % PERIOD_S)
            nodes = traffic.roll(nodes)
    traffic.check_unnoticed(*nodes)
    nodes[0].settle(len(nodes))


@pytest.mark.parametrize("seeds", ["all", "two", "one", "others", "first-has-none"])
def test_no_read_misses_with_seeds_given_by_address(cluster, seeds):
    check_rolling_restarts(cluster.start(3, seeds=seeds))


@only_dns
def test_no_read_misses_with_one_name_for_all_the_seeds(network, names, cluster):
    ips = network.add_hosts(3)
    names.publish(("cache", ip) for ip in ips)
    prefixes = {ip: [*network.prefix(ip), *names.prefix] for ip in ips}
    nodes = [
        cluster.spawn("--insecure", seeds=["cache"], port=PORT, host=ip, prefix=prefix)
        for ip, prefix in prefixes.items()
    ]
    cluster.settle()
    check_rolling_restarts(nodes)
