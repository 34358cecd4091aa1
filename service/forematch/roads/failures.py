"""The ways in which one call to a router can fail. None of them leaves this package."""


class Dropped(ConnectionError):
    """The server closed the connection without an answer."""

    def __init__(self) -> None:
        super().__init__("it closed the connection")


class Nonsense(Exception):
    """An answer is not the table that was asked for."""


class TooBig(Exception):
    """The table must be asked for in smaller parts. A single pair never is too big."""


class CallError(Exception):
    """One call failed, which may be the fault of the router or of the places. The message says how."""


class HungUp(CallError):
    """The router closed the connection on a call. That is also how OSRM refuses one that is too long."""

    def __init__(self, cause: str, call_bytes: int) -> None:
        super().__init__(cause)
        self.call_bytes = call_bytes
