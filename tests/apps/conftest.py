"""Every test runs twice: on one node of three, and on redis-server, where a wrong test shows."""

import pytest

pytest.register_assert_rewrite("harness", "programs")

from harness import Cluster  # noqa: E402
from real_servers import RealRedis  # noqa: E402


@pytest.fixture(scope="session", params=["redis", "hearsay"])
def shared_server(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "redis":
        made = RealRedis(folder)
        request.addfinalizer(made.close)
        return made
    cluster = Cluster(folder)
    request.addfinalizer(cluster.close)
    # Symfony's RedisTagAwareAdapter refuses a server that might evict its sets of tags.
    return cluster.start(3, "--eviction", "volatile")[0]


@pytest.fixture
def server(shared_server):
    """With no keys and no scripts, so that each client has to load its own."""
    with shared_server.redis() as client:
        client.flushall()
        client.script_flush()
    return shared_server


@pytest.fixture
def neighbour(server):
    """Another node of the same cluster. Redis has only itself."""
    return server.cluster.nodes[1] if hasattr(server, "cluster") else server


@pytest.fixture(params=["phpredis", "predis"], ids=["extension", "library"])
def php_client(request):
    """The ids avoid the clients' names, which `-k redis` would match."""
    return request.param


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the nodes' logs with a failure."""
    report = (yield).get_result()
    server = getattr(item, "funcargs", {}).get("shared_server")
    if report.failed and hasattr(server, "cluster"):
        for node in server.cluster.nodes:
            report.sections.append((f"log of {node.name}", node.log()[-4000:]))
