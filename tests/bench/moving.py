"""How long a million small keys take to import and export, beside `redis-cli --pipe`."""

import os
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median

from client import KEYS, VALUE, MemcachedClient, key, resp
from peers import memcached, redis, redis_cli
from servers import BenchError, Host, Server, hearsay
from targets import marked

PIPE = "`redis-cli --pipe` into Redis"
RATIO_MAX = 2

HEADINGS = ["Keys", "Work", "Seconds", "Ratio", "Target", "Peak MiB of the program"]


def timed(*command: object, source: Path = Path(os.devnull)) -> tuple[float, float]:
    """Its seconds, and its peak resident size in MiB as last seen."""
    words, peak = [str(word) for word in command], 0.0
    began = time.monotonic()
    with open(source) as stdin:
        process = subprocess.Popen(words, stdin=stdin, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = int(status[0]) / 1024 if status else peak
        time.sleep(0.01)
    if process.returncode != 0:
        raise BenchError(f"{' '.join(words)} failed")
    return time.monotonic() - began, peak


def unpin(*servers: Server) -> None:
    """This is about the time that a user waits, so every process may use any core."""
    for pid in (pid for server in servers for pid in server.pids):
        for thread in os.listdir(f"/proc/{pid}/task"):
            os.sched_setaffinity(int(thread), os.sched_getaffinity(0))


def run_once(
    host: Host, folder: Path, nodes: int, ttl_s: int
) -> Iterator[tuple[str, tuple[float, float]]]:
    with ExitStack() as stack:
        old, other, cluster = (each(stack, host) for each in (redis(), memcached(), hearsay(nodes)))
        unpin(old, other, cluster)
        cli = [host.build / "hearsay", "-n", cluster.address]
        size = f"{nodes} node" + "s" * (nodes > 1)
        yield PIPE, timed("redis-cli", "-p", old.redis_port, "--pipe", source=folder / "commands")
        with closing(MemcachedClient(other.memcached_port)) as client:
            client.write(map(key, range(KEYS)), VALUE, ttl_s)
        for name, source in [
            ("Redis", f"redis://127.0.0.1:{old.redis_port}"),
            ("memcached", f"memcached://127.0.0.1:{other.memcached_port}"),
            ("a file", folder / "exported"),
        ]:
            if name == "a file":
                yield f"export from {size}", timed(*cli, "export", source)
            redis_cli(cluster.redis_port, "flushall")
            redis_cli(cluster.redis_port, "dbsize")  # which waits until the memory is free
            yield f"import from {name} into {size}", timed(*cli, "import", source)
            if redis_cli(cluster.redis_port, "dbsize") != str(KEYS):
                raise BenchError(f"the import from {name} missed keys")


def measure(host: Host, runs: int, ttl_s: int) -> Iterator[list[str]]:
    results = defaultdict(list)
    expiry = (b"EX", b"%d" % ttl_s) if ttl_s else ()
    with tempfile.TemporaryDirectory() as folder:
        commands = (resp(b"SET", key(number), VALUE, *expiry) for number in range(KEYS))
        (Path(folder) / "commands").write_bytes(b"".join(commands))
        for nodes in (1, 3) * min(runs, 3):
            for name, result in run_once(host, Path(folder), nodes, ttl_s):
                results[name].append(result)
    peer = median(seconds for seconds, _ in results[PIPE])
    for name, each in results.items():
        seconds, has_target = median(seconds for seconds, _ in each), name.startswith("import")
        ratio = marked(f"{seconds / peer:.2f}", has_target and seconds / peer > RATIO_MAX)
        target = f"at most {RATIO_MAX}" * has_target
        yield [name, f"{seconds:.2f}", ratio, target, f"{max(peak for _, peak in each):.0f}"]


def rows(host: Host, runs: int) -> Iterator[list[str]]:
    for keys, ttl_s in (("lasting", 0), ("expiring", 3600)):
        yield from ([keys, *row] for row in measure(host, runs, ttl_s))
