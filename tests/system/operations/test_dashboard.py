"""The dashboard, in a real browser."""

import pytest

from browser import start_browser
from harness import wait_until
from load import Reader, samples

ROWS = """return [...document.getElementById(arguments[0]).rows]
    .map((row) => [...row.cells].map((cell) => cell.textContent))"""
COLOURS = "return [...new Set([...arcs.children].map((arc) => arc.style.stroke))]"
WATCH_MOVES = """new MutationObserver(() => window.hasMoved ||= !!arcs.querySelector(".is-moving"))
    .observe(arcs, {attributes: true, subtree: true})"""


@pytest.fixture(scope="module")
def browser():
    made = start_browser()
    yield made
    made.quit()


def text_of(browser, name):
    return browser.execute_script("return document.getElementById(arguments[0]).innerText", name)


def wait_for_rows(browser, condition, table="members"):
    return wait_until(
        lambda: condition(rows := browser.execute_script(ROWS, table)) and rows, f"table {table}"
    )


def test_it_shows_the_members_and_a_death_as_it_happens(cluster, browser):
    nodes = cluster.start(3)
    nodes[0].cli("fill", 3000)
    browser.get(f"http://127.0.0.1:{nodes[0].http_port}/")
    with Reader(nodes[0], samples(3000)):
        rows = wait_for_rows(browser, lambda rows: rows and all(r[7] not in "–0" for r in rows))
    keys = [f"{member['keys']:,}" for member in nodes[0].members().values()]
    assert [(r[0], r[1], r[3]) for r in rows] == [(n.name, "alive", k) for n, k in zip(nodes, keys)]
    assert all(row[5].endswith("of 256 MB") and row[6] == "100.0%" for row in rows)
    assert len(browser.execute_script(COLOURS)) == 3

    browser.execute_script(WATCH_MOVES)
    nodes[2].kill()
    wait_for_rows(browser, lambda rows: rows[2][1] == "dead")
    wait_until(lambda: text_of(browser, "verdict") == "settled", "the survivors to settle")
    assert len(browser.execute_script(COLOURS)) == 2 and browser.execute_script("return hasMoved")
    assert "node3 is dead" in text_of(browser, "events")
    assert browser.get_log("browser") == []
    loaded = browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(each["name"].startswith(browser.current_url) for each in loaded)

    nodes[0].kill()
    wait_until(lambda: "does not answer" in text_of(browser, "verdict"), "the page to notice")


def test_a_handoff_is_drawn_while_it_lasts(cluster, browser):
    first = cluster.add()
    first.cli("fill", 200000)
    browser.get(f"http://127.0.0.1:{first.http_port}/")
    small = cluster.spawn("--memory", "4MB", "--eviction", "off")
    wait_until(lambda: "node1 → node2" in text_of(browser, "transfers"), "the transfer")
    assert browser.execute_script("return flows.children.length") == 1
    assert browser.execute_script("return arcs.querySelectorAll('.is-moving').length") > 90
    small.kill()


def test_names_stay_text_behind_the_password(cluster, browser):
    cluster.use_password("sesame")
    names = ["<script>window.ran=1</script>", '"><img src=x onerror=window.ran=1>']
    node, _ = (cluster.add("--cluster", "<b>c</b>", "--zone", name, name=name) for name in names)
    browser.get(f"http://me:sesame@127.0.0.1:{node.http_port}/")
    rows = wait_for_rows(browser, lambda rows: len(rows) == 2)
    assert {row[0] for row in rows} == set(names)
    assert names[1] in text_of(browser, "events") and "<b>c</b>" in text_of(browser, "cluster")
    strays = "return [document.querySelectorAll('body script, img, b').length, window.ran]"
    assert browser.execute_script(strays) == [0, None]


def test_it_lists_the_hottest_and_largest_keys_as_text(cluster, browser):
    node, other = cluster.start(2)
    markup = b"<img src=x onerror=window.ran=1>"
    lengths = {b"k" * 16384: 3 << 20, b"\x1b\xff": 2048, b"a\nb": 2, markup: 1}
    node.redis().mset({key: b"x" * length for key, length in lengths.items()})
    owner = node.locate([markup])[markup][0]
    browser.get(f"http://127.0.0.1:{node.http_port}/")
    with Reader(other, {markup: b"x"}):
        hot = wait_for_rows(browser, lambda rows: rows and rows[0][0] == markup.decode(), "hot")
    assert hot[0][1:3] == [owner, "0"] and int(hot[0][3].replace(",", "")) > 0
    assert [(row[0], *row[3:]) for row in wait_for_rows(browser, bool, "large")] == [
        ("k" * 500 + "…", "string", "3 MB"), (r"\x1b\xff", "string", "2 KB"),
        (r"a\x0ab", "string", "2 B"), (markup.decode(), "string", "1 B"),
    ]
    strays = "return [document.images.length, window.ran, document.body.scrollWidth > innerWidth]"
    assert browser.execute_script(strays) == [0, None, False]

    other.pause()
    wait_until(lambda: "node2 is left out" in text_of(browser, "leftOut"), "the warning")
    other.kill()
