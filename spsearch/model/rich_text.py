"""Rich text that an editor stores as a tree.

Atlassian's document format, ProseMirror, Contentful, Slate, Lexical, Portable Text, Draft.js, Editor.js,
Quill and Notion all nest their nodes under a few names, and keep the words under a few others.
"""

from collections.abc import Iterator, Mapping
from typing import Any

_BRANCHES = ("content", "children", "blocks", "ops", "items", "rich_text", "root", "data")
_LEAVES = ("plain_text", "text", "value", "insert", "code")
_KINDS = ("type", "_type", "nodeType")
_LINKS = frozenset({"link", "autolink", "hyperlink", "a"})


def is_tree(value: Any) -> bool:
    """Tell a tree from term counts, and from an object that merely has a text in it."""
    if not isinstance(value, Mapping):
        return False
    if isinstance(root := value.get("root"), Mapping):
        value = root
    if isinstance(value.get("plain_text"), str) or value.get("type") == "doc":
        return True
    if _has_nodes(value, "ops", "insert") or _has_nodes(value, "blocks", "type"):
        return True
    typed = any(isinstance(value.get(kind), str) for kind in _KINDS)
    return typed and any(isinstance(value.get(name), list) for name in ("content", "children"))


def tree_text(tree: Mapping[str, Any]) -> str:
    """Return the words of a tree, one block a line."""
    lines = "".join(_pieces(tree)).split("\n")
    return "\n".join(line for line in lines if line.strip())


def _has_nodes(value: Mapping[str, Any], name: str, key: str) -> bool:
    nodes = value.get(name)
    return isinstance(nodes, list) and all(isinstance(node, Mapping) and key in node for node in nodes)


def _pieces(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield f"\n{node}\n"
    elif isinstance(node, list):
        for child in node:
            yield from _pieces(child)
    elif isinstance(node, Mapping):
        leaf = next((node[name] for name in _LEAVES if isinstance(node.get(name), str)), None)
        kind = next((node[name] for name in _KINDS if isinstance(node.get(name), str)), None)
        # Bold may start inside a word, so runs of text are joined as they are. Other nodes separate words.
        edge = "" if kind in _LINKS or (leaf is not None and "inlineStyleRanges" not in node) else "\n"
        yield edge
        if leaf is not None:
            yield leaf
        else:
            yield from _pieces([node[name] for name in _BRANCHES if name in node])
            if kind == "status" and isinstance(node.get("attrs"), Mapping):
                yield from _pieces(node["attrs"].get("text"))
        yield edge
