"""From a URL and connection options to a client."""

import base64
import ssl
from collections.abc import Callable
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

import orjson
from opensearchpy import JSONSerializer, OpenSearch, Urllib3AWSV4SignerAuth
from opensearchpy.exceptions import SerializationError

from spsearch.cluster.names import Location, index_name
from spsearch.cluster.remedies import NO_SERVERLESS
from spsearch.cluster.requests import Cluster
from spsearch.errors import UsageError, import_extra
from spsearch.model.connection import Connection

_DEFAULT_TIMEOUT = 60.0  # Seconds. The slowest request, a slice of a recount, takes a few.
_LONGEST_TIMEOUT = 1e6  # Seconds. A socket takes no infinite one.
_CONNECTIONS = 40  # Kept open to each node, for as many threads.
_EXAMPLE = "such as http://localhost:9200/news"


def locate(
    target: str,
    client: Any = None,
    connection: Connection | None = None,
    *,
    check: Callable[[str], str] = index_name,
) -> Location:
    """The last part of the path is the index. What comes before it is a prefix, as behind a proxy."""
    if client is not None and connection is not None:
        raise UsageError(
            "A client brings its own connection settings. Give client= or connection=, not both."
        )
    if client is not None and "://" not in target:
        return Location(Cluster(client, "the cluster"), check(target))
    url = _split(target)
    prefix, _, name = url.path.rstrip("/").rpartition("/")
    if not name:
        raise UsageError(f"{_address(url)} names no index. Add the name, {_EXAMPLE}.")
    name, url = check(unquote(name)), url._replace(path=prefix)
    return Location(Cluster(client, _address(url)) if client else connect(url.geturl(), connection), name)


def connect(cluster_url: str, connection: Connection | None = None) -> Cluster:
    """The URL may list several nodes, as in `http://a:9200,b:9200`."""
    url = _split(cluster_url)
    if any(node["host"].endswith(".aoss.amazonaws.com") for node in _hosts(url)):
        raise UsageError(f"{_address(url)} is a serverless collection. {NO_SERVERLESS}")
    given = (connection or Connection()).with_environment()
    timeout = timeout_of(given)
    options, secrets = _credentials(url, given)
    if url.scheme == "https":
        options["ssl_context"] = tls_context(given)
    client = OpenSearch(
        _hosts(url),
        timeout=timeout,
        max_retries=0,  # `Cluster.request` does that, with pauses.
        pool_maxsize=_CONNECTIONS,
        serializer=_Serializer(),
        **options,
    )
    return Cluster(client, _address(url), secrets, owned=True)


def timeout_of(given: Connection) -> float:
    if given.timeout is not None and not given.timeout > 0:
        raise UsageError(f"The timeout is {given.timeout}. Give a number of seconds above 0.")
    return min(given.timeout or _DEFAULT_TIMEOUT, _LONGEST_TIMEOUT)


def tls_context(given: Connection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=given.ca_file)
        if given.client_cert:
            context.load_cert_chain(given.client_cert, given.client_key, password=b"")
    except OSError as error:
        files = ", ".join(str(file) for file in (given.ca_file, given.client_cert, given.client_key) if file)
        raise UsageError(f"Cannot load {files} ({error.strerror}). Give unencrypted PEM files.") from None
    if given.insecure:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def _split(target: str) -> SplitResult:
    # The URL is never quoted here: what does not parse may have a password anywhere in it.
    try:
        url = urlsplit(target)
        if url.scheme in ("http", "https") and not (url.query or url.fragment or "@" in url.path):
            _hosts(url)
            return url
    except ValueError:
        pass
    raise UsageError(f"The URL cannot be read. Give one {_EXAMPLE}, with any password percent-encoded.")


def _hosts(url: SplitResult) -> list[dict[str, Any]]:
    secure = url.scheme == "https"
    nodes = [urlsplit(f"//{node}") for node in url.netloc.rpartition("@")[2].split(",")]
    if not all(node.hostname for node in nodes):
        raise ValueError
    shared = {"use_ssl": secure, "url_prefix": url.path.rstrip("/")}
    return [{"host": node.hostname, "port": node.port or (443 if secure else 80), **shared} for node in nodes]


def _address(url: SplitResult) -> str:
    return f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path.rstrip('/')}"


def _credentials(url: SplitResult, given: Connection) -> tuple[dict[str, Any], list[str]]:
    """Return the client's options, and the secrets that they hold."""
    user = unquote(url.username) if url.username else given.user
    password = unquote(url.password) if url.password else given.password
    if sum(map(bool, (user, given.api_key, given.aws_region))) > 1:
        raise UsageError("More than one way to sign in is set. Keep one of the user, API key and AWS region.")
    if bool(user) != bool(password):
        raise UsageError("Basic auth needs a user and a password. Set SPSEARCH_USER and SPSEARCH_PASSWORD.")
    if user and password:
        encoded = base64.b64encode(f"{user}:{password}".encode()).decode()
        # A very short password would blot out ordinary words.
        secrets = [encoded, password] if len(password) > 3 else [encoded]
        return {"headers": {"authorization": f"Basic {encoded}"}}, secrets
    if given.api_key:
        key = given.api_key.strip()
        if not (key.isascii() and key.isprintable()):
            raise UsageError("The API key has characters that a header cannot hold. Give the encoded key.")
        key = base64.b64encode(key.encode()).decode() if ":" in key else key
        return {"headers": {"authorization": f"ApiKey {key}"}}, [key]
    if given.aws_region:
        credentials = import_extra("botocore.session", "aws").get_session().get_credentials()
        if credentials is None:
            raise UsageError("No AWS credentials were found. Set AWS_PROFILE, or the AWS key variables.")
        return {"http_auth": Urllib3AWSV4SignerAuth(credentials, given.aws_region, "es")}, []
    return {}, []


class _Serializer(JSONSerializer):
    def loads(self, s: str) -> Any:
        try:
            return orjson.loads(s)
        except ValueError:
            pass
        try:
            return super().loads(s)  # Takes what orjson will not, such as half a surrogate pair.
        except RecursionError as error:
            raise SerializationError from error
