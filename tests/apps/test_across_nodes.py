"""Jobs whose scripts, transactions or renames use keys that share no hash tag.

Each uses enough keys that, on three nodes, some are sure to have different owners.
"""

import limits
import pytest
import redis
from limits.strategies import MovingWindowRateLimiter

from listening import Listener
from programs import run_node, run_php, run_python

SESSION_MS = 1_800_000
GRACE_MS = 300_000

DELETE_MATCHING = """
local cursor, deleted = '0', 0
repeat
    local page = redis.call('SCAN', cursor, 'MATCH', ARGV[1])
    cursor = page[1]
    for _, key in ipairs(page[2]) do
        deleted = deleted + redis.call('DEL', key)
    end
until cursor == '0'
return deleted
"""


@pytest.mark.parametrize("job", ["symfony_tag_sets", "laravel_funnel"])
def test_php(server, job, php_client):
    run_php(server, job, php_client)


def test_redlock_on_two_resources(server):
    run_node(server, "redlock")


def test_cacheops_invalidates_querysets(server):
    run_python(server, "cacheops_querysets")


def test_limits_resets_every_window(server):
    storage = limits.storage.storage_from_string(f"redis://{server.host}:{server.redis_port}")
    limiter, limit = MovingWindowRateLimiter(storage), limits.parse("1/hour")
    assert all(limiter.hit(limit, f"user{i}") for i in range(20))
    server.redis().set("unrelated", "kept")
    assert storage.reset() == 20
    assert server.redis().keys() == [b"unrelated"]


def test_spring_session_login(server, neighbour):
    """A login changes the session's id. These commands stand in for the indexed repository."""
    client, reader = (server.redis(decode_responses=True) for _ in range(2))
    due = "spring:session:expirations:1700000040000"
    fields = {"creationTime": "1699998200000", "maxInactiveInterval": "1800"}
    created = "spring:session:event:0:created:"
    events = Listener(neighbour, "PSUBSCRIBE", created + "*", resp=2)

    def session(name):
        return f"spring:session:sessions:{name}"

    def marker(name):
        return session(f"expires:{name}")

    def index(user):
        return f"spring:session:index:PRINCIPAL_NAME_INDEX_NAME:{user}"

    def save(name, changes):
        client.execute_command("HMSET", session(name), *sum(changes.items(), ()))
        client.sadd(due, f"expires:{name}")
        client.pexpire(due, SESSION_MS + GRACE_MS)
        client.append(marker(name), "")
        client.pexpire(marker(name), SESSION_MS)
        client.pexpire(session(name), SESSION_MS + GRACE_MS)

    for i in range(20):
        old, new, user = f"anonymous-{i}", f"known-{i}", f"user{i % 2}"
        save(old, fields)
        assert client.publish(created + old, "attributes") == 1
        assert events.push()[2:] == [(created + old).encode(), b"attributes"]
        assert client.rename(session(old), session(new))
        assert client.rename(marker(old), marker(new))
        assert 0 < reader.pttl(marker(new)) <= SESSION_MS < reader.pttl(session(new))
        assert reader.exists(session(old), marker(old)) == 0
        assert client.srem(due, f"expires:{old}") == 1
        save(new, {"sessionAttr:user": user})
        client.sadd(index(user), new)
        assert reader.hgetall(session(new)) == fields | {"sessionAttr:user": user}

    assert reader.smembers(index("user1")) == {f"known-{i}" for i in range(1, 20, 2)}
    assert reader.smembers(due) == {f"expires:known-{i}" for i in range(20)}
    # Spring knows by this text that a concurrent request has already changed the id.
    with pytest.raises(redis.ResponseError, match="^no such key"):
        client.rename(session("anonymous-0"), session("known-0"))
    assert reader.exists(session("known-0"))
    events.close()


def test_wordpress_group_flush(server):
    """The script stands in for Redis Object Cache's, which also declares no keys."""
    client = server.redis(decode_responses=True)
    posts, options = ({f"wp:{group}:{i}": i for i in range(100)} for group in ("posts", "options"))
    client.mset(posts | options)
    assert client.eval(DELETE_MATCHING, 0, "wp:posts:*") == 100
    assert set(client.keys()) == set(options)
    assert client.eval(DELETE_MATCHING, 0, "wp:posts:*") == 0
