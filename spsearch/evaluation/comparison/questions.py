"""What a comparison may ask, and what is right for it: from a field of labels or links, or from qrels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from spsearch.errors import InputError, NotFoundError, UsageError
from spsearch.evaluation.comparison.systems import Example
from spsearch.index.index import Index
from spsearch.model.batches import batched
from spsearch.model.wording import counted
from spsearch.relevance.judgements import Labels, Links, Relevance
from spsearch.relevance.trec import Qrels

Values = Mapping[str, frozenset[str]]
"""One field of every document, by id."""
Notify = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class Questions:
    """The examples that may be asked, and what is right for them, if that is known."""

    examples: Sequence[Example]
    relevance: Relevance | None


def by_labels(index: Index, field: str, values: Values, *, required: bool) -> Questions:
    """If no document has a label, and none is required, nothing is judged."""
    labels = Labels(values.items())
    if labels.distinct > 1 and (examples := labels.examples()):
        return Questions([Example(id) for id in examples], labels)
    if required and not labels.distinct:
        raise NotFoundError(f"No document in {index.target} has a value for {field!r}. Check --label-field.")
    if required:
        raise InputError(
            f"{field!r} has {counted(labels.distinct, 'distinct value')} in the {len(values):,} "
            f"documents of {index.target}. Pass a --label-field that puts them in two or more groups."
        )
    return Questions([Example(id) for id in values], None)


def by_links(index: Index, field: str, values: Values, notify: Notify) -> Questions:
    if field in index.settings.text_fields:
        raise UsageError(
            f"{field!r} is a text field of {index.target}, so the links would give the answer away. "
            "Compare on an index whose text leaves them out."
        )
    if not any(values.values()):
        raise NotFoundError(f"No document in {index.target} has a value for {field!r}. Check --links-field.")
    links = Links(values)
    if not (examples := links.examples()):
        given = min(min(each) for each in values.values() if each)
        raise NotFoundError(
            f"No value of {field!r} is the id of another document in {index.target}: it holds the likes of "
            f"{given!r:.60}, and the ids are like {min(values)!r:.60}. Check --links-field."
        )
    if links.broken:
        notify(
            f"Left out {counted(len(links.broken), 'link')} to no document of {index.target}, "
            f"such as {min(links.broken)!r:.60}."
        )
    return Questions([Example(id) for id in examples], links)


def by_qrels(
    index: Index, qrels: Qrels, topics: Mapping[str, str], notify: Notify, *, with_documents: bool
) -> Questions:
    """A query is a topic if there is one with its id. With `with_documents`, any other may be a document."""
    examples = [Example(id, topics[id]) for id in qrels.among(topics)]
    if with_documents:
        examples += _documents(index, qrels, qrels.spellings() - topics.keys())
    places = [f"a document of {index.target}"] * with_documents + ["among the topics"] * bool(topics)
    place = " or ".join(places) or "among the topics"
    if not examples:
        raise NotFoundError(
            f"No query of the qrels is {place}. Check the ids; --topics gives queries' texts."
        )
    if len(examples) < len(qrels):
        notify(f"Left out {len(qrels) - len(examples):,} of the qrels' queries, as none of them is {place}.")
    return Questions(examples, qrels)


def _documents(index: Index, qrels: Qrels, ids: Iterable[str]) -> list[Example]:
    found = [id for batch in batched(ids, 500) for id in qrels.among(index.engine.get(batch))]
    for id in found:
        qrels.leave_out(id)
    return [Example(id) for id in found]
