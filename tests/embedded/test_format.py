"""A folder written in format 1 stays readable. Only tests/promises/released.py may write the fixture."""

import tarfile
from pathlib import Path

import pytest

import spsearch
from tests.support.corpus import ranking

FIXTURE = Path(__file__).parents[1] / "fixtures" / "embedded-format-1.tar.xz"


@pytest.mark.parametrize("with_segment", [True, False])
def test_format_1_gives_the_same_hits_and_takes_changes(tmp_path, with_segment):
    """Since its segment was written, it has had a document deleted, one replaced and one added."""
    with tarfile.open(FIXTURE) as archive:
        for member in archive:
            if with_segment or not member.name.endswith(".segment"):
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    with spsearch.open(tmp_path) as index:
        assert index.settings == spsearch.Settings("english", ("title", "body"))
        assert dict(ranking(index.like(id="fox"))) == pytest.approx(
            {"den": 0.256057776224, "cub": 0.242475291508, "sea": 0.191146665368, "café": 0.112043994137}
        )
        recent = index.like(text="boats in winter", where={"year": {"gte": 2022}})
        assert [(hit.id, hit.document["title"]) for hit in recent] == [
            ("café", "Harbour café"),
            ("sea", "Grey seas"),
        ]
        assert [hit.score for hit in recent] == pytest.approx([0.443220449618, 0.109861228867])
        index.add({"id": "den", "title": "Empty", "year": 2025})
        assert [id for id, _ in index.documents({"year": [2021, 2024]})] == ["cub"]
        assert index.verify().ok
