"""A made-up tracker, in which the words alone cannot tell a ticket's duplicate from its look-alikes."""

import random
from datetime import date, timedelta

FIELDS = ["title^3", "body"]


def tickets(faults=60, seed=0):
    """Each fault is reported twice, days apart, for one component. Ten faults share each vocabulary."""
    rng, made = random.Random(seed), []
    for fault in range(faults):
        topic, first = fault // 10, date(2020, 1, 1) + timedelta(days=rng.randrange(1500))
        embedding = [rng.gauss(0, 1) for _ in range(8)]
        for report in (0, 1):
            words = [f"t{topic}w{rng.randrange(25)}" for _ in range(rng.randrange(12, 30))]
            made.append(
                {
                    "id": f"{fault}-{report}",
                    "title": " ".join(words[:3]),
                    "body": " ".join([*words[3:], "error", f"common{rng.randrange(6)}"]),
                    "created": (first + timedelta(days=report * rng.randrange(1, 5))).isoformat(),
                    "component": f"part{fault % 7}",
                    "topic": f"topic{topic}",
                    "embedding": [round(value + rng.gauss(0, 0.3), 3) for value in embedding],
                    "duplicate_of": f"{fault}-{1 - report}",
                }
            )
    return made


def scores(hits):
    return {hit.id: hit.score for hit in hits}
