"""The tables that a mirror adds to a folder's database.

Earlier releases know only `mirror_shards` and `mirror_entries`, and one of them may sync the same folder.
So those two keep their columns, and triggers do the bookkeeping that every writer must do.
"""

from sqlite3 import Connection

_SHARDS = """
CREATE TABLE mirror_shards (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    edition TEXT NOT NULL,  -- The fingerprint of its index.
    name TEXT NOT NULL,  -- The name of its index.
    uuid TEXT NOT NULL,
    number INTEGER NOT NULL,
    whole INTEGER NOT NULL DEFAULT 0,  -- Whether its first copy has finished.
    documents INTEGER NOT NULL DEFAULT 0,
    total INTEGER NOT NULL DEFAULT 0  -- The sum of their sequence numbers.
)"""
_ENTRIES = """
CREATE TABLE mirror_entries (
    shard INTEGER,
    seq_no INTEGER,  -- In a shrunk index, several documents share one.
    id BLOB NOT NULL,  -- The _id, in UTF-8.
    routing TEXT,
    suffix TEXT NOT NULL,  -- What is added to the _id to make the document's id in the mirror.
    PRIMARY KEY (shard, seq_no, id)
) WITHOUT ROWID"""
_REVISIONS = {
    "shard_added": "INSERT ON mirror_shards",
    "shard_marked": "UPDATE OF whole ON mirror_shards",
    "shard_removed": "DELETE ON mirror_shards",
    "index_described": "INSERT ON mirror_indices",
    "field_filled": "UPDATE ON mirror_fields WHEN old.documents = 0",
}
_REST = [
    "CREATE INDEX mirror_ids ON mirror_entries (id)",
    "CREATE TABLE mirror_indices (edition TEXT PRIMARY KEY, description BLOB NOT NULL)",
    "CREATE TABLE mirror_fields (shard INTEGER, field TEXT, documents INTEGER, PRIMARY KEY (shard, field))",
    """CREATE TABLE mirror_document_fields (
        shard INTEGER,
        id BLOB,
        fields TEXT NOT NULL,  -- In hex, a bit for each text field in which the document has terms.
        PRIMARY KEY (shard, id)
    ) WITHOUT ROWID""",
    """CREATE TABLE mirror_state (
        revision INTEGER NOT NULL,
        unnoted INTEGER NOT NULL,  -- Entries that an earlier release wrote, which mirror_fields omits.
        searchable INTEGER NOT NULL,
        mismatch TEXT
    )""",
    "INSERT INTO mirror_state SELECT 0, total(documents), 0, NULL FROM mirror_shards",
    """CREATE TRIGGER mirror_add AFTER INSERT ON mirror_entries BEGIN
        UPDATE mirror_shards SET documents = documents + 1, total = total + new.seq_no WHERE key = new.shard;
        UPDATE mirror_state SET unnoted = unnoted + 1;
    END""",
    """CREATE TRIGGER mirror_remove AFTER DELETE ON mirror_entries BEGIN
        UPDATE mirror_shards SET documents = documents - 1, total = total - old.seq_no WHERE key = old.shard;
    END""",
    *(
        f"CREATE TRIGGER mirror_{name} AFTER {event} "
        "BEGIN UPDATE mirror_state SET revision = revision + 1; END"
        for name, event in _REVISIONS.items()
    ),
]


def create(connection: Connection) -> None:
    for statement in (_SHARDS, _ENTRIES, *_REST):
        connection.execute(statement)


def upgrade(connection: Connection) -> None:
    """Convert a copy of an earlier release, whose entries were keyed by shard and sequence number alone."""
    for statement in (
        "ALTER TABLE mirror_entries RENAME TO former_entries",
        _ENTRIES,
        "INSERT INTO mirror_entries SELECT * FROM former_entries",
        "DROP TABLE former_entries",  # Its index and its triggers go with it.
        *_REST,
    ):
        connection.execute(statement)
