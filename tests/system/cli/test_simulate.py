"""`hearsay simulate`, and the results that docs/ring.md gives."""

import json
import os
import subprocess
from xml.etree import ElementTree

import pytest
from pytest import approx

from harness import HEARSAY

HASHES = ["slots", "ketama", "xxh3", "murmur3", "fnv1", "crc32"]


@pytest.fixture
def simulate(cluster):
    return lambda line, **options: cluster.cli("simulate", *line.split(), **options)


@pytest.fixture
def rows(simulate):
    def by_hash(line, **options):
        printed = simulate(f"{line} --json", **options).stdout
        return {row["hash"]: row for row in json.loads(printed)}

    return by_hash


def untimed(rows):
    return [{k: v for k, v in row.items() if not k.startswith("ns_")} for row in rows.values()]


def test_removing_a_tenth_of_a_hundred_moves_a_tenth(rows):
    found = rows("--nodes 100 --keys 50000 --remove 10")
    assert list(found) == [*HASHES, "java", "modulo"]
    for name in HASHES:
        assert found[name]["moved"] == approx(0.1, abs=0.01)
        assert found[name]["moved_between_survivors"] == 0
    assert found["java"]["stddev"] > 2 * found["ketama"]["stddev"]
    assert found["ketama"]["stddev"] == approx(45, abs=5)
    assert found["modulo"]["stddev"] == approx(22.3, abs=2)
    assert found["modulo"]["moved_between_survivors"] > 40000
    fine = rows("--nodes 100 --keys 50000 --remove 10 --hash xxh3 --points 4096")
    assert 20 < fine["xxh3"]["stddev"] < 26


def test_a_fifth_node_takes_a_fifth_from_a_ring_and_four_fifths_under_modulo(rows):
    found = rows("--nodes 4 --add 1 --keys 100000 --trials 3")
    for name in HASHES:
        assert found[name]["moved"] == approx(0.2, abs=0.03)
    assert found["modulo"]["moved"] == approx(0.8, abs=0.01)


def test_more_points_balance_better_and_are_charted(simulate):
    line = "--nodes 10 --keys 20000 --hash xxh3 --points 1,5,12,32,100,200,1024"
    deviations = [row["stddev"] for row in json.loads(simulate(f"{line} --json").stdout)]
    assert deviations == sorted(deviations, reverse=True) and deviations[0] > 10 * deviations[6]
    chart = ElementTree.fromstring(simulate(f"{line} --svg").stdout)
    assert {"1", "5", "12", "32", "100", "200", "1,024", "xxh3"} <= set(chart.itertext())
    heights = [float(dot.get("cy")) for dot in chart.findall("{*}circle")[1:]]
    assert len(heights) == 7 and heights == sorted(heights)


@pytest.mark.parametrize("line", ["--nodes 1 --keys 1", "--weights 0,1 --remove 1 --keys 9"])
def test_the_smallest_experiments_have_a_table_and_a_chart(simulate, line):
    table, chart = (simulate(f"{line} --trials 1 {form}").stdout for form in ("", "--svg"))
    assert set(HASHES) <= set(ElementTree.fromstring(chart).itertext())
    assert set(HASHES) <= set(table.decode().split())
    assert b"nan" not in table + chart and b"inf" not in table + chart


def test_shares_follow_weights(rows):
    found = rows("--weights 50,100,200 --keys 20000")
    for name in [*HASHES, "modulo"]:
        assert found[name]["shares"] == approx([1 / 7, 2 / 7, 4 / 7], rel=0.1)


def test_the_figures_of_keys_that_all_land_on_one_node(rows):
    keys = b"".join(b"{tag}%d\n" % i for i in range(100))
    row = rows("--nodes 4 --hash xxh3 --key-file -", stdin=keys)["xxh3"]
    assert row.pop("ns_per_lookup") >= row.pop("ns_per_owner") >= 0
    assert row == {
        "hash": "xxh3",
        "points": 1024,
        "mean": 25,
        "variance": approx(1875),
        "stddev": approx(1875**0.5, rel=1e-4),
        "peak_to_mean": approx(4),
        "moved": 0,
        "moved_between_survivors": 0,
    }


def test_a_seed_repeats_its_result(rows):
    first, again, other = (untimed(rows(f"--keys 500 --trials 1 --seed {s}")) for s in (7, 7, 8))
    assert first == again != other


def test_a_key_file_reads_the_same_however_it_was_saved(rows, simulate, tmp_path):
    path, text = tmp_path / "keys", "".join(f"clé:{i}\n" for i in range(200))

    def saved_as(content):
        path.write_bytes(content)
        return f"--trials 1 --key-file {path}"

    plain = untimed(rows(saved_as(text.encode())))
    assert plain[0]["mean"] == 20
    for other in ("\ufeff" + text.replace("\n", "\r\n"), text.replace("\n", "\n\n"), text[:-1]):
        assert untimed(rows(saved_as(other.encode()))) == plain
    for content, cause in [
        (text.encode("utf-16"), b"line 1: this is UTF-16"),
        (b"\n", b"has no keys"),
        (b"a\n" + b"k" * 20000, b"line 2"),
    ]:
        assert cause in simulate(saved_as(content), expect=2).stderr


def test_absurd_sizes_and_bad_options_are_refused(simulate):
    for line, cause in {
        "--nodes 0": "--nodes",
        "--nodes 1000000": "--nodes",
        "--keys 1000000000000": "--keys",
        "--points 5,,6": "--points",
        "--nodes 2000 --points 16384": "a ring may have",
        "--keys 100000000 --trials 10000": "over ten minutes",
        "--hash modulo --nodes 2000 --weights 10000,9999 --trials 10000": "over ten minutes",
        "--nodes 5 --remove 5": "--remove",
        "--add 1 --remove 1": "not both",
        "--weights 0,0": "above 0",
        "--hash sha1": "expected slots, ketama",
        "--key-file /nowhere": "cannot read /nowhere",
    }.items():
        done = simulate(line, expect=2)
        assert cause in done.stderr.decode() and done.stdout == b"", line


def test_one_long_trial_shows_progress_on_a_terminal():
    screen, terminal = os.openpty()
    line = "simulate --keys 100000000 --trials 1 --hash ketama".split()
    with subprocess.Popen([HEARSAY, *line], stderr=terminal) as process:
        os.close(terminal)
        with open(screen, "rb") as output:
            try:
                assert output.read(len("\rsimulating: ")) == b"\rsimulating: "
            finally:
                process.kill()
