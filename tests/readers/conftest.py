import pytest

from stopeplan.readers import hdf5
from stopeplan.readers.hdf5.contents import parse


@pytest.fixture
def path(tmp_path):
    """It has no extension: formats are told by their content."""
    return tmp_path / "model"


@pytest.fixture
def hdf5_in_process(monkeypatch):
    """Saves starting a process for each sound file."""
    monkeypatch.setattr(hdf5, "read", parse)
