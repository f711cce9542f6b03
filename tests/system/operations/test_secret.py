"""`secret_file`: who gets in on the ZeroMQ port, what can be seen there, and rotating it."""

import hmac
import json
import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import redis
import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from harness import PATIENCE, wait_until
from traffic import Traffic, expulsions

NO_SECRET = {"HEARSAY_SECRET_FILE": ""}


def keys_of(secret, label):
    """As docs/wire.md derives them."""
    private = z85.encode(hmac.digest(secret, label, "sha256"))
    return zmq.curve_public(private), private


def test_keygen_makes_a_private_file_and_never_replaces_one(cluster):
    path = cluster.use_secret()
    first = path.read_bytes()
    assert len(first) == 65 and stat.S_IMODE(path.stat().st_mode) == 0o600
    assert b"it exists" in cluster.cli("keygen", path, expect=3).stderr
    assert path.read_bytes() == first != cluster.cli("keygen").stdout


def test_a_cli_without_the_secret_learns_and_changes_nothing(cluster):
    path = cluster.use_secret()
    node, _ = cluster.start(2)
    node.cli("set", "kept", "yes")
    other = cluster.another_secret()
    for env, says in ((NO_SECRET, b"it has a secret"), (other, b"another secret")):
        for words in (["get", "kept"], ["del", "kept"], ["status"], ["wait"], ["leave", node.name]):
            done = node.cli(*words, env=env, expect=3)
            assert done.stdout == b"" and says in done.stderr
    assert node.cli("--secret-file", path, "get", "kept", env=NO_SECRET).stdout == b"yes"
    node.wait_for_log("refused a node or CLI that has")
    assert path.read_text().strip() not in node.log() + json.dumps(cluster.settle())


def test_a_cli_with_a_secret_is_told_that_the_node_has_none(cluster):
    node = cluster.add()
    said = node.cli("status", env=cluster.another_secret(), expect=3).stderr
    assert b"it has no secret" in said or b"another secret, or none" in said


def test_nodes_without_the_secret_stay_out_and_join_once_they_have_it(cluster):
    path = cluster.use_secret()
    first = cluster.add()
    first.cli("fill", 100)
    other = cluster.another_secret()
    bare, wrong = (cluster.spawn(seeds=[first.address], env=env) for env in (NO_SECRET, other))
    bare.wait_for_log(f"{first.address} does not let this node in")
    wrong.wait_for_log("another secret")
    assert list(first.members()) == [first.name]
    for node in (bare, wrong):
        wait_until(lambda: "secret" in node.http("/readyz").text, "the reason")
        with pytest.raises(redis.ResponseError, match="turned away"):
            node.redis().dbsize()
    bare.stop()
    (cluster.folder / "another").write_bytes(path.read_bytes())
    wrong.reload()
    cluster.settle()
    wrong.cli("verify", 100)


@pytest.mark.parametrize("is_member", [True, False])
def test_knowing_the_nodes_public_key_is_not_enough(cluster, is_member):
    secret = cluster.use_secret().read_bytes().strip()
    node = cluster.add()
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.curve_serverkey = 0, keys_of(secret, b"hearsay server")[0]
        pair = keys_of(secret, b"hearsay client") if is_member else zmq.curve_keypair()
        dealer.curve_publickey, dealer.curve_secretkey = pair
        outcomes = [zmq.EVENT_HANDSHAKE_FAILED_AUTH, zmq.EVENT_HANDSHAKE_SUCCEEDED]
        with dealer.get_monitor_socket(sum(outcomes)) as monitor:
            monitor.rcvtimeo = PATIENCE * 1000
            dealer.connect(f"tcp://{node.address}")
            assert recv_monitor_message(monitor)["event"] == outcomes[is_member]
            dealer.disable_monitor()


