"""Caches, locks and limiters whose scripts each stay within one key or one hash tag."""

from concurrent.futures import ThreadPoolExecutor

import cachelib
import dogpile.cache
import limits
import pytest
from dogpile.cache.api import NO_VALUE
from limits.strategies import FixedWindowRateLimiter, MovingWindowRateLimiter

from programs import run_node, run_php


@pytest.mark.parametrize("job", [
    "symfony_lock", "symfony_semaphore", "symfony_limiter", "symfony_cache", "symfony_tags",
    "laravel_cache", "laravel_tags", "laravel_lock", "laravel_throttle",
])
def test_php(server, job, php_client):
    run_php(server, job, php_client)


@pytest.mark.parametrize("job", ["semaphore", "keyv", "express_rate_limit"])
def test_node(server, job):
    run_node(server, job)


def limiters(server, strategy, count):
    """Each with its storage, to which a limiter holds only a weak reference."""
    url = f"redis://{server.host}:{server.redis_port}"
    storages = [limits.storage.storage_from_string(url) for _ in range(count)]
    return [strategy(storage) for storage in storages], storages


@pytest.mark.parametrize("strategy", [FixedWindowRateLimiter, MovingWindowRateLimiter])
def test_limits_admits_exactly_its_limit(server, strategy):
    clients, _storages = limiters(server, strategy, 4)
    limit = limits.parse("25/hour")
    with ThreadPoolExecutor(4) as pool:
        admitted = list(pool.map(lambda i: clients[i % 4].hit(limit, "ada"), range(60)))
    assert admitted.count(True) == 25
    first, second = clients[:2]
    assert not first.test(limit, "ada")
    assert first.hit(limit, "bob", cost=10)
    assert second.get_window_stats(limit, "bob")[1] == 15
    first.clear(limit, "ada")
    assert [second.get_window_stats(limit, user)[1] for user in ("ada", "bob")] == [25, 15]


def test_cachelib(server):
    first, second, other = (
        cachelib.RedisCache(server.host, server.redis_port, key_prefix=prefix)
        for prefix in ("site:", "site:", "other:")
    )
    pages = {f"page:{i}": {"number": i} for i in range(40)}
    assert first.set_many(pages) == list(pages)
    assert second.get_dict(*pages) == pages
    assert 0 < server.redis().ttl("site:page:7") <= 300
    assert first.add("owner", "ada") and not second.add("owner", "bob")
    assert (first.inc("hits", 5), second.dec("hits", 2)) == (5, 3)
    first.delete_many("page:1", "page:2")
    assert [key for key in pages if not second.has(key)] == ["page:1", "page:2"]
    other.set("page:3", "kept")
    assert first.clear()
    assert server.redis().keys() == [b"other:page:3"]


def test_dogpile_lets_one_client_regenerate(server):
    arguments = {
        "host": server.host,
        "port": server.redis_port,
        "distributed_lock": True,
        "thread_local_lock": False,
    }
    first, second = (
        dogpile.cache.make_region().configure("dogpile.cache.redis", arguments=arguments)
        for _ in range(2)
    )
    pages = {f"page:{i}": [i] for i in range(40)}
    first.set_multi(pages)
    assert second.get_multi(list(pages)) == list(pages.values())
    second.delete_multi(["page:1", "page:2"])
    assert [key for key in pages if first.get(key) is NO_VALUE] == ["page:1", "page:2"]

    def regenerate():
        """While this holds the lock, the other client is served the stale value."""
        assert second.get_or_create("page:0", lambda: "twice", expiration_time=0) == [0]
        return "fresh"

    assert first.get_or_create("page:0", regenerate, expiration_time=0) == "fresh"
    assert second.get("page:0") == "fresh"
    assert second.get_or_create("page:0", lambda: "again", expiration_time=0) == "again"
