"""The examples that `learn` and `compare` ask about, and the labels, links or qrels that judge them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spsearch.errors import InputError, NotFoundError, UsageError
from spsearch.model.engine import Engine, Stage
from spsearch.model.links import labels_of
from spsearch.model.wording import counted
from spsearch.relevance import trec
from spsearch.relevance.judgements import Labels, Links, Relevance

Values = Mapping[str, frozenset[str]]
"""One field of every document, by id."""
Notify = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class Example:
    """A document of the index, which is then left out of its own hits, or a topic with a text."""

    id: str
    text: str | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """As `Index.like` takes it."""
        return {"id": self.id} if self.text is None else {"text": self.text}


@dataclass(frozen=True, slots=True)
class RelevanceSource:
    """What the user gave to say which hits are relevant."""

    label_field: str | None = None
    links_field: str | None = None
    qrels: Path | None = None
    topics: Path | None = None

    def check(self, *, required: bool) -> None:
        flags = {"--qrels": self.qrels, "--links-field": self.links_field, "--label-field": self.label_field}
        if len(given := [flag for flag, value in flags.items() if value is not None]) > 1:
            raise UsageError(f"{given[0]} and {given[1]} both say what is relevant. Give only one of them.")
        if required and not given:
            raise UsageError("Nothing says what is relevant. Give --links-field, --qrels or --label-field.")
        if self.topics and not self.qrels:
            raise UsageError("--topics gives the texts of the qrels' queries. Pass --qrels too.")


@dataclass(frozen=True, slots=True)
class QuerySet:
    """The examples that may serve as queries, and which hits are relevant to them, if that is known."""

    examples: Sequence[Example]
    relevance: Relevance | None
    ids: Sequence[str]
    """The ids of all the documents."""
    links: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    """The ids that each document links to, whether or not they exist. Labels give none."""
    field: str | None = None
    """The field that holds the labels or the links."""
    flag: Sequence[str] = ()
    """How to name that field, or the qrels, on the command line."""


def read(engine: Engine, source: RelevanceSource, stage: Stage, notify: Notify) -> QuerySet:
    """If the user gave no labels, links or qrels, the field `label` is used if there is one."""
    qrels = trec.Qrels(source.qrels) if source.qrels else None
    name = source.links_field or source.label_field or "label"
    values = {}
    with stage("Reading the ids" if qrels else f"Reading {name}", engine.count()) as progress:
        for id, document in engine.scan_fields([] if qrels else [name]):
            values[id] = labels_of(document, name)
            progress(1)
    if not values:
        raise InputError(f"{engine.target} has no documents. Add some first.")
    if qrels:
        return _by_qrels(engine, list(values), qrels, source.topics, notify)
    if source.links_field is not None:
        return _by_links(engine, name, values, notify)
    return _by_labels(engine, name, values, required=source.label_field is not None)


def _by_labels(engine: Engine, field: str, values: Values, *, required: bool) -> QuerySet:
    """If no document has a label, and none is required, nothing is judged."""
    labels = Labels(values.items())
    if labels.distinct > 1 and (examples := labels.examples()):
        return QuerySet(
            [Example(id) for id in examples], labels, list(values), field=field, flag=["--label-field", field]
        )
    if required and not labels.distinct:
        raise NotFoundError(f"No document in {engine.target} has a value for {field!r}. Check --label-field.")
    if required:
        raise InputError(
            f"{field!r} has {counted(labels.distinct, 'distinct value')} in the {len(values):,} "
            f"documents of {engine.target}. Pass a --label-field that puts them in two or more groups."
        )
    return QuerySet([Example(id) for id in values], None, list(values))


def _by_links(engine: Engine, field: str, values: Values, notify: Notify) -> QuerySet:
    if field in engine.settings.text_fields:
        raise UsageError(
            f"{field!r} is a text field of {engine.target}, so the links would give the answer away. "
            "Compare on an index whose text leaves them out."
        )
    if not any(values.values()):
        raise NotFoundError(f"No document in {engine.target} has a value for {field!r}. Check --links-field.")
    links = Links(values)
    if not (examples := links.examples()):
        given = min(min(each) for each in values.values() if each)
        raise NotFoundError(
            f"No value of {field!r} is the id of another document in {engine.target}: it holds the likes of "
            f"{given!r:.60}, and the ids are like {min(values)!r:.60}. Check --links-field."
        )
    if links.broken:
        notify(
            f"Left out {counted(len(links.broken), 'link')} to no document of {engine.target}, "
            f"such as {min(links.broken)!r:.60}."
        )
    return QuerySet(
        [Example(id) for id in examples], links, list(values), links.named, field, ["--links-field", field]
    )


def _by_qrels(
    engine: Engine, ids: Sequence[str], qrels: trec.Qrels, topics_file: Path | None, notify: Notify
) -> QuerySet:
    """A query is the topic with its id. Unless the user gave the topics, any other may be a document."""
    beside = trec.topics_beside(qrels.path)
    file = topics_file or (beside if beside.is_file() and beside.stat().st_size else None)
    topics = trec.read_topics(file, notify) if file else {}
    with_documents = file in (None, beside)
    examples = [Example(id, topics[id]) for id in qrels.among(topics)]
    if with_documents:
        examples += [Example(id) for id in qrels.among(ids) if id not in topics]
    places = [f"a document of {engine.target}"] * with_documents + ["among the topics"] * bool(topics)
    place = " or ".join(places) or "among the topics"
    if not examples:
        raise NotFoundError(
            f"No query of the qrels is {place}. Check the ids; --topics gives queries' texts."
        )
    if len(examples) < len(qrels):
        notify(f"Left out {len(qrels) - len(examples):,} of the qrels' queries, as none of them is {place}.")
    id_of, links = {trec.token(id): id for id in ids}, {}
    for id in (example.id for example in examples if example.text is None):
        qrels.leave_out(id)
        links[id] = sorted(id_of.get(hit, hit) for hit, grade in qrels.judged(id).items() if grade)
    relevant = [hit for example in examples for hit, grade in qrels.judged(example.id).items() if grade]
    if broken := [hit for hit in relevant if hit not in id_of]:
        notify(
            f"The qrels have {counted(len(broken), 'link')} to no document of {engine.target}, such as "
            f"{min(broken)!r:.60}. No measure can find those."
        )
    return QuerySet(examples, qrels, ids, links, flag=["--qrels", str(qrels.path)])
