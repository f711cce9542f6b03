"""Single servers with a limit on memory, each with a client for it."""

from collections.abc import Callable
from contextlib import ExitStack

from client import Client, MemcachedClient, RedisClient
from peers import memcached, redis
from servers import Host, hearsay

# Takes the limit in megabytes, and gives the process's id and a client.
CacheStarter = Callable[[ExitStack, Host, int], tuple[int, Client]]


def redis_cache(stack: ExitStack, host: Host, limit_mb: int) -> tuple[int, Client]:
    server = redis("--maxmemory", f"{limit_mb}mb", "--maxmemory-policy", "allkeys-lfu")(stack, host)
    return server.pids[0], RedisClient(server.redis_port)


def memcached_cache(stack: ExitStack, host: Host, limit_mb: int) -> tuple[int, Client]:
    server = memcached(limit_mb)(stack, host)
    return server.pids[0], MemcachedClient(server.memcached_port)


def hearsay_cache(stack: ExitStack, host: Host, limit_mb: int) -> tuple[int, Client]:
    server = hearsay(1, "--memory", f"{limit_mb}MB")(stack, host)
    return server.pids[0], RedisClient(server.redis_port)


CACHES: dict[str, CacheStarter] = {
    "Redis": redis_cache,
    "memcached": memcached_cache,
    "Hearsay": hearsay_cache,
}
