"""For transactions and scripts: raw replies beside a real redis-server's, and concurrent work."""

import threading
from concurrent.futures import ThreadPoolExecutor

from resp import command


def read_reply(stream):
    line = stream.readline()
    assert line, "the connection was closed"
    kind = line[:1]
    if kind in b"$=" and int(line[1:]) >= 0:
        return line + stream.read(int(line[1:]) + 2)
    if kind in b"*~%>":
        count = int(line[1:]) * (2 if kind == b"%" else 1)
        return line + b"".join(read_reply(stream) for _ in range(count))
    return line


def converse(server, commands, resp=2):
    """Sends the commands at once on a new connection. One given as text is split at spaces."""
    commands = [words.split() if isinstance(words, str) else words for words in commands]
    opening = [["HELLO", 3]] if resp == 3 else []
    with server.connect() as connection:
        connection.sendall(b"".join(command(*words) for words in opening + commands))
        with connection.makefile("rb") as stream:
            return [read_reply(stream) for _ in opening + commands][len(opening):]


def assert_alike(node, real_redis, commands, resp):
    commands = ["FLUSHALL", *commands]
    ours, theirs = (converse(server, commands, resp) for server in (node, real_redis))
    differing = [row for row in zip(commands, ours, theirs) if row[1] != row[2]]
    assert not differing, "\n".join(map(repr, differing))


def work_through_a_join(cluster, work):
    """Repeats `work(client)` on two threads for each node, until a new node has done it too."""
    stop = threading.Event()

    def repeat(client):
        while not stop.is_set():
            work(client)

    with ThreadPoolExecutor(2 * len(cluster.nodes)) as pool:
        workers = [pool.submit(repeat, node.redis()) for node in cluster.nodes * 2]
        try:
            newcomer = cluster.add().redis()
            for _ in range(3):
                work(newcomer)
        finally:
            stop.set()
        for worker in workers:
            worker.result()
