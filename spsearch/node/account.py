"""The user that a server runs as. The servers refuse to run as root."""

import os
import subprocess
from pathlib import Path
from typing import Any

from spsearch.errors import Error


def server_account() -> dict[str, Any]:
    """Arguments that make `subprocess` drop from root to `nobody`. Any other user stays as they are."""
    if os.geteuid() != 0:
        return {}
    import pwd  # Windows lacks it, and must still be able to import this package.

    try:
        nobody = pwd.getpwnam("nobody")
    except KeyError:
        raise Error(
            "A server cannot run as root, and there is no user nobody. Run as another user."
        ) from None
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def let_server_write(folder: Path) -> None:
    if account := server_account():
        os.chown(folder, account["user"], account["group"])


def let_server_read(folder: Path) -> None:
    """The folder stays private otherwise, and the server cannot replace what is in it."""
    if account := server_account():
        os.chown(folder, -1, account["group"])
        folder.chmod(0o750)
        if not _server_may("-x", folder):
            raise Error(
                f"The user nobody, whom root runs the server as, cannot enter {folder.parent}. "
                "Set TMPDIR to a folder that every user can enter."
            )


def _server_may(test: str, path: Path) -> bool:
    return subprocess.run(["/bin/sh", "-c", f'test {test} "$0"', path], **server_account()).returncode == 0


def prepare_data(folder: Path) -> None:
    """Make sure that the server can keep its data here. Only a new or empty folder changes owner."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not any(folder.iterdir()) and not _server_may("-w", folder) and _server_may("-x", folder.parent):
            let_server_write(folder)
    except OSError as error:
        raise Error(f"Cannot keep data in {folder} ({error.strerror}). Choose another folder.") from error
    if not _server_may("-w", folder):
        who = "the user nobody, whom root runs the server as" if server_account() else "you"
        raise Error(
            f"The data folder {folder} cannot be written by {who}. "
            "Choose a new folder in a place that this user can reach."
        )
