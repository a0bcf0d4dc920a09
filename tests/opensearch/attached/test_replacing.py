"""An application that copies its index, moves its alias, or deletes its index and makes it again."""

import pytest

import spsearch
from spsearch import opensearch
from spsearch.cluster.connect import locate
from spsearch.model.learned import Learned
from tests.support.oracle import assert_as_fresh_build, ids_of, random_texts
from tests.support.proxy import Proxy
from tests.support.rest import run_cli
from tests.support.served import Served

TEXTS, NEW = random_texts(20), random_texts(15, seed=1, prefix="n")
KEYWORDS = {"dynamic_templates": [{"all": {"match_mapping_type": "string", "mapping": {"type": "keyword"}}}]}
STEMMING = {"analysis": {"analyzer": {"default": {"type": "english"}}}}


@pytest.fixture
def second(served, new_target):
    return Served(new_target(served.url))


def copy(source, to):
    """As _reindex does, which the tests' Elasticsearch lacks."""
    hits = source.rest("POST", f"{source.name}/_search", {"size": 99})["hits"]["hits"]
    to.rest.load(to.name, {hit["_id"]: hit["_source"] for hit in hits})


def exists(served, name):
    return "status" not in served.rest("GET", name, ok=[404])


def move(alias, source, to):
    actions = [{"remove": {"index": source.name, "alias": alias}}] if source else []
    to.rest("POST", "_aliases", {"actions": [*actions, {"add": {"index": to.name, "alias": alias}}]})
    return f"{to.url}/{alias}"


@pytest.mark.parametrize(
    ("mappings", "settings"),
    [({"dynamic": False}, {}), ({}, STEMMING), (KEYWORDS, {})],
    ids=["not dynamic", "dynamic", "keywords"],
)
def test_a_copy_can_be_attached_and_scores_as_a_fresh_build(served, second, mappings, settings):
    texts = {"2024-01-01": "the running w1", "2024-01-02": "the running the"}
    texts |= {f"2023-01-{day:02}": text for day, text in enumerate(TEXTS.values(), 1)}
    served.existing(texts)
    original = spsearch.attach(served.target, "body")
    second.existing({}, mappings, **settings)
    copy(served, second)
    index = spsearch.attach(second.target, "body")
    assert_as_fresh_build(index, texts)
    assert set(ids_of(index.like(text="the"))) == {"2024-01-01", "2024-01-02"}
    assert index.like(id="2024-01-01", measure="related") == original.like(id="2024-01-01", measure="related")

    later = {"x" * 300: " ".join(f"word{number}" for number in range(5000))}
    second.rest.load(second.name, {id: {"body": text} for id, text in later.items()})
    index.sync()
    assert ids_of(index.like(text="word7")) == list(later)
    assert index.detach() == len(texts) + 1


def test_a_strict_mapping_takes_a_reindex_that_leaves_our_object_out(default, new_target):
    strict = Served(new_target(default.url))
    default.existing(TEXTS)
    spsearch.attach(default.target, "body")
    strict.existing({}, {"dynamic": "strict"})
    source = {"index": default.name, "_source": {"excludes": ["spsearch"]}}
    default.rest("POST", "_reindex", {"source": source, "dest": {"index": strict.name}})
    assert_as_fresh_build(spsearch.attach(strict.target, "body"), TEXTS)


@pytest.mark.parametrize("attached_first", [False, True])
def test_vectors_that_another_analyzer_made_are_counted_again(default, new_target, attached_first):
    other = Served(new_target(default.url))
    default.existing({"a": "running foxes", "b": "sea"})
    spsearch.attach(default.target, "body")
    mappings = default.rest("GET", default.name)[default.name]["mappings"]
    mappings["properties"]["body"]["analyzer"] = "english"
    other.existing({}, mappings)
    if attached_first:
        spsearch.attach(other.target, "body")
    copy(default, other)
    assert ids_of(spsearch.attach(other.target, "body").like(text="fox")) == ["a"]


def test_sync_attaches_the_index_that_an_alias_moves_to(served, second):
    served.existing(TEXTS)
    second.existing(NEW)
    alias = f"{served.name}-alias"
    index = spsearch.attach(move(alias, None, served), "body", measure="hybrid")
    index.engine.set_measure("hybrid", learned := Learned({"related": 1.0}, title_field="title"))
    move(alias, served, second)
    assert "spsearch sync" in opensearch.why_unranked(locate(index.target))
    assert index.sync(recount=False).updated == len(NEW)
    assert (index.settings.measure, index.settings.learned) == ("hybrid", learned)
    index.set_measure("sp")
    assert_as_fresh_build(index, NEW)
    assert not exists(served, f"spsearch.{served.name}")

    move(alias, second, served)  # A rollback finds the vectors still there.
    assert index.sync(recount=False) == spsearch.Synced(updated=0, recounted=True)
    assert_as_fresh_build(index, TEXTS)
    assert index.settings.learned == learned
    assert opensearch.detach(locate(second.target), None) == len(NEW)


