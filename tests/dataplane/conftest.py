from contextlib import ExitStack, closing
from functools import cache

import pytest

from tests.dataplane.rig import Rig
from tests.dataplane.shipped import Switch


@pytest.fixture(params=["embedded", "bmv2"])
def target(request):
    return request.param


@pytest.fixture(scope="package")
def rig_for():
    """One switch of each target serves most tests. Each test loads a pipeline, which empties it."""
    with ExitStack() as stack:
        start = cache(lambda target: stack.enter_context(closing(Rig(target))))

        def rig(target):
            start(target).reconnect()
            return start(target)

        yield rig


@pytest.fixture
def rig(rig_for, target):
    return rig_for(target)


@pytest.fixture
def own_rig(target):
    """A switch that has just started, for a test that may break it."""
    with closing(Rig(target)) as rig:
        yield rig


@pytest.fixture
def switch(rig):
    return Switch(rig)
