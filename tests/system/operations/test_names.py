"""A `join` name resolves as it would for any other program, however many addresses it has."""

import os
from contextlib import closing

import pytest

from harness import wait_until
from names import DOMAIN, NameServer, only_dns
from namespaces import BRIDGE_IP, BRIDGE_IP6, PORT, SUBNET6


@pytest.fixture
def spawn(network, names, cluster):
    def on_host(ip, *seeds, host=None):
        place = {"port": PORT, "host": host or ip, "prefix": [*network.prefix(ip), *names.prefix]}
        return cluster.spawn("--insecure", seeds=seeds, **place)

    return on_host


def vacant_ips(count):
    """On each host's own loopback, where they refuse connections. They sort before the hosts'."""
    return [f"127.1.{number // 250}.{number % 250 + 1}" for number in range(count)]


def descriptors(node):
    return len(os.listdir(f"/proc/{node.process.pid}/fd"))


# Plain UDP holds 28 addresses, and UDP with EDNS about 70.
@pytest.mark.parametrize(
    "names, count", [("dns", 29), ("dns", 100), ("dns", 300), ("hosts", 40)], indirect=["names"]
)
def test_the_last_two_of_many_addresses_found_a_cluster(network, names, cluster, spawn, count):
    ips = network.add_hosts(2)
    names.publish(("cache", ip) for ip in vacant_ips(count - 2) + ips)
    nodes = [spawn(ip, "cache") for ip in ips]

    def are_ready():
        assert max(map(descriptors, nodes)) < 100
        return all(node.is_ready() for node in nodes)

    wait_until(are_ready, "both nodes")
    cluster.settle()
    assert not any("serving alone" in node.log() for node in nodes)


@only_dns
def test_addresses_that_never_answer_keep_few_sockets_open(network, names, cluster, spawn):
    ips = network.add_hosts(2)
    silent = vacant_ips(150)
    network.drop_locally(ips[1], "127.1.0.0/16")
    names.publish(("cache", ip) for ip in silent + ips[:1])
    spawn(ips[0])
    newcomer = spawn(ips[1], "cache")

    def is_ready():
        assert descriptors(newcomer) < 150
        return newcomer.is_ready()

    wait_until(is_ready, "the newcomer")
    cluster.settle()
    wait_until(lambda: descriptors(newcomer) < 70, "the sockets to close")


@only_dns
def test_a_name_beyond_the_limit_is_used_in_part(network, names, cluster, spawn):
    ips = network.add_hosts(2)
    # These sort after the hosts', and no host has a route to them.
    unrouted = [f"{SUBNET6}1::{number:x}" for number in range(1, 1101)]
    names.publish(("cache", ip) for ip in unrouted + ips)
    nodes = [spawn(ip, "cache") for ip in ips]
    nodes[0].wait_for_log("cache has 1102 addresses; only 1000 of them are used")
    cluster.settle()


@only_dns
@pytest.mark.parametrize(
    "seed, ndots, right, wrong",
    [
        ("cache", 1, "cache.second.test", "cache"),
        ("cache.prod", 2, "cache.prod.second.test", "cache.prod"),
        ("cache.prod", 1, "cache.prod", "cache.prod.first.test"),
        ("cache.prod", 5, "cache.prod", "cache.prod.unsearched.test"),
        ("cache.prod.", 5, "cache.prod", "cache.prod.first.test"),
    ],
)
def test_search_domains_and_ndots(network, names, cluster, spawn, seed, ndots, right, wrong):
    ips = network.add_hosts(2)
    names.configure(search=["first.test", "second.test"], ndots=ndots)
    names.server.publish([(right, ips[0]), (wrong, *vacant_ips(1))])
    spawn(ips[0])
    spawn(ips[1], seed)
    cluster.settle()


@pytest.mark.parametrize("names", ["hosts"], indirect=True)
def test_the_hosts_file_comes_before_dns(network, names, cluster, spawn):
    ips = network.add_hosts(2)
    names.publish([("cache", ips[0])])
    names.server.publish([(f"cache.{DOMAIN}", *vacant_ips(1))])
    spawn(ips[0])
    spawn(ips[1], "cache")
    cluster.settle()


@only_dns
@pytest.mark.parametrize("old_server", ["knows-nothing", "is-silent"])
def test_a_changed_resolv_conf_is_followed(network, names, cluster, spawn, old_server):
    *ips, new_server = network.add_hosts(3)
    if old_server == "is-silent":
        network.harm([BRIDGE_IP], ips, "udp sport 53")
    with closing(NameServer(cluster.folder / "others", network.prefix(new_server))) as server:
        server.publish([("cache.moved.test", ips[0])])
        spawn(ips[0])
        newcomer = spawn(ips[1], "cache")
        if old_server == "is-silent":
            wait_until(network.harmed_packets, "a look-up")
        else:
            newcomer.wait_for_log("cannot look up cache")
        names.configure(servers=[new_server], search=["moved.test"])
        cluster.settle()


@only_dns
def test_the_next_server_is_asked_when_one_is_silent(network, names, cluster, spawn):
    *ips, silent = network.add_hosts(3)
    network.harm(ips, [silent])
    names.configure(servers=[silent, BRIDGE_IP])
    names.publish([("cache", ips[0])])
    spawn(ips[0])
    spawn(ips[1], "cache")
    cluster.settle()
    assert network.harmed_packets() > 0


def test_a_name_and_a_name_server_with_only_ipv6(network, names, cluster, spawn):
    ips = network.add_hosts(2)
    hosts = network.add_ipv6(ips)
    names.configure(servers=[BRIDGE_IP6])
    names.publish(("cache", host) for host in hosts)
    for ip, host in zip(ips, hosts):
        spawn(ip, "cache", host=host)
    assert {member["address"] for member in cluster.settle()["members"]} == {
        f"[{host}]:{PORT}" for host in hosts
    }
