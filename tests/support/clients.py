"""Runs programs that need client libraries which cannot share one environment.

Elasticsearch's clients 7, 8 and 9 are versions of one distribution. So each set of requirements is installed
once into a folder of its own in the user's cache, and a program finds it first on its PYTHONPATH.
"""

import hashlib
import os
import shutil
import subprocess
import sys

import platformdirs
from filelock import FileLock


def installed(*requirements):
    """Return the folder that holds these requirements and all that they need."""
    key = hashlib.sha256(repr((sys.implementation.cache_tag, sorted(requirements))).encode()).hexdigest()[:16]
    parent = platformdirs.user_cache_path("spsearch") / "python-clients"
    parent.mkdir(parents=True, exist_ok=True)
    folder, partial = parent / key, parent / f"{key}.partial"
    with FileLock(parent / f"{key}.lock"):
        if not folder.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
            _run(["-m", "pip", "install", "--quiet", "--target", partial, *requirements])
            partial.rename(folder)
    return folder


def run_with(requirements, *arguments, **options):
    """Run Python with these arguments and requirements, and return what it prints."""
    paths = [str(installed(*requirements)), *filter(None, [os.environ.get("PYTHONPATH")])]
    return _run(arguments, env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)}, **options)


def _run(arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
