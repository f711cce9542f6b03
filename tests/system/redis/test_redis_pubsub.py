"""Messages between clients of three nodes that stay as they are."""

import itertools

import pytest
import redis

from harness import wait_until
from listening import Listener
from resp import command

UNLOCK = "redis.call('del', KEYS[1]); return redis.call('publish', KEYS[2], ARGV[1])"


@pytest.fixture
def channel(request):
    return request.node.name.encode()


def sent_copies(nodes):
    return sum(node.metrics()["messages_forwarded_total"] for node in nodes)


@pytest.mark.parametrize("resp", [2, 3])
def test_a_message_through_any_node_reaches_every_node_once_and_in_order(trio, channel, resp):
    exact = [Listener(node, "SUBSCRIBE", channel, resp=resp) for node in trio]
    pattern = Listener(trio[1], "PSUBSCRIBE", b"*" + channel[:-3] + b"*", resp=resp)
    shard = Listener(trio[2], "SSUBSCRIBE", channel, resp=resp)
    publishers = itertools.cycle([node.redis() for node in trio])
    for number in range(300):
        assert next(publishers).publish(channel, number) == 4
    assert next(publishers).execute_command("SPUBLISH", channel, "sharded") == 1
    assert next(publishers).publish(channel, "end") == 4
    wanted = [*(b"%d" % number for number in range(300)), b"end"]
    for listener in [*exact, pattern]:
        assert [listener.push()[-1] for _ in wanted] == wanted
        listener.close()
    assert shard.push() == [b"smessage", channel, b"sharded"]
    wait_until(lambda: trio[0].redis().publish(channel, "") == 0, "the subscribers to be gone")


def test_a_subscription_holds_everywhere_once_it_is_confirmed(trio):
    listener = Listener(trio[0])
    others = [node.redis() for node in trio[1:]]
    for number in range(300):
        name = b"fleeting%d" % number
        listener.send(["SUBSCRIBE", name])
        assert listener.frame() == [b"subscribe", name, 1]
        assert others[number % 2].publish(name, "x") == 1
        listener.send(["UNSUBSCRIBE"])
        assert listener.frame() == [b"message", name, b"x"]
        assert listener.frame() == [b"unsubscribe", name, 0]
        assert others[number % 2].publish(name, "x") == 0


def test_pubsub_counts_over_the_whole_cluster(trio):
    listeners = [Listener(node, "SUBSCRIBE", "counted:all") for node in trio * 2]
    listeners += [Listener(trio[0], "SUBSCRIBE", "counted:one")]
    listeners += [Listener(trio[1], "SSUBSCRIBE", "counted:shard")]
    before = trio[0].redis().pubsub_numpat()
    listeners += [Listener(node, "PSUBSCRIBE", "counted:*") for node in trio]
    for node in trio:
        ask = Listener(node, resp=2).call
        assert sorted(ask("PUBSUB", "CHANNELS", "counted:*")) == [b"counted:all", b"counted:one"]
        assert ask("PUBSUB", "NUMSUB", "counted:all", "none") == [b"counted:all", 6, b"none", 0]
        assert ask("PUBSUB", "SHARDCHANNELS", "counted:*") == [b"counted:shard"]
        assert ask("PUBSUB", "SHARDNUMSUB", "counted:shard") == [b"counted:shard", 1]
        assert ask("PUBSUB", "NUMPAT") == before + 1


def test_a_message_goes_once_to_each_member_that_wants_it_and_to_no_other(trio):
    listeners = [Listener(trio[1], "SUBSCRIBE", "aimed") for _ in range(3)]
    listeners.append(Listener(trio[1], "PSUBSCRIBE", "aime?"))
    before = sent_copies(trio)
    for _ in range(10):
        assert trio[0].redis().publish("aimed", "x") == trio[1].redis().publish("aimed", "x") == 4
        assert trio[0].redis().publish("unwanted", "x") == 0
    assert sent_copies(trio) == before + 10


