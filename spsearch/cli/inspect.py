"""`spsearch info` and `spsearch verify`."""

from dataclasses import asdict
from typing import Annotated

import typer
from rich.filesize import decimal

from spsearch.cli.options import AsJson, ConnectionOptions, Measure, Target
from spsearch.cli.output import print_json, print_table, progress_bar, say
from spsearch.errors import StorageError
from spsearch.index.targets import is_mirror
from spsearch.index.verify import Verification
from spsearch.model.wording import counted


def info(target: Target, *, as_json: AsJson = False, server: ConnectionOptions) -> None:
    """Show an index's size and settings, and whether it has drifted or lags."""
    with server.open(target) as index:
        found = index.info()
    settings, mirror = found.settings, found.mirror
    attached = settings.attached and not mirror
    if as_json:
        flat = asdict(found)
        learned = settings.learned and settings.learned.to_json()
        print_json({**flat.pop("settings"), **flat, "attached": attached, "learned": learned})
        return
    lines = {
        "index": found.target,
        "engine": f"{found.engine}, format {found.format}" + (", attached" if attached else ""),
        "documents": f"{found.documents:,}",
        "terms": f"{found.terms:,}",
        "disk": decimal(found.bytes),
        "analyzer": settings.analyzer or "the fields' own",
        "text fields": ", ".join(settings.spelled_fields) + ("" if settings.keep_text else " (not kept)"),
        "id field": "_id" if settings.attached else settings.id_field,
        "counts": "binary" if settings.binary else "kept",
        "measure": settings.measure,
    }
    if learned_weights := settings.learned:
        weights = ", ".join(f"{name} {weight:+.3g}" for name, weight in learned_weights.weights.items())
        lines["learned"] = f"from {counted(len(learned_weights.examples), 'example')}: {weights}"
    if mirror:
        why = "" if mirror.state == "ready" else f". {mirror.reason or 'spsearch sync finishes it.'}"
        lines |= {
            "mirror of": mirror.source,
            "indices": ", ".join(mirror.indices) or "none yet",
            "state": mirror.state + why,
            "last synced": "never" if mirror.lag is None else f"{_duration(mirror.lag)} ago",
        }
    else:
        lines["drift"] = f"{found.drift}. Run spsearch sync." if found.drift else "none"
    for name, value in lines.items():
        say(f"{name:<12} {value}")


def _duration(seconds: float) -> str:
    units = (("day", 86400), ("hour", 3600), ("minute", 60))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("second", 1))
    return counted(round(seconds / size), name)


def verify(
    target: Target,
    *,
    queries: Annotated[int, typer.Option(help="How many documents to use as examples.")] = 10,
    seed: Annotated[int, typer.Option(help="Chooses the examples.")] = 0,
    measure: Measure = None,
    as_json: AsJson = False,
    server: ConnectionOptions,
) -> None:
    """Check the histograms, scores and top hits against pure Python. Exits 1 on a difference."""
    with server.open(target) as index, progress_bar("Reading twice", 2 * len(index)) as advance:
        found = index.verify(queries, seed=seed, measure=measure, progress=advance)
        remedy = (
            "Run spsearch sync" if "://" in index.target or is_mirror(target) else "Index the documents again"
        )
        if is_mirror(target) and found.queries:
            remedy = "Delete the folder and mirror again"
    if as_json:
        print_json({"ok": found.ok, "largest_difference": found.largest_difference, **asdict(found)})
    else:
        _show(found)
    if not found.ok:
        raise StorageError(f"Verification failed. {remedy}, then verify again.")


def _show(found: Verification) -> None:
    # Keep the hit that differs most for each example. It is sorted last, so it replaces the others.
    worst = {check.query: check for check in sorted(found.scores, key=lambda check: check.difference)}
    on_server = any(check.painless is not None for check in found.scores)
    columns = ["Painless>", "reranked>"] if on_server else ["score>"]
    rows = [
        [check.query, check.hit]
        + [f"{score:.9f}" for score in (check.painless, check.reranked, check.reference) if score is not None]
        + [f"{check.difference:.1e}"]
        for _, check in sorted(worst.items())
    ]
    print_table(["example", "hit that differs most", *columns, "pure Python>", "difference>"], rows)
    say()
    for problem in found.problems:
        say(problem)
    if found.ok:
        of = "" if found.matching == found.queries else f" of {found.queries} approximate"
        say(
            f"OK: {found.histograms:,} histograms match a recount of {found.documents:,} documents, "
            f"{len(found.scores)} scores agree within {found.largest_difference:.1e}, "
            f"and {found.matching}{of} top lists match exhaustive search."
        )
