"""The servers that Hearsay is measured beside, in the shapes that people run them in."""

import getpass
import json
import tempfile
from binascii import crc_hqx
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from client import RedisClient
from servers import MEMORY_MB, Host, Server, Starter, free_ports, output_of, running, wait_until

SHARDS = 3
SLOTS = 16384


def redis_cli(port: int, *words: object) -> str:
    return output_of(["redis-cli", "-p", port, *words]).strip()


def redis(*flags: object) -> Starter:
    def start(stack: ExitStack, host: Host) -> Server:
        port, bus_port = free_ports(2)
        command = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""]
        command += ["--appendonly", "no", "--cluster-port", bus_port, *flags]
        return Server([stack.enter_context(running(host, port, *command))], port)

    return start


def memcached(limit_mb: int = MEMORY_MB) -> Starter:
    def start(stack: ExitStack, host: Host) -> Server:
        (port,) = free_ports(1)
        flags = ["-l", "127.0.0.1", "-p", port, "-t", 1, "-m", limit_mb, "-u", getpass.getuser()]
        pid = stack.enter_context(running(host, port, "memcached", *flags))
        return Server([pid], memcached_port=port)

    return start


def replicated_shards(stack: ExitStack, host: Host, count: int) -> list[Server]:
    """Each is a primary and its replica. All start before any is awaited, which is quicker."""
    shards = []
    for _ in range(count):
        primary = redis("--repl-diskless-sync-delay", 0)(stack, host)
        replica = redis("--replicaof", "127.0.0.1", primary.redis_port)(stack, host)
        shards.append(Server([*primary.pids, *replica.pids], primary.redis_port))
    for shard in shards:
        wait_until(lambda: "state=online" in redis_cli(shard.redis_port, "info"), "the replica")
    return shards


def redis_with_replica(stack: ExitStack, host: Host) -> Server:
    return replicated_shards(stack, host, 1)[0]


def twemproxy(count: int, has_replicas: bool = False) -> Starter:
    def start(stack: ExitStack, host: Host) -> Server:
        if has_replicas:
            return start_twemproxy(stack, host, replicated_shards(stack, host, count))
        return start_twemproxy(stack, host, [redis()(stack, host) for _ in range(count)])

    return start


def start_twemproxy(stack: ExitStack, host: Host, shards: Sequence[Server]) -> Server:
    port, stats_port = free_ports(2)
    pool = {"listen": f"127.0.0.1:{port}", "hash": "fnv1a_64", "distribution": "ketama"}
    lines = ["pool:", "  redis: true", *(f"  {name}: {value}" for name, value in pool.items())]
    lines += ["  servers:", *(f"    - 127.0.0.1:{shard.redis_port}:1" for shard in shards)]
    settings = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "pool.yml"
    settings.write_text("\n".join(lines) + "\n")
    command = ["/usr/sbin/nutcracker", "-c", settings, "-a", "127.0.0.1", "-s", stats_port]
    proxy = stack.enter_context(running(host, port, *command))
    return Server([proxy, *(pid for shard in shards for pid in shard.pids)], port)


def cluster_member(stack: ExitStack, host: Host) -> Server:
    return redis("--cluster-enabled", "yes")(stack, host)


def slots_by_port(port: int) -> dict[int, range]:
    """For a new cluster, in which each member has one run of slots."""
    runs = json.loads(redis_cli(port, "--json", "cluster", "slots"))
    return {owner[1]: range(first, last + 1) for first, last, owner in runs}


def fill_cluster(port: int, names: Iterable[bytes], value: bytes) -> None:
    placed = [(name, crc_hqx(name, 0) % SLOTS) for name in names]
    for owner, slots in slots_by_port(port).items():
        with closing(RedisClient(owner)) as client:
            client.write((name for name, slot in placed if slot in slots), value)


def wait_for_cluster(ports: list[int]) -> None:
    def has_settled(port: int) -> bool:
        lines = redis_cli(port, "cluster", "info").split()
        return {"cluster_state:ok", f"cluster_known_nodes:{len(ports)}"} <= set(lines)

    wait_until(lambda: all(map(has_settled, ports)), "Redis Cluster")


def cluster_masters(stack: ExitStack, host: Host, count: int) -> list[Server]:
    shards = [cluster_member(stack, host) for _ in range(count)]
    ports = [shard.redis_port for shard in shards]
    addresses = [f"127.0.0.1:{port}" for port in ports]
    output_of(["redis-cli", "--cluster", "create", *addresses, "--cluster-yes"])
    wait_for_cluster(ports)
    return shards


def redis_cluster(stack: ExitStack, host: Host) -> Server:
    shards = cluster_masters(stack, host, SHARDS)
    return Server([pid for shard in shards for pid in shard.pids], shards[0].redis_port)
