"""Pools as several processes have them. What takes an hour or half a minute has its clock shortened."""

import shutil
import threading
import time
from contextlib import closing

import pytest

import spsearch
from spsearch.bridge.fallback import Fallback
from spsearch.bridge.mirrors import worker
from spsearch.bridge.mirrors.pool import Limits, Pool
from spsearch.cluster.connect import connect
from spsearch.mirroring import locks, syncing
from spsearch.model.learned import Learned
from tests.bridge.ranking.mirrored.support import FIELDS
from tests.mirroring.support import unavailable
from tests.support.oracle import random_texts
from tests.support.proxy import Proxy
from tests.support.waiting import eventually

TEXTS = random_texts(100)


@pytest.fixture
def pool_with(site, monkeypatch):
    monkeypatch.setattr(worker, "POLL", 0.05)
    documents = {id: {"body": text, "title": text} for id, text in TEXTS.items()}
    site.make("", documents, FIELDS | {"notes": FIELDS["body"]}, **{"query.default_field": "body"})

    def make(mirrors=1, disk=2**30, names=(site.name,), folders=(), measure=None, through=None):
        return Pool(through or cluster, names, site.folder, measure, Limits(mirrors, disk), folders)

    with closing(connect(site.proxy.url)) as cluster:
        yield make


def ready(mirrors, *fields, ask=True):
    key = (mirrors.names[0], fields)
    if ask:
        mirrors.enqueue(key[0], fields)
    eventually(lambda: key in mirrors.workers and mirrors.workers[key].view(), 120)
    return mirrors.workers[key]


def searched(mirror):
    mirror.mark_used()
    return mirror


def states(mirrors):
    return [each.state for each in mirrors.status()]


@pytest.mark.parametrize("limit", ["number", "disk"])
def test_an_idle_mirror_makes_room(site, pool_with, limit):
    with pool_with(1 if limit == "number" else 2) as mirrors:
        first = searched(ready(mirrors, "body"))
        assert mirrors.has_room() == (limit == "disk")
        if limit == "disk":
            # The size of a database's log varies, so padding makes sure that the second fits alone.
            (first.folder.path / "padding").write_bytes(bytes(2**24))
            mirrors.limits = Limits(2, first.folder.bytes() + 2**16)
        first.last_used -= worker.IDLE + 1
        second = ready(mirrors, "title")
        # The disk is checked once more after a sync, when the new mirror may already answer.
        eventually(lambda: list(mirrors.workers.values()) == [second])
        eventually(lambda: list(site.folder.iterdir()) == [second.folder.path])


def test_a_mirror_in_use_does_not_give_way_to_a_copy_that_is_too_large(site, pool_with):
    usual, is_copying, released = site.proxy.intercept, threading.Event(), threading.Event()

    def hold_the_titles(request, forward):
        if "_mtermvectors" in request.path and b"title" in request.body:
            is_copying.set()
            released.wait(60)
        return usual(request, forward)

    site.proxy.intercept = hold_the_titles
    with pool_with(2, disk=2**24) as mirrors:
        first = searched(ready(mirrors, "body"))
        (witness := first.folder.copy_path(1) / "witness").touch()
        mirrors.enqueue(site.name, ["title"])
        assert is_copying.wait(60)
        (mirrors.workers[site.name, ("title",)].folder.path / "padding").write_bytes(bytes(2**24))
        for count in (101, 102):  # The second write is read only after the first has had its check.
            site.write({f"new{count}": "w1"})
            eventually(lambda count=count: not (view := first.view()) or view.documents == count)
        released.set()
        assert witness.exists()
        eventually(lambda: states(mirrors) == ["ready", "too_large"])


