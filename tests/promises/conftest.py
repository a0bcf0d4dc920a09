import pytest

from tests.promises import released


@pytest.fixture(scope="session")
def run_released(tmp_path_factory):
    """Return a function that runs Python with these arguments on the released code."""
    checkout = tmp_path_factory.mktemp("released")
    if not released.check_out(checkout):
        pytest.skip(f"this copy of the project lacks commit {released.COMMIT}")
    return lambda *arguments: released.run(checkout, *arguments)
