"""What one request may ask of the bridge."""

from spsearch.bridge.messages import Refusal, bad_request

BODY_MIB = 10  # Of a search, compressed or not. Small managed clusters take no more either.
DEPTH = 100  # Levels of objects and arrays. A bool takes three, so this allows 30 of them.
CLAUSES = 32  # In one search. Each is a pass of the script over the documents that it matches.
EXAMPLES = 2000  # In one clause, `like` and `unlike` together.
TERMS = 50_000  # Distinct ones in one clause. War and Peace has about 20,000.
EXAMPLES_MIB = 32  # Of the text of the stored examples that are read together. War and Peace has 3.
SEARCHES = 200  # With a clause, in one _msearch.
WINDOW = 200  # Of a clause's best documents, where the rest of a search cannot have them all.


class Exceeded(Refusal):
    """A request is over a limit. Every other fault gets the server's own answer, but this one gets a 400."""


def check(count: int, most: int, what: str) -> None:
    if count > most:
        raise exceeded(f"There are {count:,} {what}, and the bridge takes {most:,}. Send fewer.")


def exceeded(reason: str) -> Exceeded:
    return Exceeded(bad_request(reason).response)
