"""The one way in which the load test calls the service."""

import json
from typing import Any, NamedTuple


class Answer(NamedTuple):
    status: int
    body: Any


def credentials(options):
    key = options.api_key.split(",")[0].strip()
    return {"Authorization": f"Bearer {key}"} if key else {}


def call(client, options, method, path, body=None, *, name=None, judge):
    """`judge` gets the answer, and says whether it is right. Locust counts a wrong one as a failure."""
    headers = credentials(options)
    with client.request(method, path, name, json=body, headers=headers, catch_response=True) as response:
        try:
            answer = Answer(response.status_code, json.loads(response.content or "{}"))
        except ValueError:
            answer = Answer(response.status_code, {})
        if right := judge(answer):
            response.success()
        elif answer.status:
            # Locust groups failures by their text, so it must not hold ids.
            response.failure(f"{answer.status} {answer.body.get('code', 'unexpected answer')}")
    return right


def status_in(*statuses):
    return lambda answer: answer.status in statuses
