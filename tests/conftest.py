import pytest

from tests.servers import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A real server process with no authentication, at `server.address`. Tests share it."""
    with Server(tmp_path_factory.mktemp("server"), "--jobs", "2") as running:
        yield running
