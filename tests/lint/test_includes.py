"""The check of includes passes a tree that keeps the rules, and fails one that breaks any."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SOUND = {
    "common/buffer.h": "#include <stdio.h>",
    "cluster/cluster.h": '#include "cluster/ring/ring.h"',
    "cluster/ring/ring.h": '#include "common/buffer.h"',
    "node/node.h": '#include "node/redis/redis.h"\nstruct node;',
    "node/redis/redis.h": '#include "node/redis/script/eval.h"',
    "node/redis/script/eval.h": '#include "node/ops/ops.h"\n#include "node/redis/resp/reply.h"',
    "node/ops/ops.h": '#include "node/store/store.h"\nstruct node_count;',
    "node/store/store.h": '#include "cluster/cluster.h"',
    "cli/commands/keys.c": '#include "cli/display/canvas.h"\n#include "cluster/cluster.h"',
}

# A file to add, its text, and part of the complaint.
FAULTS = [
    ("common/a.c", '#include "cluster/cluster.h"', "common/ may not use cluster/"),
    ("cluster/a.c", '#include "node/ops/ops.h"', "cluster/ may not use node/"),
    ("cli/a.c", '#include "node/ops/ops.h"', "cli/ may not use node/"),
    ("node/ops/a.c", '#include "node/node.h"', "only the wiring sees the whole node"),
    ("node/ops/a.c", "#include <node/node.h>", "only the wiring sees the whole node"),
    ("node/ops/a.c", '#include "../node.h"', "by its path from the root"),
    ("node/ops/a.c", "struct node *node;", "only the wiring may name struct node"),
    ("node/store/a.c", '#include "node/ops/ops.h"', "circle"),
    ("node/store/a.c", '#include "node/redis/resp/reply.h"', "circle"),
    ("node/redis/resp/a.c", '#include "node/redis/script/eval.h"', "circle"),
    ("node/redis/script/a.c", '#include "node/redis/redis.h"', "circle"),
    ("cluster/ring/a.c", '#include "cluster/cluster.h"', "circle"),
    ("cli/display/a.c", '#include "cli/commands/commands.h"', "circle"),
]


def run_check(files: dict[str, str]) -> subprocess.CompletedProcess[str]:
    with tempfile.TemporaryDirectory() as root:
        for name, text in files.items():
            Path(root, name).parent.mkdir(parents=True, exist_ok=True)
            Path(root, name).write_text(text)
        return subprocess.run([sys.executable, Path(__file__).with_name("includes.py"), root],
                              capture_output=True, text=True)


class IncludesTest(unittest.TestCase):
    def test_a_sound_tree_passes(self) -> None:
        outcome = run_check(SOUND)
        self.assertEqual((outcome.returncode, outcome.stderr), (0, ""))

    def test_each_fault_is_named_with_its_place(self) -> None:
        for name, text, complaint in FAULTS:
            with self.subTest(name=name, text=text):
                outcome = run_check({**SOUND, name: text})
                self.assertEqual(outcome.returncode, 1)
                self.assertIn(complaint, outcome.stderr)
                self.assertIn(f"{name}:1:", outcome.stderr)


if __name__ == "__main__":
    unittest.main()
