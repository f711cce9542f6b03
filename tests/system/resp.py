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
