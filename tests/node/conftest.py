import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def reachable():
    """A folder that the server's user can enter even when the tests run as root, unlike `tmp_path`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o711)
        yield Path(folder)
