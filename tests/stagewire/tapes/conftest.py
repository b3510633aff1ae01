import pytest

from tests.support.tapes import read_back


@pytest.fixture
def write(tmp_path):
    def call(content, name="tape.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return call


@pytest.fixture
def read(write):
    """Read a tape with this content, through a mapping with that."""

    def call(content, mapping=None, **options):
        return read_back(write(content), mapping=mapping and write(mapping, "mapping.toml"), **options)

    return call
