"""Starting hearsayd: its settings, and what it says when it cannot start."""

import socket

import pytest

from harness import PATIENCE


@pytest.mark.parametrize("offset, setting", [(0, "port"), (1, "redis_port")])
def test_a_port_in_use_is_named_with_its_setting(cluster, offset, setting):
    port = cluster.ports.take()
    with socket.create_server(("127.0.0.1", port + offset)):
        node = cluster.spawn(port=port)
        assert node.process.wait(PATIENCE) == 1
    assert f"127.0.0.1:{port + offset}: Address already in use" in node.log()
    assert f'"{setting}"' in node.log()


def test_starting_a_node_twice_leaves_the_first_serving(cluster):
    first, _ = cluster.start(2)
    first.cli("fill", 1000)
    assert cluster.spawn(name=first.name, port=first.port).process.wait(PATIENCE) == 1
    cluster.settle()
    first.cli("verify", 1000)


@pytest.mark.parametrize(
    "flags, says",
    [
        (["--copys", "2"], "copies"),
        (["--copies", "0"], '"copies" cannot be "0"'),
        (["--copies"], "--copies"),
        (["--port", "70000"], "65535"),
        (["--memory", "lots"], "such as 64MB"),
        (["--ack", "some"], '"all" or "owner"'),
        (["--join", "127.0.0.1:x"], "HOST:PORT"),
        (["--memory", "8MB", "--max-value", "4MB"], "an eighth"),
        (["--bind", "0.0.0.0", "--advertise", "127.0.0.1"], "insecure"),
    ],
)
def test_a_bad_flag_exits_2_and_says_why(cluster, flags, says):
    done = cluster.check(*flags)
    assert (done.returncode, done.stdout) == (2, "") and says in done.stderr


def test_a_bad_setting_stops_a_real_start_too(cluster):
    node = cluster.spawn(env={"HEARSAY_WEIGHT": "heavy"})
    assert node.process.wait(PATIENCE) == 2
    assert 'HEARSAY_WEIGHT: "weight" cannot be "heavy"' in node.log()


def test_a_mistake_in_the_file_is_named_with_its_line(cluster, tmp_path):
    path = tmp_path / "node.cfg"
    assert str(path) in cluster.check("--config", path).stderr
    path.write_text("weight = 50;\ncopys = 3;\n")
    done = cluster.check("--config", path)
    assert done.returncode == 2
    assert f'{path}:2: unknown setting "copys" (did you mean "copies"?)' in done.stderr
    path.write_text("memory = 8MB;\n\nmax_value = 2MB;\n")
    assert f'{path}:3: "max_value" is 2MB, more than' in cluster.check("--config", path).stderr
    for line in ("redis_port = 7402", "password_file = /none"):
        path.write_text(f"weight = 50;\n{line}\n")
        assert f"{path}:2: " in cluster.check("--config", path).stderr


def test_flags_beat_the_environment_which_beats_the_file(cluster, tmp_path):
    path = tmp_path / "node.cfg"
    path.write_text('weight = 10; zone = "file"; cluster = "file";\n')
    env = {"HEARSAY_WEIGHT": "20", "HEARSAY_ZONE": "environment"}
    status = cluster.add("--config", path, "--weight", 30, env=env).json("status")
    (member,) = status["members"]
    assert (member["weight"], member["zone"], status["cluster"]) == (30, "environment", "file")


def test_what_check_prints_is_a_file_that_gives_the_same_settings(cluster, tmp_path):
    printed = cluster.check("--memory", "64m", "--join", "127.0.0.1:1,127.0.0.1:2").stdout
    assert 'memory = "64MB";' in printed
    (tmp_path / "node.cfg").write_text(printed)
    assert cluster.check("--config", tmp_path / "node.cfg").stdout == printed


def test_the_redis_port_can_be_turned_off(cluster):
    node = cluster.add("--redis-port", 0)
    node.cli("set", "a", "b")
    with pytest.raises(ConnectionRefusedError):
        node.connect()


def test_settings_that_leave_the_default_http_port_no_room_still_start_a_node(cluster):
    port = cluster.ports.take()
    with socket.create_server(("127.0.0.1", port + 3)):
        node = cluster.add(port=port)
    assert "going on without HTTP" in node.log() and node.members()[node.name]["http_port"] == 0
    assert "http_port = 0;" in cluster.check("--port", "9000", "--redis-port", "9003").stdout
    assert "http_port = 0;" in cluster.check("--port", "65533").stdout
    assert "http_port = 0;" in cluster.check("--join", "127.0.0.1:7403").stdout


def test_an_http_port_that_was_asked_for_must_be_free(cluster):
    port = cluster.ports.take()
    with socket.create_server(("127.0.0.1", port + 5)):
        node = cluster.spawn("--http-port", port + 5, port=port)
        assert node.process.wait(PATIENCE) == 1
    assert '"http_port"' in node.log()


def test_beyond_loopback_a_node_needs_both_a_secret_and_a_password(cluster):
    flags = ["--bind", "192.0.2.1"]
    password_file = cluster.use_password()
    assert 'set "secret_file" too' in cluster.check(*flags).stderr
    secret_file = cluster.use_secret()
    assert 'set "password_file" too' in cluster.check(*flags, "--password-file", "").stderr
    done = cluster.check(*flags)
    assert done.returncode == 0 and str(secret_file) in done.stdout
    assert all(path.read_text()[:9] not in done.stdout for path in (password_file, secret_file))
