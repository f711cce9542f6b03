"""Under ketama, memcached clients that pick a server themselves pick the owner."""

import hashlib
import re
import socket
import struct
import subprocess
from bisect import bisect_left

import pylibmc
import pytest

from harness import HEARSAYD, PATIENCE, total
from ketama import libmemcached_picks, twemproxy
from load import samples

KEYS = [*samples(1000), b"{tag}a", b"{tag}b", b"{tag}c", "clé".encode()]


def default_name(cluster, *flags):
    settings = subprocess.check_output([HEARSAYD, "--check", *map(str, flags)], env=cluster.env)
    return re.search(r'^name = "(.*)"', settings.decode(), re.MULTILINE)[1]


def start(cluster, weights):
    """Nodes with their default names, the first on memcached's own port. Returns their servers."""
    servers = []
    for weight in weights:
        port = cluster.ports.take()
        # An address made from a port of ours is nobody else's, so 11211 is free there.
        host = f"127.77.{port >> 8}.{port & 255}"
        servers.append((host, port + 2 if servers else 11211, weight))
        flags = ["--hash", "ketama", "--memcached-port", servers[-1][1], "--weight", weight]
        name = default_name(cluster, "--bind", host, "--port", port, *flags)
        cluster.spawn(*flags, name=name, port=port, host=host)
    cluster.settle()
    return servers


def name_of(server):
    host, port, _ = server
    return host if port == 11211 else f"{host}:{port}"


def owners(cluster):
    return [names[0] for names in cluster.nodes[0].locate(KEYS).values()]


def picked(servers):
    return [name_of(servers[index]) for index in libmemcached_picks(servers, KEYS)]


def modelled(servers, points):
    """The owners on a ring that gives each server so many points."""
    ring = sorted(
        (position, name)
        for name in map(name_of, servers)
        for number in range(points // 4)
        for position in struct.unpack("<4I", hashlib.md5(f"{name}-{number}".encode()).digest())
    )
    positions = (struct.unpack_from("<I", hashlib.md5(key).digest()) for key in KEYS)
    return [ring[bisect_left(ring, position) % len(ring)][1] for position in positions]


@pytest.mark.parametrize("weights", [(100, 100, 100), (50, 100, 150)])
def test_libmemcached_and_twemproxy_reach_the_owner_with_no_hop(cluster, weights):
    servers = start(cluster, weights)
    assert owners(cluster) == picked(servers)

    addresses = [f"{host}:{port}:{weight}" for host, port, weight in servers]
    client = pylibmc.Client(addresses, behaviors={"ketama_weighted": True})
    assert client.set_multi(dict.fromkeys(KEYS, b"v")) == []
    client.disconnect_all()
    with twemproxy(cluster, servers) as port:
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
            connection.sendall(b"".join(b"get %s\r\n" % key for key in KEYS))
            expected = b"".join(b"VALUE %s 0 1\r\nv\r\nEND\r\n" % key for key in KEYS)
            with connection.makefile("rb") as replies:
                assert replies.read(len(expected)) == expected
    status = cluster.settle()
    assert (total(status, "keys"), total(status, "forwarded")) == (len(KEYS), 0)


def test_the_documented_weights_match_a_pool_that_libmemcached_rescales(cluster):
    servers = start(cluster, (100, 100, 200))

    def weigh(*weights):
        for server, weight in zip(servers, weights):
            cluster.nodes[0].cli("weight", name_of(server), weight)
        return owners(cluster)

    assert owners(cluster) != picked(servers)
    assert weigh(75, 75, 150) == picked(servers)
    assert weigh(98, 98, 98) == modelled(servers, 156)


def test_libmemcached_rounds_down_to_156_points_at_the_documented_sizes():
    for size in range(1, 101):
        servers = [(f"10.0.0.{i + 1}", 11211, 1) for i in range(size)]
        points = 156 if size in (25, 47, 50, 55, 61, 71, 94, 100) else 160
        assert picked(servers) == modelled(servers, points), size
