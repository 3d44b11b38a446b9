import contextlib

import pytest
from support.processes import Processes


@pytest.fixture
def processes(_in_a_scratch_folder):
    with contextlib.closing(Processes()) as started:
        yield started
