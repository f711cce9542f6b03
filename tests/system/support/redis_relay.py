"""A relay in front of a Redis, with which a test acts between two commands of a client."""

import socket
import socketserver
import threading
from contextlib import suppress

from resp import command


def read_raw(stream):
    """The bytes of the next reply."""
    raw = stream.readline()
    count = int(raw[1:]) if raw[:1] in (b"$", b"*") else -1
    if raw[:1] == b"$" and count >= 0:
        return raw + stream.read(count + 2)
    return raw + b"".join(read_raw(stream) for _ in range(count))


class Session(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def read_word(self):
        return self.rfile.read(int(self.rfile.readline()[1:]) + 2)[:-2]

    def handle(self):
        with self.server.source.connect() as source, source.makefile("rb") as replies:
            with suppress(ConnectionError):
                while line := self.rfile.readline():
                    words = [self.read_word() for _ in range(int(line[1:]))]
                    reply = self.server.meddle(words)
                    if reply is None:
                        source.sendall(command(*words))
                        reply = read_raw(replies)
                    if not reply:
                        self.connection.shutdown(socket.SHUT_RDWR)
                        return
                    self.wfile.write(reply)


class RedisRelay(socketserver.ThreadingTCPServer):
    """`meddle` gets each command's words first, and may change them. It returns None to pass the
    command on, or a reply of its own, or b"" to hang up."""

    def __init__(self, source, meddle):
        super().__init__(("127.0.0.1", 0), Session)
        self.source, self.meddle = source, meddle
        self.host, self.port = self.server_address
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
