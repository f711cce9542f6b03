"""Checks that includes point one way. `./run lint` runs it; the argument is the source's root.

- common <- cluster <- node, and cli uses only the first two.
- No file in a subfolder of node/ includes the wiring at its top, or names `struct node`.
- Within any folder, includes form no circle among its subfolders and its own files, which count
  together as one more part.
"""

import graphlib
import re
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

MAY_INCLUDE = {
    "common": {"common"},
    "cluster": {"common", "cluster"},
    "node": {"common", "cluster", "node"},
    "cli": {"common", "cluster", "cli"},
}
INCLUDE = re.compile(r'\s*#\s*include\s*(["<])([^">]+)')
WHOLE_NODE = re.compile(r"\bstruct\s+node\b")


@dataclass(frozen=True)
class Include:
    source: PurePosixPath
    line: int
    target: PurePosixPath

    def __str__(self) -> str:
        return f"{self.source}:{self.line}: includes {self.target}"


def is_part_of_node(path: PurePosixPath) -> bool:
    return path.parts[0] == "node" and len(path.parts) > 2


def is_wiring(path: PurePosixPath) -> bool:
    return path.parent == PurePosixPath("node")


def objection(include: Include) -> str | None:
    source, target = include.source, include.target
    if target.parts[0] not in MAY_INCLUDE or ".." in target.parts:
        return f"name it by its path from the root, within {', '.join(MAY_INCLUDE)}"
    if target.parts[0] not in MAY_INCLUDE[source.parts[0]]:
        return f"{source.parts[0]}/ may not use {target.parts[0]}/"
    if is_part_of_node(source) and is_wiring(target):
        return "only the wiring sees the whole node; hand this part what it needs"
    return None


def parts_joined_by(include: Include) -> tuple[str, str]:
    """The two parts of the deepest folder that holds both files, such as node/* and node/ops/."""
    ends = include.source.parent.parts, include.target.parent.parts
    depth = 0
    while depth < min(map(len, ends)) and ends[0][depth] == ends[1][depth]:
        depth += 1
    source, target = (
        "/".join(end[:depth + 1]) + ("/" if len(end) > depth else "/*") for end in ends)
    return source, target


def circles(includes: list[Include]) -> list[str]:
    """One complaint for each circle, with an include for each of its arrows."""
    arrows: dict[str, dict[str, Include]] = defaultdict(dict)
    for include in includes:
        source, target = parts_joined_by(include)
        if source != target:
            arrows[source].setdefault(target, include)
    complaints: list[str] = []
    while True:
        try:
            graphlib.TopologicalSorter(arrows).prepare()
            return complaints
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            steps = [arrows[source].pop(target) for source, target in zip(circle, circle[1:])]
            complaints.append("\n  ".join(
                [f"includes form a circle: {' -> '.join(circle)}", *map(str, steps)]))


def check(root: Path) -> list[str]:
    complaints = []
    allowed = []
    for file in sorted(file for top in MAY_INCLUDE for file in (root / top).rglob("*.[ch]")):
        source = PurePosixPath(file.relative_to(root))
        for number, line in enumerate(file.read_text(encoding="utf-8").splitlines(), 1):
            if is_part_of_node(source) and WHOLE_NODE.search(line):
                complaints.append(f"{source}:{number}: only the wiring may name struct node")
            match = INCLUDE.match(line)
            if match is None or (match[1] == "<" and not (root / match[2]).is_file()):
                continue
            include = Include(source, number, PurePosixPath(match[2]))
            why = objection(include)
            if why is None:
                allowed.append(include)
            else:
                complaints.append(f"{include}: {why}")
    return complaints + circles(allowed)


if __name__ == "__main__":
    sys.exit("\n".join(check(Path(sys.argv[1]))) or None)
