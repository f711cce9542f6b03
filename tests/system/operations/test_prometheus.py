"""Redis's exporter, the Grafana dashboards and the alert rules, with the real programs."""

import json
import math
import re
from pathlib import Path

import pytest
import yaml

from harness import ROOT, Cluster, wait_until
from prometheus import fetch, query, serving
from resp import command, exchange

OURS = ROOT / "packaging/monitoring"
THEIRS = Path("/usr/share/doc/prometheus-redis-exporter/examples")


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """Three nodes, the exporter's port and log, and the port of a Prometheus that scrapes all."""
    cluster = Cluster(tmp_path_factory.mktemp("watched"))
    try:
        nodes = cluster.start(3, "--slowlog-us", "0")
        flag = f"--redis.addr=127.0.0.1:{nodes[0].redis_port}"
        with serving(cluster, "prometheus-redis-exporter", flag, probe="/health") as exporter:
            jobs = {"hearsay": [node.http_port for node in nodes], "redis": [exporter[0]]}
            config = {
                "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
                "rule_files": [str(OURS / "alerts.yaml")],
                "scrape_configs": [
                    {"job_name": job, "static_configs": [{"targets": [f"127.0.0.1:{port}"]}
                                                         for port in ports]}
                    for job, ports in jobs.items()
                ],
            }
            (cluster.folder / "prometheus.yaml").write_text(yaml.dump(config))
            flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=data"]
            with serving(cluster, "prometheus", *flags, probe="/-/ready") as (port, _):
                yield nodes, exporter, port
    finally:
        cluster.close()


def scrape(exporter, node):
    text = fetch(exporter[0], "/scrape", target=f"127.0.0.1:{node.redis_port}")
    pairs = (line.rpartition(" ") for line in text.splitlines() if line.startswith("redis_"))
    return {name.removeprefix("redis_"): float(value) for name, _, value in pairs}


def test_the_exporter_reports_true_figures(watched):
    nodes, exporter, _ = watched
    client = nodes[1].redis(db=2)
    for i in range(90):
        client.set(f"key:{i}", "v", ex=5000)
    for i in range(30):
        client.persist(f"key:{i}")
        client.set(f"key:{30 + i}", "w", ex=1000)
        client.expire(f"key:{60 + i}", 1000)
    before = scrape(exporter, nodes[1])
    with nodes[1].connect() as connection:
        exchange(connection, command("ECHO", b"x" * 10**6), b"$1000000\r\n%s\r\n" % (b"x" * 10**6))
    figures = [scrape(exporter, node) for node in nodes]

    def total(name):
        return sum(each.get(name, 0) for each in figures)

    assert (total("up"), total('exporter_last_scrape_error{err=""}')) == (3, 0)
    assert "level=error" not in exporter[1].read_text()
    assert (total('db_keys{db="db2"}'), total('db_keys_expiring{db="db2"}')) == (90, 60)
    assert all(900 < each['db_avg_ttl_seconds{db="db2"}'] <= 1000.1 for each in figures)
    assert (total('commands_total{cmd="set"}'), total('commands_total{cmd="persist"}')) == (120, 30)
    assert 0 < total('commands_duration_seconds_total{cmd="set"}') < 100
    for name in ("net_input_bytes_total", "net_output_bytes_total"):
        assert 10**6 < figures[1][name] - before[name] < 10**6 + 20000
    assert figures[1]["slowlog_length"] == 128 and figures[1]["slowlog_last_id"] > 180
    assert total("memory_max_bytes") == 3 * (256 << 20) > total("memory_used_bytes") > 0


def expressions(path, variables):
    text = path.read_text()
    for name, value in variables.items():
        text = text.replace(name, value)
    return [target["expr"] for panel in json.loads(text)["panels"] for target in panel["targets"]]


@pytest.mark.parametrize(
    "path", [OURS / "grafana.json", THEIRS / "grafana_prometheus_redis_dashboard.json"],
    ids=["ours", "the exporter's"],
)
def test_every_panel_of_a_dashboard_has_data(watched, path):
    if path.parent == THEIRS and not path.exists():
        pytest.skip("this system installs packages without their examples")
    nodes, _, port = watched
    variables = {"$job": "hearsay", "$instance": ".+"}
    empty = set(expressions(path, variables | {"$__rate_interval": "1m", "$__interval": "1m"}))
    assert len(empty) > 15

    def all_have_data():
        nodes[0].cli("fill", 100)
        nodes[0].cli("verify", 100)
        nodes[0].redis().get("absent")
        empty.difference_update([e for e in empty if any(map(math.isfinite, query(port, e)))])
        return not empty

    wait_until(all_have_data, empty)
    assert query(port, "count by (job) (hearsay_info)") == [3], "what the cluster is chosen by"


def test_every_alert_has_its_figures_and_one_notices_a_death(watched):
    nodes, _, port = watched
    (group,) = yaml.safe_load((OURS / "alerts.yaml").read_text())["groups"]
    for rule in group["rules"]:
        for side in re.split(" (?:==|<|>) ", rule["expr"]):
            wait_until(lambda: side[0].isdigit() and " " not in side or query(port, side), side)
        assert query(port, rule["expr"]) == [], rule["alert"]
    nodes[2].kill()
    wait_until(lambda: query(port, 'ALERTS{alertname="HearsayNodeDown"}') == [1], "the alert")
    (loaded,) = json.loads(fetch(port, "/api/v1/rules"))["data"]["groups"]
    assert [rule.get("lastError") for rule in loaded["rules"]] == [None] * len(group["rules"])
