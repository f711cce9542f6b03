"""`hearsay watch`, and what the other commands show on a terminal."""

import json
import re
import signal
import subprocess
from contextlib import contextmanager

import pytest

from harness import HEARSAY, PATIENCE, wait_until
from terminal import Terminal


@contextmanager
def piped_watch(node, *words):
    """Gives a function that returns the output so far."""
    path = node.cluster.folder / "watch.out"
    with open(path, "wb") as out:
        command = [HEARSAY, "-n", node.address, "watch", *words]
        process = subprocess.Popen(command, stdout=out, env=node.cluster.env)
    try:
        yield path.read_text
    finally:
        process.terminate()
        assert process.wait(PATIENCE) == 0


def colours(terminal, row):
    return {cell.bg for cell in terminal.screen.buffer[row].values()} - {"default"}


def test_piped_it_prints_plain_lines_and_outlives_its_node(cluster):
    first, _, _ = cluster.start(3)
    with piped_watch(first) as output:
        wait_until(lambda: "3 members, 0 keys, settled" in output(), "the first line")
        first.kill()
        wait_until(lambda: "2 members, 0 keys, settled; node1 dead" in output(), "the death")
    assert "node1 is dead" in output()
    assert all(re.fullmatch(r"\d\d:\d\d:\d\d [ -~]+", line) for line in output().splitlines())


def test_with_json_each_line_is_a_status(trio):
    with piped_watch(trio[0], "--json") as output:
        wait_until(lambda: output().count("\n") >= 2, "two lines")
    assert {len(json.loads(line)["members"]) for line in output().splitlines()} == {3}


def test_on_a_terminal_it_follows_a_join_and_the_death_of_every_node(cluster):
    first, *others = cluster.start(3)
    first.cli("fill", 5000)
    with Terminal(first, "watch") as terminal:
        terminal.wait_for("3 members, 5,000 keys, settled", "seen from node1", "node3 joined")
        others.append(cluster.add())
        terminal.wait_for("4 members, 5,000 keys, settled", "node4 joined")
        wait_until(lambda: terminal.text() and len(colours(terminal, 2)) == 4, "four colours")
        first.kill()
        terminal.wait_for("3 members, 5,000 keys, settled", "node1 is dead", f"{first.port}  dead")
        for node in others:
            node.kill()
        terminal.wait_for("no node answers")
        cluster.add(name="again", port=others[0].port)
        terminal.wait_for("1 member, 0 keys, settled")


def test_a_transfer_shows_as_a_bar(cluster):
    first, second, third = cluster.start(3)
    first.cli("fill", 200000)
    with Terminal(first, "watch") as terminal:
        terminal.wait_for("200,000 keys, settled")
        # The transfer cannot end while its receiver is paused.
        second.pause()
        third.process.terminate()
        text = terminal.wait_for("-> node2", "rebalancing")
        second.resume()
    assert re.search(r"node\d +-> node2 +[━─]{24} +\d+% +[\d,]+ keys", text)
    assert third.process.wait(PATIENCE) == 0


@pytest.mark.parametrize("ending", ["q", signal.SIGINT, signal.SIGTERM])
def test_it_leaves_the_terminal_as_it_found_it(trio, ending):
    with Terminal(trio[0], "watch") as terminal:
        terminal.wait_for("settled")
        assert terminal.screen.cursor.hidden and not terminal.echoes()
        if ending == "q":
            terminal.type(b"q")
        else:
            terminal.process.send_signal(ending)
        assert terminal.wait_for_exit() == 0
        assert terminal.echoes() and not terminal.screen.cursor.hidden
        assert terminal.output.endswith(b"\033[?1049l")


def test_a_small_window_loses_columns_and_keeps_members_and_events(trio):
    with Terminal(trio[0], "watch") as terminal:
        terminal.wait_for("ADDRESS", "MEMORY")
        terminal.resize(1, 1)
        drawn = len(terminal.output)
        wait_until(lambda: terminal.text() is not None and len(terminal.output) > drawn, "a frame")
        terminal.resize(44, 9)
        row = r"\n   node\d +alive +\d\d\.\d% +0"
        frame = rf"hearsay: .*settled\nSHARES .*\n.*KEYS({row}){{3}}(\n\d\d:.*){{3}}"
        wait_until(lambda: re.fullmatch(frame, terminal.text()), "the small layout")


@pytest.mark.parametrize("command", ["status", "ring"])
@pytest.mark.parametrize("env", [{}, {"NO_COLOR": "1"}, {"TERM": "dumb"}], ids=str)
def test_colour_is_for_terminals_that_want_it(trio, command, env):
    with Terminal(trio[0], command, env=env) as terminal:
        assert terminal.wait_for_exit() == 0
        assert "node3" in terminal.text()
        assert (b"\033" in terminal.output) == (not env)


def test_only_a_utf8_locale_gets_more_than_ascii(trio):
    for locale in ("C", "C.UTF-8"):
        with Terminal(trio[0], "ring", env={"LC_ALL": locale}) as terminal:
            assert terminal.wait_for_exit() == 0
            assert terminal.output.isascii() == (locale == "C")


def test_a_value_cannot_drive_the_terminal(trio):
    trio[0].redis().set("trick", b"\033[2Jgone")
    with Terminal(trio[0], "get", "trick") as terminal:
        assert terminal.wait_for_exit() == 0
        assert terminal.output == b"\\x1b[2Jgone\r\n"
