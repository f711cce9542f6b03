"""Replacing every node in turn under load, as soon as the one before says that it is ready."""

import json
import os
import subprocess
import time

import pytest
import redis

from harness import BUILD, HEARSAYD, PATIENCE, ROOT, accepts_connections, keep_checking, wait_until
from listening import Listener
from memcached import ask, storage
from traffic import Traffic
from twins import converse

pytestmark = pytest.mark.long_file

# The first release with each wire version, as in docs/wire.md, and the latest.
RELEASES = {"0.1.0": "ee8c053", "0.2.0": "b420760"}


def build_release(version):
    """The folder with that release's programs, which is built once, beside the build folder."""
    commit = RELEASES[version]
    folder = BUILD.parent / f"build-{commit}"
    if subprocess.run(["git", "-C", ROOT, "cat-file", "-e", commit]).returncode != 0:
        pytest.skip("this checkout lacks the history")
    if not all((folder / name).exists() for name in ("hearsayd", "hearsay")):
        folder.mkdir(exist_ok=True)
        steps = 'git -C "$0" archive "$1" | tar x; ./autogen.sh; ./configure CFLAGS=; make -j2'
        subprocess.run(
            ["sh", "-ec", steps, ROOT, commit],
            cwd=folder, env={"PATH": os.environ["PATH"]}, check=True, timeout=10 * PATIENCE,
        )
    return folder


def replace(cluster, node, how, keeps_name, program=HEARSAYD):
    getattr(node, how)()
    place = {"name": node.name, "port": node.port} if keeps_name else {}
    fresh = cluster.spawn(program=program, **place)
    wait_until(fresh.is_ready if program == HEARSAYD else cluster.settle, "the replacement")
    return fresh


@pytest.mark.parametrize("how, keeps_name", [("stop", True), ("kill", False)])
def test_replacing_every_node_loses_nothing(cluster, how, keeps_name):
    cluster.use_secret()
    cluster.use_password()
    nodes = cluster.start(3)
    entry = cluster.add("--weight", 0)
    entry.cli("fill", 100000)
    with Traffic(entry) as traffic:
        for node in nodes:
            replace(cluster, node, how, keeps_name)
    (traffic.check_unnoticed if how == "stop" else traffic.check_survived)(entry)
    entry.cli("verify", 100000)


@pytest.mark.alone
@pytest.mark.parametrize("version", RELEASES)
def test_this_release_takes_over_from_an_earlier_one_and_hands_back(cluster, version):
    released = build_release(version)
    old = released / "hearsayd"
    nodes = [cluster.add(program=old) for _ in range(3)]
    entry = cluster.add("--weight", 0, program=old)
    client = entry.redis()
    client.hset("hash", mapping={i: i for i in range(500)})
    client.set("expiring", 1, pxat=2**42)
    script = client.script_load("return redis.call('hlen', KEYS[1])")
    _, *item = ask(entry, storage(b"set flagged 77 0", b"x"), b"gets flagged")
    with Traffic(entry) as traffic:
        for program in (HEARSAYD, old):
            nodes = [replace(cluster, node, "stop", True, program) for node in nodes]
            assert ask(nodes[0], b"gets flagged") == item
            assert nodes[1].redis().evalsha(script, 1, "hash") == 500
            assert abs(nodes[2].redis().pexpiretime("expiring") - 2**42) < 1000
            words = [released / "hearsay", "-n", nodes[0].address, "wait", "--json"]
            assert len(json.loads(subprocess.check_output(words, env=cluster.env))["members"]) == 4
    traffic.check_unnoticed(*nodes)