def test_a_mirror_that_is_evicted_just_as_it_takes_a_lock_leaves_no_folder(site, pool_with, monkeypatch):
    with pool_with() as mirrors:
        first, usual, is_locking = ready(mirrors, "body", ask=False), locks.ReadWriteLock, threading.Event()

        def after_the_eviction(path, **options):
            if path == first.folder.path / locks.SYNC:
                is_locking.set()
                first.stopped.wait(60)
            return usual(path, **options)

        monkeypatch.setattr(locks, "ReadWriteLock", after_the_eviction)
        assert is_locking.wait(60)
        second = ready(mirrors, "title")
        first.thread.join(60)
        assert list(site.folder.iterdir()) == [second.folder.path]


def test_a_name_gets_ready_without_a_search_and_a_misspelt_one_says_why_not(site, pool_with):
    with pool_with(2, names=[site.name, f"{site.name}x"]) as mirrors:
        eventually(lambda: site.name not in mirrors.unready(), 120)
        good, misspelt = mirrors.status()
        assert (good.fields, good.state, good.reason, good.documents) == (("body",), "ready", None, 100)
        assert good.bytes > 0 and good.lag >= 0
        assert misspelt.state == "failed" and "There is no index" in mirrors.unready()[f"{site.name}x"]
        site.rest("DELETE", site.name)
        eventually(lambda: "There is no index" in mirrors.unready().get(site.name, ""))


def test_a_mirror_that_cannot_poll_is_behind_until_it_can(site, pool_with, monkeypatch, caplog):
    monkeypatch.setattr(worker, "BEHIND", 1.0)
    with pool_with() as mirrors:
        mirror = ready(mirrors, "body")
        usual, site.proxy.intercept = site.proxy.intercept, unavailable
        eventually(lambda: mirror.state({}) == "behind" and "cannot be kept in step" in caplog.text)
        assert not mirrors.unready()
        site.proxy.intercept = usual
        eventually(lambda: mirror.state({}) == "ready")


def test_a_long_build_catches_up_before_it_answers(site, pool_with, monkeypatch):
    monkeypatch.setattr(syncing, "_FRESH", 0.5)
    usual, ended = site.proxy.intercept, []

    def slowly(request, forward):
        if "_mtermvectors" in request.path and not ended:
            time.sleep(0.6)
            site.write({"late": "w1"})
            ended.append(time.time())
        return usual(request, forward)

    site.proxy.intercept = slowly
    with pool_with() as mirrors:
        [mirror] = mirrors.workers.values()
        monkeypatch.setattr(worker, "POLL", 0.001)
        eventually(lambda: mirror.view(), 120)
        assert mirror.view().documents == 101 and time.time() - mirror.lag >= ended[0]


def test_one_pool_follows_and_the_other_sees_each_change_at_once(site, pool_with):
    with (
        Proxy(site.url) as second,
        closing(connect(second.url)) as cluster,
        pool_with(2) as one,
        pool_with(2, through=cluster) as other,
    ):
        follower = ready(one, "body", "notes")
        reader = ready(other, "body", "notes", ask=False)
        before = reader.view()
        assert before.filled == {(site.name, "body")}
        site.write({"plain": "w1"})
        eventually(lambda: follower.view().documents == 101)
        assert reader.view().documents == 101
        before.confirm()

        site.write({"noted": {"notes": "w1"}})
        eventually(lambda: reader.view().engine.get(["noted"]))
        assert reader.view().filled == {(site.name, "body"), (site.name, "notes")}
        site.delete(["noted"])
        eventually(lambda: reader.view().filled == before.filled)
        with pytest.raises(Fallback):  # A search that began before may have ranked by the note.
            before.confirm()
    copying = [r for proxy in (site.proxy, second) for r in proxy.requests if "_mtermvectors" in r.path]
    assert sum(b"notes" in r.body and len(r.json()["docs"]) for r in copying) == 102


