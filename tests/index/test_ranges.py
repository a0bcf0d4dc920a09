"""A range compares what the values mean, or says why it cannot."""

import datetime

import pytest

import spsearch
from spsearch.model.where_text import parse_where
from tests.support.rest import Rest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COLUMNS = {
    "day_first": ["27/03/2023", "04/10/2024", "19/01/2025"],
    "month_first": ["3/27/23", "10/4/24", "1/19/25"],
    "dotted": ["27.03.2023", "4.10.2024", "19.01.2025 08:30"],
    "jira": ["27/Mar/23 9:05 AM", "04/Oct/24 11:40 PM", "19/Jan/25 12:10 AM"],
    "worded": ["March 27, 2023", "4. Oktober 2024", "Sun, 19 Jan 2025 08:30:00 GMT"],
    "iso": ["2023-03-27", "2024-10-04T23:40:00Z", "2025-01-19 08:30"],
    "zoned": ["2023-03-27T09:05:00.000+0200", "2024-10-04T23:40:00.000+0200", "2025-01-19T08:30:00.000+0100"],
    "kibana": ["Mar 27, 2023 @ 09:05:00.000", "Oct 4, 2024 @ 23:40:00.000", "Jan 19, 2025 @ 08:30:00.000"],
    "finnish": ["27.3.2023 9.05", "4.10.2024 23.40.10", "19.1.2025 8.30"],
    "logs": ["Mon Mar 27 09:05:00 2023 +0200", "Fri Oct  4 23:40:00 CEST 2024", "Sun Jan 19 08:30:00 2025"],
    "noted": ["27/03/2023 by post", "04/10/2024 by hand", "19/01/2025 by post"],
    "endless": ["0001-01-01T00:00:00+01:00", "2024-10-04T23:40:00Z", "9999-12-31T23:59:59.9999999-05:00"],
    "ledger": ["87,50-", "2.450,75-", "1.100,00"],
    "shares": ["87,50 of 90", "2.450,75 of 3000", "1 of 2"],
    "sums": [[5, "2,450.75"], [7], ["3000"]],
    "days": [["2020-01-01", "19/01/2025"], ["2020-01-02"], ["2025-02-03"]],
    "pandas": [1679875200000, 1728000000000, 1737244800000],
    "serial": ["45012", "45569.75", "45676"],
    "unclear": ["01/02/2023", "04/10/2024", "05/06/2025"],
    "points": ["87.50", "2,450.75", "1,100,000"],
    "commas": ["87,50", "2.450,75", "1.100.000"],
    "spaces": ["87,5", "2\u202f450,75", "1 100 000"],
    "money": ["$87.50", "$2,450.75", "$1,100,000"],
    "plain": [87.5, "2450.75", 1100000],
    "owed": ["(87.50)", "-2,450.75", "1,100"],
    "units": ["$87", "2,450 €", "$11"],
    "either": ["2.450", "87", "1.100"],
    "patchy": ["87", "n/a", "2 or 3"],
    "words": ["v1", "v2", "v3"],
}
DATES = ["day_first", "month_first", "dotted", "jira", "worded", "iso", "zoned", "kibana", "finnish", "logs"]
DATES += ["pandas", "serial"]
AMOUNTS = ["points", "commas", "spaces", "money", "plain"]


@pytest.fixture(scope="module")
def index(each_engine):
    with spsearch.create(f"{each_engine}/ranges-by-meaning") as made:
        rows = [{name: values[row] for name, values in COLUMNS.items()} for row in range(3)]
        made.add({"id": id, "text": "bill", **row} for id, row in zip("abc", rows, strict=True))
        yield made
    if "://" in each_engine:
        Rest(each_engine).drop("ranges-by-meaning")


def passing(index, *conditions):
    where = parse_where(conditions)
    found = "".join(hit.id for hit in index.like(text="bill", where=where))
    assert found == "".join(id for id, _ in index.documents(where))
    return found


@pytest.mark.parametrize("field", DATES)
def test_dates(index, field):
    assert passing(index, f"{field}>=2024-01-01") == passing(index, f"{field}>=01/01/2024") == "bc"
    assert passing(index, f"{field}<=2024-10-04") == "ab"
    assert passing(index, f"{field}>2023-03", f"{field}<18/01/2025") == "b"
    assert [id for id, _ in index.documents({field: {"lt": datetime.date(2024, 10, 4)}})] == ["a"]


