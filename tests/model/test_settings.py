import pytest

from spsearch import Settings, UsageError
from spsearch.model.settings import weighted_fields


@pytest.mark.parametrize(
    ("given", "weights"),
    [
        (["title", "body"], ()),
        (["title^1", "body", "body"], ()),
        (["title^3", "body"], (3, 1)),
        (["title^2", "body^2"], (2, 2)),
        (["title^2.5", "body^1.2"], (3, 1)),
        (["title", "body^0.25"], (4, 1)),
        (["title^900", "body^1e-300"], (1000, 1)),
    ],
)
def test_weights_are_whole(given, weights):
    assert weighted_fields(given) == (("title", "body"), weights)


@pytest.mark.parametrize("given", [["a^0"], ["a^-1"], ["a^"], ["a^1.2.3"], ["a^1001"], ["a^2", "a"]])
def test_an_unusable_weight_is_refused(given):
    with pytest.raises(UsageError, match="weight"):
        weighted_fields(given)


def test_settings_are_stored_in_the_earliest_format_that_holds_them():
    assert set(Settings().to_json()) == {"analyzer", "text_fields", "id_field", "binary", "keep_text"}
    for settings in (Settings(weights=(2,)), Settings(measure="related"), Settings(strip_markup=True)):
        again = Settings.from_json(settings.to_json())
        assert again.format == 2 and again == settings and again.counts_like(settings)


def test_an_edited_export_cannot_have_more_weights_than_fields():
    with pytest.raises(UsageError, match="one for each"):
        Settings.from_json({"text_fields": ["text"], "weights": [1, 2]})
