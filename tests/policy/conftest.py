from contextlib import ExitStack, closing

import pytest

from tests.dataplane.rig import Rig
from tests.policy.fabric import SWITCHES, Fabric


@pytest.fixture
def fabric():
    """On a virtual clock."""
    return Fabric()


@pytest.fixture(scope="module", params=["embedded", "bmv2"])
def real_fabric(request):
    with ExitStack() as stack:
        yield Fabric([stack.enter_context(closing(Rig(request.param))) for _ in SWITCHES])
