import pytest


@pytest.fixture
def saved(tmp_path):
    """Write some bytes to a file, and give its path."""

    def save(content, name="data"):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    return save
