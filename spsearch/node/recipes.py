"""Which Maven artifacts make up each server, and how it is launched."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from spsearch.errors import UsageError

DEFAULT_VERSION = "2.19.6"
SECURED = "secured"
SECURITY_PLUGIN = "plugins/opensearch-security"

# Optional dependencies of every server's POM, which it nevertheless needs at start. This log4j also
# replaces Elasticsearch 7.10's own 2.11, which is open to Log4Shell.
_LIBRARIES = (
    "org.apache.logging.log4j:log4j-api:2.25.5",
    "org.apache.logging.log4j:log4j-core:2.25.5",
    "org.locationtech.spatial4j:spatial4j:0.7",
    "org.locationtech.jts:jts-core:1.15.0",
)
# The oldest and newest Java for servers that install a security manager, which Java 24 removed.
_WITH_SECURITY_MANAGER: tuple[int, int | None] = (11, 23)


@dataclass(frozen=True)
class Module:
    """A folder under the server's modules/."""

    name: str
    artifact: str
    classname: str
    extends: str = ""


@dataclass(frozen=True)
class Recipe:
    """One version of one server. An artifact is written group:name:version.

    A server is either assembled from `libraries` and `modules`, or unpacked from the zip file that
    `distribution` names. A `secured` one asks for a password.
    """

    product: str
    version: str
    oldest_java: int
    newest_java: int | None
    libraries: tuple[str, ...] = ()
    modules: tuple[Module, ...] = ()
    flags: tuple[str, ...] = ()
    security_plugin: str | None = None
    distribution: str | None = None
    secured: bool = False
    settings: Mapping[str, object] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        return f"{self.product} {self.version}"

    def runs_on(self, java: int) -> bool:
        return self.oldest_java <= java <= (self.newest_java or java)

    @property
    def java_wanted(self) -> str:
        return f"Java {self.oldest_java} " + (f"to {self.newest_java}" if self.newest_java else "or later")

    @property
    def slug(self) -> str:
        return self.product.lower()


# For each module: its plugin class, without the package and the suffix, and the module that it extends.
_MODULES = {
    "lang-painless": ("painless.Painless", ""),
    "analysis-common": ("analysis.common.CommonAnalysis", "lang-painless"),
    "transport-netty4-client": ("transport.Netty4", ""),
    "reindex-client": ("index.reindex.Reindex", ""),
    "parent-join-client": ("join.ParentJoin", ""),
    "ingest-common": ("ingest.common.IngestCommon", "lang-painless"),
    "search-pipeline-common": ("search.pipeline.common.SearchPipelineCommonModule", "lang-painless"),
}


def _module(artifact: str, class_pattern: str) -> Module:
    name = artifact.split(":")[1]
    stem, extends = _MODULES[name]
    return Module(name.removesuffix("-client"), artifact, class_pattern.format(stem), extends)


def _opensearch(version: str, lacking: Collection[str] = (), **options: Any) -> Recipe:
    """`lacking` names the modules that this version runs without, since Maven may have no build of them."""
    libraries = ["opensearch", "opensearch-plugin-classloader"]
    if version.startswith("2."):
        class_pattern, java = "org.opensearch.{}Plugin", _WITH_SECURITY_MANAGER
    else:
        class_pattern, java = "org.opensearch.{}ModulePlugin", (21, None)
        libraries += ["opensearch-agent-policy", "opensearch-agent-bootstrap"]
    modules = [f"org.opensearch.plugin:{name}:{version}" for name in _MODULES if name not in lacking]
    return Recipe(
        "OpenSearch",
        version,
        *java,
        libraries=(*(f"org.opensearch:{name}:{version}" for name in libraries), *_LIBRARIES),
        modules=tuple(_module(artifact, class_pattern) for artifact in modules),
        **options,
    )


def _elasticsearch_7(version: str) -> Recipe:
    modules = (
        f"org.codelibs.elasticsearch.module:lang-painless:{version}",
        f"org.codelibs.elasticsearch.module:analysis-common:{version}",
        f"org.elasticsearch.plugin:transport-netty4-client:{version}",
    )
    classloader = f"org.codelibs.elasticsearch.lib:plugin-classloader:{version}"
    return Recipe(
        "Elasticsearch",
        version,
        *_WITH_SECURITY_MANAGER,
        libraries=(f"org.elasticsearch:elasticsearch:{version}", classloader, *_LIBRARIES),
        modules=tuple(_module(artifact, "org.elasticsearch.{}Plugin") for artifact in modules),
        flags=("-Des.distribution.flavor=oss",),
    )


def _elastic_distribution(version: str, oldest_java: int) -> Recipe:
    """Elastic's distribution for integration tests."""
    return Recipe(
        "Elasticsearch",
        version,
        oldest_java,
        newest_java=None,
        distribution=f"org.elasticsearch.distribution.integ-test-zip:elasticsearch:{version}",
        settings={"xpack.security.enabled": False, "xpack.security.autoconfiguration.enabled": False},
    )


def _by_name(recipe: Recipe) -> dict[str, Recipe]:
    """A server goes by its version, in full or shortened. A distribution has a secured twin."""
    major, minor, _ = recipe.version.split(".")
    names = [recipe.version, f"{major}.{minor}"]
    names += [major] if recipe.slug == "opensearch" else [f"{recipe.slug}-{name}" for name in names]
    secured = [f"{name}-{SECURED}" for name in names if recipe.distribution]
    return dict.fromkeys(names, recipe) | dict.fromkeys(secured, replace(recipe, secured=True))


# The usual roles, and the role and the cache that searchable snapshots need.
_SEARCHABLE_SNAPSHOTS = {
    "node.roles": ["cluster_manager", "data", "ingest", "remote_cluster_client", "search"],
    "node.search.cache.size": "256mb",
}
_SERVERS = (
    _opensearch(DEFAULT_VERSION, settings=_SEARCHABLE_SNAPSHOTS),
    _opensearch(
        "3.9.0",
        lacking=["ingest-common", "search-pipeline-common"],
        flags=("--add-modules=jdk.incubator.vector", "--enable-native-access=ALL-UNNAMED"),
    ),
    _elasticsearch_7("7.10.2"),
    _elastic_distribution("8.19.6", oldest_java=17),
    _elastic_distribution("9.1.5", oldest_java=21),
)
_RECIPES = {name: recipe for server in _SERVERS for name, recipe in _by_name(server).items()}
# Maven found no later security plugin, and a plugin fits only the server of its own version.
_RECIPES[SECURED] = _opensearch(
    "2.19.1",
    lacking=["search-pipeline-common"],
    security_plugin="org.opensearch.plugin:opensearch-security:2.19.1.0",
    secured=True,
)


def recipe_for(version: str) -> Recipe:
    if version not in _RECIPES:
        raise UsageError(
            f"No local server has the version {version!r}. Choose {DEFAULT_VERSION} or 3.9.0, or {SECURED}, "
            "or elasticsearch-8.19.6 or elasticsearch-9.1.5."
        )
    return _RECIPES[version]
