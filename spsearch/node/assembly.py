"""Assemble a server's jars with Maven, once, into the user's cache folder."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from spsearch.errors import Error
from spsearch.node.recipes import SECURITY_PLUGIN, Module, Recipe

_DEPENDENCY_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
_DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"


def cache_folder(recipe: Recipe) -> Path:
    """Where this server's lib/, modules/ and plugins/ are kept. Other artifacts get another folder."""
    digest = hashlib.sha256(repr((recipe.libraries, recipe.modules)).encode()).hexdigest()[:8]
    return user_cache_path("spsearch") / "servers" / f"{recipe.slug}-{recipe.version}-{digest}"


def assemble(recipe: Recipe, java: Path) -> Path:
    """Return the cache folder, filling it first if need be. It appears whole or not at all."""
    folder = cache_folder(recipe)
    if folder.exists():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{folder}.lock"), tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            if not folder.exists():
                _build(recipe, Path(scratch), java).rename(folder)
    except OSError as error:
        raise Error(
            f"Cannot assemble {recipe} in {folder.parent} ({error.strerror}). "
            "Make room there, or set XDG_CACHE_HOME to a folder that you can write."
        ) from error
    return folder


def _build(recipe: Recipe, scratch: Path, java: Path) -> Path:
    """Return a folder below `scratch` with the server in it."""
    maven = partial(_maven, recipe, scratch, java)
    if recipe.distribution:  # Its configuration is left out, since each node writes its own.
        wanted = "-Dmdep.unpack.includes=*/bin/**,*/lib/**,*/modules/**"
        maven("unpack", f"-Dartifact={recipe.distribution}:zip", f"-DoutputDirectory={scratch}", wanted)
        return scratch / f"{recipe.slug}-{recipe.version}"

    # lib/ and each module are Maven projects, so that one run copies the jars to PART/target/dependency.
    parts = {"lib": recipe.libraries} | {module.name: (module.artifact,) for module in recipe.modules}
    for name, artifacts in parts.items():
        dependencies = "".join(_DEPENDENCY.format(*artifact.split(":")) for artifact in artifacts)
        _write_pom(scratch / name, name, f"<dependencies>{dependencies}</dependencies>")
    projects = "".join(f"<module>{name}</module>" for name in parts)
    _write_pom(scratch, "server", f"<modules>{projects}</modules>")
    maven("copy-dependencies", "-DincludeScope=runtime")

    home = scratch / "home"
    placed = {"lib": _move_jars(scratch / "lib", home / "lib", set())}
    for module in recipe.modules:
        folder = home / "modules" / module.name
        # The server refuses to start if a module can see a class twice.
        visible = placed["lib"] | placed.get(module.extends, set())
        placed[module.name] = _move_jars(scratch / module.name, folder, visible)
        (folder / "plugin-descriptor.properties").write_text(_descriptor(recipe, module))
    if plugin := recipe.security_plugin:
        where = f"-DoutputDirectory={home / SECURITY_PLUGIN}"
        maven("unpack", "--non-recursive", f"-Dartifact={plugin}:zip", where)
    return home


def _write_pom(folder: Path, name: str, body: str) -> None:
    folder.mkdir(exist_ok=True)
    (folder / "pom.xml").write_text(
        f"<project><modelVersion>4.0.0</modelVersion><groupId>spsearch</groupId><artifactId>{name}</artifactId>"
        f"<version>0</version><packaging>pom</packaging>{body}</project>"
    )


def _maven(recipe: Recipe, scratch: Path, java: Path, goal: str, *options: str) -> None:
    maven = subprocess.run(
        ["mvn", "--batch-mode", "--quiet", f"{_DEPENDENCY_PLUGIN}:{goal}", *options],
        cwd=scratch,
        # Maven would not find a Java that is neither on PATH nor in JAVA_HOME.
        env={**os.environ, "PATH": f"{os.environ.get('PATH', os.defpath)}{os.pathsep}{java.parent}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if maven.returncode != 0:
        first_error = re.search(r"ERROR\S* (.+)", maven.stdout)
        cause = first_error[1] if first_error else " ".join(maven.stdout.split())
        raise Error(
            f"Maven could not fetch {recipe}: {cause.removesuffix(' -> [Help 1]').rstrip('.')}. "
            "Check the network, and any mirror or proxy in ~/.m2/settings.xml."
        )


def _move_jars(part: Path, target: Path, without: set[str]) -> set[str]:
    """Move a part's jars, less some, and return their names without versions."""
    target.mkdir(parents=True)
    jars = {re.sub(r"-\d+\.[\d.]*", "-", jar.name): jar for jar in part.glob("target/dependency/*.jar")}
    for name in jars.keys() - without:
        shutil.move(jars[name], target)
    return set(jars)


def _descriptor(recipe: Recipe, module: Module) -> str:
    properties = {
        "name": module.name,
        "description": module.name,
        "classname": module.classname,
        "version": recipe.version,
        f"{recipe.slug}.version": recipe.version,
        "java.version": recipe.oldest_java,
        "extended.plugins": module.extends,
    }
    return "".join(f"{key}={value}\n" for key, value in properties.items())
