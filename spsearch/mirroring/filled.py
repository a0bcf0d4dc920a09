"""Which text fields have terms in each shard of a copy.

The bridge ranks a caller only on proof that they may read every such field. So this is updated in the same
transaction as the documents: no search can rank by a field that is not listed here.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from sqlite3 import Connection

Key = tuple[int, bytes]
"""A shard's key, and a document's `_id` in UTF-8."""

QUERY = "SELECT name, field FROM mirror_fields AS f JOIN mirror_shards ON shard = key WHERE f.documents > 0"


def update(connection: Connection, text_fields: Sequence[str], now: Mapping[Key, Collection[str]]) -> None:
    """Record the fields in which these documents have terms now. A deleted one has none."""
    changes, bits = Counter[tuple[int, str]](), {name: 1 << n for n, name in enumerate(text_fields)}
    for key, fields in now.items():
        where = "FROM mirror_document_fields WHERE shard = ? AND id = ?"
        row = connection.execute(f"SELECT fields {where}", key).fetchone()
        old, new = int(row[0], 16) if row else 0, sum(bits[name] for name in fields)
        if old == new:
            continue
        if new:
            connection.execute("REPLACE INTO mirror_document_fields VALUES (?, ?, ?)", (*key, f"{new:x}"))
        else:
            connection.execute(f"DELETE {where}", key)
        for name, bit in bits.items():
            changes[key[0], name] += bool(new & bit) - bool(old & bit)
    add_counts(connection, changes)


def add_counts(connection: Connection, changes: Mapping[tuple[int, str], int]) -> None:
    rows = [(change, shard, name) for (shard, name), change in changes.items() if change]
    connection.executemany("INSERT OR IGNORE INTO mirror_fields VALUES (?, ?, 0)", [row[1:] for row in rows])
    query = "UPDATE mirror_fields SET documents = documents + ? WHERE shard = ? AND field = ?"
    connection.executemany(query, rows)
