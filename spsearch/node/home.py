"""A node's private home folder, and the command that runs a server from it."""

import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from spsearch.node.account import let_server_read, let_server_write
from spsearch.node.recipes import Recipe
from spsearch.node.tools import Java

PID_FILE = "logs/server.pid"
"""Where a distribution's server writes its process id. It runs as a child of its launcher."""

_LOG4J = """\
status = error
appender.console.type = Console
appender.console.name = console
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = [%d{ISO8601}][%p][%c{1.}] %m%n
rootLogger.level = info
rootLogger.appenderRef.console.ref = console
"""

# The modules' own policies ship only in the distributions, not in their Maven artifacts.
_POLICY = "grant { permission java.security.AllPermission; };\n"

# The collector and library settings of the distributions' jvm.options and launcher.
_FLAGS = (
    "-XX:+UseG1GC",
    "-XX:G1ReservePercent=25",
    "-XX:InitiatingHeapOccupancyPercent=30",
    "-XX:-OmitStackTraceInFastThrow",
    "-Djava.awt.headless=true",
    "-Dfile.encoding=UTF-8",
    "-Dio.netty.noUnsafe=true",
    "-Dio.netty.noKeySetOptimization=true",
    "-Dio.netty.recycler.maxCapacityPerThread=0",
    "-Dlog4j.shutdownHookEnabled=false",
    "-Dlog4j2.disable.jmx=true",
)


def populate(home: Path, assembled: Path, recipe: Recipe, settings: Mapping[str, object]) -> None:
    """Fill a private folder. The jars are copied, since `nobody` cannot read root's cache."""
    for part in assembled.iterdir():
        shutil.copytree(part, home / part.name)
    for name in ("bin", "config", "extensions", "plugins"):
        (home / name).mkdir(exist_ok=True)
    config = home / "config"
    (config / f"{recipe.slug}.yml").write_text(json.dumps(settings))  # JSON is YAML.
    (config / "log4j2.properties").write_text(_LOG4J)
    if recipe.distribution:
        (config / "jvm.options").write_text("-Djava.io.tmpdir=${ES_TMPDIR}\n")
    else:
        (config / "java.policy").write_text(_POLICY)
    for path in home.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)  # Whatever the umask.
    for name in ("data", "logs", "snapshots", "tmp"):
        (home / name).mkdir()
        let_server_write(home / name)
    let_server_write(config)  # The server creates its keystore there.
    let_server_read(home)


def launcher(home: Path, recipe: Recipe, java: Java, heap: str) -> tuple[list[str], dict[str, str]]:
    """The command that runs the server, and its whole environment."""
    # The server has no use for the caller's secrets; the locale lets it read any file name.
    environment = {"PATH": os.defpath, "LC_ALL": "C.UTF-8"}
    flags = [f"-Xms{heap}", f"-Xmx{heap}", *_FLAGS, *recipe.flags]
    flags += os.environ.get("SPSEARCH_JAVA_OPTS", "").split()
    if recipe.distribution:
        environment |= {
            "ES_JAVA_HOME": str(java.path.resolve().parents[1]),
            "ES_JAVA_OPTS": " ".join(flags),
            "ES_TMPDIR": str(home / "tmp"),
        }
        return ["bash", f"{home}/bin/elasticsearch", "--pidfile", f"{home}/{PID_FILE}"], environment

    # From Java 18 a program must be allowed to install a security manager; Java 11 misreads the flag.
    allow_manager = ["-Djava.security.manager=allow"] if recipe.newest_java and java.major >= 18 else []
    prefix = "es" if recipe.slug == "elasticsearch" else recipe.slug
    flags += [
        f"-Djava.io.tmpdir={home}/tmp",
        f"-Djava.security.policy={home}/config/java.policy",
        f"-D{prefix}.path.home={home}",
        f"-D{prefix}.path.conf={home}/config",
        f"-D{prefix}.distribution.type=zip",
        f"-D{prefix}.bundled_jdk=false",
    ]
    main_class = f"org.{recipe.slug}.bootstrap.{recipe.product}"
    return [str(java.path), *allow_manager, *flags, "-cp", f"{home}/lib/*", main_class], environment
