"""A mirror as a folder: its commands, its privacy, and what it refuses."""

import json
import shutil
import stat

import pytest
from opensearchpy import OpenSearch

import spsearch
from spsearch.cluster import requests
from tests.mirroring.support import BODY, assert_holds, cut
from tests.support.oracle import random_texts
from tests.support.proxy import Reply

TEXTS = random_texts(40)


def test_every_reading_method_gives_what_an_ordinary_folder_does(site, tmp_path):
    documents = {
        id: {"body": text, "label": f"l{n % 3}", "n": n} for n, (id, text) in enumerate(TEXTS.items())
    }
    site.make(texts=documents | {"twin": documents["d4"]})
    mirror = site.mirror()
    with spsearch.create(tmp_path / "plain", analyzer="whitespace", text_fields="body") as plain:
        plain.add({"id": id, **document} for id, document in mirror.documents())

        def answers(index, measure):
            options = {"measure": measure, "fields": ["label"]}
            return (
                index.like(id="d1", text="w1 w2", where={"n": {"gte": 5}}, explain=True, **options),
                list(index.neighbors(2, **options)),
                [[each.id for each in group] for group in index.duplicates(measure=measure)],
                list(index.classify(["w1 w3"], measure=measure)),
                index.verify(2, measure=measure),
            )

        for measure in ("sp", "hybrid", "related"):
            assert answers(mirror, measure) == answers(plain, measure)


def test_it_refuses_writes(site):
    site.make(texts=TEXTS)
    mirror = site.mirror()
    for write in (lambda: mirror.add({"_id": "x", "body": "w1"}), lambda: mirror.delete("d1")):
        with pytest.raises(spsearch.UsageError, match=f"is a mirror of .*/{site.name}, so it only reads"):
            write()
    assert_holds(mirror, TEXTS)


def test_the_folder_is_private_and_holds_no_credential(site):
    site.make(texts=TEXTS)
    site.folder.mkdir(mode=0o755)
    url = site.proxy.url.replace("//", "//reader:a-secret-word@")
    with spsearch.mirror(f"{url}/{site.name}", site.folder, "body") as mirror:
        assert mirror.info().mirror.source == f"{site.proxy.url}/{site.name}"
    assert stat.S_IMODE(site.folder.stat().st_mode) == 0o700
    header = site.proxy.requests[-1].headers["authorization"]
    stored = b"".join(file.read_bytes() for file in site.folder.rglob("*") if file.is_file())
    assert not any(secret.encode() in stored for secret in ("reader", "a-secret-word", header.split()[1]))
    site.open().sync()
    assert "authorization" not in site.proxy.requests[-1].headers
    with spsearch.open(
        site.folder, connection=spsearch.Connection(user="reader", password="a-secret-word")
    ) as own:
        own.sync()
    assert site.proxy.requests[-1].headers["authorization"] == header


def test_mirroring_again_catches_up_and_never_replaces_something_else(site, tmp_path):
    site.make(texts=TEXTS)
    site.make("-other")
    site.mirror()
    site.write({"new": "w1"})
    with spsearch.mirror(site.target, site.folder, "body", measure="related") as moved:
        assert (len(moved), moved.info().mirror.source) == (41, site.target)
    assert site.mirror().settings.measure == "related"
    for other in ({"fields": "body^2"}, {"analyzer": "english"}, {"name": f"{site.name}-other"}):
        with pytest.raises(spsearch.UsageError, match=r"mirrors .*\(body\). Repeat those"):
            site.mirror(**other)
    spsearch.create(tmp_path / "plain").close()
    with pytest.raises(spsearch.StorageError, match="is not a mirror"):
        site.mirror(folder=tmp_path / "plain")
    with pytest.raises(spsearch.UsageError, match="the URL, then the folder"):
        spsearch.mirror(str(site.folder), site.target, "body")
    with pytest.raises(spsearch.UsageError, match="names no indices"):
        site.mirror(name="a b")


def test_it_works_through_the_users_own_client(site):
    site.make(texts=TEXTS)
    with OpenSearch(site.proxy.url) as client:
        spsearch.mirror(f"{site.name}*", site.folder, "body", client=client).close()
        site.delete(["d1"])
        with pytest.raises(spsearch.UsageError, match="Open it with client="):
            site.open().sync()
        with spsearch.open(site.folder, client=client) as mirror:
            assert mirror.sync().deleted == 1


def test_with_the_cluster_down_ids_work_and_a_text_says_why_not(site, monkeypatch):
    monkeypatch.setattr(requests, "READ_PATIENCE", 0.05)
    site.make(texts=TEXTS)
    site.mirror()
    site.proxy.intercept = cut
    mirror = site.open()
    assert_holds(mirror, TEXTS)
    with pytest.raises(spsearch.UnreachableError, match="Examples by id work without it"):
        mirror.like(text="w1")


def test_a_serverless_project_is_refused_by_name(site):
    entry = {"mappings": {"properties": BODY}, "settings": {"index": {}}}
    site.proxy.intercept = lambda *_: Reply(200, {site.name: entry})
    with pytest.raises(spsearch.StorageError, match="Elastic Cloud Serverless"):
        site.mirror()
    assert not site.folder.exists()


def test_an_id_that_two_indices_have_is_answered_with_both_names(site):
    a, b = site.make("-a", {"1": "w1"}), site.make("-b", {"1": "w1"})
    with pytest.raises(spsearch.NotFoundError, match=f"1@@{a}.*1@@{b}"):
        site.mirror(name=f"{a},{b}").like(id="1")


def test_a_handle_does_not_sync_into_a_folder_that_was_made_again(site):
    site.make(texts=TEXTS)
    site.make("-other", {"1": "w1"})
    stale = site.mirror()
    shutil.rmtree(site.folder)
    with pytest.raises(spsearch.StorageError, match="was removed"):
        stale.sync()
    other = site.mirror(name=f"{site.name}-other")
    with pytest.raises(spsearch.StorageError, match="was made again"):
        stale.sync()
    stale.close()
    assert_holds(other, {"1": "w1"})


def test_a_moved_folder_goes_on_and_a_newer_format_is_refused(site, tmp_path):
    site.make(texts=TEXTS)
    site.mirror().close()
    site.folder = shutil.move(site.folder, tmp_path / "moved")
    assert site.open().sync().updated == 0
    file = tmp_path / "moved" / "mirror.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 3}))
    with pytest.raises(spsearch.StorageError, match="has format 3"):
        site.open()
