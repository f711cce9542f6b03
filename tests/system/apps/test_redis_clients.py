"""Real clients and tools do their ordinary jobs, with default options, against three nodes."""

import subprocess

import pytest
import redis
from django.conf import settings
from django.core.cache import caches

from harness import PATIENCE
from node_programs import node_command
from resp import command


@pytest.fixture(autouse=True)
def empty(trio):
    trio[0].redis().flushall()


def run(words, stdin=b""):
    done = subprocess.run(words, input=stdin, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 0 and not done.stderr, done.stderr.decode()
    return done.stdout.decode()


def tool(name, node, words, stdin=b""):
    return run([name, "-h", node.host, "-p", str(node.redis_port), *words.split()], stdin)


@pytest.mark.parametrize("job", ["ioredis", "node-redis", "connect-redis", "rate-limiter-flexible"])
def test_node_client(trio, job):
    ports = [node.redis_port for node in trio]
    assert run(node_command("jobs.js", job, trio[0].host, *ports)) == "done\n"


def test_redis_py_pipeline(trio):
    pipeline = trio[0].redis().pipeline()
    for i in range(50):
        pipeline.set(f"key:{i}", i).incr(f"key:{i}")
    assert pipeline.execute() == [reply for i in range(50) for reply in (True, i + 1)]
    assert trio[1].redis().get("key:49") == b"50"


def test_redis_py_lock(trio):
    first, second = (node.redis().lock("job", timeout=100) for node in trio[:2])
    assert first.acquire(blocking=False)
    assert not second.acquire(blocking=False)
    first.extend(1000)
    assert trio[2].redis().ttl("job") > 100
    first.release()
    assert second.acquire(blocking=False)
    trio[2].redis().set("job", "someone else's")
    with pytest.raises(redis.exceptions.LockNotOwnedError):
        second.release()


def test_django_redis(trio):
    backend = {"BACKEND": "django_redis.cache.RedisCache"}
    places = {node.name: f"redis://{node.host}:{node.redis_port}/1" for node in trio}
    settings.configure(CACHES={name: backend | {"LOCATION": url} for name, url in places.items()})
    a, b, c = (caches[node.name] for node in trio)
    pages = {f"page:{i}": {"number": i} for i in range(40)}
    a.set_many(pages, timeout=100)
    assert b.get_many(list(pages)) == pages
    assert (c.add("hits", 1), a.add("hits", 2), b.incr("hits", 5)) == (True, False, 6)
    assert c.touch("hits", 1000) and a.ttl("hits") > 300
    with a.lock("rebuild"):
        assert not b.lock("rebuild").acquire(blocking=False)
    assert sorted(b.iter_keys("page:*")) == sorted(pages)
    assert c.delete_pattern("page:1*") == 11

    trio[0].redis().set("in database 0", "stays")
    a.clear()
    assert (b.get("hits"), c.keys("*"), trio[1].redis().dbsize()) == (None, [], 1)


def test_redis_cli(trio):
    keys = [f"key:{i}" for i in range(2000)]
    load = b"".join(command("SET", key, "value") for key in keys)
    assert "errors: 0, replies: 2000" in tool("redis-cli", trio[0], "--pipe", load)
    assert sorted(tool("redis-cli", trio[1], "--scan").split()) == sorted(keys)
    assert len(tool("redis-cli", trio[1], "--scan --pattern key:19?").split()) == 10
    assert tool("redis-cli", trio[2], "-3 get key:7") == "value\n"
    assert tool("redis-cli", trio[2], "-c", b"set a 1\nincr a\ndel a\n") == "OK\n2\n1\n"
    assert "2000 strings with 10000 bytes" in tool("redis-cli", trio[0], "--bigkeys")
    assert "Sampled 2000 keys" in tool("redis-cli", trio[0], "--memkeys")


def test_redis_benchmark(trio):
    job = "-t ping,set,get,incr,hset,mset -n 1000 -c 10 -P 4 --csv"
    assert len(tool("redis-benchmark", trio[0], job).splitlines()) == 1 + 7
    assert int(trio[1].redis().get("counter:__rand_int__")) >= 1000
