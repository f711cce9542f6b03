"""Runs `hearsay` on a pseudo-terminal, and keeps the screen that a person would see."""

import fcntl
import os
import select
import struct
import subprocess
import termios

import pyte

from harness import HEARSAY, PATIENCE, process_state, wait_until


class Terminal:
    def __init__(self, node, *words, columns=80, rows=24, env=None, command=None):
        """`command` is another program to run, with its arguments."""
        self._master, self._slave = os.openpty()
        self.screen = pyte.Screen(columns, rows)
        self._stream = pyte.ByteStream(self.screen)
        self.output = b""
        self.resize(columns, rows)
        usual = {"TERM": "xterm-256color", "LC_ALL": "C.UTF-8", "NO_COLOR": ""}
        self.process = subprocess.Popen(
            command or [HEARSAY, "-n", node.address, *words],
            stdin=self._slave,
            stdout=self._slave,
            stderr=self._slave,
            start_new_session=True,
            env=node.cluster.env | usual | (env or {}),
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait(PATIENCE)
        os.close(self._master)
        os.close(self._slave)

    def resize(self, columns, rows):
        fcntl.ioctl(self._slave, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
        self.screen.resize(rows, columns)

    def type(self, keys):
        os.write(self._master, keys)

    def signal(self, number):
        """Once it waits for a key: a signal that comes just before does not end that wait."""
        wait_until(lambda: process_state(self.process.pid) == "S", "hearsay to wait")
        self.process.send_signal(number)

    def echoes(self):
        return bool(termios.tcgetattr(self._slave)[3] & termios.ECHO)

    def text(self):
        while select.select([self._master], [], [], 0)[0]:
            data = os.read(self._master, 1 << 16)
            self.output += data
            self._stream.feed(data)
        return "\n".join(line.rstrip() for line in self.screen.display)

    def wait_for(self, *texts):
        """Returns the screen's text once it has them all."""

        def has_all():
            text = self.text()
            return all(each in text for each in texts) and text

        try:
            return wait_until(has_all, f"{texts} on the screen")
        except AssertionError as failure:
            raise AssertionError(f"{failure}\n{self.text()}") from None

    def wait_for_prompt(self):
        def is_asking():
            self.text()
            return self.screen.display[self.screen.cursor.y].strip() == "hearsay>"

        wait_until(lambda: is_asking() and not self.echoes(), "the prompt")

    def wait_for_exit(self):
        wait_until(lambda: self.text() and self.process.poll() is not None, "hearsay to exit")
        self.text()
        return self.process.returncode
