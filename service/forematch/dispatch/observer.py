"""The points at which dispatch tells of its work."""

from forematch.store.applier import Applied


class Observer:
    """Is told what a worker may want to count. This one counts nothing."""

    def on_call(self, applied: Applied, searches: int) -> None:
        """The script has answered a call, in which it judged so many shortlists."""

    def on_views(self, loads: int, nbytes: int) -> None:
        """So many more views have been loaded, and all of them now take `nbytes`."""

    def on_table(self, router: str, outcome: str, seconds: float) -> None:
        """A call to a router has ended."""

    def on_fallback(self, router: str, reason: str) -> None:
        """An assignment or a quote has gone by speed, though its session has a router."""
