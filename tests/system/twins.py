"""The same commands through a node and through a real redis-server, with their raw replies."""

import contextlib
import socket
import subprocess

from harness import PATIENCE, accepts_connections, wait_until
from resp import command


def read_reply(stream):
    line = stream.readline()
    assert line, "the connection was closed"
    kind = line[:1]
    if kind in b"$=" and int(line[1:]) >= 0:
        return line + stream.read(int(line[1:]) + 2)
    if kind in b"*~%":
        count = int(line[1:]) * (2 if kind == b"%" else 1)
        return line + b"".join(read_reply(stream) for _ in range(count))
    return line


def converse(port, commands, resp=2):
    """Sends the commands at once on a new connection. One given as text is split at spaces."""
    commands = [words.split() if isinstance(words, str) else words for words in commands]
    opening = [["HELLO", 3]] if resp == 3 else []
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
        connection.sendall(b"".join(command(*words) for words in opening + commands))
        with connection.makefile("rb") as stream:
            return [read_reply(stream) for _ in opening + commands][len(opening):]


def assert_alike(node, redis_port, commands, resp):
    commands = ["FLUSHALL", *commands]
    ours, theirs = (converse(port, commands, resp) for port in (node.redis_port, redis_port))
    differing = [row for row in zip(commands, ours, theirs) if row[1] != row[2]]
    assert not differing, "\n".join(map(repr, differing))


@contextlib.contextmanager
def redis_server(cluster):
    port = cluster.ports.take()
    flags = ["--bind", "127.0.0.1", "--port", str(port), "--save", "", "--dir", cluster.folder]
    with subprocess.Popen(["redis-server", *flags], stdout=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: accepts_connections("127.0.0.1", port), "redis-server")
            yield port
        finally:
            server.kill()
