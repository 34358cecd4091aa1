"""The headers by which a request or a booking can be repeated safely."""

import re

from pydantic import TypeAdapter, ValidationError

from forematch.api.fields import Id
from forematch.problems import invalid

REPLAYED = [(b"idempotent-replayed", b"true")]

_ID: TypeAdapter[str] = TypeAdapter(Id)
_KEY_POINTER = "/header/Idempotency-Key"


def id_from_key(key: bytes, given: str | None) -> str:
    """The id in an Idempotency-Key header, which is a quoted structured-field string or bare."""
    if len(key) > 1 and key.startswith(b'"') and key.endswith(b'"'):
        key = re.sub(rb'\\(["\\])', rb"\1", key[1:-1])
    try:
        found = _ID.validate_python(key.decode())
    except (UnicodeDecodeError, ValidationError):
        raise invalid(_KEY_POINTER, "The key must be an id: 1 to 128 characters of UTF-8") from None
    if given is not None and given != found:
        raise invalid(_KEY_POINTER, "The key and the body's id differ. Send one, or the same in both")
    return found
