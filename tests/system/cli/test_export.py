"""`hearsay export`, and `hearsay import` of what it writes."""

import json
import stat
import subprocess
import zlib
from contextlib import suppress
from pathlib import Path

import pytest
import redis

from contents import all_contents, write_every_kind
from harness import HEARSAY, PATIENCE, wait_until
from resp import exchange

# Written by release 0.3.0 from write_sample(). Every later release must load it.
SAMPLE = Path(__file__).with_name("format1.hearsay")


@pytest.fixture
def node(trio):
    trio[0].redis().flushall()
    return trio[0]


def write_sample(node):
    write_every_kind(node.redis(), long=200)
    write_every_kind(node.redis(db=15), b"{tag}", long=3)
    with node.connect(node.memcached_port) as memcached:
        exchange(memcached, b"set flagged 77 0 1\r\nx\r\n", b"STORED\r\n")


def check_flags(node):
    with node.connect(node.memcached_port) as memcached:
        exchange(memcached, b"mg flagged f\r\n", b"HD f77\r\n")


def test_an_export_loads_into_a_cluster_of_another_shape(node, cluster, tmp_path):
    write_sample(node)
    node.redis(db=2).mset({number: bytes([number]) * 900_000 for number in range(12)})
    node.redis(db=2).rpush("long", *range(200_000))
    wanted, path = all_contents(node), tmp_path / "keys"
    assert node.json("export", path) | {"seconds": 0} == {"keys": 36, "skipped": 0, "seconds": 0}
    assert stat.S_IMODE(path.stat().st_mode) == 0o600

    other = cluster.start(2, "--hash", "ketama", "--copies", 1)[0]
    assert other.json("import", path)["keys"] == len(wanted)
    assert all_contents(other) == wanted
    check_flags(other)
    other.redis().flushall()
    assert other.json("import", "-", stdin=node.cli("export", "/dev/stdout").stdout)["keys"] == 36
    other.redis().flushall()
    piped = node.cli("export", "-", "--json")
    assert json.loads(piped.stderr)["keys"] == len(wanted)
    assert other.json("import", "-", stdin=piped.stdout)["keys"] == len(wanted)


def test_the_sample_of_format_1_loads(node):
    write_sample(node)
    wanted = all_contents(node)
    node.redis().flushall()
    assert node.json("import", SAMPLE)["keys"] == len(wanted) == 23
    assert all_contents(node) == wanted
    check_flags(node)


def test_time_that_has_passed_counts_against_expiries(node):
    client = node.redis()
    client.set("lasting", 1, px=100_000)
    client.set("brief", 1, px=1500)
    exported = node.cli("export", "-").stdout
    wait_until(lambda: not client.exists("brief"), "the expiry")
    left_ms = client.pttl("lasting")
    client.flushall()
    assert node.json("import", "-", stdin=exported)["keys"] == 1
    assert 0 < client.pttl("lasting") <= left_ms + 500 and not client.exists("brief")


def test_no_key_is_missed_while_members_join_and_leave(cluster):
    entry, leaver = cluster.start(2)
    entry.cli("fill", 60_000)
    words = [HEARSAY, "-n", entry.address, "export", "-"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, env=cluster.env) as export:
        exported = export.stdout.read(300_000)
        cluster.spawn().wait_for_log("joined")
        exported += export.stdout.read(1_000_000)
        leaver.stop()
        exported += export.stdout.read()
        assert export.wait(PATIENCE) == 0
    entry.redis().flushall()
    assert entry.json("import", "-", stdin=exported)["keys"] == 60_000
    entry.cli("verify", 60_000)


