import resource

import pytest

pytest.register_assert_rewrite(
    "harness", "load", "memcached", "orchestrator", "resp", "terminal", "traffic"
)

from harness import Cluster  # noqa: E402
from names import Names  # noqa: E402
from namespaces import Network, Unavailable  # noqa: E402
from real_servers import RealMemcached, RealRedis  # noqa: E402


@pytest.fixture
def cluster(tmp_path):
    made = Cluster(tmp_path)
    yield made
    made.close()


@pytest.fixture
def network():
    """A test names it before `cluster`, so that it is made first and outlives that."""
    try:
        made = Network()
    except Unavailable as why:
        pytest.skip(f"no network namespaces: {why}")
    yield made
    made.close()


@pytest.fixture
def many_descriptors():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 16384:
        pytest.skip("the limit on open files is below 16,384")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.fixture(params=["dns", "hosts"])
def names(network, tmp_path, request):
    made = Names(tmp_path, request.param)
    yield made
    made.close()


@pytest.fixture(scope="module")
def trio(tmp_path_factory):
    """Three nodes shared by a file's tests, for those that leave the members as they are."""
    made = Cluster(tmp_path_factory.mktemp("trio"))
    try:
        yield made.start(3)
    finally:
        made.close()


@pytest.fixture(scope="module")
def real_redis(tmp_path_factory):
    """A redis-server shared by a file's tests, to compare with."""
    made = RealRedis(tmp_path_factory.mktemp("redis"))
    yield made
    made.close()


@pytest.fixture(scope="module")
def real_memcached(tmp_path_factory):
    made = RealMemcached(tmp_path_factory.mktemp("memcached"))
    yield made
    made.close()


def pytest_collection_modifyitems(items):
    """A file goes to one worker, and the others would wait for a long one that started late."""
    items.sort(key=lambda item: item.get_closest_marker("long_file") is None)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the nodes' logs with a failure."""
    report = (yield).get_result()
    fixtures = getattr(item, "funcargs", {})
    nodes = fixtures["cluster"].nodes if "cluster" in fixtures else fixtures.get("trio", [])
    if report.failed:
        for node in nodes:
            report.sections.append((f"log of {node.name}", node.log()[-4000:]))
