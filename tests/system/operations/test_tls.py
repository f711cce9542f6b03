"""`tls_cert` and `tls_key` on the client ports."""

import random
import shutil
import ssl
import subprocess
from contextlib import suppress

import pytest
from pymemcache.client.base import Client

from harness import PATIENCE, Cluster, wait_until
from resp import command, exchange, receive_until_closed, word


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    made = Cluster(tmp_path_factory.mktemp("tls"))
    made.use_tls()
    try:
        yield made.start(2, "--memory", "64MB")[0]
    finally:
        made.close()


def test_real_clients_on_all_three_ports(node):
    certificate = node.cluster.certificate
    assert node.redis().set("colour", "green")
    context = ssl.create_default_context(cafile=certificate)
    assert Client((node.host, node.memcached_port), tls_context=context).get("colour") == b"green"
    words = ["redis-cli", "--tls", "--cacert", certificate, "-p", str(node.redis_port)]
    assert subprocess.check_output([*words, "get", "colour"], timeout=PATIENCE) == b"green\n"
    assert node.metrics()["clients_limit"] == 1024
    assert node.members()[node.name]["dashboard"] == f"https://127.0.0.1:{node.http_port}/"


def test_requests_and_replies_of_every_size_cross_records_whole(node):
    chooser = random.Random(1)
    sizes = [*range(16300, 16400, 9), *(chooser.randrange(1 << bits) for bits in range(23))]
    values = [chooser.randbytes(size) for size in sizes]
    with node.connect() as connection:
        for value in values:
            exchange(connection, command("SET", len(value), value), b"+OK\r\n")
        reads = b"".join(command("GET", len(value)) for value in values)
        exchange(connection, reads * 3, b"".join(map(word, values)) * 3)
        exchange(connection, command("PING") * 50000, b"+PONG\r\n" * 50000)


def test_a_record_longer_than_a_strangers_buffer_is_read_to_its_end(cluster):
    cluster.use_tls()
    cluster.use_password()
    with cluster.add().connect() as connection:
        requests = command("AUTH", cluster.password) + command("PING") * 1000
        exchange(connection, requests, b"+OK\r\n" + b"+PONG\r\n" * 1000)


def test_a_client_that_says_goodbye_is_forgotten(node):
    with node.connect() as connection:
        exchange(connection, command("PING"), b"+PONG\r\n")
        with connection.unwrap():
            wait_until(lambda: node.members()[node.name]["clients"] == 0, "the client to go")


def test_plain_text_runs_nothing_and_is_logged(node):
    node.cli("set", "kept", "yes")
    requests = {
        node.redis_port: command("FLUSHALL"),
        node.memcached_port: b"flush_all\r\n",
        node.http_port: b"GET /status HTTP/1.0\r\n\r\n",
    }
    for port, request in requests.items():
        with node.connect(port, is_plain=True) as connection, suppress(ConnectionError):
            connection.sendall(request)
            assert b"OK" not in receive_until_closed(connection)
    node.wait_for_log("does it use TLS")
    assert node.cli("get", "kept").stdout == b"yes"


def test_a_handshake_that_never_ends_is_closed(node):
    with node.connect(is_plain=True) as connection:
        connection.sendall(b"\x16\x03\x01")
        assert receive_until_closed(connection) == b""


def test_a_reload_takes_a_new_certificate_and_keeps_connections(cluster):
    cluster.use_tls()
    node = cluster.add()
    with node.connect() as connection:
        cluster.use_tls()
        with pytest.raises(ssl.SSLCertVerificationError):
            node.connect()
        node.reload()
        assert node.redis().ping() and node.http("/healthz").status == 200
        exchange(connection, command("PING"), b"+PONG\r\n")


def test_the_systems_policy_is_kept_to(cluster):
    policy = cluster.folder / "openssl.cnf"
    policy.write_text(
        "openssl_conf = top\n[top]\nssl_conf = ssl\n[ssl]\nsystem_default = policy\n[policy]\n"
        "MinProtocol = TLSv1.3\n"
        "Ciphersuites = TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256\n"
    )
    cluster.use_tls()
    cluster.use_secret()
    lenient, strict = cluster.add(), cluster.add(env={"OPENSSL_CONF": str(policy)})
    context = ssl.create_default_context(cafile=cluster.certificate)
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.wrap_socket(lenient.connect(is_plain=True), server_hostname=lenient.host).close()
    for port in (strict.redis_port, strict.memcached_port, strict.http_port):
        with pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
            context.wrap_socket(strict.connect(port, is_plain=True), server_hostname=strict.host)
    assert strict.redis().ping()
    wait_until(lambda: strict.members()[lenient.name]["route"] == "link", "a link")


def test_files_that_cannot_serve_are_named(cluster):
    cluster.use_tls()
    other_key = shutil.copy(cluster.env["HEARSAY_TLS_KEY"], cluster.folder / "other.pem")
    cluster.use_tls()
    for flags, says in (
        (["--tls-key", ""], 'both "tls_cert" and "tls_key"'),
        (["--tls-key", other_key], 'expected the PEM key of "tls_cert"'),
        (["--tls-cert", other_key], "expected a PEM certificate"),
        (["--tls-cert", cluster.folder / "none"], "No such file"),
    ):
        done = cluster.check(*flags)
        assert done.returncode == 2 and says in done.stderr
