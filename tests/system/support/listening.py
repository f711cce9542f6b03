"""A raw Redis connection that keeps what it is sent unasked apart from its replies."""

import itertools
from collections import deque

from resp import command, read_reply

_MARKS = itertools.count()


class Error(str):
    """An error reply."""


def plain(reply):
    kind, content = reply
    if kind == "-":
        return Error(content.decode())
    if kind == "_":
        return None
    return [plain(each) for each in content] if isinstance(content, list) else content


class Listener:
    """Under RESP3, `call` sets pushes aside for `push`. Under RESP2 both read the next frame."""

    def __init__(self, server, *first_command, resp=3):
        self.socket = server.connect()
        self.stream = self.socket.makefile("rb")
        self.pushes = deque()
        if resp == 3:
            self.call("HELLO", 3)
        if first_command:
            self.send(first_command)
            self.answer = self.frame()
            assert not isinstance(self.answer, Error), self.answer

    def send(self, *commands):
        self.socket.sendall(b"".join(command(*words) for words in commands))

    def frame(self):
        return plain(read_reply(self.stream))

    def reply(self):
        while (reply := read_reply(self.stream))[0] == ">":
            self.pushes.append(plain(reply))
        return plain(reply)

    def call(self, *words):
        self.send(words)
        return self.reply()

    def push(self):
        return self.pushes.popleft() if self.pushes else self.frame()

    def pushes_so_far(self):
        """All that the node had for it when it got a PING. RESP3 only."""
        assert self.call("PING") == b"PONG"
        pushes, self.pushes = list(self.pushes), deque()
        return pushes

    def invalidations_until_mark(self, writer, prefix=b""):
        """What a tracking client hears before a change that `writer` makes now. A key of the same
        owner as the earlier changes must be chosen by a `{tag}` in the prefix."""
        mark = b"%smark%d" % (prefix, next(_MARKS))
        self.send(["CLIENT", "CACHING", "YES"], ["GET", mark])
        self.reply(), self.reply()
        writer.set(mark, 1)
        heard = iter(self.push, [b"invalidate", [mark]])
        return [key for _, keys in heard for key in keys or [None]]

    def frames_until_closed(self):
        frames = list(self.pushes)
        try:
            while self.stream.peek(1):
                frames.append(self.frame())
        except ConnectionResetError:
            pass
        return frames

    def close(self):
        self.stream.close()
        self.socket.close()
