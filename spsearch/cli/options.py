"""Arguments and flags that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_type_hints

import typer

from spsearch.index import targets
from spsearch.index.index import Index
from spsearch.model.connection import Connection
from spsearch.ranking.measures import MeasureName

Target = Annotated[str, typer.Argument(help="An index's URL, or a folder.", metavar="TARGET")]
Url = Annotated[
    str, typer.Argument(help="An index's URL, such as http://localhost:9200/news.", metavar="URL")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Measure = Annotated[
    MeasureName | None,
    typer.Option(
        help="sp finds the same kind of document, related the same subject, "
        "and learned what learn taught it. Default: the index's."
    ),
]
OwnMeasure = Annotated[
    MeasureName | None, typer.Option(help="Make this the index's measure, for queries that name none.")
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FIELD=VALUE", help="Filter with =, !=, <, <=, > or >=. Repeat a field's = for any of."
    ),
]


def _flag(name: str, help: str) -> Any:
    variable = "SPSEARCH_" + name[2:].replace("-", "_").upper()
    return typer.Option(name, help=f"{help} Or set {variable}.", rich_help_panel="Connection")


@dataclasses.dataclass(frozen=True)
class ConnectionOptions:
    user: Annotated[str | None, _flag("--user", "User for basic auth.")] = None
    password: Annotated[str | None, _flag("--password", "Password for basic auth.")] = None
    api_key: Annotated[str | None, _flag("--api-key", "An encoded API key.")] = None
    ca_file: Annotated[str | None, _flag("--ca-file", "Certificates to trust, as PEM.")] = None
    client_cert: Annotated[str | None, _flag("--client-cert", "A client certificate, as PEM.")] = None
    client_key: Annotated[str | None, _flag("--client-key", "Its key, as PEM.")] = None
    insecure: Annotated[bool | None, _flag("--insecure", "Accept any TLS certificate.")] = None
    timeout: Annotated[float | None, _flag("--timeout", "Seconds to wait for an answer.")] = None
    aws_region: Annotated[str | None, _flag("--aws-region", "Sign with AWS SigV4 for this region.")] = None

    @property
    def connection(self) -> Connection:
        return Connection(**dataclasses.asdict(self))

    def open(self, target: str) -> Index:
        return targets.open(target, connection=self.connection)


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as a flag, and hand the command the dataclass."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, Any] = {name: hint for name, hint in hints.items() if dataclasses.is_dataclass(hint)}
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        members = inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        parameters += [member.replace(kind=inspect.Parameter.KEYWORD_ONLY) for member in members]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
