"""Keys of every kind, and reading back all that a Redis or a cluster holds."""

import redis

HOUR_MS = 3_600_000
FAR_DEADLINE_MS = 32_503_680_000_000  # the year 3000


def write_every_kind(client, tag=b"", long=700):
    """With `long` elements, a collection is past every server's compact layout."""
    client.set(tag + b"string", b"\0\xff\r\n")
    client.set(tag + b"", b"")
    client.set(tag + b"\xff\x1b odd\n", b"x" * 5000)
    for name, count in ((b"short ", 3), (b"long ", long)):
        names = [b"%d\0" % number for number in range(count)]
        client.hset(tag + name + b"hash", mapping={each: each * 2 for each in names})
        client.sadd(tag + name + b"set", *names)
        client.rpush(tag + name + b"list", *names, b"", *names)
        scores = {each: number / 3 for number, each in enumerate(names)}
        client.zadd(tag + name + b"zset", scores | {b"top": "inf", b"low": -1e300})
    for name in (b"string", b"short hash", b"long set", b"long list", b"short zset"):
        client.pexpireat(tag + name, FAR_DEADLINE_MS)


def contents(client):
    """Each key's value, and its deadline to the nearest hour."""
    readers = {
        b"string": client.get,
        b"hash": client.hgetall,
        b"set": client.smembers,
        b"list": lambda key: client.lrange(key, 0, -1),
        b"zset": lambda key: client.zrange(key, 0, -1, withscores=True),
    }

    def describe(key):
        deadline = client.execute_command("PEXPIRETIME", key)
        return readers[client.type(key)](key), round(deadline / HOUR_MS) if deadline > 0 else None

    return {key: describe(key) for key in client.scan_iter(count=1000)}


def all_contents(server, **options):
    found = {}
    for database in range(16):
        client = redis.Redis(server.host, server.redis_port, database, **options)
        found |= {(database, key): value for key, value in contents(client).items()}
    return found
