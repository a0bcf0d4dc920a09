"""Find Java and Maven."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from spsearch.node.account import server_account
from spsearch.node.assembly import cache_folder
from spsearch.node.recipes import DEFAULT_VERSION, Recipe, recipe_for

# Where Linux packages, macOS installers, Homebrew, SDKMAN and IntelliJ put a JVM.
_JVM_FOLDERS = (
    ("/usr", "lib*/jvm/*"),
    ("/opt", "java/*"),
    ("/Library/Java/JavaVirtualMachines", "*/Contents/Home"),
    ("/opt/homebrew/opt", "openjdk*"),
    ("/usr/local/opt", "openjdk*"),
    ("~/.sdkman/candidates/java", "*"),
    ("~/.jdks", "*"),
)


@dataclass(frozen=True)
class Java:
    path: Path
    major: int


def _candidates() -> Iterator[Path]:
    if home := os.environ.get("JAVA_HOME"):
        yield Path(home, "bin", "java")
    if on_path := shutil.which("java"):
        yield Path(on_path)
    for root, pattern in _JVM_FOLDERS:
        yield from sorted(Path(root).expanduser().glob(f"{pattern}/bin/java"))


def _major_version(java: Path) -> int:
    """The version, or 0 if the server's user cannot run this Java (one in root's home, say)."""
    try:
        reply = subprocess.run(
            [java, "-version"], capture_output=True, text=True, cwd="/", timeout=60, **server_account()
        )
    except (OSError, subprocess.TimeoutExpired):
        return 0
    match = re.search(r'version "(\d+)', reply.stderr)
    return int(match[1]) if match else 0


def find_java(recipe: Recipe) -> Java | None:
    """The first Java that can run this server."""
    for path in dict.fromkeys(path.absolute() for path in _candidates()):
        if recipe.runs_on(major := _major_version(path)):
            return Java(path, major)
    return None


def missing_tools(version: str = DEFAULT_VERSION) -> list[str]:
    """What must be installed before a node of this version can run here; empty if nothing."""
    recipe = recipe_for(version)
    if os.name != "posix":
        return ["Linux, macOS or WSL"]
    missing = []
    if find_java(recipe) is None:
        missing.append(recipe.java_wanted)
    if not cache_folder(recipe).exists() and shutil.which("mvn") is None:
        missing.append("Maven")
    return missing
