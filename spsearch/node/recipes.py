"""Which Maven artifacts make up each server, and how it is launched."""

from dataclasses import dataclass

from spsearch.errors import UsageError

DEFAULT_VERSION = "2.19.6"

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
    """One version of one server. An artifact is written group:name:version."""

    product: str
    version: str
    oldest_java: int
    newest_java: int | None
    libraries: tuple[str, ...]
    modules: tuple[Module, ...]
    flags: tuple[str, ...] = ()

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


def _modules(package: str, suffix: str, painless: str, analysis: str, netty: str) -> tuple[Module, ...]:
    return (
        Module("lang-painless", painless, f"{package}.painless.Painless{suffix}"),
        Module(
            "analysis-common", analysis, f"{package}.analysis.common.CommonAnalysis{suffix}", "lang-painless"
        ),
        Module("transport-netty4", netty, f"{package}.transport.Netty4{suffix}"),
    )


def _opensearch(
    version: str, java: tuple[int, int | None], suffix: str, parts: list[str], *flags: str
) -> Recipe:
    names = ["opensearch", "opensearch-plugin-classloader", *parts]
    modules = ["lang-painless", "analysis-common", "transport-netty4-client"]
    return Recipe(
        "OpenSearch",
        version,
        *java,
        (*(f"org.opensearch:{name}:{version}" for name in names), *_LIBRARIES),
        _modules("org.opensearch", suffix, *(f"org.opensearch.plugin:{name}:{version}" for name in modules)),
        flags,
    )


# Servers before OpenSearch 3 install a security manager, which Java 24 removed.
_OPENSEARCH_2 = _opensearch(DEFAULT_VERSION, (11, 23), "Plugin", [])
_OPENSEARCH_3 = _opensearch(
    "3.9.0",
    (21, None),
    "ModulePlugin",
    ["opensearch-agent-policy", "opensearch-agent-bootstrap"],
    "--add-modules=jdk.incubator.vector",
    "--enable-native-access=ALL-UNNAMED",
)
_ELASTICSEARCH_7 = Recipe(
    "Elasticsearch",
    "7.10.2",
    11,
    23,
    (
        "org.elasticsearch:elasticsearch:7.10.2",
        "org.codelibs.elasticsearch.lib:plugin-classloader:7.10.2",
        *_LIBRARIES,
    ),
    _modules(
        "org.elasticsearch",
        "Plugin",
        "org.codelibs.elasticsearch.module:lang-painless:7.10.2",
        "org.codelibs.elasticsearch.module:analysis-common:7.10.2",
        "org.elasticsearch.plugin:transport-netty4-client:7.10.2",
    ),
    ("-Des.distribution.flavor=oss",),
)

_RECIPES = {
    **dict.fromkeys([DEFAULT_VERSION, "2.19", "2"], _OPENSEARCH_2),
    **dict.fromkeys(["3.9.0", "3.9", "3"], _OPENSEARCH_3),
    **dict.fromkeys(["elasticsearch-7.10.2", "7.10.2", "7.10"], _ELASTICSEARCH_7),
}


def recipe_for(version: str) -> Recipe:
    if version not in _RECIPES:
        raise UsageError(f"No local server has the version {version!r}. Choose {DEFAULT_VERSION} or 3.9.0.")
    return _RECIPES[version]
