"""What a user can do about each way in which a cluster refuses a request."""

CHECK_HEALTH = "Check the cluster's health and its log, then try again."
NO_SERVERLESS = (
    "Elastic Cloud Serverless and Amazon's serverless collections have no shard statistics, which spsearch "
    "needs to follow an index. Use a hosted cluster, or export the documents and index them in a folder."
)
NEEDS_SEQUENCE_NUMBERS = (
    "spsearch follows an index by them. Reindex with index.disable_sequence_numbers set to false, or export "
    "the documents and index them in a folder."
)

_BY_WORDS = {
    "disable_sequence_numbers": f"The index has no sequence numbers. {NEEDS_SEQUENCE_NUMBERS}",
    "allow_expensive_queries": "Sp is a script, so set search.allow_expensive_queries to true.",
    "serverless mode": NO_SERVERLESS,
    "filter level DLS": "Your role's document rule has a terms lookup, under which the cluster shows no "
    "mapping and analyses no text. Use a role with another kind of rule.",
    "cluster_block_exception": "Lift the block, or use spsearch mirror, which only reads.",
}
_BY_STATUS = {
    401: "Check the user and password, the API key or the certificate.",
    403: "Grant the privileges listed in docs/connections.md.",
    413: "Raise the server's http.max_content_length, or split the document.",
    429: "Try again when the cluster is less busy, and check its free disk space.",
}
_COMPANION = "They must cover this companion of the concrete index, which a grant on an alias does not."


def for_refusal(path: str, status: int, cause: str) -> str:
    """`cause` is the server's own reason, or empty."""
    if known := next((remedy for words, remedy in _BY_WORDS.items() if words in cause), None):
        return known
    if status == 403 and path.startswith("/spsearch."):
        return f"{_BY_STATUS[status]} {_COMPANION}"
    return _BY_STATUS.get(status, "Correct that and try again." if status < 500 and cause else CHECK_HEALTH)


def for_tls(cause: str) -> str:
    if "WRONG_VERSION" in cause or "RECORD_LAYER" in cause:
        return "It seems to speak plain HTTP, so start the URL with http://."
    return "Pass its CA with --ca-file, and --client-cert if it asks for one."
