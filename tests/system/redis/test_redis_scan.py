"""SCAN, KEYS and HSCAN return everything that is there throughout."""

import itertools

import pytest

import resp


def store(node, keys):
    with node.connect() as connection:
        for first in range(0, len(keys), 5000):
            pairs = [word for key in keys[first:][:5000] for word in (key, b"1")]
            resp.exchange(connection, resp.command("MSET", *pairs), b"+OK\r\n")


def pages(clients, **options):
    """Each page in turn, from the next of the clients."""
    cursor = 0
    for client in itertools.cycle(clients):
        cursor, keys = client.scan(cursor, **options)
        assert cursor < 2**53, "a JavaScript client would round this cursor"
        yield keys
        if cursor == 0:
            return


def scanned(clients, **options):
    return sorted(key for page in pages(clients, **options) for key in page)


@pytest.fixture
def clients(trio):
    made = [node.redis() for node in trio]
    made[0].flushall()
    return made


def test_a_cursor_is_good_at_every_node_and_repeats_nothing(trio, clients):
    keys = sorted(b"key:%d" % i for i in range(3000))
    store(trio[0], keys)
    assert scanned(clients) == keys
    assert sorted(clients[1].keys()) == keys


def test_a_small_keyspace_takes_few_calls(trio, clients):
    assert list(pages(clients)) == [[]]
    store(trio[0], [b"key:%d" % i for i in range(8)])
    assert [len(page) for page in pages(clients)] == [8]
    store(trio[0], [b"key:%d" % i for i in range(100)])
    assert len(list(pages(clients))) <= 10


def test_count_sizes_the_pages(trio, clients):
    store(trio[0], [b"key:%d" % i for i in range(6000)])
    sizes = [len(page) for page in pages(clients, count=300)]
    assert all(150 <= size <= 600 for size in sizes[:-1]), sizes


def test_match_type_and_the_database_filter(trio, clients):
    store(trio[0], [b"key:%d" % i for i in range(2000)])
    clients[0].hset("key:hash", "field", 1)
    clients[0].delete("key:17")
    trio[0].redis(db=3).set("key:1x", 1)
    teens = [b"key:%d" % i for i in range(10, 20) if i != 17]
    assert scanned(clients, match="key:1?") == sorted(clients[2].keys("key:1?")) == teens
    assert scanned(clients, _type="hash") == [b"key:hash"]
    assert scanned(clients, _type="string", match="*h") == []
    assert scanned([trio[1].redis(db=3)]) == [b"key:1x"]


def test_a_crowded_tag_comes_in_bounded_pages(trio, clients):
    keys = sorted([b"{tag}%d" % i for i in range(200_000)] + [b"key:%d" % i for i in range(500)])
    store(trio[0], keys)
    found = list(pages(clients, count=100))
    assert max(map(len, found)) < 5000
    assert sorted(key for page in found for key in page) == keys
    assert len(clients[1].keys("{tag}1999??")) == 100


def test_a_scan_misses_nothing_across_a_join_and_a_death(cluster):
    nodes = cluster.start(3)
    crowd = [b"{%d}%d" % (tag, i) for tag in range(4) for i in range(6000)]
    keys = {b"key:%d" % i for i in range(6000)}.union(crowd)
    store(nodes[0], list(keys))
    clients = [node.redis() for node in nodes[:2]]
    # A scan is stopped after each number of pages, so that some are within a crowded tag.
    cursors = []
    cursor, seen = 0, set()
    while not cursors or cursor != 0:
        cursors.append((cursor, keys - seen))
        cursor, page = clients[0].scan(cursor, count=1000)
        seen.update(page)

    def finish(scans):
        for cursor, missing in scans:
            missing = set(missing)
            while missing:
                cursor, page = clients[1].scan(cursor, count=1000)
                missing.difference_update(page)
                assert cursor != 0 or not missing

    cluster.spawn()
    finish(cursors[0::2])
    cluster.settle()
    nodes[2].kill()
    finish(cursors[1::2])


@pytest.mark.parametrize("grows", [True, False])
def test_hscan_misses_nothing_while_the_hash_changes(clients, grows):
    lasting = {b"lasting:%d" % i: b"%d" % i for i in range(300)}
    batches = [[b"passing:%d:%d" % (n, i) for i in range(400)] for n in range(20)]
    clients[0].hset("hash", mapping=lasting)
    if not grows:
        clients[0].hset("hash", mapping={name: 1 for batch in batches for name in batch})
    cursor, seen = 0, {}
    for client in itertools.cycle(clients):
        cursor, page = client.hscan("hash", cursor, count=50)
        seen |= page
        if cursor == 0:
            break
        if batches and grows:
            client.hset("hash", mapping=dict.fromkeys(batches.pop(), 1))
        elif batches:
            client.hdel("hash", *batches.pop())
    assert not batches, "the scan ended before the hash had finished changing"
    assert lasting.items() <= seen.items()
