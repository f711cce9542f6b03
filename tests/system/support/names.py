"""Host names, for nodes on a private network."""

import signal
import subprocess

from harness import wait_until
from namespaces import BRIDGE_IP

# In a mount namespace of its own, so that only this process sees the two files.
WITH_FILES = 'mount --bind "$1" /etc/hosts; mount --bind "$2" /etc/resolv.conf; shift 2; exec "$@"'


class Names:
    """Names that the hosts look up in /etc/hosts, or at a name server on the bridge."""

    def __init__(self, folder, source):
        self._list, empty, resolver = folder / "names", folder / "empty", folder / "resolv.conf"
        self._list.touch()
        empty.touch()
        resolver.write_text(f"nameserver {BRIDGE_IP}\nsearch svc.test\noptions ndots:5\n")
        hosts = self._list if source == "hosts" else empty
        self.prefix = ["unshare", "--mount", "sh", "-ec", WITH_FILES, "sh", hosts, resolver]
        self._suffix = "" if source == "hosts" else ".svc.test"
        flags = "--keep-in-foreground --no-resolv --no-hosts --conf-file= --pid-file= --user=root"
        self.server = subprocess.Popen(
            ["dnsmasq", *flags.split(), "--local=/#/", f"--addn-hosts={self._list}"]
        )

    def publish(self, pairs):
        self._list.write_text("".join(f"{ip} {name}{self._suffix}\n" for name, ip in pairs))
        sockets = f"/proc/{self.server.pid}/net/udp"
        wait_until(lambda: ":0035 " in open(sockets).read(), "the name server")
        self.server.send_signal(signal.SIGHUP)

    def close(self):
        self.server.kill()
        self.server.wait()
