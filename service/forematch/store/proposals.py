"""Packs the operations that ask for a request's server. lua/lib/assign.lua reads them.

A request is packed in two parts. Its *content* is its location, `max_distance` and tags, which an assignment
keeps whole. Its *terms* are its other limits. They may be long, so an assignment keeps only their digest.
After them come the servers that the worker proposes, if any. A ride's offer has a head of its own before all
that, which lua/lib/rides/offers.lua reads.
"""

import hashlib
import math
import struct
from collections.abc import Sequence

from forematch.store.codes import ChoiceCode, OperationCode
from forematch.store.operations import Operation
from forematch.store.outcomes import Decision, decode_decision
from forematch.store.records import CONTENT, NUMBER, form_of, long_sized, pack_location, pack_numbers, sized
from forematch.store.requests import Conditions, Offer, Request, Shortlist, TimedServer

Proposal = Operation[Decision]  # Any of the operations below, though `plain` and `probe` name no servers.

_DIGEST_BYTES = 16
_SECONDS_IF_BY_SPEED = -1.0
_SHORTLIST = struct.Struct("<BdB")
_TIMED_SERVER = struct.Struct("<ddd")
_CODES = {False: OperationCode.ASSIGN.value, True: OperationCode.ASSIGN_BY_SPEED.value}


def _pack_terms(request: Request) -> bytes:
    """Their digest, and then the terms themselves. Nothing at all for a request that has none."""
    wanted = request.filter
    if not wanted.excluded and not wanted.named and request.max_eta == math.inf:
        return b""
    terms = NUMBER.pack(request.max_eta) + b"".join(map(sized, (wanted.named, *wanted.excluded)))
    return hashlib.blake2b(terms, digest_size=_DIGEST_BYTES).digest() + terms


def _pack_offer(offer: Offer) -> bytes:
    code = OperationCode.HAND_OVER if offer.plan else OperationCode.OFFER
    return code + NUMBER.pack(offer.version) + long_sized(offer.plan)


def _pack_request(request: Request) -> bytes:
    content = CONTENT.pack(form_of(request.location), request.max_distance)
    content += sized(pack_location(request.location)) + sized(request.filter.tags)
    terms = _pack_terms(request)
    code = _CODES[request.by_speed]
    packed = b"".join((code, sized(request.id.encode()), sized(content), long_sized(terms)))
    return _pack_offer(request.offer) + packed if request.offer else packed


def _pack_shortlist(code: ChoiceCode, shortlist: Shortlist) -> bytes:
    refusal = shortlist.refusal.encode()
    return _SHORTLIST.pack(code, shortlist.farthest, len(refusal)) + refusal + pack_numbers(shortlist.slots)


def _pack_timed_server(server: TimedServer) -> bytes:
    seconds = _SECONDS_IF_BY_SPEED if server.seconds is None else server.seconds
    return _TIMED_SERVER.pack(*server.place, seconds)


def plain(request: Request) -> Proposal:
    """A request whose shortlist the write queue makes at the last moment, if the policy needs one.

    It comes back as `Retry` only if its session chooses by road, and some server could go.
    """
    return Operation(_pack_request(request), decode_decision, to_rank=request)


def with_shortlist(unranked: Proposal, shortlist: Shortlist, *, is_synced: bool) -> Proposal:
    """Completes a `plain` request. `is_synced` says that the view has caught up since the request arrived."""
    code = ChoiceCode.SYNCED_SHORTLIST if is_synced else ChoiceCode.SHORTLIST
    return Operation(unranked.packed + _pack_shortlist(code, shortlist), decode_decision)


def chosen(request: Request, shortlist: Shortlist) -> Proposal:
    """A request with servers that were chosen for it. It comes back as `Retry` if none of them can go."""
    packed = _pack_request(request) + _pack_shortlist(ChoiceCode.PROPOSAL, shortlist)
    return Operation(packed, decode_decision)


def probe(request: Request) -> Proposal:
    """Asks whether a request still needs a server, and comes back as `Retry` if so.

    In a session that waits for its plans, it first waits for one that is due.
    """
    return chosen(request, Shortlist(()))


def timed(request: Request, servers: Sequence[TimedServer], conditions: Conditions) -> Proposal:
    """A request with servers that were chosen by their road times. With none, it is out of range.

    It comes back as `Retry` if the conditions do not hold, or if none of the servers can go.
    """
    parts = (
        _pack_request(request),
        bytes([ChoiceCode.TIMED_PROPOSAL]),
        sized(conditions.token.encode()),
        sized(conditions.cursor),
        sized(conditions.after.encode()),
        sized(pack_numbers(conditions.reserved)),
        sized(pack_numbers([server.slot for server in servers])),
        *map(_pack_timed_server, servers),
    )
    return Operation(b"".join(parts), decode_decision)
