"""How long a connected client waits while thousands of others make their TLS handshakes."""

import resource
import socket
import ssl
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from statistics import median

from servers import PATIENCE_S, Host, hearsay, make_certificate
from targets import marked

CLIENTS = 3000
TARGET_MS = 250

HEADINGS = ["Handshakes", "Seconds for all", "Longest PING ms", "Target ms"]


def client_hello(context: ssl.SSLContext) -> bytes:
    outgoing = ssl.MemoryBIO()
    with suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="127.0.0.1").do_handshake()
    return outgoing.read()


def storm(address: tuple[str, int], hello: bytes) -> None:
    """Sends one recorded greeting on each connection, so that the cost is the node's alone."""
    with ExitStack() as stack:
        connections = []
        for _ in range(CLIENTS):
            connections.append(stack.enter_context(socket.create_connection(address, PATIENCE_S)))
        for connection in connections:
            connection.sendall(hello)
        for connection in connections:
            connection.recv(1)


def measure(host: Host) -> tuple[float, float]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        certificate, key = f"{folder}/cert.pem", f"{folder}/key.pem"
        make_certificate(certificate, key, "rsa:2048")
        server = hearsay(3, "--tls-cert", certificate, "--tls-key", key)(stack, host)
        address = ("127.0.0.1", server.redis_port)
        context = ssl.create_default_context(cafile=certificate)
        plain = socket.create_connection(address, PATIENCE_S)
        known = stack.enter_context(context.wrap_socket(plain, server_hostname=address[0]))
        others = threading.Thread(target=storm, args=(address, client_hello(context)))
        began, longest = time.monotonic(), 0.0
        others.start()
        while others.is_alive():
            start = time.monotonic()
            known.sendall(b"PING\r\n")
            known.recv(16)
            longest = max(longest, time.monotonic() - start)
        figures = time.monotonic() - began, longest * 1000
    return figures


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    figures = [measure(host) for _ in range(runs)]
    seconds = median(each[0] for each in figures)
    longest = median(each[1] for each in figures)
    verdict = marked(f"{longest:.0f}", longest > TARGET_MS)
    yield [f"{CLIENTS:,}", f"{seconds:.1f}", verdict, str(TARGET_MS)]
