"""How any part of the bridge hands a search back to the server's own more_like_this."""

from collections.abc import Callable

from spsearch.errors import Error

BUILTIN = "The built-in ranking was used"


class Fallback(Error):
    """The caller gets the server's own answer to the search as it came, with a `Warning`."""

    def __init__(self, why: str, then: Callable[[], object] = lambda: None) -> None:
        """`why` is logged too, so it quotes no body. `then` is called if the server's answer is no error."""
        super().__init__(why)
        self.warning, self.then = f"{BUILTIN}. {why}", then
