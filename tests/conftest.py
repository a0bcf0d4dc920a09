import os
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# NumPy reads these when it is imported, and the tests' processes inherit them. The threads of its BLAS spin
# while they wait, which triples the CPU time of a small product when the cores are busy with other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
pytest.register_assert_rewrite("tests.support")

import spsearch  # noqa: E402
from tests.support.rest import Rest  # noqa: E402
from tests.support.servers import MIRROR_ONLY_SERVERS, SERVERS  # noqa: E402

pytest_plugins = [
    "tests.support.browser",
    "tests.support.servers",
    "tests.support.served",
    "tests.support.workers",
]

# A test's server lives too briefly to repay Java's optimising compiler, which would take a whole core.
# Without it Java keeps only 48 MB of machine code, and a server would compile the same methods repeatedly.
os.environ.setdefault("SPSEARCH_JAVA_OPTS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        reason = "the public corpora are not in ../shared/data"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(scope="session", params=SERVERS)
def each_server(request, server_named):
    """The URL of every server that has Painless, in turn. Indices can be created and attached there."""
    return server_named(request.param)


@pytest.fixture(scope="session", params=[*SERVERS, *MIRROR_ONLY_SERVERS])
def each_mirrorable_server(request, server_named):
    """The URL of every server that can be mirrored, in turn. That adds Elasticsearch 8 and 9."""
    return server_named(request.param)


@pytest.fixture(scope="session", params=MIRROR_ONLY_SERVERS)
def each_new_elasticsearch(request, server_named):
    """The URL of Elasticsearch 8, and then of 9."""
    return server_named(request.param)


@pytest.fixture(scope="session", params=["embedded", *SERVERS])
def each_engine(request, server_named, tmp_path_factory):
    """What a target starts with, on every engine in turn."""
    if request.param == "embedded":
        return str(tmp_path_factory.mktemp("indices"))
    return server_named(request.param)


@pytest.fixture
def new_target():
    """Return a function that names an unused index under a URL or folder. Cleans servers afterwards."""
    made = []

    def name(base):
        made.append((base, f"t{uuid.uuid4().hex[:12]}"))
        return "/".join(made[-1])

    yield name
    for base, index in made:
        if "://" in base:
            Rest(base).drop(index)


@pytest.fixture
def make_index(each_engine, new_target):
    """Return a function that builds an index, on every engine, from `{id: text}` or from documents."""
    opened = []

    def make(documents=(), **options):
        opened.append(spsearch.create(new_target(each_engine), **options))
        if isinstance(documents, dict):
            documents = [{"id": id, "text": text} for id, text in documents.items()]
        opened[-1].add(documents)
        return opened[-1]

    yield make
    for index in opened:
        index.close()
