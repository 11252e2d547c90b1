import logging
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and networks beside the checkout."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("the reference files in ../shared are absent")
    return SHARED


@pytest.fixture(autouse=True)
def _default_logging():
    """Undo what a call of the command line's main() does to the package's logger."""
    yield
    logger = logging.getLogger("p4replica")
    logger.handlers, logger.propagate = [], True
    logger.setLevel(logging.NOTSET)