def test_a_failed_export_leaves_the_older_file_as_it_was(node, tmp_path):
    node.cli("fill", 20_000)
    path = tmp_path / "keys"
    path.write_text("older")
    path.chmod(0o640)
    limited = ["prlimit", "--fsize=100000"]
    done = node.cluster.cli("-n", node.address, "export", path, prefix=limited, expect=3)
    assert b"File too large; the export is abandoned" in done.stderr
    assert b"No such file" in node.cli("export", tmp_path / "no" / "keys", expect=3).stderr
    assert b"No space left" in node.cli("export", "/dev/full", expect=3).stderr
    assert (path.read_text(), list(tmp_path.iterdir())) == ("older", [path])

    (tmp_path / "link").symlink_to(path)
    node.cli("export", tmp_path / "link")
    assert path.stat().st_size > 100_000 and stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_bad_file_gets_its_cause_and_how_much_was_loaded(node):
    node.cli("fill", 20_000)
    good = node.cli("export", "-").stdout
    second = 20 + 12 + int.from_bytes(good[20:24])
    version = (2).to_bytes(4)

    def refusal(data):
        node.redis().flushall()
        text = node.cli("import", "-", stdin=data, expect=3).stderr.decode()
        assert f"; {node.redis().dbsize():,} keys were loaded" in text
        return text

    assert f"truncated: it ends at byte {len(good) - 1}" in refusal(good[:-1])
    assert 10_000 < node.redis().dbsize() < 20_000
    assert f"truncated: it ends at byte {second}" in refusal(good[:second])
    assert "truncated" in refusal(good[:5])
    for place in (second, second + 5, second + 1000):
        flipped = good[:place] + bytes([good[place] ^ 1]) + good[place + 1:]
        assert f"the block at byte {second} fails its checksum" in refusal(flipped)
        assert node.redis().dbsize() > 1000
    assert "the block at byte 20 fails its checksum" in refusal(good[:20] + good[second:])
    assert "more after the export's end" in refusal(good + b"\n")
    assert "of format 2" in refusal(good[:12] + version + zlib.crc32(version).to_bytes(4))
    assert "copied as text" in refusal(good.replace(b"\r\n", b"\n"))
    assert "it is empty" in refusal(b"")
    assert "it is Redis's" in refusal(b"REDIS0010 and so on")
    assert "it is compressed" in refusal(b"\x1f\x8b\x08")
    assert "is not a Hearsay export" in refusal(b"key,value\n" * 10)


def test_an_export_that_loses_every_copy_of_some_keys_fails(cluster, tmp_path):
    entry, silent = cluster.start(2, "--copies", 1)
    entry.cli("fill", 30_000)
    path = tmp_path / "keys"
    path.write_text("older")
    silent.pause()
    said = entry.cli("export", path, expect=3).stderr.decode()
    silent.kill()
    assert f"{silent.name} died or did not answer" in said and path.read_text() == "older"
    cluster.settle()
    assert b"--ignore-dead" in entry.cli("export", path, expect=3).stderr
    assert 0 < entry.json("export", path, "--ignore-dead")["keys"] < 30_000


def test_a_death_during_an_export_fails_it_only_if_no_copy_is_left(cluster):
    entry, *others = cluster.start(3)
    entry.cli("fill", 20_000)
    words = [HEARSAY, "-n", entry.address, "export", "-"]
    with (
        subprocess.Popen(words, stdout=subprocess.PIPE, env=cluster.env) as first,
        subprocess.Popen(words, stdout=subprocess.PIPE, env=cluster.env) as second,
    ):
        for export in (first, second):
            export.stdout.read(1000)
        lengths = []
        for export, status in ((first, 0), (second, 3)):
            others.pop().kill()
            cluster.settle()
            lengths.append(len(export.stdout.read()))
            assert export.wait(PATIENCE) == status
    assert lengths[1] < lengths[0] / 2, "it should fail after the page, and not at the end"


def test_collections_at_their_limit_load_again(cluster):
    node = cluster.start(1, "--max-value", "256KB")[0]
    client = node.redis()
    adders = {
        "hash": lambda key, items: client.hset(key, mapping={item[:8]: item for item in items}),
        "set": lambda key, items: client.sadd(key, *items),
        "sorted": lambda key, items: client.zadd(key, dict.fromkeys(items, 1.5)),
        "list": lambda key, items: client.rpush(key, *items),
    }
    for kind, add in adders.items():
        for size in (8, 200, 20_000):
            count = 0
            for step in (1 + 8000 // size, 1 + 200 // size, 1):
                with suppress(redis.ResponseError):
                    while True:
                        numbers = range(count, count + step)
                        add(f"{kind}{size}", [(b"%d" % n).ljust(size, b"x") for n in numbers])
                        count += step
    wanted, exported = all_contents(node), node.cli("export", "-").stdout
    client.flushall()
    assert node.cli("import", "-", stdin=exported).stderr == b""
    assert all_contents(node) == wanted


def test_a_key_that_expires_while_the_input_stalls_stays_expired(node):
    client = node.redis()
    client.set("brief", 1, px=700)
    exported = node.cli("export", "-").stdout
    words = [HEARSAY, "-n", node.address, "import", "-", "--json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, env=node.cluster.env, **pipes) as load:
        load.stdin.write(exported)
        load.stdin.flush()
        wait_until(lambda: not client.exists("brief"), "the expiry")
        assert json.loads(load.communicate(timeout=PATIENCE)[0])["keys"] == 0
    assert not client.exists("brief")
