"""Real nodes on loopback, driven the way users drive them."""

import http.client
import json
import os
import random
import re
import signal
import socket
import ssl
import subprocess
import time
from base64 import b64encode
from contextlib import closing
from pathlib import Path

import redis

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("HEARSAY_BUILD", ROOT / "build"))
HEARSAYD = str(BUILD / "hearsayd")
HEARSAY = str(BUILD / "hearsay")

# How long to wait for something that must happen. Only a failing test waits this long.
PATIENCE = 60
PORTS_PER_NODE = 10

# The ways of giving seeds: those of the node at `own`, when the nodes are at `every`.
SEEDS = {
    "all": lambda every, own: every,
    "two": lambda every, own: every[:2],
    "three": lambda every, own: every[:3],
    "one": lambda every, own: every[:1],
    "others": lambda every, own: [each for each in every if each != own],
    "first-has-none": lambda every, own: [each for each in every[:1] if each != own],
}


def is_sanitized():
    return b"__asan_init" in Path(HEARSAYD).read_bytes()


def has_sanitizer_report(text):
    return "Sanitizer" in text or "runtime error" in text


def total(status, field):
    return sum(member[field] for member in status["members"])


def wait_until(condition, what, patience=PATIENCE, longest_pause=0.25):
    """Polls `condition` and returns its first true value."""
    start = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - start
        assert waited < patience, f"gave up waiting for {what}"
        time.sleep(min(0.02 + waited / 10, longest_pause))
    return value


def keep_checking(check, seconds):
    """For what must not happen. `check` asserts, and runs a last time when the time is up."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        check()
        time.sleep(0.1)
    check()


def settle_apart(*sides):
    for side in sides:
        side[0].settle(len(side))


def process_state(pid):
    """The kernel's letter for a process or a thread."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]


def accepts_connections(host, port):
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((host, port)) == 0


class Ports:
    """A block of ports below the ephemeral range, held against other test runs on this host."""

    SIZE = 400

    def __init__(self):
        self._lock = socket.socket(socket.AF_UNIX)
        for first in random.sample(range(12000, 32000, self.SIZE), 50):
            try:
                self._lock.bind(f"\0hearsay-test-ports-{first}")
            except OSError:
                continue
            self._next, self._end = first, first + self.SIZE
            if not any(accepts_connections("127.0.0.1", p) for p in range(first, self._end)):
                return
            self._lock.close()
            self._lock = socket.socket(socket.AF_UNIX)
        raise RuntimeError("no free block of ports")

    def take(self, nodes=1):
        """The first port of room for so many nodes."""
        first = self._next
        self._next += nodes * PORTS_PER_NODE
        assert self._next <= self._end, "the test has used up its ports"
        return first

    def release(self):
        self._lock.close()


