import json

import pytest


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, or anything else as JSON, and give the path."""

    def save(content, name="input.csv"):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
