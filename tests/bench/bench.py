"""Measures Hearsay beside Redis and memcached, and prints the medians as Markdown tables."""

import argparse
import math
import os
import signal
import sys
from pathlib import Path

import dozen
import failover
import footprint
import idle
import idle_peers
import joining
import large
import memcached
import messages
import misses
import moving
import replicated
import ring
import scale
import scripts
import soak
import storm
import structures
import throughput
import transactions
from servers import BenchError, Host, output_of

MODULES = (
    throughput, dozen, idle_peers, replicated, structures, scripts, transactions, messages,
    memcached, footprint, misses, idle, joining, scale, large, failover, storm, ring, moving,
)
# What each name for --only prints.
TABLES = {module.__name__: [module] for module in (*MODULES, soak)}
TABLES["dozen"].append(idle_peers)


def is_figure(cell: str) -> bool:
    return not any(map(str.isalpha, cell))


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    print()
    for line in lines:
        cells = (
            cell.rjust(width) if is_figure(cell) else cell.ljust(width)
            for cell, width in zip(line, widths)
        )
        print("|", " | ".join(cells), "|", flush=True)


def describe(host: Host) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    redis = output_of(["redis-server", "--version"]).partition("v=")[2].split()[0]
    return (
        f"{next(models, os.uname().machine)}, Linux {os.uname().release}, Redis {redis}; "
        f"servers on core {host.server_core}, clients on core {host.client_core}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default="build", help="the folder with hearsayd")
    parser.add_argument("--runs", type=int, default=5, help="runs of each measurement (5)")
    parser.add_argument("--only", choices=TABLES, help="print only this table; soak runs only so")
    parser.add_argument(
        "--setup", default="",
        help="for throughput, dozen, structures, messages, scale and large: "
        "a part of a setup's name",
    )
    parser.add_argument(
        "--requests", action="append", default=[], metavar="NAME",
        help="for throughput and dozen: only such rows, as in 'SET x32', GET or 'GET, one client'",
    )
    parser.add_argument(
        "--seconds", type=float, help="for throughput and dozen: about how long each run lasts"
    )
    parser.add_argument(
        "--trace", type=Path, action="append", default=[], metavar="FILE",
        help="for misses: big-endian 32-bit keys, plain or .xz, in place of the Zipf load",
    )
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    if options.seconds is not None and not 0 < options.seconds < math.inf:
        parser.error("--seconds must be a number above 0")
    if not (options.build / "hearsayd").exists():
        parser.error(f"there is no hearsayd in {options.build}; ./run build makes one")
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        parser.error("this needs two cores: one for the servers and one for the clients")

    # Exiting by an exception stops the servers.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    host = Host(
        options.build.resolve(), cores[-1], cores[0], options.trace, options.setup,
        options.requests, options.seconds or 0,
    )
    try:
        print(describe(host), flush=True)
        has_rows = False
        for module in TABLES[options.only] if options.only else MODULES:
            if rows := list(module.rows(host, options.runs)):
                print_table(module.HEADINGS, rows)
                has_rows = True
        if not has_rows:
            raise BenchError("no row matches --setup and --requests; docs/performance.md has them")
    except (BenchError, FileNotFoundError) as error:
        sys.exit(f"bench: {error}")


if __name__ == "__main__":
    main()
