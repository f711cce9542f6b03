"""Debian's redis-server, which a test reaches just as it does a node."""

import socket
import subprocess

import redis

from harness import PATIENCE, Ports, accepts_connections, wait_until


class RealRedis:
    host = "127.0.0.1"

    def __init__(self, folder):
        self.ports = Ports()
        self.redis_port = self.ports.take()
        flags = ["--bind", self.host, "--port", str(self.redis_port), "--save", ""]
        self.process = subprocess.Popen(["redis-server", *flags, "--logfile", "log"], cwd=folder)
        try:
            wait_until(lambda: accepts_connections(self.host, self.redis_port), "redis-server")
        except BaseException:
            self.close()
            raise

    def redis(self, **options):
        return redis.Redis(self.host, self.redis_port, socket_timeout=PATIENCE, **options)

    def connect(self):
        return socket.create_connection((self.host, self.redis_port), PATIENCE)

    def close(self):
        self.process.kill()
        self.process.wait()
        self.ports.release()