def test_the_command_follows_a_swap_that_nothing_was_watching(default, new_target):
    new, alias = Served(new_target(default.url)), f"{default.name}-alias"
    default.existing(TEXTS)
    spsearch.attach(target := move(alias, None, default), "body")
    new.existing(NEW)
    move(alias, default, new)
    default.rest("DELETE", default.name)
    with pytest.raises(
        spsearch.StorageError, match=f"was attached, but now leads to a new index, {new.name}"
    ):
        spsearch.open(target)
    assert run_cli("sync", target).returncode == 0
    assert_as_fresh_build(spsearch.open(target), NEW)
    assert not exists(default, f"spsearch.{default.name}")


def test_an_old_index_that_has_another_alias_stays_attached(default, new_target):
    new, alias = Served(new_target(default.url)), f"{default.name}-alias"
    default.existing(TEXTS)
    new.existing(NEW)
    index = spsearch.attach(move(alias, None, default), "body")
    archive = move(f"{default.name}-archive", None, default)
    move(alias, default, new)
    index.sync()
    assert_as_fresh_build(index, NEW)
    assert_as_fresh_build(spsearch.open(archive), TEXTS)


def test_sync_attaches_an_index_that_is_made_again(served):
    served.existing(TEXTS)
    index = spsearch.attach(served.target, "body")
    served.rest("DELETE", served.name)
    with pytest.raises(spsearch.NotFoundError):
        index.sync(recount=False)
    served.existing({})
    assert index.sync(recount=False).recounted and index.info().terms == 0
    served.rest.load(served.name, {id: {"body": text} for id, text in NEW.items()})
    index.sync(recount=False)
    assert_as_fresh_build(index, NEW)


def test_sync_does_not_bring_back_an_index_that_was_deleted_under_it(default):
    default.existing(TEXTS)
    spsearch.attach(default.target, "body")
    default.rest.load(default.name, {"new": {"body": "w1"}})

    def delete_after_analysis(request, forward):
        reply = forward()
        if "_mtermvectors" in request.path:
            default.rest("DELETE", default.name)
        return reply

    with Proxy(default.url, intercept=delete_after_analysis) as proxy, pytest.raises(spsearch.ServerError):
        spsearch.open(default.through(proxy)).sync()
    assert not exists(default, default.name)


def test_what_was_detached_stays_detached_and_a_second_detach_has_nothing_to_do(default):
    default.existing(TEXTS)
    watcher = spsearch.attach(target := move(f"{default.name}-alias", None, default), "body")
    assert spsearch.open(target).detach() == len(TEXTS)
    with pytest.raises(spsearch.StorageError, match="not attached"):
        watcher.sync()
    assert opensearch.why_unranked(locate(target)) is None
    again = run_cli("detach", target)
    assert (again.returncode, "nothing to do" in again.stdout) == (0, True)


def test_a_field_that_is_not_mapped_yet_counts_once_a_document_has_it(served, caplog):
    served.existing({"a": "red fox", "b": "sea"})
    index = spsearch.attach(served.target, ["title^2", "body"])
    assert "no field 'title' yet" in caplog.text
    assert ids_of(index.like(text="fox")) == ["a"]
    served.rest.load(served.name, {"c": {"title": "whale", "body": "sea"}})
    assert index.sync(recount=False).updated == 1
    assert ids_of(index.like(text="whale")) == ["c"]


def test_learned_weights_pass_to_an_index_that_was_attached_before_the_move(default, new_target):
    new, alias = Served(new_target(default.url)), f"{default.name}-alias"
    default.existing(TEXTS)
    index = spsearch.attach(target := move(alias, None, default), "body")
    index.engine.set_measure("related", learned := Learned({"related": 1.0}))
    new.existing(NEW)
    spsearch.attach(new.target, "body").close()
    move(alias, default, new)
    assert run_cli("sync", target).returncode == 0
    with spsearch.open(target) as moved:
        assert (moved.settings.measure, moved.settings.learned) == ("related", learned)
