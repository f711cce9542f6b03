"""Subscribers and caching clients, while members come, go, die and are cut off."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import settle_apart, wait_until
from listening import Listener

TRACK = ["CLIENT", "TRACKING", "ON"]
KEYS = [b"key%d" % number for number in range(200)]
PUBLISH_IN_SCRIPT = "redis.call('incr', KEYS[1]); return redis.call('publish', 'c', ARGV[1])"


class NearCache(Listener):
    """Keeps what it reads until it is told otherwise."""

    def __init__(self, node, *options):
        super().__init__(node, *TRACK, *options)
        self.copies = {}
        self.flushes = 0
        self.fill()

    def obey(self):
        while self.pushes:
            keys = self.pushes.popleft()[1]
            self.flushes += keys is None
            for key in keys or list(self.copies):
                self.copies.pop(key, None)

    def fill(self):
        for key in KEYS:
            value = self.call("GET", key)
            self.obey()
            self.copies[key] = value

    def wait_until_it_has_only(self, value):
        def is_fresh():
            self.call("PING")
            self.obey()
            return set(self.copies.values()) <= {value}

        wait_until(is_fresh, "the stale copies to be invalidated")


def write(node, value):
    node.redis().mset(dict.fromkeys(KEYS, value))


def test_no_message_is_lost_repeated_or_reordered_through_joins_and_leaves(cluster):
    nodes = cluster.start(4)
    listeners = [Listener(node, "SUBSCRIBE", "c") for node in nodes[:2]]
    entries, lock, stop = [node.redis() for node in nodes], threading.Lock(), threading.Event()

    def publish():
        for number in itertools.count():
            with lock:
                entry = entries[number % len(entries)]
                if number % 3:
                    assert entry.publish("c", number) == 2
                else:
                    assert entry.eval(PUBLISH_IN_SCRIPT, 1, number % 100, number) == 2
            if stop.wait(0.0005):
                return number + 1

    with ThreadPoolExecutor(1) as pool:
        count = pool.submit(publish)
        try:
            for leaver in nodes[2:]:
                newcomers = [cluster.spawn(), cluster.spawn()]
                for newcomer in newcomers:
                    newcomer.wait_for_ports()
                    entries.append(newcomer.redis())
                cluster.settle()
                with lock:
                    del entries[2]
                leaver.stop()
        finally:
            stop.set()
    wanted = [[b"message", b"c", b"%d" % number] for number in range(count.result())]
    assert len(wanted) > 20
    for listener in listeners:
        assert listener.pushes_so_far() == wanted


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_a_death_closes_subscribers_and_flushes_caches(cluster, fault):
    first, second, victim = cluster.start(3)
    write(first, b"old")
    subscriber, bystander = Listener(first, "SUBSCRIBE", "c"), Listener(first)
    target = Listener(first, "CLIENT", "ID", resp=2)
    target.call("SUBSCRIBE", "__redis__:invalidate")
    redirecting = Listener(first, *TRACK, "REDIRECT", target.answer, resp=2)
    caches = [NearCache(first), NearCache(first, "BCAST")]
    far_subscriber, far_cache = Listener(victim, "SUBSCRIBE", "c"), NearCache(victim)
    getattr(victim, fault)()

    assert subscriber.frames_until_closed() == []
    assert target.frame() == [b"message", b"__redis__:invalidate", None]
    assert bystander.call("PING") == redirecting.call("PING") == b"PONG"
    assert first.metrics()["unsure_subscribers_closed_total"] == 1
    write(second, b"new")
    for cache in caches:
        cache.wait_until_it_has_only(b"new")
    again = Listener(first, "SUBSCRIBE", "c")
    assert second.redis().publish("c", "after") == 1
    assert again.push()[-1] == b"after"
    if fault == "pause":
        victim.resume()
        assert far_subscriber.frames_until_closed() == []
        far_cache.wait_until_it_has_only(b"new")


def test_a_handover_invalidates_the_keys_that_move_and_no_others(cluster):
    entry, leaver, _ = cluster.start(3)
    write(entry, 0)
    cache, broadcast = NearCache(entry), NearCache(entry, "BCAST")
    for value, change in enumerate([cluster.add, leaver.stop], 1):
        before = entry.locate(KEYS)
        change()
        cluster.settle()
        kept = {key for key, names in entry.locate(KEYS).items() if names[0] == before[key][0]}

        def has_dropped_those_that_moved():
            cache.wait_until_it_has_only(b"%d" % (value - 1))
            return set(cache.copies) == kept

        wait_until(has_dropped_those_that_moved, "the invalidations")
        write(entry, value)
        for each in (cache, broadcast):
            each.wait_until_it_has_only(b"%d" % value)
            wait_until(lambda: each.fill() or len(each.copies) == len(KEYS), "a full cache")
    assert cache.flushes == 0


def test_nobody_stays_connected_with_a_gap_or_a_stale_copy_across_a_partition(network, cluster):
    nodes = network.start(cluster, 4)
    left, right = nodes[0], nodes[2]
    write(left, b"old")
    early = Listener(left, "SUBSCRIBE", "c")
    network.cut(nodes[:2], nodes[2:])
    assert early.frames_until_closed() == []
    settle_apart(nodes[:2], nodes[2:])

    meanwhile = Listener(left, "SUBSCRIBE", "c")
    caches = [NearCache(left), NearCache(left, "BCAST")]
    write(right, b"new")
    assert right.redis().publish("c", "unheard") == 0
    network.heal()
    cluster.settle()
    assert meanwhile.frames_until_closed() == []
    for cache in caches:
        cache.wait_until_it_has_only(b"new")


def test_subscribers_are_closed_when_a_node_that_published_alone_joins(cluster):
    port = cluster.ports.take()
    member = cluster.add(seeds=[f"127.0.0.1:{port}"], port=port)
    subscriber = Listener(member, "SUBSCRIBE", "c")
    loner = cluster.spawn(seeds=[])
    loner.wait_for_ports()
    assert loner.redis().publish("c", "unheard") == 0
    cluster.spawn(seeds=[member.address, loner.address])
    assert subscriber.frames_until_closed() == []
