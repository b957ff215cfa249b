"""Python packages that only some tests need."""

import importlib
import os

import pytest


def need_module(name, package):
    """The imported module. Without it a test skips, or in CI fails."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"the package {package} is not installed")
