"""memcached's protocols, byte for byte."""

import struct
from collections import namedtuple

HEADER = struct.Struct(">BBHBBHIIQ")
GET, SET, ADD, REPLACE, DELETE, INCREMENT, DECREMENT, QUIT, FLUSH, GETQ, NOOP, VERSION = range(12)
GETK, GETKQ, APPEND, PREPEND, STAT, SETQ = range(12, 18)
SASL_LIST, SASL_AUTH = 0x20, 0x21

Response = namedtuple("Response", "opcode status opaque token extras key value")


def packet(opcode, key=b"", value=b"", extras=b"", token=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, token) + body


def storage(line, value, tail=b""):
    """A command with its value's length between `line` and `tail`."""
    return b"%s %d%s\r\n%s\r\n" % (line, len(value), tail and b" " + tail, value)


class Client:
    def __init__(self, node):
        self.socket = node.connect(node.memcached_port)
        self.stream = self.socket.makefile("rb")
        self.send = self.socket.sendall

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.stream.close()
        self.socket.close()


class Text(Client):
    """Its replies are lines, each followed by its value if it has one."""

    END = b"mn\r\n"

    def replies(self):
        """Those up to the next END."""
        found = []
        while (line := self.stream.readline()) != b"MN\r\n":
            assert line.endswith(b"\r\n"), (found, line)
            found.append(line[:-2])
            words = line.split(b" ")
            if words[0] in (b"VALUE", b"VA"):
                found.append(self.stream.read(int(words[1 if words[0] == b"VA" else 3])))
                assert self.stream.read(2) == b"\r\n"
        return found

    def ask(self, *commands):
        ended = (each if each.endswith(b"\r\n") else each + b"\r\n" for each in commands)
        self.send(b"".join(ended) + self.END)
        return self.replies()


class Binary(Client):
    END = packet(NOOP)

    def response(self):
        magic, opcode, key, extras, _, status, length, opaque, token = HEADER.unpack(
            self.stream.read(HEADER.size)
        )
        assert magic == 0x81
        parts = [self.stream.read(size) for size in (extras, key, length - extras - key)]
        return Response(opcode, status, opaque, token, *parts)

    def replies(self):
        found = []
        while (response := self.response()).opcode != NOOP:
            found.append(response)
        return found

    def ask(self, *packets):
        self.send(b"".join(packets) + self.END)
        return self.replies()


def ask(node, *commands):
    with Text(node) as client:
        return client.ask(*commands)
