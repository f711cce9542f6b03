"""Hosts on a private network whose links a test can break.

Each host is a network namespace with a veth to a bridge, which has a namespace of its own. The
test's thread moves to the bridge's namespace, so its clients reach every host whatever is broken
between them, and nothing that it sends can leave. The namespaces have no names: they end with the
descriptors and processes that hold them, even if the test is killed.
"""

import ctypes
import json
import os
import shutil
import subprocess

from harness import PATIENCE

CLONE_NEWNET = 0x40000000
SUBNET = "192.0.2"
SUBNET6 = "2001:db8:"
BRIDGE_IP = f"{SUBNET}.254"
BRIDGE_IP6 = f"{SUBNET6}:254"
PORT = 7400
NO_FAULTS = """
flush ruleset
table ip faults { chain input { type filter hook input priority 0; }; }
"""

libc = ctypes.CDLL(None, use_errno=True)


class Unavailable(Exception):
    pass


def call(function, *arguments):
    if function(*arguments) != 0:
        raise Unavailable(f"{function.__name__}: {os.strerror(ctypes.get_errno())}")


def ip_of(node):
    return node if isinstance(node, str) else node.host


class Namespace:
    """The one that the calling thread is in."""

    def __init__(self):
        self._descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.prefix = ["nsenter", f"--net={self.path}"]

    def enter(self):
        call(libc.setns, self._descriptor, CLONE_NEWNET)

    def run(self, *command, script=""):
        words = [*self.prefix, *command]
        done = subprocess.run(words, input=script, capture_output=True, text=True, timeout=PATIENCE)
        if done.returncode != 0:
            raise Unavailable(f"{command[0]}: {done.stderr.strip()}")
        return done.stdout

    def ip(self, *lines):
        self.run("ip", "-batch", "-", script="\n".join(lines))

    def nft(self, script):
        self.run("nft", "-f", "-", script=script)

    def close(self):
        os.close(self._descriptor)


class Network:
    """Raises Unavailable where it cannot be made. Faults name nodes or their IP addresses."""

    def __init__(self):
        if os.geteuid() != 0:
            raise Unavailable("not root")
        for tool in ("ip", "nft", "nsenter"):
            if shutil.which(tool) is None:
                raise Unavailable(f"{tool} is not installed")
        self._home = Namespace()
        self._made = []
        self._hosts = {}
        try:
            self._hub = self._new_namespace()
            self._hub.ip(
                "link add name hub up type bridge",
                f"address add {BRIDGE_IP}/24 dev hub",
            )
            self._hub.enter()
        except Unavailable:
            self.close()
            raise

    def _new_namespace(self):
        before = Namespace()
        try:
            call(libc.unshare, CLONE_NEWNET)
            made = Namespace()
            self._made.append(made)
            before.enter()
        finally:
            before.close()
        made.ip("link set lo up")
        made.nft(NO_FAULTS)
        return made

    def add_hosts(self, count):
        """Returns their IP addresses."""
        for number in range(len(self._hosts) + 1, len(self._hosts) + count + 1):
            ip, host = f"{SUBNET}.{number}", self._new_namespace()
            self._hub.ip(
                f"link add name to{number} up master hub type veth peer name eth0 netns {host.path}"
            )
            host.ip(f"address add {ip}/24 dev eth0", "link set eth0 up")
            self._hosts[ip] = host
        return list(self._hosts)[-count:]

    def add_ipv6(self, ips):
        """Gives the hosts IPv6 addresses too, and returns those."""
        more = [f"{SUBNET6}:{ip.rpartition('.')[2]}" for ip in ips]
        self._hub.ip(f"address replace {BRIDGE_IP6}/64 dev hub nodad")
        for ip, other in zip(ips, more):
            self._hosts[ip].ip(f"address add {other}/64 dev eth0 nodad")
        return more

    def unplug(self, ip):
        """From now on, nothing at all answers at that address."""
        self._hosts[ip].ip("link set eth0 down")

    def prefix(self, ip):
        """For a command that is to run on that host."""
        return self._hosts[ip].prefix

    def spawn(self, cluster, ip, seed_ips, *flags):
        seeds = [f"{seed}:{PORT}" for seed in seed_ips]
        prefix = self.prefix(ip)
        return cluster.spawn("--insecure", *flags, port=PORT, seeds=seeds, host=ip, prefix=prefix)

    def start(self, cluster, count, *flags):
        """Starts a settled cluster with a host for each node."""
        ips = self.add_hosts(count)
        nodes = [self.spawn(cluster, ip, ips[:3], *flags) for ip in ips]
        cluster.settle()
        return nodes

    def harm(self, senders, receivers, which="", verdict="drop"):
        """Gives an nftables verdict on the packets, or on those that `which` matches."""
        sources = ", ".join(map(ip_of, senders))
        for ip in map(ip_of, receivers):
            self._hosts[ip].nft(
                f"add rule ip faults input iif eth0 ip saddr {{ {sources} }} "
                f"{which} counter {verdict}"
            )

    def drop_locally(self, ip, subnet):
        """Drops what a host sends to a part of its own loopback range."""
        self._hosts[ip].nft(f"add rule ip faults input ip daddr {subnet} drop")

    def cut(self, one_side, other_side, **how):
        self.harm(one_side, other_side, **how)
        self.harm(other_side, one_side, **how)

    def translate(self, ips, hook, which, target):
        """Sends new connections that `which` matches to another address and port. The hook is
        "output" for those that the hosts make, or "prerouting" for those made to them."""
        for ip in map(ip_of, ips):
            self._hosts[ip].nft(
                f"table ip nat {{ chain {hook} {{ type nat hook {hook} priority -100; "
                f"{which} dnat to {target}; }}; }}"
            )

    def throttle(self, nodes, rate):
        """Limits what each sends, to a rate as tc writes it, or lifts the limit if that is None."""
        words = f"add dev eth0 root tbf rate {rate} burst 16k latency 50ms"
        for ip in map(ip_of, nodes):
            self._hosts[ip].run("tc", "qdisc", *(words if rate else "del dev eth0 root").split())

    def harmed_packets(self):
        """Since the last heal."""
        listings = (host.run("nft", "--json", "list", "ruleset") for host in self._hosts.values())
        entries = (entry for listing in listings for entry in json.loads(listing)["nftables"])
        parts = (part for entry in entries if "rule" in entry for part in entry["rule"]["expr"])
        return sum(part["counter"]["packets"] for part in parts if "counter" in part)

    def clear_path(self):
        """Heals, but connections that were translated stay so, as behind a real router."""
        for host in self._hosts.values():
            host.nft(
                NO_FAULTS + "table ip nat { chain output { type nat hook output priority -100; "
                "tcp dport 1 dnat to :2; }; }"
            )

    def heal(self):
        for host in self._hosts.values():
            host.nft(NO_FAULTS)

    def close(self):
        if self._made:
            self._home.enter()
        for namespace in (self._home, *self._made):
            namespace.close()
