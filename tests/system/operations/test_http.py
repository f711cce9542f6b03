"""The HTTP port: metrics, probes and the status."""

import json
import re
import subprocess
from contextlib import ExitStack, suppress

from harness import PATIENCE, ROOT, total, wait_until
from resp import receive_until_closed


def status_of(node):
    """None while too many others are being gathered."""
    response = node.http("/status")
    return response.text if response.status == 200 else None


def test_metrics_pass_promtool_whatever_a_node_is_called(cluster):
    node = cluster.add("--zone", 'z"} 1', name='a\\"b <é>')
    node.cli("fill", 100)
    text = node.http("/metrics").text
    words = ["promtool", "check", "metrics"]
    done = subprocess.run(words, input=text, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    assert 'name="a\\\\\\"b <é>"' in text


def test_the_docs_have_every_metric(trio):
    names = set(re.findall(r"# TYPE hearsay_(\w+)", trio[0].http("/metrics").text))
    assert names <= set(re.findall(r"`(\w+)`", (ROOT / "docs/monitoring.md").read_text()))


def test_metrics_count_what_happened(cluster):
    nodes = cluster.start(3, "--memory", "8MB")
    nodes[0].cli("fill", 1000)
    nodes[0].cli("verify", 1500, expect=1)
    figures = [node.metrics() for node in nodes]
    sums = {name: sum(each.get(name, 0) for each in figures) for name in figures[0]}
    assert (sums["hits_total"], sums["misses_total"]) == (1000, 500)
    assert (sums["keys"], sums["replica_keys"], sums["evictions_total"]) == (1000, 1000, 0)
    assert sums["forwards_total"] == total(nodes[0].json("status"), "forwarded") > 0
    own = figures[0]
    waits = own['remote_request_duration_seconds_bucket{le="+Inf"}']
    assert own["local_request_duration_seconds_count"] + waits >= 2500 > waits > 1000
    assert own["remote_request_duration_seconds_sum"] > 0
    assert 0 < own["memory_used_bytes"] < own["memory_limit_bytes"] == 8 << 20
    assert (own['members{state="alive"}'], own["ready"], own["settled"]) == (3, 1, 1)
    nodes[0].cli("fill", 300000)
    assert nodes[0].metrics()["evictions_total"] > 0
    nodes[2].kill()
    cluster.settle()
    assert [nodes[0].metrics()[f'members{{state="{s}"}}'] for s in ("alive", "dead")] == [2, 1]


def test_a_handoff_that_cannot_finish_shows_in_the_metrics_and_the_probes(cluster):
    first = cluster.add()
    first.cli("fill", 200000)
    small = cluster.spawn("--memory", "4MB", "--eviction", "off")
    first.wait_for_log(f"{small.name} joined")
    wait_until(lambda: small.metrics()["full"], "the newcomer to fill up")
    figures = wait_until(lambda: (f := first.metrics())["handoff_progress_ratio"] < 1 and f, "it")
    assert figures["handoffs"] == 1 and figures["arcs_short_of_copies"] >= 1
    assert figures["handoff_keys_sent_total"] > 0 and figures["short_of_copies_ratio"] > 0
    for node in (first, small):
        assert (node.http("/readyz").status, node.http("/healthz").status) == (503, 200)
    small.kill()
    wait_until(first.is_ready, "the survivor to be ready")


def test_a_node_that_has_reached_no_seed_is_not_ready_unless_it_is_one(cluster):
    seed = cluster.ports.take()
    lost = cluster.spawn(seeds=[f"127.0.0.1:{seed}"])
    port = cluster.ports.take(2)
    founder = cluster.spawn(port=port, seeds=[f"127.0.0.1:{port}", f"127.0.0.1:{port + 10}"])
    lost.wait_for_log("serving alone")
    wait_until(founder.is_ready, "the founder")
    response = lost.http("/readyz")
    assert (response.status, response.text) == (503, "this node has reached none of its seeds\n")
    cluster.spawn(port=seed, seeds=[])
    wait_until(lost.is_ready, "the node to find its seed")


def test_a_node_below_min_members_is_not_ready(cluster):
    first, second = cluster.start(2, "--min-members", 2)
    wait_until(first.is_ready, "readiness")
    second.kill()
    wait_until(lambda: "min_members" in first.http("/readyz").text, "the reason")
    first.cli("get", "a", expect=3)
    assert first.metrics()["failed_requests_total"] == 1


def test_the_status_is_the_clis(trio):
    response = trio[1].http("/status")
    ours, theirs = json.loads(response.text), trio[1].json("status")
    assert response.headers["Content-Type"] == "application/json"
    assert ours.keys() == theirs.keys() and ours["settled"] and ours["ring"] == theirs["ring"]
    assert [member.keys() for member in ours["members"]] == [m.keys() for m in theirs["members"]]
    arcs = json.loads(trio[1].http("/status?arcs").text)["arcs"]
    assert len(arcs) == 360 and {tuple(pair) for pair in arcs} == {(0, 0), (1, 1), (2, 2)}


def test_it_is_read_only_and_has_no_other_paths(trio):
    node = trio[0]
    assert [node.http("/status", method).status for method in ("POST", "DELETE")] == [405, 405]
    assert [node.http(path).status for path in ("/x", "/../etc/passwd", "/%00")] == [404] * 3
    with node.connect(node.http_port) as connection:
        connection.sendall(b"HEAD /healthz HTTP/1.1\r\n\r\nGET /status HTTP/1.1\r\n\r\nrubbish\n\n")
        head, status, refusal = receive_until_closed(connection).split(b"HTTP/1.1 ")[1:]
    assert head.endswith(b"\r\n\r\n") and b'"members"' in status and refusal.startswith(b"400")


def test_idlers_and_those_who_hang_up_do_not_keep_a_probe_out(trio):
    node = trio[0]
    with ExitStack() as stack:
        for _ in range(300):
            stack.enter_context(node.connect(node.http_port)).sendall(b"GET /hea")
            with node.connect(node.http_port) as hasty:
                hasty.sendall(b"GET /status HTTP/1.1\r\n\r\n")
        assert node.http("/healthz").status == 200


def test_nor_do_connections_that_are_kept_alive(trio):
    with ExitStack() as stack:
        for _ in range(100):
            connection = stack.enter_context(trio[0].connect(trio[0].http_port))
            connection.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
            assert connection.recv(1000).startswith(b"HTTP/1.1 200")


def test_no_part_of_a_request_may_go_on_for_ever(trio):
    chunked = b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
    sized = b"POST / HTTP/1.1\r\nContent-Length: 99999999\r\n\r\n"
    for start in (b"GET /", b"GET / HTTP/1.1\r\nA: ", sized, chunked, chunked + b"0\r\n"):
        with trio[0].connect(trio[0].http_port) as connection, suppress(ConnectionError):
            connection.settimeout(8)  # sooner than the deadline would close it
            connection.sendall(start + b"0" * 200000)
            receive_until_closed(connection)
        assert trio[0].redis().ping()


def test_a_probe_may_be_turned_away_while_it_waits_for_a_member(cluster):
    cluster.use_password()
    first, second = cluster.start(2)
    second.pause()
    with ExitStack() as stack:
        for _ in range(200):
            stack.enter_context(first.connect(first.http_port)).sendall(b"GET /readyz HTTP/1.0\n\n")
        assert not json.loads(wait_until(lambda: status_of(first), "room"))["settled"]


def test_a_request_that_waits_for_a_member_does_not_spoil_the_exit(cluster):
    first, second = cluster.start(2)
    second.pause()
    assert not json.loads(first.http("/status").text)["members"][1]["answered"]
    with first.connect(first.http_port) as connection:
        connection.sendall(b"GET /status HTTP/1.1\r\n\r\n" * 50)
        second.kill()
        first.stop()
