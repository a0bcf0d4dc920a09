"""The parts of a role."""

import json


def grant(indices, *actions, documents=None, hidden=(), masked=()):
    """Allow actions on one pattern or several. `documents` is a query for what the user may see."""
    entry = {
        "index_patterns": [indices] if isinstance(indices, str) else list(indices),
        "allowed_actions": list(actions),
        "fls": [f"~{field}" for field in hidden],
        "masked_fields": list(masked),
    }
    return entry | ({"dls": json.dumps(documents)} if documents else {})
