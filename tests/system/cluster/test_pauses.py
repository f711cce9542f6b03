"""A member stalls, briefly or until the others give it up."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from load import read_all, write_all
from resp import command, exchange, receive, word
from traffic import Traffic, expulsions

SPIN = "import time\nend = time.monotonic() + 60\nwhile time.monotonic() < end: pass"


def test_clients_wait_out_a_silent_member_and_it_serves_nothing_old_on_waking(cluster):
    first, second, sleeper = cluster.start(3)
    keys = [b"k%d" % i for i in range(300)]
    write_all(first, dict.fromkeys(keys, "old"))
    with sleeper.connect() as early, Traffic(first, second) as traffic:
        exchange(early, command("PING"), b"+PONG\r\n")
        sleeper.pause()
        write_all(first, dict.fromkeys(keys[:200], "new"))
        assert second.redis().delete(*keys[200:]) == 100
        first.settle(2)
        assert f"{sleeper.name} is dead (it stayed silent)" in first.log()

        # The request is already in its socket when it wakes.
        early.sendall(command("MGET", *keys))
        sleeper.resume()
        exchange(early, b"", b"*300\r\n" + word("new") * 200 + b"$-1\r\n" * 100)
        cluster.settle()
    traffic.check_survived(first, sleeper)
    assert list(read_all(second, keys).values()) == [b"new"] * 200 + [None] * 100


def test_one_silent_member_fails_no_part_of_a_multi_key_read(cluster):
    entry, sleeper, _ = cluster.start(3)
    values = {b"k%d" % i: b"value %d" % i for i in range(50)}
    write_all(entry, values)
    keys = [b"k%d" % (i * 7 % 60) for i in range(100)]
    assert sleeper.name in {names[0] for names in entry.locate(values).values()}
    expected = b"*100\r\n" + b"".join(word(values[k]) if k in values else b"$-1\r\n" for k in keys)
    sleeper.pause()
    with entry.connect() as connection:
        connection.sendall(command("MGET", *keys))
        assert receive(connection, len(expected)) == expected


@pytest.mark.alone
def test_one_second_pauses_and_saturated_processors_expel_nobody(cluster):
    nodes = cluster.start(3)
    with Traffic(*nodes) as traffic, ExitStack() as spinners:
        for _ in range(2 * len(os.sched_getaffinity(0))):
            spinner = spinners.enter_context(subprocess.Popen([sys.executable, "-c", SPIN]))
            spinners.callback(spinner.kill)
        for node in nodes:
            node.pause()
            time.sleep(1)
            node.resume()
            traffic.wait_for_rounds(5)
    cluster.settle()
    assert expulsions(cluster) == []
    traffic.check_unnoticed(nodes[0])
