"""The manifests in packaging/kubernetes, under an orchestrator that does as they say."""

from contextlib import contextmanager

import pytest

from load import read_all, samples
from names import only_dns
from orchestrator import Orchestrator, flags_of, ports_of, read_manifests, selects
from traffic import KEYS, Traffic


@pytest.fixture
def kubernetes(network, names, cluster):
    """After a cold start."""
    made = Orchestrator(network, names, cluster)
    made.converge()
    return made


@contextmanager
def clients(kubernetes):
    """Traffic that enters wherever the clients' Service leads, which must be somewhere."""
    with Traffic(*kubernetes.endpoints) as traffic:

        def follow(*pods):
            assert pods, "the clients' Service has no pods"
            traffic.move_to(*pods)

        kubernetes.on_endpoints = follow
        yield traffic
    kubernetes.on_endpoints = lambda *pods: None


@only_dns
def test_clients_notice_neither_a_rollout_nor_scaling_to_nine_and_back(kubernetes, cluster):
    with clients(kubernetes) as traffic:
        kubernetes.edit_template()
        assert not set(kubernetes.converge()) & set(cluster.nodes[:3])
        kubernetes.spec["replicas"] = 9
        kubernetes.converge()[8].settle(9)
        kubernetes.spec["replicas"] = 3
        pods = kubernetes.converge()
    traffic.check_unnoticed(*pods)
    cluster.settle()


@only_dns
def test_a_lost_machine_and_then_a_bad_rollout_lose_nothing(kubernetes, cluster):
    with clients(kubernetes) as traffic:
        kubernetes.destroy(kubernetes.pods[0])
        *others, last = kubernetes.converge()
        kubernetes.edit_template("--copies=3")
        kubernetes.run_until(
            lambda: kubernetes.pods[2] is not last and "cannot join" in kubernetes.pods[2].log(),
            "the replacement to be refused",
        )
    assert not kubernetes.pods[2].is_ready()
    assert kubernetes.endpoints == others
    traffic.check_survived(*others)


@only_dns
def test_the_cluster_returns_when_every_pod_goes_at_once(kubernetes, cluster):
    for remove in (kubernetes.delete, kubernetes.destroy):
        old = kubernetes.converge()
        old[0].cli("fill", KEYS)
        remove(*old)
        new = kubernetes.converge()
        assert not set(old) & set(new)
        cluster.settle()
        found = read_all(new[0], samples(KEYS))
        assert all(value in (None, samples(KEYS)[key]) for key, value in found.items())
    new[0].cli("fill", KEYS)
    new[2].cli("verify", KEYS)


def test_the_manifests_agree_with_each_other():
    (stateful_set,) = read_manifests("StatefulSet").values()
    (budget,) = read_manifests("PodDisruptionBudget").values()
    services, template = read_manifests("Service"), stateful_set["template"]
    (container,) = template["spec"]["containers"]
    flags, ports = flags_of(container), ports_of(container)

    assert stateful_set["serviceName"] == flags["--join"]
    assert selects(stateful_set["selector"]["matchLabels"], template)
    assert selects(budget["selector"]["matchLabels"], template)
    for service in services.values():
        for port in service["ports"]:
            assert ports[port.get("targetPort", port["name"])] == port["port"]

    replicas, min_members = stateful_set["replicas"], int(flags["--min-members"])
    assert replicas / 2 < min_members <= replicas - budget["maxUnavailable"]

    memory_mib = int(flags["--memory"].removesuffix("GB")) * 1024
    limit_mib = int(container["resources"]["limits"]["memory"].removesuffix("Mi"))
    assert limit_mib >= memory_mib * 1.1 + 16

    liveness, grace = container["livenessProbe"], template["spec"]["terminationGracePeriodSeconds"]
    assert liveness["periodSeconds"] * (liveness["failureThreshold"] - 1) > grace
