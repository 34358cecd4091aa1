"""Short ways to write the operations that tests send past HTTP."""

from forematch.store import operations, proposals
from forematch.store.requests import make_request


def ask(request_id, location, **limits):
    return proposals.plain(make_request(request_id, location, **limits))


def put_one(server_id, location, tags=None):
    return operations.put([{"id": server_id, "location": location, "tags": tags}])
