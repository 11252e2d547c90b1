from contextlib import ExitStack, closing

import pytest

from bench.fabric import Fabric
from tests.dataplane.rig import Rig
from tests.policy.rigged import RigNode


@pytest.fixture
def fabric():
    """On a virtual clock."""
    return Fabric()


@pytest.fixture(scope="module", params=["embedded", "bmv2"])
def real_fabric(request):
    with ExitStack() as stack:
        yield Fabric(lambda network, access: RigNode(network, access, stack.enter_context(closing(Rig(request.param)))))
