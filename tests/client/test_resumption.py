"""What the client does when a call breaks, against a scripted server."""

import asyncio
import socket
import threading

import pytest
from grpc import StatusCode

from stopeplan import (
    AsyncClient,
    AuthenticationError,
    InputError,
    NotFoundError,
    StopeplanError,
    UnavailableError,
)
from stopeplan.v1 import block_model_pb2, job_pb2, layout_pb2
from tests.client import mine
from tests.client.scripted import JOB, Proxied, chunk, opening, progress, result, scripted, stopes


def lay_out(client, **keywords):
    return client.optimize_layout("models/m", mine.ECONOMICS, stope_size=mine.STOPE_SIZE, **keywords)


@pytest.mark.parametrize(
    "cut",
    [
        [StatusCode.UNAVAILABLE],
        [StatusCode.UNKNOWN],
        [StatusCode.INTERNAL],
        [UnavailableError("no database")],
        [],
    ],
)
def test_a_cut_stream_resumes_and_gives_each_event_once(connect, cut):
    first = [opening(), progress(1, 5), stopes(2, "a"), progress(0, 5), *cut]
    second = [opening(), stopes(2, "a"), stopes(3, "b"), result(4)]
    seen = []
    with scripted(first, second) as server:
        found = lay_out(connect(server.address), on_progress=seen.append)
    assert [stope.stope_id for stope in found.plan.stopes] == ["a", "b"]
    assert (found.job, found.value, [update.value for update in seen]) == (JOB, 7, [5, 5])
    assert server.calls[1] == ("Watch", job_pb2.WatchRequest(name=JOB, after_sequence=2).SerializeToString())


def test_a_lost_submission_is_repeated_under_the_same_request_id(connect):
    with scripted([StatusCode.UNAVAILABLE], [opening(), result(1)]) as server:
        lay_out(connect(server.address))
    first, second = (layout_pb2.OptimizeLayoutRequest.FromString(data) for _, data in server.calls)
    assert first.request_id and first == second


def test_the_servers_own_error_is_final_and_keeps_its_details(connect):
    fault = StopeplanError("the worker died", "WORKER_LOST", field="solver")
    with scripted([opening(), fault]) as server, pytest.raises(StopeplanError, match="worker died") as caught:
        lay_out(connect(server.address))
    assert (caught.value.reason, caught.value.metadata) == ("WORKER_LOST", {"field": "solver"})
    assert len(server.calls) == 1


def test_retries_are_bounded(connect):
    with scripted([StatusCode.UNAVAILABLE]) as server, pytest.raises(UnavailableError, match="gave up"):
        lay_out(connect(server.address, retry_seconds=0.2))


def test_an_address_where_nothing_listens_is_named(connect):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(UnavailableError, match=f"cannot connect to {address}"):
            connect(address, retry_seconds=0.1).list_jobs()


def test_a_broken_upload_starts_again(connect, tmp_path):
    (tmp_path / "m.csv").write_bytes(b"x,y,z\n")
    done = block_model_pb2.UploadResponse(model={"name": "models/m"})
    with scripted([StatusCode.UNAVAILABLE], [done]) as server:
        assert connect(server.address).upload_model(tmp_path / "m.csv").name == "models/m"
    assert server.calls[0] == server.calls[1]


def test_a_refusal_in_the_middle_of_an_upload_is_not_taken_for_a_cut(connect, tmp_path):
    (tmp_path / "m.csv").write_bytes(bytes(30 << 20))
    with scripted([AuthenticationError("wrong token")]) as server:
        client = connect(server.address, retry_seconds=0)
        for _ in range(20):
            with pytest.raises(AuthenticationError, match="wrong token"):
                client.upload_model(tmp_path / "m.csv")


def test_the_servers_details_count_for_more_than_a_proxys_code(connect, tmp_path):
    (tmp_path / "m.csv").write_bytes(b"x,y,z\n")
    acts = [Proxied(UnavailableError("no database"))], [Proxied(AuthenticationError("wrong token"))]
    with scripted(*acts) as server, pytest.raises(AuthenticationError, match="wrong token"):
        connect(server.address).upload_model(tmp_path / "m.csv")
    assert len(server.calls) == 2


def test_an_upload_that_is_given_up_leaves_no_model(server, tmp_path):
    mine.write(tmp_path)
    model = tmp_path / "given-up.csv"
    model.write_text((tmp_path / "mine.csv").read_text() + "\n" * (8 << 20))

    async def give_up():
        async with AsyncClient(server.address) as client:
            loop, cancelled = asyncio.get_running_loop(), threading.Event()

            def on_sent(*_):
                loop.call_soon_threadsafe(task.cancel)
                cancelled.wait(60)

            task = asyncio.create_task(client.upload_model(model, on_sent=on_sent))
            with pytest.raises(asyncio.CancelledError):
                await task
            cancelled.set()
            with pytest.raises(ZeroDivisionError):
                await client.upload_model(model, on_sent=lambda *_: 1 / 0)
            await client.upload_model(model, file_name="whole.csv")
            return {found.file_name for found in await client.list_models()}

    assert asyncio.run(give_up()) & {"whole.csv", "given-up.csv"} == {"whole.csv"}


def test_a_broken_export_starts_again(connect, tmp_path):
    first = [chunk("a.csv", b"old"), chunk("b.csv"), StatusCode.UNAVAILABLE]
    with scripted(first, [chunk("a.csv", b"ne"), chunk(""), chunk("a.csv", b"w")]) as server:
        assert connect(server.address).export(JOB, tmp_path) == [tmp_path / "a.csv"]
    assert (tmp_path / "a.csv").read_bytes() == b"new"
    assert not (tmp_path / "b.csv").exists()


def test_a_delete_whose_reply_was_lost_succeeds(connect):
    with scripted([StatusCode.UNAVAILABLE], [NotFoundError("gone")]) as server:
        client = connect(server.address)
        client.delete(JOB)
        with pytest.raises(NotFoundError):
            client.delete(JOB)


def test_bad_parameters_never_reach_the_server(connect):
    with scripted([StatusCode.UNAVAILABLE]) as server:
        client = connect(server.address)
        with pytest.raises(InputError, match="did you mean 'stope_size'"):
            client.optimize_layout("models/m", mine.ECONOMICS, stope_sise=[1, 1, 1])
        with pytest.raises(InputError, match=r"is above schedule\.max_tonnes"):
            client.optimize_schedule(JOB, discount_rate=0.1, min_tonnes=2, max_tonnes=1)
        with pytest.raises(InputError, match="no such file"):
            client.upload_model("absent.csv")
    assert server.calls == []
