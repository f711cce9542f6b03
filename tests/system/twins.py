"""The same commands through a node and through a real redis-server, with their raw replies."""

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
