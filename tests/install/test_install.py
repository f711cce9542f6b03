"""What the package, the tarball and a fresh clone install. `./run test-install` runs this.

Nothing is installed on this host itself: each goes into a folder of its own.
"""

import os
import re
import subprocess

import pytest

from harness import BUILD, PATIENCE, ROOT, Cluster

MAKE = f"make -s -j{os.cpu_count()}"
# Unoptimised, to save time.
INSTALL = f'./configure -q CFLAGS= --prefix="$0/usr" --sysconfdir="$0/etc" && {MAKE} install'


def shell(script, *words, **options):
    options = {"env": {"PATH": os.environ["PATH"]}, "timeout": 10 * PATIENCE} | options
    command = ["bash", "-ec", script, *words]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout + done.stderr


def newest(pattern):
    return max(BUILD.glob(pattern), key=lambda path: path.stat().st_mtime)


@pytest.fixture(scope="module", params=["package", "tarball", "clone"])
def root(request, tmp_path_factory):
    """With usr/ and etc/ in it. The source that it came from is gone."""
    made, source = tmp_path_factory.mktemp("root"), tmp_path_factory.mktemp("source")
    if request.param == "clone" and not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    script, origin = {
        "package": ('dpkg-deb -x "$1" "$0"', newest("hearsay_*.deb")),
        "tarball": (f'tar xzf "$1" --strip-components 1 && {INSTALL}', newest("hearsay-*.tar.gz")),
        "clone": (f'git clone -q "$1" . && ./autogen.sh && {INSTALL}', ROOT),
    }[request.param]
    shell(f'{script} && rm -rf "$PWD"', made, origin, cwd=source)
    return made


def test_a_local_cluster_works_outside_the_checkout(root, tmp_path):
    cluster = Cluster(tmp_path)
    env = cluster.env | {"PATH": f"{root}/usr/bin:/usr/bin:/bin"}
    try:
        script = """hearsay up --port "$0"; hearsay fill 1000
            hearsay kill node2; hearsay verify 1000
            source "$1/usr/share/bash-completion/completions/hearsayd"
            offers() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); "_$1"; echo "<${COMPREPLY[*]}>"; }
            offers hearsay ke; offers hearsay -n x wait --t; offers hearsay kill n
            offers hearsayd --tls"""
        output = shell(script, str(cluster.ports.take(3)), root, cwd=tmp_path, env=env)
    finally:
        cluster.close()
    assert "hit rate 100" in output
    offers = ["keys keygen", "--timeout", "node1 node2 node3", "--tls-cert --tls-key"]
    assert re.findall("<(.*)>", output) == offers


def test_the_manual_and_the_example_have_every_command_and_setting(root, tmp_path):
    programs, example = root / "usr/bin", root / "etc/hearsay/hearsay.cfg"
    defaults = shell('"$0" --check', programs / "hearsayd")
    assert shell('"$0" --check --config "$1"', programs / "hearsayd", example) == defaults
    settings = re.findall(r"^(?:# )?(\w+) (?:=|is any free port)", defaults, re.M)
    assert sorted(re.findall(r"^#(\w+) =", example.read_text(), re.M)) == sorted(settings)

    def manual(name):
        return shell('MANWIDTH=999 man --warnings -M "$0/usr/share/man" "$1"', root, name)

    commands = re.findall(r"^  (\w+) ", shell('"$0" --help', programs / "hearsay"), re.M)
    assert len(commands) > 20 and set(commands) <= set(re.findall(r"\w+", manual("hearsay")))
    flags = {"--" + name.replace("_", "-") for name in settings}
    assert flags <= set(manual("hearsayd").split())
    assert "warning" not in manual("hearsay") + manual("hearsayd")
    assert (root / "usr/share/doc/hearsay/docs/operations.md").exists()
    assert {"alerts.yaml", "grafana.json"} == {p.name for p in root.glob("usr/share/hearsay/*")}


def test_the_unit_names_what_was_installed(root):
    (unit,) = root.glob("**/systemd/system/hearsay.service")
    program, _, config = re.search("^ExecStart=(.*)", unit.read_text(), re.M)[1].split()
    for path in (program, config):
        assert (root / path.removeprefix(str(root)).lstrip("/")).is_file()
    assert "hearsay" in (root / "usr/lib/sysusers.d/hearsay.conf").read_text()


def test_distcheck():
    flags = "DISTCHECK_CONFIGURE_FLAGS='-q CFLAGS=-Og'"
    assert "ready for distribution" in shell(f"{MAKE} distcheck {flags}", cwd=BUILD)
