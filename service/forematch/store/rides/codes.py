"""The numbers by which workers and lua/lib/rides name things."""

from enum import IntEnum


class Status(IntEnum):
    """How far a ride has come. The script relies on this order: a ride has ended after `ABOARD`."""

    SCHEDULED = 1
    WAITING = 2
    OFFERED = 3
    ACCEPTED = 4
    ABOARD = 5
    COMPLETED = 6
    CANCELLED = 7
    UNSERVED = 8


class RideList(IntEnum):
    """The lists of rides besides those of each status. lua/lib/rides/lists.lua keeps them."""

    TO_REVIEW = 9
    ALL = 10
    OF_SERVER = 11
    OF_TIME = 12


class Step(IntEnum):
    """What a driver or a rider does to a ride."""

    ACCEPT = 1
    DECLINE = 2
    PICKUP = 3
    DROPOFF = 4
    CANCEL = 5


class Duty(IntEnum):
    """What a timer can ask of a worker, as the script cannot do it alone."""

    ROUND = 1
    MOVES = 2


class OfferOutcome(IntEnum):
    """How an offer ended."""

    ACCEPTED = 1
    DECLINED = 2
    EXPIRED = 3
    WITHDRAWN = 4


class Figure(IntEnum):
    """What a value that the script reports for the metrics is."""

    STATUS = 1  # That a ride has entered.
    OFFER = 2  # The outcome of one.
    WAIT_MS = 3  # Of a rider who has been picked up.
    LATENESS_MS = 4  # Of a timer on a real clock.
