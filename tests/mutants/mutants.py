"""Plants bugs in a copy of the source, one at a time, and says which check catches each.

Each table in the TOML files beside this one is a mutant: its `bug` in one sentence, and in which
`file` the text `old`, which must occur exactly once, becomes `new`.
"""

import argparse
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
SOURCES = ("Makefile.am", "autogen.sh", "configure.ac", "cli", "cluster", "common", "node",
           "packaging", "tests")
PROGRAMS = ("tests/check-unit", "tests/check-sim", "tests/simulate")
SEEDS = 3000
SEEDS_PER_RUN = 100
HANG_S = 120  # without a line of output; a story or a run of seeds takes a few seconds
FAILED_TEST = re.compile(r"not ok \d+ - [^:]*:[^:]*:(\w+)")
FAILED_SEED = re.compile(r"seed (\d+: .*)")


class Unusable(Exception):
    """The source, with or without a mutant, cannot be put to the checks."""


@dataclass(frozen=True)
class Mutant:
    name: str
    bug: str
    file: str
    old: str
    new: str

    def mutated_text(self, root: Path) -> str:
        path = root / self.file
        text = path.read_text() if path.is_file() else ""
        if (count := text.count(self.old)) != 1:
            raise Unusable(f"does not apply: its text is in {self.file} {count} times")
        return text.replace(self.old, self.new)

    @contextmanager
    def planted(self, root: Path) -> Iterator[None]:
        path = root / self.file
        mutated = self.mutated_text(root)
        original = path.read_text()
        path.write_text(mutated)
        try:
            yield
        finally:
            path.write_text(original)


@dataclass(frozen=True)
class Check:
    kind: str
    subject: str
    command: list[str]
    failure: re.Pattern[str]
    env: dict[str, str] = field(default_factory=dict)

    def run(self, folder: Path) -> str | None:
        """Stops at the first failure, and describes it."""
        env = {name: value for name, value in os.environ.items() if not name.startswith("CK_")}
        env |= {"CK_TAP_LOG_FILE_NAME": "-", **self.env}
        with subprocess.Popen(self.command, cwd=folder, env=env, bufsize=0, stdout=subprocess.PIPE,
                              stderr=subprocess.DEVNULL, start_new_session=True) as process:
            try:
                return self.watch(process)
            finally:
                if process.poll() is None:
                    # On SIGTERM, Check also ends the test that it has forked.
                    os.killpg(process.pid, signal.SIGTERM)

    def watch(self, process: "subprocess.Popen[bytes]") -> str | None:
        assert process.stdout is not None
        while select.select([process.stdout], [], [], HANG_S)[0]:
            line = process.stdout.readline().decode(errors="replace")
            if found := self.failure.match(line):
                return f"{self.kind} {found[1]}"
            if not line:
                status = process.wait()
                how = f"a crash ({signal.strsignal(-status)})" if status < 0 else "a failure"
                return f"{how} in {self.subject}" if status != 0 else None
        return f"a hang of {HANG_S} s in {self.subject}"


def load_mutants() -> dict[str, Mutant]:
    mutants: dict[str, Mutant] = {}
    for path in sorted(HERE.glob("*.toml")):
        for name, fields in tomllib.loads(path.read_text()).items():
            if name in mutants:
                sys.exit(f"Two mutants are named {name}")
            mutants[name] = Mutant(name, **fields)
    return mutants


def list_checks(seeds: int) -> list[Check]:
    """Cheapest first. The case "trials" is left out, since it only runs seeds."""
    checks = [Check("unit test", "the unit tests", ["tests/check-unit"], FAILED_TEST)]
    for path in sorted(ROOT.glob("tests/sim/**/*_test.c")):
        checks += [Check("story", f"the stories of {case}", ["tests/check-sim"], FAILED_TEST,
                         {"CK_RUN_CASE": case})
                   for case in re.findall(r'story_case\("(.*?)"\)', path.read_text())
                   if case != "trials"]
    for first in range(0, seeds, SEEDS_PER_RUN):
        count = min(SEEDS_PER_RUN, seeds - first)
        checks.append(Check("seed", f"seeds {first} to {first + count - 1}",
                            ["tests/simulate", "seeds", str(first), str(count)], FAILED_SEED))
    return checks