@pytest.mark.alone
def test_a_long_hash_passes_between_this_release_and_0_2(cluster):
    """Each in turn changes it as the owner, and then leaves the other to serve its copy."""
    programs = [HEARSAYD, build_release("0.2.0") / "hearsayd"] * 2
    owner = cluster.add(program=programs[0])
    name, fields = "{h}0", {}
    for turn, program in enumerate(programs[1:], 1):
        follower = cluster.add("--weight", 1, program=program)
        client = owner.redis()
        for first in range(0, 30_000, 100):
            value = b"v" * (150 + turn + first % 7)
            batch = {b"%d" % ((first + i) * 7 % 29_000): value for i in range(100)}
            client.hset(name, mapping=batch)
            client.hdel(name, first)
            fields |= batch
            fields.pop(b"%d" % first, None)
        client.rename(name, name := f"{{h}}{turn}")
        follower.cli("weight", follower.name, 100)
        owner.stop()
        owner = follower
        assert owner.redis().hgetall(name) == fields
        assert owner.redis().hmget(name, list(fields)) == list(fields.values())


@pytest.mark.alone
def test_readiness_is_gate_enough_from_0_2_and_back_with_a_single_seed(cluster):
    old = build_release("0.2.0") / "hearsayd"
    nodes = cluster.start(3, seeds="one", program=old)
    with Traffic(*nodes) as traffic:
        for program in (HEARSAYD, old):
            nodes = traffic.roll(nodes, program=program)
    traffic.check_unnoticed(*nodes)


def test_new_types_wait_for_the_last_old_member_and_then_keep_old_ones_out(cluster):
    program = build_release("0.2.0") / "hearsayd"
    new = cluster.add()
    old = cluster.add(program=program)
    client = new.redis()
    script = "return redis.call('sadd', KEYS[1], 1)"
    for words in (
        ["SADD", "s", 1], ["LLEN", "s"], ["SETBIT", "b", 1, 1], ["COPY", "{a}1", "{a}2"],
        ["EVAL", script, 1, new.key_owned()],
    ):
        with pytest.raises(redis.ResponseError, match=f"on every member; upgrade {old.name}"):
            client.execute_command(*words)
    old.stop()
    cluster.settle()
    for i in range(50):
        client.sadd(f"set:{i}", i)

    refused = cluster.spawn(program=program)
    refused.wait_for_log("the cluster holds sets, sorted sets or lists")
    assert refused.name not in new.members()
    assert [client.smembers(f"set:{i}") for i in range(50)] == [{b"%d" % i} for i in range(50)]
    assert client.sadd("more", 1) == 1
    refused.kill()


def test_keys_at_several_positions_wait_for_the_last_old_member(cluster):
    program = build_release("0.2.0") / "hearsayd"
    new = cluster.add()
    old = cluster.add(program=program)
    here, there = new.key_owned(), old.key_owned()
    stray = "return redis.call('incr', ARGV[1])"
    narrow = [
        "FLUSHALL", "MULTI", ["INCR", here], ["INCR", there], ["MGET", here, there], "DBSIZE",
        "EXEC", ["WATCH", there], "MULTI", ["EVAL", stray, 1, there, there], "EXEC",
        *(["EVAL", stray, *keys, key] for key in (here, there) for keys in ([0], [1, key])),
        "SET {a}1 x", "RENAME {a}1 {a}2",
    ]
    wide = [
        [["RENAME", here, there]], [["MSETNX", here, 1, there, 1]], [["WATCH", here, there]],
        [["EVAL", "return 1", 2, here, there]], [["EVAL", stray, 1, here, there]],
        [["WATCH", here], "MULTI", ["INCR", there], "EXEC"],
        [["EVAL", "return redis.call('dbsize')", 0]],
    ]

    def check_narrow(old):
        assert converse(new, narrow) == converse(old, narrow)
        for commands in wide:
            reply = converse(new, commands)[-1]
            assert reply.startswith(b"-CROSSSLOT") and b"upgrade " + old.name.encode() in reply
        assert new.redis().mget(here, there) == [b"3", b"4"]

    check_narrow(old)
    upgraded = replace(cluster, old, "stop", True)
    cluster.settle()
    for commands in wide:
        assert not converse(new, commands)[-1].startswith(b"-"), commands
    upgraded.stop()
    check_narrow(cluster.add(program=program, name=old.name, port=old.port))


