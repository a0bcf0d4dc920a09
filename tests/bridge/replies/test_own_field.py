"""Cutting our field out of a reply's bytes."""

import json

from hypothesis import given
from hypothesis import strategies as st

from spsearch.bridge.replies.own_field import cut_out, rechunk

OURS = {"vector": "++red/+fox/", "size": 2, "id": 'a"},\\', "digest": 7, "stamp": "0f", "tags": ["a]", "b"]}
TEXTS = st.sampled_from(["a", ",", " ", "\\", '"', json.dumps({"spsearch": OURS}), '"spsearch'])
VALUES = st.recursive(
    TEXTS | st.integers(), lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner), max_leaves=5
)
DOCUMENTS = st.dictionaries(TEXTS, VALUES | st.just(OURS), max_size=3)


@given(
    st.lists(st.tuples(DOCUMENTS, st.integers(0, 3), st.permutations(list(OURS.items())))),
    st.sampled_from([None, 2]),
)
def test_only_our_object_goes_wherever_it_stands(hits, indent):
    def with_ours(document, place, ours):
        items = list(document.items())
        return dict([*items[:place], ("spsearch", dict(ours)), *items[place:]])

    data = json.dumps([with_ours(*hit) for hit in hits], indent=indent).encode()
    assert json.loads(cut_out(data)[0]) == [document for document, _, _ in hits]


@given(
    st.lists(st.tuples(DOCUMENTS, st.booleans(), st.integers(0, 3000))),
    st.integers(1, 2000),
    st.sampled_from([None, 2]),
)
def test_a_reply_is_cut_alike_in_pieces_and_whole(hits, size, indent):
    ours = {"spsearch": OURS}
    sources = [
        {"_source": ours | document if first else document | ours, "padding": "x" * padding}
        for document, first, padding in hits
    ]
    data = json.dumps(sources, indent=indent).encode()
    split = list(rechunk(data[start : start + size] for start in range(0, len(data), size)))
    assert b"".join(split) == data
    assert b"".join(cut_out(piece)[0] for piece in split) == cut_out(data)[0]


def test_a_reply_without_arrays_is_not_held_whole():
    """As the mappings or statistics of many indices, of which the first is one of ours."""
    data = json.dumps({f"spsearch.{n}": {"docs": {"count": n}} for n in range(1000)}).encode()
    split = list(rechunk(data[start : start + 500] for start in range(0, len(data), 500)))
    assert b"".join(split) == data and max(map(len, split)) < 2000


def test_an_object_that_is_split_within_a_string_is_left_for_the_parser():
    data = json.dumps([{"spsearch": OURS | {"id": "a},{b"}}]).encode()
    middle = data.index(b"{b") + 1
    cut = [cut_out(piece) for piece in rechunk([data[:middle], data[middle:]])]
    assert b"".join(piece for piece, _ in cut) == data and any(left for _, left in cut)


def test_the_rest_stays_byte_for_byte():
    data = b'{"price":1.10,"spsearch":%b,"big":1e400}' % json.dumps(OURS).encode()
    assert cut_out(data) == (b'{"price":1.10,"big":1e400}', False)
