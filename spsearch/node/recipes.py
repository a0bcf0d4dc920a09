"""Which Maven artifacts make up each server, and how it is launched."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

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

    @property
    def main_class(self) -> str:
        return f"org.{self.slug}.bootstrap.{self.product}"

    @property
    def property_prefix(self) -> str:
        return "es" if self.product == "Elasticsearch" else self.slug


# Each module's class, less the server's package and its suffix for plugins, and the module it extends.
_MODULES = {
    "lang-painless": ("painless.Painless", ""),
    "analysis-common": ("analysis.common.CommonAnalysis", "lang-painless"),
    "transport-netty4-client": ("transport.Netty4", ""),
    "reindex-client": ("index.reindex.Reindex", ""),
    "parent-join-client": ("join.ParentJoin", ""),
    "ingest-common": ("ingest.common.IngestCommon", "lang-painless"),
}


def _modules(class_pattern: str, artifacts: list[str]) -> tuple[Module, ...]:
    modules = []
    for artifact in artifacts:
        name = artifact.split(":")[1]
        stem, extends = _MODULES[name]
        modules.append(Module(name.removesuffix("-client"), artifact, class_pattern.format(stem), extends))
    return tuple(modules)


def _opensearch_2(version: str) -> Recipe:
    return Recipe(
        "OpenSearch",
        version,
        oldest_java=11,
        newest_java=23,  # Servers before OpenSearch 3 install a security manager, which Java 24 removed.
        libraries=(
            f"org.opensearch:opensearch:{version}",
            f"org.opensearch:opensearch-plugin-classloader:{version}",
            *_LIBRARIES,
        ),
        modules=_modules(
            "org.opensearch.{}Plugin", [f"org.opensearch.plugin:{name}:{version}" for name in _MODULES]
        ),
    )


def _elasticsearch(version: str, oldest_java: int) -> dict[str, Recipe]:
    """Elastic's distribution for integration tests, under each of its names, with and without security."""
    recipe = Recipe(
        "Elasticsearch",
        version,
        oldest_java,
        newest_java=None,
        distribution=f"org.elasticsearch.distribution.integ-test-zip:elasticsearch:{version}",
        settings={"xpack.security.enabled": False, "xpack.security.autoconfiguration.enabled": False},
    )
    minor = version.rpartition(".")[0]
    names = [f"elasticsearch-{version}", f"elasticsearch-{minor}", version, minor]
    secured = replace(recipe, secured=True)
    return dict.fromkeys(names, recipe) | {f"{name}-{SECURED}": secured for name in names}


_SEARCH_PIPELINES = Module(
    "search-pipeline-common",
    f"org.opensearch.plugin:search-pipeline-common:{DEFAULT_VERSION}",  # Maven found none for 2.19.1.
    "org.opensearch.search.pipeline.common.SearchPipelineCommonModulePlugin",
    extends="lang-painless",
)
_DEFAULT = replace(
    _opensearch_2(DEFAULT_VERSION),
    modules=(*_opensearch_2(DEFAULT_VERSION).modules, _SEARCH_PIPELINES),
    # The usual roles, and the role and the cache that searchable snapshots need.
    settings={
        "node.roles": ["cluster_manager", "data", "ingest", "remote_cluster_client", "search"],
        "node.search.cache.size": "256mb",
    },
)
# Maven found no later security plugin, and a plugin fits only the server of its own version.
_SECURED = replace(
    _opensearch_2("2.19.1"),
    security_plugin="org.opensearch.plugin:opensearch-security:2.19.1.0",
    secured=True,
)
_OPENSEARCH_3 = Recipe(
    "OpenSearch",
    "3.9.0",
    oldest_java=21,
    newest_java=None,
    libraries=(
        "org.opensearch:opensearch:3.9.0",
        "org.opensearch:opensearch-plugin-classloader:3.9.0",
        "org.opensearch:opensearch-agent-policy:3.9.0",
        "org.opensearch:opensearch-agent-bootstrap:3.9.0",
        *_LIBRARIES,
    ),
    modules=_modules(
        "org.opensearch.{}ModulePlugin",
        # Maven found no ingest-common of this version.
        [f"org.opensearch.plugin:{name}:3.9.0" for name in _MODULES if name != "ingest-common"],
    ),
    flags=("--add-modules=jdk.incubator.vector", "--enable-native-access=ALL-UNNAMED"),
)
_ELASTICSEARCH_7 = Recipe(
    "Elasticsearch",
    "7.10.2",
    oldest_java=11,
    newest_java=23,
    libraries=(
        "org.elasticsearch:elasticsearch:7.10.2",
        "org.codelibs.elasticsearch.lib:plugin-classloader:7.10.2",
        *_LIBRARIES,
    ),
    modules=_modules(
        "org.elasticsearch.{}Plugin",
        [
            "org.codelibs.elasticsearch.module:lang-painless:7.10.2",
            "org.codelibs.elasticsearch.module:analysis-common:7.10.2",
            "org.elasticsearch.plugin:transport-netty4-client:7.10.2",
        ],
    ),
    flags=("-Des.distribution.flavor=oss",),
)

_RECIPES = {
    **dict.fromkeys([DEFAULT_VERSION, "2.19", "2"], _DEFAULT),
    **dict.fromkeys(["3.9.0", "3.9", "3"], _OPENSEARCH_3),
    **dict.fromkeys(["elasticsearch-7.10.2", "elasticsearch-7.10", "7.10.2", "7.10"], _ELASTICSEARCH_7),
    **_elasticsearch("8.19.6", oldest_java=17),
    **_elasticsearch("9.1.5", oldest_java=21),
    SECURED: _SECURED,
}


def recipe_for(version: str) -> Recipe:
    if version not in _RECIPES:
        raise UsageError(
            f"No local server has the version {version!r}. Choose {DEFAULT_VERSION} or 3.9.0, or {SECURED}, "
            "or elasticsearch-8.19.6 or elasticsearch-9.1.5."
        )
    return _RECIPES[version]
