"""Direct links between members: when they are used, what happens without them, and who gets one."""

import hmac
import struct
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import msgpack
import pytest
import zmq
from zmq.utils import z85

from harness import PATIENCE, wait_until
from namespaces import PORT
from traffic import Traffic, expulsions

LINK_PORT = PORT + 4
ON_LINK_PORT = f"tcp dport {LINK_PORT}"
WARNING = "no direct link to"


def routes(node):
    return {m["name"]: m["route"] for m in node.json("status")["members"] if m["route"]}


def wait_for_routes(nodes, route):
    for node in nodes:
        expected = {other.name: route for other in nodes if other is not node}
        wait_until(lambda: routes(node) == expected, f"{node.name} to reach all by {route}")


def record_of(node):
    return next(m for m in node.json("status")["members"] if m["name"] == node.name)


def greeting(sender, receiver):
    """As docs/wire.md has it."""
    boots = (int(record_of(node)["boot"], 16) for node in (sender, receiver))
    fields = b"".join(map(msgpack.packb, (16, 1, *boots, 0, 0, 0, 0)))
    return struct.pack(">IBI", 5 + len(fields), 0xC6, len(fields)) + fields


def read_until_closed(connection):
    heard = b""
    connection.settimeout(PATIENCE)
    with suppress(ConnectionError):
        while data := connection.recv(4096):
            heard += data
    return heard


@pytest.mark.parametrize("has_secret", [False, True])
def test_members_link_unasked_and_an_idle_peer_costs_four_descriptors(cluster, has_secret):
    if has_secret:
        cluster.use_secret()
    first = cluster.add()
    descriptors = Path(f"/proc/{first.process.pid}/fd")
    alone = len(list(descriptors.iterdir()))
    nodes = [first, cluster.add(), cluster.add()]
    wait_for_routes(nodes, "link")
    assert first.metrics()[f'peer_linked{{peer="{nodes[1].name}"}}'] == 1
    value = bytes(range(256)) * 20_000
    key = nodes[1].key_owned()
    client = first.redis()
    client.set(key, value)
    assert client.get(key) == value
    client.connection_pool.disconnect()
    wait_until(lambda: len(list(descriptors.iterdir())) <= alone + 2 * 4, "sockets to close")


def test_a_member_without_links_is_reached_by_zeromq(cluster):
    nodes = [cluster.add(), cluster.add(), cluster.add("--link-port", 0)]
    nodes[0].cli("fill", 1000)
    nodes[2].cli("verify", 1000)
    expected = {nodes[1].name: "link", nodes[2].name: "zeromq"}
    wait_until(lambda: routes(nodes[0]) == expected, "one link")
    assert nodes[0].metrics()[f'peer_linked{{peer="{nodes[2].name}"}}'] == 0
    assert record_of(nodes[2])["link_port"] == 0


def test_a_link_port_that_is_taken_is_named(cluster):
    taken = cluster.add().port
    node = cluster.spawn("--link-port", taken)
    assert node.process.wait(PATIENCE) != 0
    assert f"{taken}" in node.log() and '"link_port"' in node.log()


def test_links_give_way_to_zeromq_behind_a_firewall_and_come_back(cluster, network):
    nodes = network.start(cluster, 3, "--link-port", LINK_PORT)
    wait_for_routes(nodes, "link")
    with Traffic(*nodes) as traffic:
        network.harm(nodes, nodes, which=ON_LINK_PORT)
        wait_for_routes(nodes, "zeromq")
        traffic.wait_for_rounds(3)
        nodes[0].wait_for_log(f"open its TCP port {LINK_PORT}")
        network.heal()
        wait_for_routes(nodes, "link")
        traffic.wait_for_rounds(3)
    traffic.check_unnoticed(*nodes)
    assert expulsions(cluster) == []
    assert nodes[0].log().count(WARNING) == 1


def test_one_open_port_of_two_is_enough(cluster, network):
    ips = network.add_hosts(3)
    network.harm(ips, ips[1:2], which=ON_LINK_PORT)
    nodes = [network.spawn(cluster, ip, ips, "--link-port", LINK_PORT) for ip in ips]
    cluster.settle()
    wait_for_routes(nodes, "link")


def test_links_that_are_reset_again_and_again_lose_and_repeat_nothing(cluster, network):
    nodes = network.start(cluster, 3, "--link-port", LINK_PORT)
    with Traffic(*nodes) as traffic:
        for _ in range(3):
            wait_for_routes(nodes, "link")
            network.harm(nodes, nodes, which=ON_LINK_PORT, verdict="reject with tcp reset")
            wait_for_routes(nodes, "zeromq")
            network.heal()
        traffic.wait_for_rounds()
    traffic.check_unnoticed(*nodes)
    assert expulsions(cluster) == []


@pytest.mark.parametrize("has_secret", [False, True])
def test_a_greeting_in_the_clear_is_answered_only_without_a_secret(cluster, has_secret):
    if has_secret:
        cluster.use_secret()
    first, second = cluster.start(2)
    wait_for_routes([first, second], "link")
    answer = greeting(first, second)
    with first.connect(record_of(first)["link_port"], is_plain=True) as connection:
        connection.sendall(greeting(second, first))
        assert read_until_closed(connection).startswith(answer) != has_secret
    wait_for_routes([first, second], "link")


@pytest.mark.parametrize("has_secret", [False, True])
def test_strangers_are_dropped_and_keep_no_member_out(cluster, has_secret):
    if has_secret:
        cluster.use_secret()
    first = cluster.add()
    port = record_of(first)["link_port"]
    long_handshake = b"\x16\x03\x01\x3f\xff\x01\x01\xff\xff" + bytes(8000)
    for text in (b"GET / HTTP/1.1\r\n\r\n", b"\xff" * 9, bytes(9), long_handshake):
        with first.connect(port, is_plain=True) as connection:
            connection.sendall(text)
            assert len(read_until_closed(connection)) < 16
    with ExitStack() as stack:
        silent = [stack.enter_context(first.connect(port, is_plain=True)) for _ in range(200)]
        wait_for_routes([first, cluster.add()], "link")
        assert all(read_until_closed(connection) == b"" for connection in silent)


def test_connections_that_have_closed_take_no_room_from_a_greeting(cluster):
    first, second = cluster.start(2)
    port = record_of(first)["link_port"]
    question, answer = greeting(second, first), greeting(first, second)
    with first.connect(port) as patient:
        for _ in range(70):
            with first.connect(port) as other:
                other.sendall(b"\xff" * 4)
                read_until_closed(other)
        patient.sendall(question)
        assert read_until_closed(patient).startswith(answer)


def shakes_hands(node, secret):
    """Whether the node's link port takes the key of this secret, derived as in docs/wire.md."""
    def derive(label):
        return hmac.digest(secret.strip(), label, "sha256")

    public = z85.decode(zmq.curve_public(z85.encode(derive(b"hearsay server"))))
    command = ["openssl", "s_client", "-connect", f"127.0.0.1:{record_of(node)['link_port']}",
               "-psk", derive(b"hearsay link").hex(), "-psk_identity", public[:8].hex().upper()]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE)
    return done.returncode == 0


def test_a_secret_that_has_been_rotated_out_opens_no_link(cluster):
    path = cluster.use_secret()
    old, new = path.read_bytes(), cluster.cli("keygen").stdout
    node = cluster.add()
    for lines in (old, old + new, new + old, new):
        path.write_bytes(lines)
        node.reload()
        assert [shakes_hands(node, each) for each in (old, new)] == [old in lines, new in lines]
