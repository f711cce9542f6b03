"""`hearsay` with no command, and the commands on all the keys."""

import json
import signal
import stat

import pytest

from load import samples
from terminal import Terminal

UP, TAB = b"\x1b[A", b"\t"


@pytest.fixture
def node(trio):
    trio[0].cli("flush", "--yes")
    return trio[0]


def enter(terminal, keys, *expected):
    """Types at a fresh prompt, since the terminal may drop what is typed ahead of one."""
    terminal.wait_for_prompt()
    terminal.type(keys)
    return terminal.wait_for(*expected)


def test_the_prompt_runs_commands_and_outlasts_their_failures(node):
    with Terminal(node, rows=60) as terminal:
        enter(terminal, "set 'a key' \"é  b\"\r".encode(), "é  b")
        enter(terminal, b"get a\\ key\r", "\né  b")
        enter(terminal, b"get none\r", "no such key")
        enter(terminal, b"statsu\r", 'did you mean "status"')
        enter(terminal, b"get 'open\r", "quote is not closed")
        enter(terminal, b"help\r", "make a secret")
        enter(terminal, b"half a line", "half a line")
        terminal.signal(signal.SIGINT)
        enter(terminal, b"flush\r", "[y/N]")
        terminal.type(b"y\r")
        terminal.wait_for("every key is deleted")
        enter(terminal, b"\x04")
        assert terminal.wait_for_exit() == 0
    assert node.redis().dbsize() == 0


def test_tab_completes_commands_options_and_members(node):
    with Terminal(node, rows=60) as terminal:
        enter(terminal, b"inc" + TAB + b"n --j" + TAB + b"\r", "incr n --json", '{"value": 1}')
        enter(terminal, b"weight n" + TAB, "weight node")
        terminal.type(TAB + TAB)
        terminal.wait_for("node1", "node2", "node3")


def test_history_outlasts_the_prompt_and_is_private(node):
    with Terminal(node) as terminal:
        enter(terminal, b"incr n 41\r", "\n41")
        enter(terminal, b" incr hidden 7\r", "\n7")
        enter(terminal, b"import bad://:password@host\r", "cannot use that URL")
        enter(terminal, b"\x04")
        terminal.wait_for_exit()
    with Terminal(node) as terminal:
        enter(terminal, UP + b"\r", "\n82")
        enter(terminal, b"quit\r")
        assert terminal.wait_for_exit() == 0
    assert stat.S_IMODE((node.cluster.folder / "home" / "history").stat().st_mode) == 0o600


def test_sigterm_leaves_the_terminal_as_it_was(node):
    with Terminal(node) as terminal:
        enter(terminal, b"half", "half")
        terminal.signal(signal.SIGTERM)
        assert terminal.wait_for_exit() == 0 and terminal.echoes()


def test_without_a_terminal_there_is_no_prompt(node):
    assert b"Usage" in node.cli(expect=2).stderr


def test_keys_lists_every_match_once_from_all_members(node):
    node.cli("fill", 12000)
    assert sorted(node.cli("keys", "*").stdout.split()) == sorted(samples(12000))
    assert sorted(node.json("keys", "key:7[0-2]")) == ["key:70", "key:71", "key:72"]
    assert (node.cli("keys", "none*").stdout, node.json("keys", "none*")) == (b"", [])
    node.cli("keys", "*" * 5000, expect=2)


def test_a_listed_key_cannot_drive_the_terminal_or_pass_for_two(node):
    node.redis().set(b"a\n\x1b[2J", 1)
    assert node.cli("keys", "a*").stdout == b"a\\x0a\\x1b[2J\n"
    assert json.loads(node.cli("keys", "a*", "--json").stdout) == ["a\n\x1b[2J"]


def test_flush_asks_first_and_empties_every_database(node):
    for database in (0, 5):
        node.redis(db=database).set("kept", 1)
    for answer, status in ((b"", 2), (b"\n", 3), (b"no\n", 3), (b"yesterday\n", 3)):
        assert b'"hearsay" (3 members' in node.cli("flush", stdin=answer, expect=status).stderr
    assert node.redis().exists("kept")
    node.cli("flush", stdin=b"Yes\n")
    assert [node.redis(db=database).dbsize() for database in (0, 5)] == [0, 0]
