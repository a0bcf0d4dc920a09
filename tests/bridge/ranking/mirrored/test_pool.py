"""What takes an hour or half a minute in a real bridge, with the clocks shortened."""

from contextlib import closing

import pytest

from spsearch.bridge.mirrors import worker
from spsearch.bridge.mirrors.pool import Limits, Pool
from spsearch.cluster.connect import connect
from tests.bridge.ranking.mirrored.support import FIELDS
from tests.mirroring.support import eventually, unavailable
from tests.support.oracle import random_texts


@pytest.fixture
def pool_with(site, monkeypatch):
    monkeypatch.setattr(worker, "POLL", 0.05)
    site.make("", {id: {"body": text, "title": text} for id, text in random_texts(100).items()}, FIELDS)
    with closing(connect(site.proxy.url)) as cluster:
        yield lambda *limits: Pool(cluster, [site.name], site.folder, "sp", Limits(*limits))


def ready(mirrors, field):
    key = (mirrors.names[0], (field,))
    mirrors.enqueue(mirrors.names[0], [field])
    eventually(lambda: key in mirrors.workers and mirrors.workers[key].view(), 120)
    return mirrors.workers[key]


@pytest.mark.parametrize("limit", ["number", "disk"])
def test_an_idle_mirror_makes_room(site, pool_with, limit):
    with pool_with(1 if limit == "number" else 2, 2**30) as mirrors:
        first = ready(mirrors, "body")
        assert mirrors.has_room() == (limit == "disk")
        if limit == "disk":
            size = sum(file.stat().st_size for file in first.plan.folder.path.rglob("*") if file.is_file())
            mirrors.limits = Limits(2, size * 3 // 2)
        first.used -= worker.IDLE + 1
        second = ready(mirrors, "title")
        assert list(mirrors.workers.values()) == [second] and list(site.folder.iterdir()) == [
            second.plan.folder.path
        ]


def test_a_mirror_that_cannot_look_is_behind_until_it_can(site, pool_with, monkeypatch, caplog):
    monkeypatch.setattr(worker, "BEHIND", 1.0)
    with pool_with(1, 2**30) as mirrors:
        mirror = ready(mirrors, "body")
        usual, site.proxy.intercept = site.proxy.intercept, unavailable
        eventually(lambda: mirror.state({}) == "behind" and "cannot be kept in step" in caplog.text)
        site.proxy.intercept = usual
        eventually(lambda: mirror.state({}) == "ready")


def test_a_users_own_mirror_in_the_folder_is_left_alone(site, pool_with):
    site.mirror(folder=site.folder / "mine").close()
    with pool_with(1, 2**30) as mirrors:
        assert (site.name, ("body",)) not in mirrors.workers
        assert ready(mirrors, "body").plan.folder.path.name != "mine" and (site.folder / "mine").is_dir()
