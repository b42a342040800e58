import pytest

from jaxdfm import read_panel


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it as a panel."""

    def write_and_read(content, **options):
        path = tmp_path / "panel.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **options)

    return write_and_read