def copy_if_changed(source: str | Path, target: str | Path) -> None:
    """Leaves the times of other files alone, so that make rebuilds only what it must."""
    if not os.path.exists(target):
        shutil.copy2(source, target)
    elif Path(source).read_bytes() != Path(target).read_bytes():
        shutil.copy(source, target)


class Workshop:
    """A copy of the source, and its build."""

    def __init__(self, root: Path, jobs: int) -> None:
        self.root = root
        self.objects = root / "objects"
        self.jobs = jobs

    def prepare(self) -> None:
        self.objects.mkdir(parents=True, exist_ok=True)
        for name in SOURCES:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, self.root / name, copy_function=copy_if_changed,
                                ignore=shutil.ignore_patterns("node_modules", "__pycache__"),
                                dirs_exist_ok=True)
            else:
                copy_if_changed(ROOT / name, self.root / name)
        # Warnings are not errors here, since a mutant often leaves something unused.
        if not (self.objects / "Makefile").exists():
            self.call("cannot be configured", "../autogen.sh")
            self.call("cannot be configured", "../configure", "--quiet", "CFLAGS=-O2")

    def call(self, complaint: str, *command: str) -> None:
        done = subprocess.run(command, cwd=self.objects, capture_output=True, text=True)
        if done.returncode != 0:
            raise Unusable(f"{complaint}:\n{done.stderr}")

    def first_failure(self, checks: list[Check], name: str = "unmutated") -> str | None:
        """The check that failed last time for that name goes first."""
        self.call("does not compile", "make", "-s", f"-j{self.jobs}", *PROGRAMS)
        note = self.objects / f"{name}.failed"
        last = note.read_text() if note.exists() else ""
        for check in sorted(checks, key=lambda check: check.subject != last):
            if failure := check.run(self.objects):
                note.write_text(check.subject)
                return failure
        return None


def all_apply(mutants: list[Mutant]) -> bool:
    do_apply = True
    for mutant in mutants:
        try:
            mutant.mutated_text(ROOT)
        except Unusable as why:
            print(f"The mutant {mutant.name} {why}", file=sys.stderr)
            do_apply = False
    return do_apply


def hunt(workshop: Workshop, mutants: list[Mutant], checks: list[Check]) -> bool:
    started = time.monotonic()
    width = max(len(mutant.name) for mutant in mutants)
    caught = 0
    for mutant in mutants:
        try:
            with mutant.planted(workshop.root):
                failure = workshop.first_failure(checks, mutant.name)
            caught += failure is not None
            outcome = failure or f"SURVIVED: {mutant.bug}"
        except Unusable as why:
            outcome = f"ERROR: it {why}"
        print(f"{mutant.name:{width}}  {outcome}", flush=True)
    print(f"Caught {caught} of {len(mutants)} in {time.monotonic() - started:.0f} s")
    return caught == len(mutants)


def main() -> int:
    known = load_mutants()
    parser = argparse.ArgumentParser(prog="./run mutants", description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all")
    parser.add_argument("--build", type=Path, default=ROOT / "build", help="the build folder")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="the most to try (%(default)s)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="for make")
    parser.add_argument("--check", action="store_true", help="only check that they apply")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no mutant {unknown[0]}; choose from: {' '.join(known)}")
    mutants = [known[name] for name in options.names or known]
    if options.check:
        return 0 if all_apply(mutants) else 1

    workshop = Workshop(options.build.resolve() / "mutants", options.jobs)
    checks = list_checks(options.seeds)
    print(f"Checking the unmutated source, with {options.seeds} seeds", flush=True)
    try:
        workshop.prepare()
        if failure := workshop.first_failure(checks):
            raise Unusable(f"fails: {failure}")
    except Unusable as why:
        sys.exit(f"The unmutated source {why}")
    return 0 if hunt(workshop, mutants, checks) else 1


if __name__ == "__main__":
    sys.exit(main())