def ways_to_write_and_publish(key, other, channel, value):
    """Each stores `value` in `key`, and publishes it. Some publish first."""
    publish = ["PUBLISH", channel, value]
    script = "redis.call(ARGV[3], ARGV[1], ARGV[2]); redis.call('set', %s, ARGV[2])"
    arguments = [channel, value, "publish"]
    return [
        [["SET", key, value], publish],
        [["MULTI"], publish, ["SET", key, value], ["EXEC"]],
        [["MULTI"], publish, ["MSET", other, value, key, value], ["EXEC"]],
        [["WATCH", other], ["MULTI"], publish, ["SET", key, value], ["EXEC"]],
        [["EVAL", script % "KEYS[1]", 1, key, *arguments]],
        [["EVAL", script % "KEYS[1]", 2, key, channel, *arguments]],
        [["EVAL", script % "ARGV[4]", 0, *arguments, key]],
        [["EVAL", script % "ARGV[4]", 1, other, *arguments, key]],
        [["MULTI"], ["EVAL", script % "KEYS[1]", 1, key, *arguments], ["GET", other], ["EXEC"]],
    ]


def test_a_transaction_publishes_once_and_after_its_writes(trio, channel):
    listener, reader = Listener(trio[0], "SUBSCRIBE", channel), trio[2].redis()
    writers = [Listener(node) for node in trio]
    for number in range(9 * 3 * 6):
        key, value = b"written%d" % number, b"%d" % number
        commands = ways_to_write_and_publish(key, b"other", channel, value)[number % 9]
        writer = writers[number // 9 % 3]
        writer.send(*commands)
        assert listener.push() == [b"message", channel, value], commands
        assert reader.get(key) == value, commands
        assert not any(isinstance(writer.reply(), str) for _ in commands)
    assert listener.pushes_so_far() == []


def test_a_pipeline_of_transactions_and_messages_keeps_its_order(trio, channel):
    listener, writer = Listener(trio[0], "SUBSCRIBE", channel), Listener(trio[1])
    values = [b"%d" % number for number in range(180)]
    for number, value in enumerate(values):
        writer.send(*ways_to_write_and_publish(value, b"other", channel, value)[number % 9])
    assert [listener.push()[-1] for _ in values] == values


def test_a_transaction_that_does_not_commit_publishes_nothing(trio, channel):
    listener, writer = Listener(trio[0], "SUBSCRIBE", channel), Listener(trio[1])
    for watched in (["w1"], ["w1", "w2"]):
        writer.call("WATCH", *watched)
        trio[2].redis().incr("w1")
        writer.call("MULTI"), writer.call("PUBLISH", channel, "watched")
        assert writer.call("EXEC") is None
    writer.call("MULTI"), writer.call("PUBLISH", channel, "discarded"), writer.call("DISCARD")
    writer.call("MULTI"), writer.call("PUBLISH", channel, "aborted"), writer.call("NOSUCH")
    assert writer.call("EXEC").startswith("EXECABORT")
    assert writer.call("EVAL", UNLOCK, 2, "lock", channel, "sent") == 1
    assert listener.pushes_so_far() == [[b"message", channel, b"sent"]]


def test_a_transaction_that_publishes_is_atomic_without_atomic_multi(cluster):
    first, second = cluster.start(2, "--atomic-multi", "off")
    listener, writer = Listener(first, "SUBSCRIBE", "c"), Listener(second)
    for number in range(9 * 4):
        key = b"key%d" % number
        writer.send(*ways_to_write_and_publish(key, b"other", b"c", key)[number % 9])
        assert listener.push()[-1] == key == listener.call("GET", key)


def test_a_message_never_splits_a_reply(trio, channel):
    listener, publisher = Listener(trio[0], "SUBSCRIBE", channel), Listener(trio[1])
    keys = [b"split%d" % number for number in range(3000)]
    for _ in range(10):
        publisher.send(*[["PUBLISH", channel, "x"]] * 500)
        assert listener.call("MGET", *keys) == [None] * len(keys)
    assert [publisher.reply() for _ in range(5000)] == [1] * 5000
    assert listener.pushes_so_far() == [[b"message", channel, b"x"]] * 5000


def test_no_message_follows_the_end_of_a_subscription(trio, channel):
    names = [channel + b"%d" % number for number in range(100)]
    listener, publisher = Listener(trio[0], resp=2), Listener(trio[1])
    for ending in (["UNSUBSCRIBE"], ["UNSUBSCRIBE", *names], ["RESET"]) * 5:
        listener.send(["SUBSCRIBE", *names])
        assert [listener.frame()[0] for _ in names] == [b"subscribe"] * len(names)
        publisher.send(*(["PUBLISH", name, bytes(20_000)] for name in names[::-2]))
        listener.send(ending)
        while (frame := listener.frame()) != b"RESET" and frame[-1] != 0:
            assert frame[0] in (b"message", b"unsubscribe")
        assert all(publisher.reply() in (0, 1) for _ in names[::-2])
        assert listener.call("PING") == b"PONG"


def test_a_subscription_does_not_overtake_the_commands_before_it(trio, channel):
    listener = Listener(trio[0])
    for _ in range(20):
        listener.send(
            ["GET", "somewhere"], ["PUBLISH", channel, "early"], ["SUBSCRIBE", channel],
            ["GET", "somewhere"], ["PUBLISH", channel, "heard"], ["UNSUBSCRIBE", channel],
        )
        assert [listener.reply() for _ in range(4)] == [None, 0, None, 1]
        assert [push[-1] for push in listener.pushes_so_far()] == [1, b"heard", 0]


def test_a_long_message_is_kept_once_for_all_its_patterns(cluster):
    node = cluster.start(1, "--memory", "16MB")[0]
    listeners = [Listener(node, "PSUBSCRIBE", "c" + "*" * stars) for stars in range(8)]
    payload = bytes(2_000_000)
    assert node.redis().publish("c", payload) == len(listeners)
    assert [listener.push()[-1] for listener in listeners] == [payload] * len(listeners)


def test_a_burst_for_a_crowd_waits_for_the_node_and_closes_nobody(cluster):
    first, second = cluster.start(2, "--memory", "16MB")
    listeners = [Listener(first, "SUBSCRIBE", "c", resp=2) for _ in range(500)]
    script = "for i = 1, 2000 do redis.call('publish', 'c', 'x') end"
    wanted = b"*3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$1\r\nx\r\n" * 2000
    for node in (first, second):
        node.redis().eval(script, 0)
        assert all(listener.stream.read(len(wanted)) == wanted for listener in listeners)


def test_limits_name_their_cause_and_lose_nothing(cluster):
    small = cluster.start(1, "--memory", "16MB")[0]
    large = cluster.add("--memory", "256MB")
    listener = Listener(large, "SUBSCRIBE", "kept")
    assert "16384 bytes" in listener.call("SUBSCRIBE", bytes(16385))
    assert "16384 bytes" in listener.call("PUBLISH", bytes(16385), "x")
    assert "4096" in listener.call("PSUBSCRIBE", bytes(4097))
    script = "for i = 1, 40 do redis.call('publish', 'c', ARGV[1]) end"
    assert "more than max_value" in listener.call("EVAL", script, 0, bytes(1 << 20))
    slow = Listener(large, "PSUBSCRIBE", b"*" + b"a" * 4000 + b"b")
    assert "takes too long" in listener.call("PUBLISH", b"a" * 16000, "x")
    slow.close()

    greedy = Listener(large)
    refusal = greedy.call("SUBSCRIBE", *(b"%01000d" % number for number in range(2000)))
    assert "a sixteenth of a member's memory" in refusal
    assert 800 < len(greedy.pushes) < 1050
    assert small.redis().publish("kept", "still") == 1
    assert listener.push() == [b"message", b"kept", b"still"]
    greedy.close()
    wait_until(lambda: small.redis().pubsub_channels() == [b"kept"], "its channels to be released")


def test_a_subscriber_that_does_not_read_is_closed_and_the_others_get_everything(cluster):
    first, second = cluster.start(2, "--memory", "32MB")
    deaf = [Listener(node, "SUBSCRIBE", "c") for node in (first, second)]
    honest = [Listener(node, "SUBSCRIBE", "c") for node in (first, second)]
    publisher = first.connect()
    for number in range(100):
        payloads = [b"%d" % number + bytes(size) for size in [100] * 50 + [400_000]]
        publisher.sendall(b"".join(command("PUBLISH", "c", each) for each in payloads))
        for listener in honest:
            assert [listener.push()[-1] for _ in payloads] == payloads
    for node, listener in zip((first, second), deaf):
        assert node.metrics()["lagging_clients_closed_total"] == 1
        assert "does not keep up" in node.log()
        with pytest.raises(ConnectionResetError):
            listener.stream.read()


def test_redis_py_listens_and_is_killed_by_type(trio, channel):
    pubsub = trio[0].redis().pubsub()
    pubsub.subscribe(channel)
    assert next(pubsub.listen())["type"] == "subscribe"
    trio[1].redis().publish(channel, "hello")
    assert next(pubsub.listen())["data"] == b"hello"
    admin = trio[0].redis()
    assert {client["flags"] for client in admin.client_list("pubsub")} == {"P"}
    assert admin.client_kill_filter(_type="pubsub") >= 1
    with pytest.raises(redis.ConnectionError):
        pubsub.connection.read_response()