def test_a_mirror_that_another_pool_uses_is_neither_evicted_nor_deleted(site, pool_with):
    with Proxy(site.url) as own, closing(connect(own.url)) as cluster, pool_with(through=cluster) as one:
        kept = searched(ready(one, "body"))
        kept.folder.copy_path(1).joinpath("witness").touch()
        with pool_with(disk=1) as small:
            own.intercept = unavailable  # So the other pool takes over, and finds it too large.
            site.write({"new": "w1"})
            eventually(lambda: states(small) == ["too_large"])
            own.intercept = None
            eventually(lambda: kept.view().documents == 101)
        with pool_with() as other:
            ready(other, "body", ask=False)
            assert not other.has_room()
            kept.last_used -= worker.IDLE + 1
            eventually(other.has_room)
            assert kept.folder.copy_path(1).joinpath("witness").exists()
            ready(other, "title")
            eventually(lambda: list(one.workers) == [(site.name, ("title",))])
    assert len(list(site.folder.iterdir())) == 1


def test_a_mirror_whose_folder_or_pointer_is_lost_is_made_again(site, pool_with):
    with pool_with() as mirrors:
        mirror = searched(ready(mirrors, "body"))
        folder = mirror.folder
        for lose in (folder.remove, lambda: (folder.path / "mirror.json").write_text("{")):
            lose()
            assert mirror.view() is None
            eventually(lambda: (view := mirror.view()) and view.documents == 100)


def test_a_users_own_mirror_in_the_data_folder_is_left_alone(site, pool_with):
    site.mirror("title", folder=site.folder / "mine").close()
    with pool_with(2) as mirrors:
        assert ready(mirrors, "title").folder.path.name != "mine" and (site.folder / "mine").is_dir()


def test_a_users_folder_is_warm_at_once_follows_its_settings_and_is_never_deleted(site, pool_with, tmp_path):
    mine = tmp_path / "mine"
    with spsearch.mirror(site.target, mine, ["title^2", "body"], keep_text=False) as index:
        with pool_with(disk=1, names=[], folders=[mine, mine]) as mirrors:
            mirror = mirrors.folders[site.name]
            assert not mirrors.unready() and mirror.fields == ("title^2", "body")
            assert not mirrors.builds(site.name) and not site.folder.exists()

            index.set_measure("related")
            assert mirror.view().measure == "related"
            index.engine.set_measure("related", learned := Learned({"related": 1.0}, title_field="title"))
            assert states(mirrors) == ["ready"]  # It goes on ranking while it is copied again for the title.
            eventually(lambda: (view := mirror.view()) and view.engine.get(["d1"])["d1"].document)
            mirror.last_used -= worker.IDLE + 1
            shutil.rmtree(mine / "copy-2")
            eventually(lambda: (mine / "copy-3").exists() and states(mirrors) == ["ready"])
            assert mirror.view().settings.learned == learned
        assert len(index) == 100


def test_a_folder_waits_for_the_weights_that_its_measure_needs(site, pool_with, tmp_path):
    mine = tmp_path / "mine"
    with site.mirror(folder=mine) as index, pool_with(names=[], folders=[mine], measure="learned") as mirrors:
        eventually(lambda: "spsearch learn" in mirrors.unready()[site.name], 120)
        index.engine.set_measure("sp", Learned({"related": 1.0}))
        assert not mirrors.unready()


def test_a_folder_that_is_no_mirror_of_this_cluster_is_refused(site, pool_with, tmp_path):
    mine, other = tmp_path / "mine", tmp_path / "other"
    for folder in (mine, other):
        spsearch.mirror(site.target, folder, "body").close()
    with pytest.raises(spsearch.UsageError, match="is not a mirror"):
        pool_with(folders=[tmp_path])
    with pytest.raises(spsearch.UsageError, match="both mirror"):
        pool_with(folders=[mine, other])
    site.rest("DELETE", site.name)
    site.make(texts={"1": "w1"})  # At another address, an index of that name proves nothing.
    with pytest.raises(spsearch.UsageError, match="has none of its indices"), pool_with(folders=[mine]):
        pass
    with spsearch.open(mine) as index:
        assert len(index) == 100