def check_left_alone(old, new):
    """An old node that took the cluster for its own would wait for it, and so would its clients."""
    for node in (old, new):
        node.wait_for_log("the cluster holds sets, sorted sets or lists")
    wait_until(lambda: accepts_connections(old.host, old.redis_port), "its Redis port")

    def check():
        assert old.redis().mset({f"key:{i}": i for i in range(20)})
        assert f"{new.name} is back" not in old.log()

    keep_checking(check, 7)
    assert new.members().get(old.name, {"state": "dead"})["state"] == "dead"


@pytest.mark.parametrize("place", ["a member's address", "a seed's address", "paused"])
def test_an_old_node_that_is_kept_out_serves_alone_and_its_upgrade_is_called_in(cluster, place):
    program = build_release("0.2.0") / "hearsayd"
    port = cluster.ports.take()
    new = cluster.add(seeds=[f"127.0.0.1:{port}"] * (place == "a seed's address"))
    if place != "a seed's address":
        old = cluster.add(program=program, port=port, name="old")
        (old.pause if place == "paused" else old.kill)()
        new.wait_for_log("old is dead")
    assert new.redis().sadd("set", 1) == 1
    time.sleep(1)  # for a round of greetings, which withdraws those that were queued
    if place == "paused":
        old.resume()
        old.wait_for_log(f"{new.name} is dead")
    else:
        old = cluster.spawn(program=program, port=port, name="old", seeds=[])
    check_left_alone(old, new)
    assert (f"{new.name} joined" in old.log()) == (place == "paused")
    old.kill()
    upgraded = cluster.add(port=port, name="old", seeds=[])
    assert upgraded.redis().smembers("set") == {b"1"}


def test_a_pipeline_does_not_keep_out_an_old_node_that_was_paused(cluster):
    new = cluster.add()
    old = cluster.add(program=build_release("0.2.0") / "hearsayd", name="old")
    here, there = new.key_owned(), old.key_owned()
    old.pause()
    new.wait_for_log("old is dead")
    assert new.redis().pipeline().incr(here).incr(there).execute() == [1, 1]
    old.resume()
    new.wait_for_log("old is back")
    cluster.settle()
    assert old.redis().mget(here, there) == [b"1", b"1"]
    assert "the cluster holds" not in new.log()


def test_messages_tracking_and_transfers_wait_for_the_last_old_member(cluster):
    new = cluster.add()
    subscriber = Listener(new, "SUBSCRIBE", "c")
    cache = Listener(new, "CLIENT", "TRACKING", "ON")
    old = cluster.add(program=build_release("0.2.0") / "hearsayd", name="old")
    cache.frames_until_closed()
    client = Listener(new)
    for words in (
        ["SUBSCRIBE", "c"], ["PUBLISH", "c", "x"], ["CLIENT", "TRACKING", "ON"],
        ["EVAL", "return redis.call('publish', 'c', 'x')", 1, new.key_owned()],
    ):
        assert "needs release 0.3 on every member; upgrade old" in client.call(*words)
    for name in ("import", "export"):
        assert b"on every member; upgrade old" in new.cli(name, "-", expect=3).stderr
    assert client.call("CLIENT", "TRACKING", "OFF") == b"OK"
    upgraded = replace(cluster, old, "stop", True)
    assert upgraded.redis().publish("c", "at last") == 1
    assert subscriber.pushes_so_far() == [[b"message", b"c", b"at last"]]


@pytest.mark.alone
def test_top_names_the_old_member_that_it_leaves_out(cluster):
    old = cluster.add(program=build_release("0.2.0") / "hearsayd", name="old")
    assert b"old is older than release 0.3" in old.cli("top", expect=3).stderr
    new = cluster.add()
    new.redis().set(key := new.key_owned(), "value")
    for node in (new, old):
        done = node.cli("top", "--json")
        top = json.loads(done.stdout)
        assert b"old is left out: it is older than release 0.3; upgrade it" in done.stderr
        assert [row["member"] for row in top["left_out"]] == ["old"]
        assert [row["key"] for row in top["large_keys"]] == [key.decode()]
