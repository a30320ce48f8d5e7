"""System packages that some tests need."""

import os

import pytest


def require(found, name):
    """Return `found`. Without it, skip on a laptop, and fail in CI, which installs everything."""
    if found:
        return found
    if os.environ.get("CI"):
        pytest.fail(f"{name} is not installed, and CI never skips")
    pytest.skip(f"{name} is not installed")
