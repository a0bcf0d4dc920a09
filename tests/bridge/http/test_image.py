"""The image's steps without Docker: the files that it copies, installed read-only, and run as `nobody`."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import yaml

from spsearch.node.account import let_server_write, server_account
from tests.bridge.ranking.mirrored.support import like, mirrored
from tests.bridge.support import Bridge, ranked
from tests.support.waiting import eventually

ROOT = Path(__file__).resolve().parents[3]
DOCKERFILE = (ROOT / "docker" / "Dockerfile").read_text()


def instructions(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


def python_for_nobody(libraries):
    """This Python may be in root's home, where nobody cannot go."""
    for python in sys.executable, f"/usr/bin/python3.{sys.version_info.minor}":
        try:
            subprocess.run(
                [python, "-c", "import orjson"], env={"PYTHONPATH": libraries}, check=True, **server_account()
            )
        except (OSError, subprocess.CalledProcessError):
            continue
        return python
    return pytest.skip("the user nobody can run no Python of this version with these libraries")


def install(root):
    (source := root / "src").mkdir()
    for *names, target in map(str.split, instructions("COPY")):
        for name in names:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, source / target, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, source)
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"
    subprocess.run([*pip, "--target", root / "site", source], check=True)
    subprocess.run(["chmod", "-R", "a+rX,a-w", source, root / "site"], check=True)


def test_the_image_serves_a_mirror_and_writes_only_to_its_volume(default):
    default.existing({"a": "red fox", "b": "red hen", "c": "blue whale"})
    libraries = sysconfig.get_path("purelib")
    python, (volume,) = python_for_nobody(libraries), instructions("VOLUME")
    service = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]["bridge"]
    assert instructions("USER") == ["nobody"] and service["volumes"] == [f"mirrors:{volume}"]

    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        (root := Path(folder)).chmod(0o755)
        install(root)
        (data := root / "data").mkdir()
        let_server_write(data)
        env = {
            name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value) for name, value in service["environment"].items()
        }
        env |= dict(line.replace(volume, str(data)).split("=") for line in instructions("ENV"))
        assert env.keys() >= {"SPSEARCH_CLUSTER_URL", "SPSEARCH_MIRROR", "SPSEARCH_HOST"}
        env |= {"SPSEARCH_CLUSTER_URL": default.url, "SPSEARCH_MIRROR": default.name}
        env |= {"SPSEARCH_HOST": "127.0.0.1", "SPSEARCH_PORT": "0", "HOME": "/nonexistent"}
        env["PYTHONPATH"] = os.pathsep.join([str(root / "site"), libraries])
        program, *arguments = json.loads(instructions("ENTRYPOINT")[0])
        options = {"cwd": data, "text": True, **server_account()}
        command = [python, root / "site" / "bin" / program, *arguments]
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=log, **options) as process:
            try:
                bridge = Bridge(process, log)
                eventually(bridge.is_ready, 300)
                assert [
                    id for id, _ in ranked(mirrored(bridge, default.name, {"query": like({"_id": "a"})}))
                ] == ["b"]
                check = [python, root / "src" / "healthcheck.py"]
                subprocess.run(
                    check, env={"SPSEARCH_PORT": str(urlsplit(bridge.url).port)}, check=True, **options
                )
            finally:
                process.terminate()
            assert process.wait(60) == 0 and "Traceback" not in bridge.log, bridge.log
        assert list(data.rglob("index.sqlite")) and list(data.rglob("*.nbi"))
