"""Plays Kubernetes for the manifests in packaging/kubernetes, with a network namespace for a pod.

It does what the manifests say, as the real parts would:

    the StatefulSet controller   replicas, podManagementPolicy and rolling updates
    the kubelet                  args, env, secret volumes, the three probes and the grace period
    the cluster's DNS            headless Services, a little behind the pods
    the other Services           which pods get clients

Each pod has a new address, which falls silent when it ends. Nothing happens between calls of
`run_until`. Whatever would make a kubelet kill or restart a container fails the test.
"""

import http.client
import time
from contextlib import closing
from copy import deepcopy

import yaml

from harness import ROOT, Node, wait_until
from namespaces import PORT

# The manifests' own times, such as the probes' periods and --drain-ms, pass this much faster.
SPEEDUP = 5
# DNS shows the pods as they were this long ago.
DNS_LAG_S = 0.5
SEARCH = ["default.svc.cluster.local", "svc.cluster.local", "cluster.local"]
MACHINES = 3
PROBE_DEFAULTS = {"periodSeconds": 10, "timeoutSeconds": 1, "failureThreshold": 3}


def read_manifests(kind):
    """The spec of each object of that kind, by name."""
    paths = sorted((ROOT / "packaging" / "kubernetes").glob("*.yaml"))
    objects = (each for path in paths for each in yaml.safe_load_all(path.read_text()))
    return {each["metadata"]["name"]: each["spec"] for each in objects if each["kind"] == kind}


def flags_of(container):
    return dict(arg.split("=", 1) for arg in container["args"])


def ports_of(container):
    return {port["name"]: port["containerPort"] for port in container["ports"]}


def selects(selector, template):
    return selector.items() <= template["metadata"]["labels"].items()


class Probe:
    """`verdict` is None until the probe has passed once, or has failed often enough."""

    def __init__(self, container, kind):
        self.verdict = None if kind in container else True
        self._spec = PROBE_DEFAULTS | container.get(kind, {})
        self._ports = ports_of(container)
        self._failures = 0
        self._due = time.monotonic() + self._spec.get("initialDelaySeconds", 0) / SPEEDUP

    def run_if_due(self, ip):
        if "httpGet" not in self._spec or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._spec["periodSeconds"] / SPEEDUP
        self._failures = 0 if self._passes(ip, **self._spec["httpGet"]) else self._failures + 1
        if not 0 < self._failures < self._spec["failureThreshold"]:
            self.verdict = self._failures == 0

    def _passes(self, ip, path, port):
        address, timeout = (ip, self._ports.get(port, port)), self._spec["timeoutSeconds"]
        try:
            with closing(http.client.HTTPConnection(*address, timeout)) as connection:
                connection.request("GET", path)
                return 200 <= connection.getresponse().status < 400
        except (OSError, http.client.HTTPException):
            return False


class Pod(Node):
    def __init__(self, cluster, name, template, ip, prefix, args, env):
        self.template = template
        self._deadline = None
        (container,) = template["spec"]["containers"]
        self._startup, self._readiness, self._liveness = (
            Probe(container, kind) for kind in ("startupProbe", "readinessProbe", "livenessProbe")
        )
        super().__init__(cluster, name, PORT, args, ip, prefix, env)

    def command(self, program, name):
        """Nothing but the manifest's settings: the test's own are for its clients."""
        own = [key for key in self.cluster.env if key.startswith("HEARSAY_")]
        return ["env", *(f"--unset={key}" for key in own), program, *self.flags]

    @property
    def is_terminating(self):
        return self._deadline is not None

    @property
    def is_available(self):
        """What Kubernetes calls Ready."""
        return bool(self._startup.verdict and self._readiness.verdict) and not self.is_terminating

    def mark_deleted(self):
        grace = self.template["spec"].get("terminationGracePeriodSeconds", 30)
        self._deadline = time.monotonic() + grace / SPEEDUP

    def watch(self):
        """Returns False once the pod has ended. Like an old kubelet, it probes a stopping pod."""
        if not self.is_running():
            assert self.is_terminating, f"{self.name} ended by itself"
            assert self.was_killed or self.process.returncode == 0, f"{self.name} failed to leave"
            return False
        assert not self.is_terminating or time.monotonic() < self._deadline, (
            f"{self.name} outlasted its grace period"
        )
        probes = [self._readiness, self._liveness] if self._startup.verdict else [self._startup]
        for probe in probes:
            probe.run_if_due(self.host)
        assert self._startup.verdict is not False, f"{self.name} failed its startup probe"
        assert self._liveness.verdict is not False, f"{self.name} failed its liveness probe"
        return True


