"""How to reach a server."""

import os
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from spsearch.errors import UsageError


@dataclass(frozen=True, slots=True, kw_only=True)
class Connection:
    """Credentials, TLS and timeouts. What is left out is read from `SPSEARCH_<NAME>` in the environment."""

    user: str | None = None
    password: str | None = field(default=None, repr=False)
    api_key: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    client_cert: str | None = None
    client_key: str | None = None
    insecure: bool | None = None
    """Whether to accept any TLS certificate."""
    timeout: float | None = None
    """Seconds to wait for each answer."""
    aws_region: str | None = None
    """Sign requests with SigV4 for this region, using the usual AWS credentials."""

    def with_environment(self) -> Self:
        found: dict[str, Any] = {}
        for name in (each.name for each in fields(self) if getattr(self, each.name) is None):
            if value := os.environ.get(f"SPSEARCH_{name.upper()}"):
                found[name] = value
        if "insecure" in found:
            found["insecure"] = found["insecure"].lower() in ("1", "true", "yes")
        if "timeout" in found:
            try:
                found["timeout"] = float(found["timeout"])
            except ValueError:
                raise UsageError(f"SPSEARCH_TIMEOUT is {found['timeout']!r}. Give seconds.") from None
        return replace(self, **found)
