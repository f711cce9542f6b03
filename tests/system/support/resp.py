"""The Redis protocol as bytes, for tests that a client library would get in the way of."""


def word(value):
    data = value if isinstance(value, bytes) else str(value).encode()
    return b"$%d\r\n%s\r\n" % (len(data), data)


def command(*words):
    return b"*%d\r\n" % len(words) + b"".join(map(word, words))


def receive(connection, length):
    """So many bytes, or fewer if the node closes the connection first."""
    data = bytearray()
    while len(data) < length and (more := connection.recv(min(length - len(data), 1 << 20))):
        data += more
    return bytes(data)


def receive_until_closed(connection):
    return receive(connection, 1 << 30)


def exchange(connection, request, expected):
    connection.sendall(request)
    assert receive(connection, len(expected)) == expected


def inline(*words):
    """The command as one line, with every byte that needs it escaped."""

    def quote(data):
        return data if data.isalnum() else b'"%s"' % b"".join(b"\\x%02x" % byte for byte in data)

    return b" ".join(map(quote, words)) + b"\r\n"


def read_reply(stream):
    """The next reply from a socket's file, as its type's character and its content."""
    line = stream.readline()
    assert line.endswith(b"\r\n"), f"the connection ended with {line!r}"
    kind, text = chr(line[0]), line[1:-2]
    if kind in "$=*~%>" and text == b"-1":
        return kind, None
    if kind in "$=":
        return kind, stream.read(int(text) + 2)[:-2]
    if kind in "*~%>":
        return kind, [read_reply(stream) for _ in range(int(text) * (2 if kind == "%" else 1))]
    return kind, int(text) if kind == ":" else text
