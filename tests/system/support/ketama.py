"""Who picks which memcached server: the real libmemcached, and a real twemproxy."""

import ctypes
import subprocess
from contextlib import contextmanager

from harness import accepts_connections, wait_until

BEHAVIOR_KETAMA_WEIGHTED = 16


def libmemcached_picks(servers, keys):
    """Each key's index in `servers`, a list of (host, port, weight). Nothing is connected to."""
    library = ctypes.CDLL("libmemcached.so.11")
    library.memcached_create.restype = ctypes.c_void_p
    client = ctypes.c_void_p(library.memcached_create(None))
    for host, port, weight in servers:
        assert library.memcached_server_add_with_weight(client, host.encode(), port, weight) == 0
    on = ctypes.c_uint64(1)
    assert library.memcached_behavior_set(client, BEHAVIOR_KETAMA_WEIGHTED, on) == 0
    picks = [library.memcached_generate_hash(client, k, ctypes.c_size_t(len(k))) for k in keys]
    library.memcached_free(client)
    return picks


@contextmanager
def twemproxy(cluster, servers):
    """Gives the port of a proxy for `servers`."""
    port = cluster.ports.take()
    config = cluster.folder / f"twemproxy-{port}.yml"
    config.write_text(
        f"pool:\n  listen: 127.0.0.1:{port}\n  hash: md5\n  distribution: ketama\n  servers:\n"
        + "".join(f"    - {host}:{number}:{weight}\n" for host, number, weight in servers)
    )
    stats = ["--stats-addr", "127.0.0.1", "--stats-port", str(port + 1)]
    with subprocess.Popen(["/usr/sbin/nutcracker", "--conf-file", config, *stats]) as process:
        try:
            wait_until(lambda: accepts_connections("127.0.0.1", port), "twemproxy to listen")
            yield port
        finally:
            process.kill()
