"""Programs that some tests need."""

import os
import shutil

import pytest


def need(*names):
    """The path of the first of `names` that is installed. Without one a test skips, or in CI fails."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return path
