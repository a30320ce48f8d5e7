from types import SimpleNamespace

import pytest

from stopeplan.cli.commands import invoke
from tests.client import mine


@pytest.fixture
def stopeplan(server, tmp_path, monkeypatch, capsys):
    """Runs a command line against the shared server, in a folder that holds the small mine."""
    mine.write(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STOPEPLAN_SERVER", server.address)

    def run(line, status=0):
        found = invoke(line.split())
        out, err = capsys.readouterr()
        assert found == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run
