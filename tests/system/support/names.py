"""Host names, for nodes on a private network."""

import signal
import subprocess
from pathlib import Path

import pytest

from harness import wait_until
from namespaces import BRIDGE_IP

# In a mount namespace of its own, so that only this process sees the two files.
WITH_FILES = 'mount --bind "$1" /etc/hosts; mount --bind "$2" /etc/resolv.conf; shift 2; exec "$@"'
DOMAIN = "svc.test"

# A test with the `names` fixture otherwise runs with /etc/hosts as well.
only_dns = pytest.mark.parametrize("names", ["dns"], indirect=True)


class NameServer:
    """A dnsmasq that knows only what is published. `prefix` puts it on one of the hosts."""

    def __init__(self, path, prefix=()):
        self._path = path
        path.touch()
        flags = "--keep-in-foreground --no-resolv --no-hosts --conf-file= --pid-file= --user=root"
        self._process = subprocess.Popen(
            [*prefix, "dnsmasq", *flags.split(), "--local=/#/", f"--addn-hosts={path}"]
        )
        wait_until(self._is_up, "the name server")

    def _is_up(self):
        """Until it catches SIGHUP, that signal would end it."""
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        caught = int(status.split("SigCgt:")[1].split()[0], 16)
        sockets = Path(f"/proc/{self._process.pid}/net/udp").read_text()
        return caught >> (signal.SIGHUP - 1) & 1 and ":0035 " in sockets

    def publish(self, pairs):
        """Replaces all its records with these pairs of a full name and an address."""
        draft = self._path.with_suffix(".new")
        draft.write_text(hosts_file(pairs))
        draft.replace(self._path)
        self._process.send_signal(signal.SIGHUP)

    def close(self):
        self._process.kill()
        self._process.wait()


def hosts_file(pairs):
    return "".join(f"{ip} {name}\n" for name, ip in pairs)


class Names:
    """Names that the hosts look up in /etc/hosts, or at a name server on the bridge."""

    def __init__(self, folder, source):
        self._source = source
        self._hosts, self._resolver = folder / "hosts", folder / "resolv.conf"
        self._hosts.touch()
        self.configure()
        self.prefix = [
            "unshare", "--mount", "sh", "-ec", WITH_FILES, "sh", self._hosts, self._resolver
        ]
        self.server = NameServer(folder / "records")

    def configure(self, servers=(BRIDGE_IP,), search=(DOMAIN,), ndots=5):
        """Rewrites the nodes' /etc/resolv.conf."""
        lines = [f"nameserver {ip}" for ip in servers]
        lines += [f"search {' '.join(search)}", f"options ndots:{ndots}", ""]
        self._resolver.write_text("\n".join(lines))

    def publish(self, pairs):
        """Replaces all the names with these pairs of a short name and an address."""
        if self._source == "hosts":
            self._hosts.write_text(hosts_file(pairs))
        else:
            self.server.publish((f"{name}.{DOMAIN}", ip) for name, ip in pairs)

    def close(self):
        self.server.close()
