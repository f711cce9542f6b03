"""Connections that are led elsewhere: to a published port, or for a while to a stranger."""

import socket
import threading
from contextlib import suppress

import pytest
import redis

from harness import wait_until
from load import samples
from namespaces import BRIDGE_IP, PORT

PUBLISHED = 9400


def test_members_and_clients_use_published_ports(network, cluster):
    ips = network.add_hosts(3)
    for ip in ips:
        for own, published in [(0, 0), (1, 1), (2, 7), (3, 3), (4, 4)]:
            which = f"tcp dport {PUBLISHED + published}"
            network.translate([ip], "prerouting", which, f"{ip}:{PORT + own}")
    network.harm(ips, ips, which=f"tcp dport {PORT}-{PORT + 4} ct status & dnat == 0")
    nodes = [
        cluster.spawn(
            "--insecure", "--advertise", f"{ip}:{PUBLISHED}", "--link-port", PORT + 4,
            "--advertise-memcached-port", PUBLISHED + 7,
            is_named=False, port=PORT, host=ip, prefix=network.prefix(ip),
            seeds=[f"{ips[0]}:{PUBLISHED}"],
        )
        for ip in ips
    ]
    members = cluster.settle()["members"]
    assert [member["name"] for member in members] == [f"{ip}:{PUBLISHED}" for ip in ips]
    assert members[0]["dashboard"] == f"http://{ips[0]}:{PUBLISHED + 3}/"
    assert f"memcached clients: {ips[0]}:{PUBLISHED + 7}" in nodes[0].log()

    cluster.cli("-n", f"{ips[1]}:{PUBLISHED}", "fill", 100)
    client = redis.RedisCluster(ips[2], PUBLISHED + 1)
    assert {node.name for node in client.get_nodes()} == {f"{ip}:{PUBLISHED + 1}" for ip in ips}
    assert {key: client.get(key) for key in samples(100)} == samples(100)
    wait_until(
        lambda: [m["route"] for m in nodes[0].members().values()].count("link") == 2, "the links"
    )
    nodes[0].kill()
    cluster.settle()
    nodes[1].cli("verify", 100)


@pytest.mark.parametrize("flags, says", [
    (["--advertise", "127.0.0.1:65535"], 'set "advertise_redis_port"'),
    (["--advertise", "127.0.0.1:100", "--redis-port", "6379"], 'set "advertise_redis_port"'),
    (["--advertise", "127.0.0.1:0"], "HOST:PORT"),
    (["--advertise-link-port", "9404"], 'needs a fixed "link_port"'),
])
def test_published_ports_that_cannot_be_are_named(cluster, flags, says):
    done = cluster.check(*flags)
    assert done.returncode == 2 and says in done.stderr


class Gateway:
    """Answers every connection as a proxy with nothing behind it would."""

    def __init__(self, hangs_up):
        self.listener = socket.create_server((BRIDGE_IP, 8080))
        self.callers = []
        self._kept = []
        threading.Thread(target=self._serve, args=[hangs_up], daemon=True).start()

    def _serve(self, hangs_up):
        with suppress(OSError):
            while True:
                connection, (ip, _) = self.listener.accept()
                with suppress(ConnectionError):
                    connection.recv(4096)
                    connection.sendall(b"HTTP/1.1 503 Service Unavailable\r\n\r\n")
                self._kept.append(connection)
                if hangs_up:
                    connection.close()
                self.callers.append(ip)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        for each in (self.listener, *self._kept):
            each.close()


@pytest.mark.parametrize("has_secret, hangs_up", [(True, True), (False, False)])
def test_members_meet_again_after_a_gateway_has_answered_for_them(
    network, cluster, has_secret, hangs_up
):
    if has_secret:
        cluster.use_secret()
    nodes = network.start(cluster, 2)
    gateway = Gateway(hangs_up)
    try:
        for node, other in (nodes, reversed(nodes)):
            which = f"ip daddr {other.host} tcp flags syn"
            network.translate([node], "output", which, f"{BRIDGE_IP}:8080")
        network.cut(nodes[:1], nodes[1:])
        for node in nodes:
            node.settle(1)
        wait_until(lambda: len(set(gateway.callers)) == 2, "both to call the gateway")
        network.clear_path()
        cluster.settle()
    finally:
        gateway.close()
