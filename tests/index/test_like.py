"""Every option of `like`, on every engine, against exhaustive search."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spsearch
from tests.support.oracle import Oracle, assert_hits, ids_of, random_texts
from tests.support.rest import Rest

TEXTS = random_texts(600)
ORACLE = Oracle(TEXTS)
DOCUMENTS = [
    {
        "id": id,
        "text": text,
        "year": 2000 + i % 20,
        "price": str(i / 4 - 10),
        "day": f"2024-{i % 12 + 1:02}-01",
        "open": i % 2 == 0,
        "topics": [f"t{i % 3}", f"t{i % 5}"],
        "author": {"name": f"Name {i % 7}"},
    }
    for i, (id, text) in enumerate(TEXTS.items())
]


@pytest.fixture(scope="module")
def index(each_engine):
    with spsearch.create(f"{each_engine}/contract-like", shards=2) as made:
        made.add(DOCUMENTS)
        yield made
    if "://" in each_engine:
        Rest(each_engine).drop("contract-like")


@settings(max_examples=40)
@given(
    ids=st.lists(st.sampled_from(list(TEXTS)), max_size=2, unique=True),
    texts=st.lists(
        st.sampled_from([*random_texts(30, seed=1).values(), "w0 unheard", "w3 " * 77]), max_size=2
    ),
    k=st.sampled_from([1, 3, 10, 50]),
)
def test_any_mix_of_examples_gives_the_true_top_k(index, ids, texts, k):
    ids = ids if ids or texts else ["d0"]
    result = index.like(id=ids, text=texts, k=k)
    assert_hits(result, ORACLE.like(ids, texts, k))
    assert result.exact


def test_like_each_gives_one_result_for_each_text(index):
    texts = ["w5 w6", "", TEXTS["d3"]]
    assert index.like_each(texts, k=4) == [index.like(text=text, k=4) for text in texts]


def test_fast_mode_scores_exactly_and_says_whether_it_is_proved(index):
    result = index.like(id="d3", fast=True)
    assert_hits(result, ORACLE.like(["d3"]))
    assert result.exact == (index.info().engine != "server")


@pytest.mark.parametrize(
    ("where", "passes"),
    [
        ({"year": 2003}, lambda d: d["year"] == 2003),
        ({"year": "2003"}, lambda d: d["year"] == 2003),
        ({"year": [2003, 2004.0]}, lambda d: d["year"] in (2003, 2004)),
        ({"year": {"gt": 2003, "lte": 2006}}, lambda d: 2003 < d["year"] <= 2006),
        ({"price": {"gte": -2.5, "lt": 11}}, lambda d: -2.5 <= float(d["price"]) < 11),
        ({"day": {"gte": "2024-11-01"}}, lambda d: d["day"] >= "2024-11-01"),
        ({"open": False, "topics": "t4"}, lambda d: not d["open"] and "t4" in d["topics"]),
        ({"author.name": "Name 3"}, lambda d: d["author"]["name"] == "Name 3"),
        ({"id": ["d7", "d8"]}, lambda d: d["id"] in ("d7", "d8")),
        ({"year": []}, lambda d: False),
        ({"absent": 1}, lambda d: False),
    ],
)
def test_where(index, where, passes):
    among = {document["id"] for document in DOCUMENTS if passes(document)}
    assert_hits(index.like(id="d3", where=where), ORACLE.like(["d3"], among=among))
    assert {id for id, _ in index.documents(where)} == among


def test_unlike_and_stop_words_take_terms_out_of_the_example(index):
    expected = ORACLE.like(texts=["w5 w5 w9"])
    assert_hits(index.like(text="w5 w5 w9 w2 w30", unlike="W2", stop_words=["w30"]), expected)
    rest = " ".join(word for word in TEXTS["d3"].split() if word not in ORACLE.vectors["d4"])
    assert_hits(index.like(text=TEXTS["d3"], unlike_id="d4"), ORACLE.like(texts=[rest]))


def test_include_lets_the_example_be_a_hit(index):
    first = index.like(id="d3", include=True)[0]
    assert (first.id, first.similarity) == ("d3", 1)


def test_similarity_is_the_score_over_the_examples_own_and_can_be_a_cut_off(index):
    vectors = [ORACLE.vectors["d3"], ORACLE.vectors["d4"]]
    own = sum(ORACLE.reference.sp(vector, vector) for vector in vectors) / 2
    hits = index.like(id=["d3", "d4"], k=30)
    assert [hit.similarity for hit in hits] == pytest.approx([hit.score / own for hit in hits])
    assert index.like(id=["d3", "d4"], k=30, min_similarity=hits[6].similarity).hits == hits[:7]


def test_pages_join_up(index):
    pages = [hit for offset in (0, 7, 14) for hit in index.like(text="w0", k=7, offset=offset)]
    assert_hits(pages, ORACLE.like(texts=["w0"], k=21))


def test_fields_chooses_what_comes_back(index):
    whole = index.like(id="d3")[0].document
    assert whole == DOCUMENTS[int(whole["id"][1:])] == index.get(whole["id"])
    chosen = index.like(id="d3", fields=["year", "author.name"])[0].document
    assert chosen == {"year": whole["year"], "author": whole["author"]}


@pytest.mark.parametrize("examples", [{"id": "d3"}, {"text": TEXTS["d3"]}, {"id": "d3", "text": "w1 w1 w2"}])
def test_the_parts_of_an_explanation_add_up(index, examples):
    for hit in index.like(**examples, explain=True):
        assert sum(part.share for part in hit.explanation) == pytest.approx(hit.score)
        part = hit.explanation[0]
        low, high = sorted([part.example_count, part.hit_count])
        assert part.hit_count == ORACLE.vectors[hit.id][part.term]
        assert part.between == sum(low <= vector[part.term] <= high for vector in ORACLE.vectors.values())


def test_verify_passes_on_a_sound_index(index):
    found = index.verify(queries=5)
    assert (found.problems, found.documents, len(found.scores)) == ((), 600, 50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"id": "d0", "k": 0}, "k is 0"),
        ({"id": "d0", "offset": -1}, "offset is -1"),
        ({"id": "d0", "min_similarity": 2}, "min_similarity is 2"),
        ({"id": "d0", "measure": "cosine"}, "'cosine'"),
        ({"id": "d0", "where": {"year": {"above": 1}}}, "gt, gte"),
        ({"id": "d0", "where": {"year": None}}, "'year'"),
        ({"id": "d0", "size": 3}, "no option 'size'"),
        ({}, "no example"),
    ],
)
def test_a_wrong_argument_is_named(index, arguments, message):
    with pytest.raises(spsearch.UsageError, match=message):
        index.like(**arguments)


def test_query_syntax_in_an_example_is_only_text(index):
    assert ids_of(index.like(text='"}]} w5 OR * params.n; {{w6}} \\')) == ids_of(
        index.like(text="w5 w6 a b c")
    )


def test_a_filter_with_no_hits_says_whether_its_field_exists(index):
    assert "'yaer'" in index.like(id="d3", where={"open": True, "yaer": 2003}).reason
    assert "passes the filters" in index.like(id="d3", where={"year": 1900}).reason
