"""Tokens, tenants, limits and TLS."""

import os
from contextlib import ExitStack

import pytest

import stopeplan
from stopeplan.api import errors
from stopeplan.v1 import job_pb2 as jobs
from tests.client import mine
from tests.client.guarded import certify
from tests.server.calls import (
    CSV,
    LAYOUT,
    TOKENS,
    Calls,
    check_every_rpc_is_guarded,
    lay_out,
    refusal,
    submit_long,
)
from tests.servers import Server, wait_for

LIMITS = {"file-bytes": "100k", "cells": 1000, "time-limit": 300, "queued-jobs": 4, "streams": 6}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guards")
    (folder / "tokens").write_text("".join(f"{name} {token}\n" for name, token in TOKENS.items()), "utf-8")
    options = [f"--max-{name}={value}" for name, value in LIMITS.items()]
    with Server(
        folder, "--tokens-file", folder / "tokens", "--jobs=1", "--log-level=debug", *options
    ) as running:
        yield running
        assert not [
            token for token in TOKENS.values() if token in running.log_text() + running.http("/metrics")
        ]


@pytest.fixture(scope="module")
def north(server):
    with stopeplan.Client(server.address, token=TOKENS["north"]) as client:
        yield client


@pytest.fixture(scope="module")
def south(server):
    with stopeplan.Client(server.address, token=TOKENS["south"]) as client:
        yield client


def test_every_rpc_refuses_a_bad_token_and_another_tenants_names(server):
    check_every_rpc_is_guarded(server.address)


def test_the_same_file_and_request_id_tell_nothing_of_another_tenant(north, south):
    ours, theirs = (lay_out(client, request_id="shared") for client in (north, south))
    assert ours.job != theirs.job and ours.plan.model.name != theirs.plan.model.name
    assert ours.job not in [job.name for job in south.list_jobs()]
    assert ours.plan.model.name not in [model.name for model in south.list_models()]


def test_tokens_are_added_and_revoked_without_a_restart(server):
    def admitted():
        try:
            return guest.list_jobs() == []
        except errors.AuthenticationError:
            return False

    file = server.folder / "tokens"
    before = file.read_text("utf-8")
    with stopeplan.Client(server.address, token="the-token-of-a-guest") as guest:
        file.write_text(before + "guest the-token-of-a-guest\n", "utf-8")
        wait_for(admitted)
        file.write_text(before, "utf-8")
        wait_for(lambda: not admitted())


def test_input_past_a_limit_is_refused(server, north):
    with Calls(server.address, TOKENS["north"]) as calls:
        assert "--max-file-bytes" in refusal(calls.upload, CSV * 200).message
    with pytest.raises(errors.LimitError, match="cells"):
        north.upload_model(mine.blocks(), margin=400)
    with pytest.raises(errors.LimitError, match="--max-time-limit"):
        lay_out(north, solver={"time_limit": 301})


def test_one_tenants_backlog_is_bounded_and_does_not_starve_another(north, south):
    model = north.upload_model(mine.blocks())
    running = submit_long(north)
    wait_for(lambda: north.get_job(running).state == jobs.JOB_STATE_RUNNING)
    backlog = [north.submit_layout(model, mine.ECONOMICS, LAYOUT) for _ in range(LIMITS["queued-jobs"])]
    with pytest.raises(errors.LimitError, match="--max-queued-jobs"):
        north.submit_layout(model, mine.ECONOMICS, LAYOUT)
    late = south.submit_layout(south.upload_model(mine.blocks()), mine.ECONOMICS, LAYOUT)
    # Stop answers at once, even for a job that waits.
    north.stop(backlog[-1])
    assert north.result(backlog.pop()).has_plan
    north.cancel(running)
    assert south.result(late).has_plan and all(north.result(job).has_plan for job in backlog)
    assert (
        south.get_job(late).end_time.ToMicroseconds() < north.get_job(backlog[-1]).end_time.ToMicroseconds()
    )


def test_streams_are_limited_for_each_tenant(server, north, south):
    with Calls(server.address, TOKENS["north"]) as calls, ExitStack() as stack:
        wait_for(lambda: not server.metric("stopeplan_streams"))
        for _ in range(LIMITS["streams"]):
            stack.enter_context(calls.half_an_upload())
        wait_for(lambda: server.metric("stopeplan_streams") == LIMITS["streams"])
        with calls.half_an_upload() as one_more:
            assert refusal(one_more.result).reason == "TOO_MANY_STREAMS"
        assert lay_out(south).has_plan and calls.serving()
    wait_for(lambda: not server.metric("stopeplan_streams"))
    assert lay_out(north).has_plan


@pytest.mark.skipif(os.name != "posix", reason="reads POSIX permissions")
def test_only_its_user_can_read_the_store(server):
    files = list(server.folder.glob("stopeplan.sqlite*"))
    assert files and not [path for path in files if path.stat().st_mode & 0o077]


def test_with_mutual_tls_the_certificate_names_the_tenant(tmp_path):
    def connect(name):
        own = (
            {"client_cert": tmp_path / f"{name}.pem", "client_key": tmp_path / f"{name}.key"} if name else {}
        )
        return stopeplan.Client(server.address, tls_ca=tmp_path / "ca.pem", retry_seconds=0, **own)

    authority = certify(tmp_path, "ca")
    for name in "server", "north", "south":
        certify(tmp_path, name, authority)
    certify(tmp_path, "stranger", certify(tmp_path, "other-ca"))
    tls = ["--tls-cert", tmp_path / "server.pem", "--tls-key", tmp_path / "server.key"]
    with Server(tmp_path, *tls, "--tls-client-ca", tmp_path / "ca.pem") as server:
        with connect("north") as north, connect("south") as south:
            assert [north.upload_model(mine.blocks())] == north.list_models()
            assert south.list_models() == []
        for outsider in connect("stranger"), connect(None), stopeplan.Client(server.address, retry_seconds=0):
            with outsider, pytest.raises(errors.UnavailableError):
                outsider.list_models()
