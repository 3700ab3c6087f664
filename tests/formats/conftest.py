import pytest


@pytest.fixture
def saved(tmp_path):
    """Write a file and give its path: ``saved("chain.csv", "0,1\\n1,0\\n")``."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
