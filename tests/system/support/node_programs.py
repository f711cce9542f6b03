"""The programs in node_clients/, which use Node's Redis and memcached clients."""

import json
import select
import subprocess
from pathlib import Path

from harness import PATIENCE

FOLDER = Path(__file__).parents[1] / "apps" / "node_clients"


def node_command(script, *words):
    assert (FOLDER / "node_modules").exists(), "./run test installs the Node clients"
    return ["node", FOLDER / script, *map(str, words)]


class IoredisCluster:
    def __init__(self, node):
        command = node_command("cluster.js", node.host, node.redis_port)
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def ask(self, order):
        print(json.dumps(order), file=self.process.stdin, flush=True)
        assert select.select([self.process.stdout], [], [], PATIENCE)[0], "ioredis is stuck"
        line = self.process.stdout.readline()
        assert line, "ioredis failed"
        return json.loads(line)

    def run(self, commands):
        return self.ask(commands)

    def refresh(self):
        return self.ask("refresh")

    def close(self):
        self.process.kill()
        self.process.communicate()
