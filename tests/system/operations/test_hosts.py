"""Locked-down nodes on hosts of their own, found by IPv4, IPv6 and name."""

from harness import wait_until
from namespaces import PORT


def lock_down(cluster):
    cluster.use_secret()
    cluster.use_password()


def test_ipv4_and_ipv6_members_mix_with_everything_locked(network, cluster):
    lock_down(cluster)
    ips = network.add_hosts(3)
    hosts = [ips[0], *network.add_ipv6(ips)[1:]]
    cluster.use_tls(hosts[1])
    seeds = [f"[{hosts[1]}]:{PORT}"]
    binds = ["0.0.0.0", hosts[1], "::"]
    nodes = [
        cluster.spawn(
            "--bind", bind, "--advertise", host,
            port=PORT, seeds=seeds, host=host, prefix=network.prefix(ip),
        )
        for ip, host, bind in zip(ips, hosts, binds)
    ]
    assert [member["address"] for member in cluster.settle()["members"]] == [
        f"{ips[0]}:{PORT}", f"[{hosts[1]}]:{PORT}", f"[{hosts[2]}]:{PORT}"
    ]
    nodes[2].cli("fill", 1000)
    nodes[0].kill()
    cluster.settle()
    assert nodes[1].redis().dbsize() == 1000 and nodes[1].metrics()["ready"]


def test_one_name_with_changing_addresses_is_all_the_discovery_needed(network, names, cluster):
    lock_down(cluster)
    *ips, silent, vacant = network.add_hosts(5)
    network.harm(ips, [silent])

    def spawn(ip):
        place = {"port": PORT, "host": ip, "prefix": [*network.prefix(ip), *names.prefix]}
        return cluster.spawn("--bind", "0.0.0.0", "--advertise", ip, seeds=["cache"], **place)

    names.publish([])
    first, second = map(spawn, ips[:2])
    first.wait_for_log("cannot look up cache")
    second.wait_for_log("serving alone")
    assert not second.is_ready()
    names.publish(("cache", ip) for ip in (silent, vacant, ips[1]))
    cluster.settle()
    first.cli("fill", 1000)

    names.publish(("cache", ip) for ip in (silent, *ips))
    third = spawn(ips[2])
    cluster.settle()
    wait_until(third.is_ready, "the newcomer")
    third.cli("verify", 1000)


def test_a_member_that_is_known_by_name_comes_back_at_another_address(network, names, cluster):
    ips = network.add_hosts(3)

    def spawn(name, ip):
        place = {"port": PORT, "host": ip, "prefix": [*network.prefix(ip), *names.prefix]}
        return cluster.spawn("--insecure", "--advertise", name, name=name, seeds=["a"], **place)

    names.publish(zip("ab", ips))
    first, second = map(spawn, "ab", ips)
    assert [member["address"] for member in cluster.settle()["members"]] == ["a:7400", "b:7400"]
    first.cli("fill", 1000)
    second.kill()
    cluster.settle()
    names.publish([("a", ips[0]), ("b", ips[2])])
    moved = spawn("b", ips[2])
    cluster.settle()
    first.kill()
    moved.cli("verify", 1000)