class Node:
    """One hearsayd process. `prefix` wraps its command, to run it in a network namespace.
    With no `name`, it goes by its address."""

    def __init__(
        self, cluster, name, port, flags, host="127.0.0.1", prefix=(), env=None, program=HEARSAYD
    ):
        self.cluster, self.host, self.port, self.flags = cluster, host, port, flags
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.name = name or self.address
        self.redis_port = port + 1
        self.memcached_port = port + 2
        self.http_port = port + 3
        self.prefix = list(prefix)
        self.log_path = cluster.folder / f"{self.name.replace('/', '')}-{len(cluster.nodes)}.log"
        command = self.command(program, name)
        with open(self.log_path, "wb") as log:
            self.process = subprocess.Popen(
                [*self.prefix, *map(str, command)], stderr=log, env=cluster.env | (env or {})
            )
        self.was_killed = False

    def command(self, program, name):
        naming = ["--name", name] if name else []
        return [program, *naming, "--bind", self.host, "--port", self.port, *self.flags]

    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log(), f"{self.name} to log {text!r}")

    def wait_for_ports(self):
        wait_until(lambda: accepts_connections(self.host, self.http_port), f"{self.name} to listen")

    def is_running(self):
        return self.process.poll() is None

    def redis(self, **options):
        usual = {"password": self.cluster.password, "socket_timeout": PATIENCE}
        if self.cluster.certificate:
            usual |= {"ssl": True, "ssl_ca_certs": self.cluster.certificate}
        return redis.Redis(self.host, self.redis_port, **usual | options)

    def connect(self, port=None, is_plain=False):
        """A socket, under TLS if the cluster is, to the Redis port unless another is given."""
        plain = socket.create_connection((self.host, port or self.redis_port), PATIENCE)
        if is_plain or not self.cluster.certificate:
            return plain
        context = ssl.create_default_context(cafile=self.cluster.certificate)
        return context.wrap_socket(plain, server_hostname=self.host)

    def http(self, path, method="GET", password=True):
        """The response, with its body as `text`. True stands for the cluster's own password."""
        password = self.cluster.password if password is True else password
        login = b64encode(f"anyone:{password}".encode()).decode()
        with closing(http.client.HTTPConnection(self.host, self.http_port)) as connection:
            connection.sock = self.connect(self.http_port)
            headers = {"Authorization": f"Basic {login}"} if password else {}
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            response.text = response.read().decode()
        return response

    def metrics(self):
        lines = (line for line in self.http("/metrics").text.splitlines() if line[0] != "#")
        pairs = (line.removeprefix("hearsay_").rpartition(" ") for line in lines)
        return {name: float(value) for name, _, value in pairs}

    def is_ready(self):
        try:
            return self.http("/readyz").status == 200
        except ConnectionError:
            return False

    def wait_until_ready(self):
        wait_until(self.is_ready, f"{self.name} to be ready")

    def reload(self, says="reloaded the credentials"):
        before = self.log().count(says)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.log().count(says) > before, f"{self.name} to log {says!r}")

    def cli(self, *words, **options):
        return self.cluster.cli("-n", self.address, *words, prefix=self.prefix, **options)

    def json(self, *words, **options):
        return json.loads(self.cli(*words, "--json", **options).stdout)

    def members(self):
        """What `status` says of each member, by name."""
        return {member["name"]: member for member in self.json("status")["members"]}

    def locate(self, keys):
        """The names of each key's holders, owner first. The keys are bytes."""
        rows = self.json("locate", "-", stdin=b"\n".join(keys))
        return {key: [row["owner"], *row["replicas"]] for key, row in zip(keys, rows, strict=True)}

    def keys_owned(self, *replicas, among=200):
        """Some keys that this node owns, with those replicas if any are given."""
        wanted = [node.name for node in (self, *replicas)]
        holders = self.locate([b"owned:%d" % i for i in range(among)])
        return [key for key, names in holders.items() if names[:len(wanted)] == wanted]

    def key_owned(self, *replicas):
        return self.keys_owned(*replicas)[0]

    def settle(self, members):
        return self.json("wait", "--members", members, "--timeout", PATIENCE)

    def memory(self, field="VmRSS"):
        """In bytes; VmHWM is the peak."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(field + ":")[1].split()[0]) * 1024

    def socket_memory(self, client_ports):
        """What the kernel holds for these Redis clients, in bytes. Sockets of an earlier process on
        the same port may linger, and are left out."""
        words = ["ss", "-HOtnm", "state", "connected", f"sport = :{self.redis_port}"]
        listing = subprocess.check_output(words, text=True, timeout=PATIENCE)
        rows = re.findall(r":(\d+)\s+skmem:\(r(\d+),.*,w(\d+),", listing)
        held = [int(read) + int(write) for port, read, write in rows if int(port) in client_ports]
        assert len(rows) == listing.count("skmem"), listing
        return sum(held)

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: process_state(self.process.pid) == "T", "the pause")

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.was_killed = True
        self.process.kill()
        self.process.wait()

    def stop(self):
        """A graceful leave, which must end in exit status 0."""
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0, self.log()


class Cluster:
    """The nodes that one test starts. All are stopped, and their logs checked, when it ends."""

    def __init__(self, folder):
        self.folder = folder
        self.ports = Ports()
        self.nodes = []
        self.flags = ()
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("HEARSAY_")}
        self.env["HEARSAY_HOME"] = str(folder / "home")
        self.password = self.certificate = None

    def use_secret(self):
        """For the nodes started from now on, and the CLI. Returns the file."""
        path = self.folder / "secret"
        self.cli("keygen", path)
        self.env["HEARSAY_SECRET_FILE"] = str(path)
        return path

    def another_secret(self):
        """The environment for a node or CLI that has the wrong one."""
        self.cli("keygen", self.folder / "another")
        return {"HEARSAY_SECRET_FILE": str(self.folder / "another")}

    def use_password(self, password="open sesame:é"):
        path = self.folder / "password"
        path.write_text(password + "\n")
        self.password, self.env["HEARSAY_PASSWORD_FILE"] = password, str(path)
        return path

    def use_tls(self, ip="127.0.0.1", kind="ec -pkeyopt ec_paramgen_curve:P-256"):
        """Makes a new certificate, always in the same files."""
        self.certificate, key = str(self.folder / "cert.pem"), str(self.folder / "key.pem")
        self.env |= {"HEARSAY_TLS_CERT": self.certificate, "HEARSAY_TLS_KEY": key}
        words = f"openssl req -x509 -newkey {kind} -nodes -subj /CN=t"
        more = ["-addext", f"subjectAltName=IP:{ip}", "-out", self.certificate, "-keyout", key]
        subprocess.run([*words.split(), *more], check=True, capture_output=True, timeout=PATIENCE)

    def cli(self, *words, expect=0, stdin=b"", prefix=(), env=None):
        """Runs `hearsay`, and checks its exit status unless `expect` is None."""
        words = [word if isinstance(word, bytes) else str(word) for word in words]
        done = subprocess.run(
            [*prefix, HEARSAY, *words],
            input=stdin,
            capture_output=True,
            env=self.env | (env or {}),
            timeout=2 * PATIENCE,
        )
        assert expect in (None, done.returncode), (words, done.returncode, done.stderr)
        assert not has_sanitizer_report(done.stderr.decode(errors="replace")), done.stderr
        return done

    def check(self, *flags, env=None):
        """Runs `hearsayd --check`."""
        words, env = [HEARSAYD, "--check", *flags], self.env | (env or {})
        return subprocess.run(words, env=env, capture_output=True, text=True, timeout=PATIENCE)

    def live(self):
        return [node for node in self.nodes if node.is_running()]

    def spawn(self, *flags, name=None, is_named=True, port=None, seeds=None, **place):
        """Starts a node and returns at once. Its seeds are the running nodes unless given."""
        if seeds is None:
            seeds = [node.address for node in self.live()[:8]]
        joins = [word for seed in seeds for word in ("--join", seed)]
        name = (name or f"node{len(self.nodes) + 1}") if is_named else None
        node = Node(self, name, port or self.ports.take(), [*self.flags, *flags, *joins], **place)
        self.nodes.append(node)
        return node

    def respawn(self, node, *flags, **options):
        """Starts a node that has ended again, with any more flags, and returns at once."""
        place = {"host": node.host, "prefix": node.prefix} | options
        self.nodes.append(Node(self, node.name, node.port, [*node.flags, *flags], **place))
        return self.nodes[-1]

    def add(self, *flags, **options):
        """Starts a node and waits until the cluster has settled with it."""
        node = self.spawn(*flags, **options)
        node.settle(len(self.live()))
        return node

    def start(self, count, *flags, seeds="three", **options):
        """Starts a settled cluster, with one of `SEEDS`. Nodes added later get the same flags."""
        self.flags = flags
        first = self.ports.take(count)
        ports = [first + i * PORTS_PER_NODE for i in range(count)]
        every = [f"127.0.0.1:{port}" for port in ports]
        nodes = [
            self.spawn(port=port, seeds=SEEDS[seeds](every, own), **options)
            for port, own in zip(ports, every)
        ]
        nodes[0].settle(count)
        return nodes

    def settle(self):
        """Waits until exactly the running nodes are a settled cluster, and returns its status."""
        return self.live()[0].settle(len(self.live()))

    def close(self):
        """Stops the nodes gracefully, so that a sanitized build also checks for leaks."""
        running = self.live()
        try:
            for node in running:
                node.process.terminate()
                node.resume()
            for node in running:
                assert node.process.wait(PATIENCE) == 0, node.log()
            for node in self.nodes:
                assert node.was_killed or node.process.returncode >= 0, node.log()
                assert not has_sanitizer_report(node.log()), node.log()
        finally:
            for node in self.live():
                node.kill()
            if (self.folder / "home" / "cluster.json").exists():
                self.cli("down", expect=None)
            self.ports.release()
        for log in (self.folder / "home").glob("*.log"):
            assert not has_sanitizer_report(log.read_text()), log.read_text()
