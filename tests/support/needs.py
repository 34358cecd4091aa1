"""System packages that some tests need."""

import os

import pytest


def require(found, what):
    """Skip a test that needs a system package, except in CI, which must run them all."""
    if not found and os.environ.get("CI"):
        pytest.fail(f"{what} is not installed")
    if not found:
        pytest.skip(f"{what} is not installed")
    return found