@pytest.mark.parametrize("field", DATES[:-2])
def test_a_year_as_the_limit_of_dates(index, field):
    assert (passing(index, f"{field}>=2024"), passing(index, f"{field}<=2024")) == ("bc", "ab")


def test_a_limit_is_read_as_the_field_is_written(index):
    assert passing(index, "day_first>=05/10/2024") == "c"
    assert passing(index, "month_first>=05/10/2024") == "bc"
    assert passing(index, "commas>2.000") == "bc"
    assert passing(index, "points>2.000") == "abc"
    assert passing(index, "zoned<2024-10-04T22:00Z") == "ab"


def test_the_first_and_last_dates_of_the_calendar(index):
    assert passing(index, "endless>2020-01-01T00:00Z") == passing(index, "endless>2020-01-01 08:00") == "bc"
    assert passing(index, "endless<2030-01-01T00:00Z") == "ab"
    assert passing(index, "zoned<=9999-12-31T23:59:59-05:00") == "abc"


@pytest.mark.parametrize("field", AMOUNTS)
def test_amounts(index, field):
    assert passing(index, f"{field}>100") == "bc"
    assert passing(index, f"{field}>=87.5", f"{field}<2450.75") == "a"
    assert passing(index, f"{field}<=2,450.75") == passing(index, f"{field}<=2.450,75") == "ab"


def test_negative_amounts_and_text(index):
    assert passing(index, "owed<0") == passing(index, "ledger<0") == "ab"
    assert passing(index, "words>=v2") == "bc"


def test_what_is_ambiguous_matters_only_where_it_changes_the_answer(index):
    assert passing(index, "unclear>=2024-01-01") == "bc"
    with pytest.raises(spsearch.UsageError, match="'04/10/2024' has the day or the month first"):
        passing(index, "unclear>=2024-07-01")
    with pytest.raises(spsearch.UsageError, match=r"limit '05/10/2024' .* ambiguous"):
        passing(index, "iso>=05/10/2024")
    with pytest.warns(match="decimal mark is a point or a comma"):
        assert passing(index, "either>50") == "b"


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("units>50", "different units"),
        ("words>2", "compares with a number"),
        ("points>2024-01-01", "compares with a date"),
        ("noted>=2024-01", "compares with a date"),
        ("shares>1.000,00", "compares with a number"),
        ("iso>31/02/2024", "no date"),
        ("iso<now-30d", "Give a fixed one"),
        ("iso<2024-10-01||+1M", "Give a fixed one"),
        ("plain<None", "Give a fixed one"),
        pytest.param("plain<" + "9" * 400, "too large", id="huge"),
    ],
)
def test_what_cannot_be_compared_is_refused(index, condition, cause):
    with pytest.raises(spsearch.UsageError, match=cause):
        passing(index, condition)


def test_among_words_now_is_a_word(index):
    assert passing(index, "words>now") == "abc"


def test_a_list_may_mix_plain_and_formatted_values(index):
    assert passing(index, "sums>1000") == passing(index, "days>=2025-01-01") == "ac"


def test_values_that_are_left_out_are_mentioned(index):
    with pytest.warns(match="leaves out 1 value .* '2 or 3'"):
        assert passing(index, "patchy>1") == "a"


def test_a_later_document_changes_how_the_field_is_read(make_index):
    index = make_index([{"id": "a", "text": "bill", "sum": "950"}])
    assert passing(index, "sum>100") == "a"
    index.add([{"id": "b", "text": "bill", "sum": "1,200.50"}])
    assert passing(index, "sum>100") == "ab"


def test_an_applications_keywords_are_read_too_and_its_typed_fields_left_to_it(server_url, new_target):
    target = new_target(server_url)
    names = ("day_first", "commas", "pandas")
    rows = {
        id: {"body": "bill"} | {name: COLUMNS[name][row] for name in names} for row, id in enumerate("abc")
    }
    for row, day in zip(rows.values(), ("2023-03-27", "2024-10-04", "2999-01-19"), strict=True):
        row["day"] = day
    Rest(server_url).load(target.rpartition("/")[2], rows)
    with spsearch.attach(target, "body") as index:
        assert passing(index, "day_first>=2024-01-01") == passing(index, "commas>100") == "bc"
        assert passing(index, "pandas>1,700,000,000,000") == "bc"
        assert passing(index, "day<now-1d") == "ab"
        assert index.delete_where({"day": {"not": "2024-10-04"}, "pandas": {"not": 0}}) == 2
