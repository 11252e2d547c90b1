import pytest

from p4replica.errors import InputError
from p4replica.topologies.load import load_scenario


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name, and give the path."""

    def save(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def refusal():
    """The message with which load_scenario refuses its arguments."""

    def message(source, **flags):
        with pytest.raises(InputError) as caught:
            load_scenario(source, **flags)
        return str(caught.value)

    return message
