"""How any part of the bridge hands a search back to the server's own more_like_this."""

from collections.abc import Callable
from enum import StrEnum, auto

from spsearch.errors import Error

BUILTIN = "The built-in ranking was used"


class Reason(StrEnum):
    """The kinds of fallback. The metrics count by these, so the set stays small and holds no user's text."""

    NOT_SET_UP = auto()
    """The index is not mirrored or attached, or no longer is."""
    NOT_READY = auto()
    """Its mirror is being built, has failed or is not whole."""
    CAPACITY = auto()
    """There is no room for its mirror."""
    ACCESS = auto()
    """The caller may not read all that the ranking would use, or that cannot be proved."""
    UNSUPPORTED = auto()
    """The bridge does not rank a request of this form, or on these fields."""
    CLUSTER = auto()
    """The cluster refused or failed a request that the ranking needed."""
    INTERNAL = auto()
    """The bridge itself failed."""


class Fallback(Error):
    """The caller gets the server's own answer to the search as it came, with a `Warning`."""

    def __init__(
        self, why: str, reason: Reason = Reason.UNSUPPORTED, *, then: Callable[[], object] = lambda: None
    ) -> None:
        """`why` is logged too, so it quotes no body. `then` is called if the server's answer is no error."""
        super().__init__(why)
        self.warning, self.reason, self.then = f"{BUILTIN}. {why}", reason, then
