"""Jobs in which a client of one node waits to hear of what is done through another."""

import gc
from contextlib import ExitStack, closing

import celery
import pytest
from celery import states

from harness import PATIENCE, wait_until
from listening import Error, Listener
from programs import run_node

LEASE_MS = 600_000

# A hash counts how often its holder has taken the lock. One who is refused learns the lease.
LOCK = """
local lock, lease, holder = KEYS[1], ARGV[1], ARGV[2]
if redis.call('exists', lock) == 1 and redis.call('hexists', lock, holder) == 0 then
    return redis.call('pttl', lock)
end
redis.call('hincrby', lock, holder, 1)
redis.call('pexpire', lock, lease)
"""

# The latch keeps the outcome, so that a request which is sent again does not unlock twice.
UNLOCK = """
local lock, channel, latch = unpack(KEYS)
local message, lease, holder, announce, latch_ms = unpack(ARGV)
local outcome = tonumber(redis.call('get', latch))
if outcome or redis.call('hexists', lock, holder) == 0 then
    return outcome
end
outcome = redis.call('hincrby', lock, holder, -1) == 0 and 1 or 0
if outcome == 1 then
    redis.call('del', lock)
    redis.call(%s, channel, message)
else
    redis.call('pexpire', lock, lease)
end
redis.call('set', latch, outcome, 'px', latch_ms)
return outcome
"""


def url(server):
    return f"redis://{server.host}:{server.redis_port}"


@pytest.fixture
def connect():
    """Makes a `Listener` that is closed when the test ends."""
    with ExitStack() as stack:
        yield lambda *words, **options: stack.enter_context(closing(Listener(*words, **options)))


def test_celery_wakes_a_waiter_with_the_result(server, neighbour):
    caller, worker = (
        celery.Celery(broker="memory://", backend=url(each), set_as_current=False)
        for each in (server, neighbour)
    )
    observer = neighbour.redis()

    def wait_for(task, finish):
        """Celery reads the key once before it listens. Nothing is stored until after that."""
        channel, heard = worker.backend.get_key_for_task(task), []

        def subscribers():
            return observer.pubsub_numsub(channel)[0][1]

        def work():
            if not observer.exists(channel) and subscribers() == 1:
                worker.backend.mark_as_started(task)
                finish(task)

        value = caller.AsyncResult(task).get(
            PATIENCE, propagate=False, interval=0.01, on_interval=work, on_message=heard.append
        )
        wait_until(lambda: subscribers() == 0, "Celery to unsubscribe")
        assert 0 < observer.ttl(channel) <= 24 * 3600
        return value, [meta["status"] for meta in heard]

    for i in range(20):
        outcome = wait_for(f"sum-{i}", lambda task: worker.backend.mark_as_done(task, {"sum": i}))
        assert outcome == ({"sum": i}, [states.STARTED, states.SUCCESS])
    error, heard = wait_for("bad", lambda task: worker.backend.mark_as_failure(task, KeyError(7)))
    assert (type(error), error.args, heard[-1]) == (KeyError, (7,), states.FAILURE)

    assert caller.AsyncResult("sum-3").get(PATIENCE) == {"sum": 3}
    caller.AsyncResult("sum-3").forget()
    assert worker.AsyncResult("sum-3").state == states.PENDING
    # A result unsubscribes when it is freed, and retries for 20 s if its server has gone by then.
    gc.collect()


@pytest.mark.parametrize("mode", ["plain", "optin", "optout"])
def test_node_client_side_cache(server, neighbour, mode):
    run_node(server, "client_side_cache", {"NEIGHBOUR_URL": url(neighbour), "TRACKING_MODE": mode})


@pytest.mark.parametrize("pattern", ["order:%d", "{shop%d}:order"], ids=["untagged", "tagged"])
@pytest.mark.parametrize("spelling, publish, subscribe", [
    ("'publish'", "", "SUBSCRIBE"),
    ("announce", "PUBLISH", "SUBSCRIBE"),
    ("announce", "SPUBLISH", "SSUBSCRIBE"),
], ids=["literal", "argument", "sharded"])
def test_unlock_wakes_a_waiter(server, neighbour, connect, pattern, spelling, publish, subscribe):
    """The scripts stand in for Redisson's, whose later versions name the command in ARGV."""
    holder, waiter, wakeups = (connect(each, resp=2) for each in (server, neighbour, neighbour))

    def beside(name, prefix):
        return f"{prefix}:{name}" if "{" in name else f"{prefix}:{{{name}}}"

    def lock(client, name, thread):
        return client.call("EVAL", LOCK, 1, name, LEASE_MS, thread)

    def unlock(client, name, thread, request):
        latch = f"{beside(name, 'redisson_unlock_latch')}:{request}"
        keys = [name, beside(name, "redisson_lock__channel"), latch]
        arguments = [0, LEASE_MS, thread, publish, LEASE_MS]
        return client.call("EVAL", UNLOCK % spelling, len(keys), *keys, *arguments)

    for name in (pattern % i for i in range(12)):
        channel = beside(name, "redisson_lock__channel").encode()
        assert [lock(holder, name, "ada:1") for _ in range(2)] == [None, None]
        assert 0 < lock(waiter, name, "bob:1") <= LEASE_MS
        assert wakeups.call(subscribe, channel)[1:] == [channel, 1]
        assert unlock(waiter, name, "bob:1", "stranger") is None
        assert [unlock(holder, name, "ada:1", "inner") for _ in range(2)] == [0, 0]
        assert lock(waiter, name, "bob:1") > 0
        assert [unlock(holder, name, "ada:1", "outer") for _ in range(2)] == [1, 1]
        assert wakeups.push()[1:] == [channel, b"0"]
        assert lock(waiter, name, "bob:1") is None
        # A second message would come ahead of this reply.
        assert wakeups.call(subscribe.replace("SUB", "UNSUB"), channel)[1:] == [channel, 0]
        assert unlock(waiter, name, "bob:1", "last") == 1
        assert holder.call("EXISTS", name) == 0


def test_rueidis_connects_and_caches(server, neighbour, connect):
    """These commands stand in for rueidis's, and are pipelined as it does."""
    client, writer = connect(server, resp=2), neighbour.redis()

    def pipeline(*commands):
        client.send(*(words.split() for words in commands))
        return [client.reply() for _ in commands]

    def cached_read(key):
        *before, outcome = pipeline(
            "CLIENT CACHING YES", "MULTI", f"PTTL {key}", f"GET {key}", "EXEC"
        )
        assert before == [b"OK", b"OK", b"QUEUED", b"QUEUED"]
        return outcome

    hello, tracking, *ignored = pipeline(
        "HELLO 3", "CLIENT TRACKING ON OPTIN",
        "CLIENT SETINFO LIB-NAME rueidis", "CLIENT SETINFO LIB-VER 1.0.0",
    )
    about = dict(zip(hello[::2], hello[1::2]))
    assert (about[b"proto"], about[b"version"][:2], tracking) == (3, b"7.", b"OK")
    assert all(isinstance(reply, Error) for reply in ignored)

    for key in (f"page:{i}" for i in range(12)):
        invalidation = [b"invalidate", [key.encode()]]
        assert cached_read(key) == [-2, None]
        assert client.call("GET", f"{{{key}}}:uncached") is None
        writer.set(f"{{{key}}}:uncached", "unseen")
        writer.set(key, "first", px=LEASE_MS)
        assert client.push() == invalidation
        ttl_ms, value = cached_read(key)
        assert 0 < ttl_ms <= LEASE_MS and value == b"first"
        writer.delete(key)
        assert client.push() == invalidation
    assert client.pushes_so_far() == []
