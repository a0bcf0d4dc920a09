"""An index of format 1 takes this release's features, and the released code never misreads the result."""

import pytest

import spsearch

MAKE = """import spsearch, sys
texts = ["red fox", "red fox den", "blue sea"]
spsearch.create(sys.argv[1]).add({"id": i, "text": text} for i, text in enumerate(texts))"""
ASK = "import spsearch, sys; print(spsearch.open(sys.argv[1]).like(id=0)[0].id)"


@pytest.mark.parametrize("where", ["folder", "server"])
def test_format_1_stays_readable_until_it_is_given_a_measure(
    run_released, where, request, new_target, tmp_path
):
    target = new_target(request.getfixturevalue("server_url") if where == "server" else str(tmp_path))
    assert run_released("-c", MAKE, target).returncode == 0
    with spsearch.open(target) as index:
        index.add({"id": "copy", "text": "red fox"})
        assert index.like(id=0, measure="related")[0].id == "copy" and index.info().format == 1
        assert run_released("-c", ASK, target).stdout == "copy\n"

        index.set_measure("related")
        index.add({"id": "later", "text": "fox cub"})
        assert index.verify().ok and (index.info().format, len(index)) == (2, 5)
    assert "format 2" in run_released("-c", ASK, target).stderr
