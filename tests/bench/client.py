"""Just enough of a Redis and a memcached client to fill a cache and to see what it holds."""

import socket
import ssl
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import islice

from servers import PATIENCE_S, BenchError, wait_until

KEYS = 1_000_000
VALUE = b"v" * 32
BATCH = 1000
NO_ROOM_YET = b"SERVER_ERROR out of memory storing object\r\n"


def key(number: int) -> bytes:
    """Sixteen bytes, as redis-benchmark makes of `key:__rand_int__`."""
    return b"key:%012d" % number


def resp(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(w), w) for w in words)


class Client(ABC):
    STORED: bytes

    def __init__(self, port: int, certificate: str = "") -> None:
        """With the path of the server's certificate, it speaks TLS."""
        self.connection = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if certificate:
            context = ssl.create_default_context(cafile=certificate)
            self.connection = context.wrap_socket(self.connection, server_hostname="127.0.0.1")
        self.replies = self.connection.makefile("rb")

    def close(self) -> None:
        self.replies.close()
        self.connection.close()

    @abstractmethod
    def write_request(self, name: bytes, value: bytes, ttl_s: int) -> bytes:
        """A time to live of 0 is none."""

    @abstractmethod
    def missing(self, names: Sequence[bytes]) -> list[bytes]:
        """Reads them all, and gives those that were not there."""

    def write(self, names: Iterable[bytes], value: bytes, ttl_s: int = 0) -> None:
        rest = iter(names)
        while batch := [self.write_request(name, value, ttl_s) for name in islice(rest, BATCH)]:
            wait_until(lambda: not self.send_writes(batch), "room for a write")

    def send_writes(self, batch: list[bytes]) -> list[bytes]:
        """Leaves in the batch those that memcached refused while its evictions caught up."""
        self.connection.sendall(b"".join(batch))
        replies = [self.replies.readline() for _ in batch]
        if odd := set(replies) - {self.STORED, NO_ROOM_YET}:
            raise BenchError(f"a write was answered with {odd.pop()!r}")
        batch[:] = [request for request, reply in zip(batch, replies) if reply == NO_ROOM_YET]
        return batch


class RedisClient(Client):
    STORED = b"+OK\r\n"

    def write_request(self, name: bytes, value: bytes, ttl_s: int) -> bytes:
        return resp(b"SET", name, value, *((b"EX", b"%d" % ttl_s) if ttl_s else ()))

    def ask(self, *words: bytes) -> bytes:
        """The reply's one line, or its one string."""
        self.connection.sendall(resp(*words))
        line = self.replies.readline()
        if line.startswith(b"-"):
            raise BenchError(f"{words[0]!r} was answered with {line!r}")
        return self.replies.read(int(line[1:]) + 2)[:-2] if line.startswith(b"$") else line[1:-2]

    def info(self, field: str) -> int:
        lines = self.ask(b"INFO", b"stats", b"memory").decode().split()
        return next(int(line.partition(":")[2]) for line in lines if line.startswith(field + ":"))

    def fill(self, count: int, *options: bytes, prefix: bytes = b"key:") -> None:
        """Writes what key() names, up to a multiple of 1,000, several times faster than write()."""
        names = (b"%b#########%03d" % (prefix, number) for number in range(1000))
        batch = b"".join(resp(b"SET", name, VALUE, *options) for name in names)
        for thousand in range(count // 1000):
            self.connection.sendall(batch.replace(b"#########", b"%09d" % thousand))
            if (replies := self.replies.read(1000 * len(self.STORED))) != self.STORED * 1000:
                raise BenchError(f"writes were answered with {set(replies.splitlines())}")

    def missing(self, names: Sequence[bytes]) -> list[bytes]:
        self.connection.sendall(b"".join(resp(b"GET", name) for name in names))
        absent = []
        for name in names:
            line = self.replies.readline()
            if line == b"$-1\r\n":
                absent.append(name)
            elif line.startswith(b"$"):
                self.replies.read(int(line[1:]) + 2)
            else:
                raise BenchError(f"GET was answered with {line!r}")
        return absent


class MemcachedClient(Client):
    STORED = b"STORED\r\n"

    def write_request(self, name: bytes, value: bytes, ttl_s: int) -> bytes:
        return b"set %b 0 %d %d\r\n%b\r\n" % (name, ttl_s, len(value), value)

    def missing(self, names: Sequence[bytes]) -> list[bytes]:
        self.connection.sendall(b"get %b\r\n" % b" ".join(names))
        found = set()
        while (line := self.replies.readline()) != b"END\r\n":
            if not line.startswith(b"VALUE "):
                raise BenchError(f"get was answered with {line!r}")
            _, name, _, length = line.split()
            found.add(name)
            self.replies.read(int(length) + 2)
        return [name for name in names if name not in found]
