import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from fgslam.cli import main

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, graphs and calibrations."""
    folder = os.environ.get("FGSLAM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FGSLAM_DATA does not name a folder of public test data")
    return Path(folder).resolve()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code, *capsys.readouterr())

    return run
