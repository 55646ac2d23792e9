"""What some tests need from outside the repository. Each skips, with the reason, where it is absent."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("RINGWATCH_DATA", ROOT.parent / "shared" / "data"))


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in {DATA}; RINGWATCH_DATA names the folder of the public data")
    return DATA / name


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def only_in_the_long_test(*values):
    """Return parameters of a test that `make test` leaves to `make long-test`."""
    return [pytest.param(*each if type(each) is tuple else [each], marks=pytest.mark.long) for each in values]


def seeds_with_more_in_the_long_test(count, long_count):
    return [*range(count), *only_in_the_long_test(*range(count, long_count))]