class Orchestrator:
    """`on_endpoints` is called with the pods that get clients, whenever those change."""

    def __init__(self, network, names, cluster):
        self._network, self._names, self._cluster = network, names, cluster
        ((self._name, self.spec),) = read_manifests("StatefulSet").items()
        self._services = {
            name: service
            for name, service in read_manifests("Service").items()
            if selects(service["selector"], self.spec["template"])
        }
        self.pods = {}  # by ordinal
        self.endpoints = []
        self.on_endpoints = lambda *pods: None
        self._records, self._due_records = [], []
        names.configure(search=SEARCH, ndots=5)
        self._secrets = {"hearsay": [cluster.use_secret(), cluster.use_password()]}

    def edit_template(self, *more_args):
        """Starts a rollout, as `kubectl rollout restart` does if there are no arguments to add."""
        template = deepcopy(self.spec["template"])
        template["spec"]["containers"][0]["args"] += more_args
        self.spec["template"] = template

    def delete(self, *pods):
        for pod in pods:
            pod.mark_deleted()
        self._update_endpoints()
        for pod in pods:
            pod.process.terminate()

    def destroy(self, *pods):
        """As when their machines lose power, and they are then deleted by force."""
        for pod in pods:
            pod.mark_deleted()
        self._update_endpoints()
        for pod in pods:
            self._network.unplug(pod.host)
        for pod in pods:
            pod.kill()

    def run_until(self, condition, what):
        wait_until(lambda: self._step() or condition(), what, longest_pause=0.05)

    def converge(self):
        """Like `kubectl rollout status`. Returns the pods."""
        self.run_until(self._is_converged, "the StatefulSet")
        return [self.pods[ordinal] for ordinal in sorted(self.pods)]

    def _is_converged(self):
        return sorted(self.pods) == list(range(self.spec["replicas"])) and all(
            pod.is_available and pod.template is self.spec["template"] for pod in self.pods.values()
        )

    def _step(self):
        for ordinal, pod in list(self.pods.items()):
            if not pod.watch():
                self._network.unplug(self.pods.pop(ordinal).host)
        self._update_endpoints()
        if self._scale():
            self._roll()
        self._update_dns()

    def _scale(self):
        """Returns False while a rollout has to wait for it."""
        is_ordered = self.spec.get("podManagementPolicy", "OrderedReady") == "OrderedReady"
        for ordinal in range(self.spec["replicas"]):
            if ordinal not in self.pods:
                self._create(ordinal)
            if is_ordered and not self.pods[ordinal].is_available:
                return False
        surplus = [pod for n, pod in sorted(self.pods.items()) if n >= self.spec["replicas"]]
        condemned = surplus[-1:] if is_ordered else surplus
        self.delete(*(pod for pod in condemned if not pod.is_terminating))
        return not (is_ordered and surplus)

    def _roll(self):
        if self.spec.get("updateStrategy", {}).get("type") == "OnDelete":
            return
        for ordinal in reversed(range(self.spec["replicas"])):
            pod = self.pods[ordinal]
            if pod.template is not self.spec["template"] and not pod.is_terminating:
                self.delete(pod)
            if not pod.is_available:
                return

    def _create(self, ordinal):
        template, name = self.spec["template"], f"{self._name}-{ordinal}"
        (ip,) = self._network.add_hosts(1)
        fields = {
            "metadata.name": name, "status.podIP": ip, "spec.nodeName": f"m{ordinal % MACHINES}"
        }
        prefix = [*self._network.prefix(ip), *self._names.prefix]
        args, env = self._args(template["spec"]), self._env(template["spec"], fields)
        self.pods[ordinal] = Pod(self._cluster, name, template, ip, prefix, args, env)
        self._cluster.nodes.append(self.pods[ordinal])

    def _args(self, spec):
        """With the secrets' files where the test has them, and the drain sped up."""
        (container,) = spec["containers"]
        secrets = {
            volume["name"]: [] if "emptyDir" in volume
            else self._secrets[volume["secret"]["secretName"]]
            for volume in spec["volumes"]
        }
        files = {
            f"{mount['mountPath']}/{path.name}": path
            for mount in container["volumeMounts"]
            for path in secrets[mount["name"]]
        }
        return [
            f"{flag}={int(value) // SPEEDUP if flag == '--drain-ms' else files.get(value, value)}"
            for flag, value in flags_of(container).items()
        ]

    def _env(self, spec, fields):
        env = {}
        for name, service in self._services.items():
            if spec.get("enableServiceLinks", True) and service.get("clusterIP") != "None":
                env[f"{name.upper()}_PORT"] = f"tcp://{name}:{service['ports'][0]['port']}"
        for each in spec["containers"][0]["env"]:
            value = each.get("value") or fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
            env[each["name"]] = value
        return env

    def _backends(self, is_headless):
        """Pairs of a Service's name and a pod behind it."""
        return [
            (name, pod)
            for name, service in self._services.items()
            if (service.get("clusterIP") == "None") == is_headless
            for _, pod in sorted(self.pods.items())
            if pod.is_available or service.get("publishNotReadyAddresses")
        ]

    def _update_endpoints(self):
        endpoints = [pod for _, pod in self._backends(is_headless=False)]
        if endpoints != self.endpoints:
            self.endpoints = endpoints
            self.on_endpoints(*endpoints)

    def _update_dns(self):
        now = time.monotonic()
        backends = self._backends(is_headless=True)
        records = [(f"{name}.{SEARCH[0]}", pod.host) for name, pod in backends]
        if records != self._records:
            self._records = records
            self._due_records.append((now + DNS_LAG_S, records))
        while self._due_records and self._due_records[0][0] <= now:
            self._names.server.publish(self._due_records.pop(0)[1])
