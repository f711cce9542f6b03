"""Real memcached clients and tools do their ordinary jobs against three nodes."""

import subprocess

import pylibmc
import pymemcache
import pytest
from django.core.cache.backends.memcached import PyLibMCCache, PyMemcacheCache

from harness import PATIENCE
from load import Load
from memcached import ask
from node_programs import node_command


def address(node):
    return f"{node.host}:{node.memcached_port}"


def run(*words):
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def open_pymemcache(node):
    return pymemcache.Client(address(node), serde=pymemcache.serde.pickle_serde, no_delay=True)


def open_pylibmc(node, binary=False):
    behaviors = {"cas": True, "tcp_nodelay": True}
    return pylibmc.Client([address(node)], binary=binary, behaviors=behaviors)


class ClientLoad(Load):
    """Reads back the last round's values, and writes new ones."""

    def __init__(self, node, client, prefix):
        client.close = client.disconnect_all
        super().__init__(node, client)
        self._keys = [f"{prefix}:{i}" for i in range(100)]
        self._values = {}

    def _round(self):
        assert self._client.get_multi(self._keys) == self._values
        self._values = {key: [key, self.rounds] for key in self._keys}
        assert self._client.set_multi(self._values) == []


@pytest.fixture
def nodes(trio):
    assert ask(trio[0], b"flush_all") == [b"OK"]
    return trio


def test_memccapable(nodes):
    report = run("memccapable", "-h", nodes[1].host, "-p", nodes[1].memcached_port, "-t", PATIENCE)
    assert report.count("[pass]") == 54, report


@pytest.mark.parametrize("flags", [[], ["--binary"]])
def test_memcstat(nodes, flags):
    report = run("memcstat", f"--servers={address(nodes[0])}", *flags)
    assert f"pid: {nodes[0].process.pid}\n" in report


def test_pymemcache(nodes):
    first, second = map(open_pymemcache, nodes[:2])
    assert first.set("object", {"a": [1]}, expire=100, noreply=False)
    value, token = second.gets("object")
    assert value == {"a": [1]}
    assert [first.cas("object", 5, token), second.cas("object", 6, token)] == [True, False]
    assert [first.incr("object", 2), second.decr("object", 9), first.incr("no", 1)] == [7, 0, None]
    assert first.touch("object", 50, noreply=False) and first.delete("object", noreply=False)
    assert second.get("object") is None
    assert first.stats()[b"rusage_user"] >= 0 and first.stats("settings")[b"maxbytes"] > 0


@pytest.mark.parametrize("binary", [False, True])
def test_pylibmc(nodes, binary):
    first, second = (open_pylibmc(node, binary) for node in nodes[:2])
    assert first.set("object", {"a": "b" * 9999}, time=100, min_compress_len=100)
    value, token = second.gets("object")
    assert value == {"a": "b" * 9999}
    assert [first.cas("object", 5, token), second.cas("object", 6, token)] == [True, False]
    assert [first.incr("object", 2), second.decr("object", 9)] == [7, 0]
    assert not first.add("object", 1) and first.replace("object", 1)
    assert first.set("text", "b") and first.append("text", "c") and first.prepend("text", "a")
    assert first.touch("text", 50) and first.delete("object")
    assert second.get_multi(["text", "object"]) == {"text": "abc"}


@pytest.mark.parametrize("backend", [PyMemcacheCache, PyLibMCCache])
def test_django(nodes, backend):
    first, second = (backend(address(node), {}) for node in nodes[:2])
    values = {f"key:{i}": {"number": i} for i in range(100)}
    assert first.set_many(values, timeout=40 * 86400) == []
    assert second.get_many([*values, "missing"]) == values
    assert first.add("count", 1) and not second.add("count", 9)
    assert [first.incr("count"), second.decr("count")] == [2, 1]
    assert first.touch("count", 0) and second.get_or_set("count", 7) == 7
    assert first.delete("count") and not second.has_key("count")
    first.clear()
    assert second.get_many(values) == {}


def test_memjs(nodes):
    ports = [node.memcached_port for node in nodes[:2]]
    assert run(*node_command("memjs.js", nodes[0].host, *ports)) == "done\n"


def test_clients_carry_on_through_a_join_and_a_death(cluster):
    nodes = cluster.start(3)
    with (
        ClientLoad(nodes[0], open_pymemcache(nodes[0]), "pymemcache") as first,
        ClientLoad(nodes[0], open_pylibmc(nodes[0]), "text") as second,
        ClientLoad(nodes[1], open_pylibmc(nodes[1], binary=True), "binary") as third,
    ):
        cluster.add()
        nodes[2].kill()
        cluster.settle()
    assert min(load.rounds for load in (first, second, third)) > 2