def overhear(node, *words):
    """Runs the CLI through a relay, and returns all the bytes that passed."""
    heard = []

    def pass_on(source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                heard.append(data)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def relay(listener):
        with suppress(OSError):
            while True:
                ends = listener.accept()[0], node.connect(node.port)
                pool.submit(pass_on, *ends)
                pool.submit(pass_on, *ends[::-1])

    port = node.cluster.ports.take()
    with ThreadPoolExecutor(16) as pool, socket.create_server(("127.0.0.1", port)) as listener:
        pool.submit(relay, listener)
        try:
            node.cluster.cli("-n", f"127.0.0.1:{port}", *words)
        finally:
            listener.shutdown(socket.SHUT_RDWR)
    return b"".join(heard)


@pytest.mark.parametrize("has_secret", [True, False])
def test_what_crosses_the_wire_is_readable_only_without_a_secret(cluster, has_secret):
    if has_secret:
        cluster.use_secret()
    heard = overhear(cluster.add(), "set", "key", "a private value")
    assert (b"a private value" in heard, b"node1" in heard) == (not has_secret, not has_secret)


def test_rotation_under_load_loses_nothing_and_shuts_the_old_secret_out(cluster):
    path = cluster.use_secret()
    old, new = path.read_bytes(), cluster.cli("keygen").stdout
    nodes = cluster.start(3)
    with Traffic(*nodes) as traffic:
        for lines in (old + new, new + old, new):
            path.write_bytes(lines)
            for node in nodes:
                node.reload()
                traffic.wait_for_rounds(3)
                status = cluster.settle()
            assert {member["secrets"] for member in status["members"]} == {lines.count(b"\n")}
    traffic.check_unnoticed(*nodes)
    assert expulsions(cluster) == []
    (cluster.folder / "old").write_bytes(old)
    for node in nodes:
        node.cli("--secret-file", cluster.folder / "old", "status", expect=3)


def test_a_bad_file_at_a_reload_changes_nothing(cluster):
    path = cluster.use_secret()
    node = cluster.add()
    path.rename(cluster.folder / "kept")
    path.write_text("too short\n")
    node.reload("not reloaded")
    node.cli("--secret-file", cluster.folder / "kept", "set", "a", "b")


def test_a_secret_saved_by_any_editor_is_the_same_secret(cluster):
    secret = cluster.use_secret().read_text().strip()
    node, path = cluster.add(), cluster.folder / "saved"
    for text, encoding in ((secret, "utf-8-sig"), (f"\n {secret} \r\n\r\n", "utf-16")):
        path.write_bytes(text.encode(encoding))
        node.cli("--secret-file", path, "status")


@pytest.mark.parametrize(
    "content, says",
    [
        (b"", "is empty"),
        (b"hunter2\n", ':1: "secret_file" is wrong: a secret needs 32 characters'),
        (b"# hunter2, the secret of the production cluster\n" + b"a" * 40, "comments"),
        (b"hunter2hunter2hunter2hunter2hunter2\n" * 5, ":5: "),
        (b"hunter2\0\1\2" * 9, "not a text file"),
    ],
)
def test_a_bad_secret_exits_2_without_being_shown(cluster, content, says):
    path = cluster.folder / "bad"
    path.write_bytes(content)
    done = cluster.check("--secret-file", path)
    assert done.returncode == 2 and says in done.stderr and "hunter2" not in done.stderr
    cluster.cli("--secret-file", path, "status", expect=2)


def test_a_secret_given_in_the_wrong_place_is_not_shown(cluster):
    path = cluster.use_secret()
    secret = path.read_text().strip()
    mistakes = [("--config", path), ("--secret-file", secret), ("--password-file", secret)]
    said = [cluster.check(*flags).stderr for flags in mistakes]
    for words in ([f"--secret={secret}"], ["--secret-file", secret]):
        said.append(cluster.cli(*words, "status", expect=2).stderr.decode())
    assert all(text and secret[:20] not in text for text in said) and f"{path}:1: " in said[0]


def test_a_local_cluster_remembers_its_files_from_any_folder(cluster, monkeypatch):
    port, name = cluster.ports.take(3), 'a "secret"'
    monkeypatch.chdir(cluster.folder)
    cluster.cli("keygen", name)
    cluster.cli("up", 2, "--port", port, "--", "--secret-file", name, "--password-file", name)
    monkeypatch.chdir("/")
    cluster.cli("set", "a", "b")
    cluster.cli("add")
    assert cluster.cli("-n", f"localhost:{port}", "get", "a").stdout == b"b"
    elsewhere = {"HEARSAY_HOME": str(cluster.folder / "elsewhere")}
    cluster.cli("-n", f"127.0.0.1:{port + 20}", "get", "a", env=elsewhere, expect=3)
