"""What attaching may do to the application, which is said before anything is changed."""

from spsearch.model.settings import OWN_FIELD
from spsearch.opensearch.attached.rewriting import bars_whole_writes
from spsearch.opensearch.storage.screen import exposure
from spsearch.opensearch.storage.view import View


def notices(view: View) -> list[str]:
    index, found = view.index, [of_writes(view)]
    if str(view.mapping.raw.get("dynamic")).startswith("strict"):
        found.append(
            f"A _reindex of {index} into another strict mapping will fail, unless it leaves our object out "
            f'with "_source": {{"excludes": ["{OWN_FIELD}"]}}.'
        )
    if view.cluster.is_secured():
        found.append(exposure(index, view.settings))
    for name in view.settings.text_fields:
        if name not in view.text_fields:
            found.append(
                f"{index} has no field {name!r} yet. Check its spelling; it counts once it is mapped."
            )
        elif not view.mapping.readable(name):
            found.append(f"{name!r} in {index} is not indexed, so its words will not count.")
    return found


def of_writes(view: View) -> str:
    if not view.state.keep_versions:
        versions = (
            "Each rewrite also raises _version by 1, so if your application sets versions itself "
            "(version_type=external), its next write may get a 409: attach with --keep-versions."
        )
    elif kind := bars_whole_writes(view.mapping):
        versions = (
            f"Its versions are external, and with a {kind} field they cannot be kept. Each rewrite raises "
            "_version by 1, so your application's next write gets a 409 unless its version is higher still."
        )
    else:
        versions = (
            "Its external versions stay as they are, but a write that repeats a version "
            "(version_type=external_gte) at the moment of a rewrite can be lost."
        )
    return (
        f"spsearch rewrites each document of {view.index}, now and after it changes, and a write with an "
        f"if_seq_no from before a rewrite gets a 409. {versions} To rule out both, use spsearch mirror, "
        "which only reads."
    )
