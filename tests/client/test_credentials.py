"""Tokens, TLS and mutual TLS, in the client and on the command line."""

import pytest

from stopeplan import AuthenticationError, Client, InputError, UnavailableError
from stopeplan.cli.commands import invoke
from tests.client.guarded import TOKEN, guarded_server


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with guarded_server(tmp_path_factory.mktemp("guarded")) as server:
        yield server


def test_each_credential_is_needed(connect, guarded):
    def jobs(**changes):
        return connect(guarded.address, retry_seconds=0, **guarded.credentials | changes).list_jobs()

    assert jobs() == []
    for token in (None, "another"):
        with pytest.raises(AuthenticationError):
            jobs(token=token)
    nameless = {"client_cert": None, "client_key": None}
    for changes in (nameless, nameless | {"tls_ca": None}, {"tls_ca": guarded.folder / "other-ca.pem"}):
        with pytest.raises(UnavailableError, match="TLS"):
            jobs(**changes)


def test_a_wrong_token_is_named_even_in_a_long_upload(connect, guarded, tmp_path):
    (tmp_path / "m.csv").write_bytes(bytes(20 << 20))
    client = connect(guarded.address, retry_seconds=0, **guarded.credentials | {"token": "another"})
    for _ in range(20):
        with pytest.raises(AuthenticationError):
            client.upload_model(tmp_path / "m.csv")


def test_the_command_line_takes_them_from_options_or_the_environment(guarded, tmp_path, monkeypatch, capsys):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-16")
    files = [
        f"--{key.replace('_', '-')}={path}" for key, path in guarded.credentials.items() if key != "token"
    ]
    command = ["jobs", "list", "--json", "--server", guarded.address, *files]
    assert invoke(command) == 1
    assert "token" in capsys.readouterr().err
    assert invoke([*command, "--token-file", str(tmp_path / "token")]) == 0
    for key, value in (guarded.credentials | {"server": guarded.address}).items():
        monkeypatch.setenv(f"STOPEPLAN_{key.upper()}", value)
    assert invoke(["jobs", "list", "--json"]) == 0
    assert capsys.readouterr().out == "[]\n[]\n"


def test_a_token_never_leaves_this_machine_unencrypted_unasked():
    # A client connects on its first call, and none is made.
    with pytest.raises(InputError, match="unencrypted"):
        Client("plans.invalid:50051", token=TOKEN)


def test_bad_credentials_are_named_and_a_token_is_never_quoted(guarded):
    with pytest.raises(InputError, match="printable ASCII") as caught:
        Client(guarded.address, token="secret\nword")
    assert "secret" not in str(caught.value)
    for changes, message in [
        ({"tls_ca": guarded.folder / "ca.key"}, "not a certificate"),
        ({"client_key": guarded.folder / "ca.key"}, "its unencrypted key"),
        ({"client_key": None}, "needs both"),
    ]:
        with pytest.raises(InputError, match=message):
            Client(guarded.address, **guarded.credentials | changes)
