"""The codes by which a worker and lua/commands/apply.lua talk. Only `Halt` is seen above `store`."""

from enum import Enum, IntEnum


class OperationCode(bytes, Enum):
    """The first byte of an operation."""

    ASSIGN = b"a"
    ASSIGN_BY_SPEED = b"s"  # As if the session had no router.
    PUT = b"p"
    TRACK = b"t"
    RELEASE = b"r"
    REMOVE = b"d"
    SET_CLOCK = b"c"
    SET_ETA = b"e"
    CONFIGURE = b"o"
    BOOK = b"B"
    STEP = b"S"
    AMEND = b"A"
    HAND_OVER = b"H"
    REARM = b"K"
    TICK = b"T"
    REVIEW = b"V"
    OFFER = b"O"
    NOTE_REASON = b"N"
    NOTE_ROAD_TIMES = b"D"
    ORDER = b"M"
    REMEMBER_ORDERS = b"R"
    FINISH_DUTY = b"F"


# These follow from a session's timers, or from an earlier operation. They do not count as using the session.
BACKGROUND_OPERATIONS = (
    OperationCode.SET_ETA,
    OperationCode.TICK,
    OperationCode.REVIEW,
    OperationCode.OFFER,
    OperationCode.NOTE_REASON,
    OperationCode.NOTE_ROAD_TIMES,
    OperationCode.ORDER,
    OperationCode.REMEMBER_ORDERS,
    OperationCode.FINISH_DUTY,
)


class ChoiceCode(IntEnum):
    """The first byte of the servers that come with a request, which says how the script may use them."""

    SHORTLIST = 0  # It holds only if the view lacks no change.
    SYNCED_SHORTLIST = 1  # The view has caught up since the request arrived, so later changes do not count.
    PROPOSAL = 2
    TIMED_PROPOSAL = 3


class OutcomeCode(IntEnum):
    """The first byte of an operation's outcome. A put or a track has one for each of its servers."""

    ASSIGNED = ord("A")  # These four are followed by the assignment's record.
    ASSIGNED_AWAITING_ETA = ord("P")
    REPEATED = ord("R")
    REPEATED_AWAITING_ETA = ord("Y")
    REFUSED = ord("N")  # The reason follows.
    RETRY = ord("W")
    ID_REUSED = ord("U")
    NO_SPEED = ord("E")
    WRONG_FORM = ord("F")  # The session's form follows.
    ADDED = ord("C")
    DONE = ord("D")
    FLEET_FULL = ord("L")
    FORGOTTEN = ord("G")  # A repeated release, of a server that is no longer kept. The assignment follows.
    UNKNOWN_SERVER = ord("S")
    UNKNOWN_REQUEST = ord("Q")
    OTHER_SERVERS_JOB = ord("J")
    OUTDATED = ord("O")  # A position; or a time, and then the clock's own follows.
    NO_FIX = ord("X")
    CLOCK_SET = ord("T")  # The clock's time follows.
    REAL_CLOCK = ord("M")
    DUTY = ord("d")  # The claim follows.
    UNFINISHED = ord("u")  # More timers are due than one operation fires.
    UNKNOWN_RIDE = ord("r")
    CANCELLED_UNBOOKED = ord("c")
    OFFER_WITHDRAWN = ord("w")  # These two are followed by the ride's record.
    WRONG_STATUS = ord("s")
    RIDE_CHANGED = ord("v")  # Since the worker read it.
    TOO_FAR_AHEAD = ord("a")
    TOO_MANY_RIDES = ord("m")


class Halt(bytes, Enum):
    """Why a call did not come to its next operation."""

    NONE = b""  # It came to them all, or had run long enough.
    PLAN_DUE = b"plan_due"  # The session waits for its plans.
    NO_SHORTLIST = b"no_shortlist"
    VIEW_BEHIND = b"view_behind"  # The view lacks a change or a plan.
    SHORTLIST_SPENT = b"shortlist_spent"  # Nobody on the shortlist can go.
    FEEDS_HELD = b"feeds_held"  # A bulk update has to wait for a view that is far behind.
    NO_REMINDER = b"no_reminder"  # The operation may set a timer, which no reminder would cover.
