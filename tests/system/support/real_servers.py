"""Debian's redis-server and memcached, which a test reaches just as it does a node."""

import getpass
import socket
import subprocess

import redis

from harness import PATIENCE, Ports, accepts_connections, wait_until


class RealServer:
    host = "127.0.0.1"

    def __init__(self, folder, *flags):
        """In a flag, {port} stands for its port."""
        self.ports = Ports()
        self.port = self.redis_port = self.memcached_port = self.ports.take()
        command = [*self.command(), *(str(flag).format(port=self.port) for flag in flags)]
        self.process = subprocess.Popen(command, cwd=folder)
        try:
            wait_until(lambda: accepts_connections(self.host, self.port), command[0])
        except BaseException:
            self.close()
            raise

    def connect(self, port=None):
        return socket.create_connection((self.host, port or self.port), PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.process.kill()
        self.process.wait()
        self.ports.release()


class RealRedis(RealServer):
    def command(self):
        flags = ["--bind", self.host, "--port", str(self.port), "--save", ""]
        return ["redis-server", *flags, "--logfile", "log"]

    def redis(self, **options):
        return redis.Redis(self.host, self.port, socket_timeout=PATIENCE, **options)


class RealMemcached(RealServer):
    def command(self):
        return ["memcached", "-l", self.host, "-p", str(self.port), "-u", getpass.getuser()]
