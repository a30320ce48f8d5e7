"""Every RPC, on a server as a laptop runs it."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

import stopeplan
from stopeplan.api import errors
from stopeplan.v1 import block_model_pb2 as models
from stopeplan.v1 import job_pb2 as jobs
from stopeplan.v1 import schedule_pb2 as lists
from stopeplan.v1.plan_pb2 import Stope, Stopes
from tests.client import mine
from tests.server.calls import (
    CSV,
    HEADER,
    SCHEDULE,
    Calls,
    await_plan,
    check_long,
    lay_out,
    layout_request,
    refusal,
    submit_long,
)
from tests.servers import wait_for

SERVICES = [f"stopeplan.v1.{name}Service" for name in ("BlockModel", "Layout", "Schedule", "Job")]


@pytest.fixture(scope="module")
def calls(server):
    with Calls(server.address) as opened:
        yield opened


@pytest.fixture(scope="module")
def client(server):
    with stopeplan.Client(server.address) as opened:
        yield opened


@pytest.fixture(scope="module")
def model(calls):
    return calls.upload()


def events(replies):
    return [reply.event for reply in replies]


def test_health_and_reflection_name_every_service(calls):
    described = ProtoReflectionDescriptorDatabase(calls.channel)
    assert set(SERVICES) < set(described.get_services())
    for service in SERVICES:
        assert calls.serving(service)
        assert described.FindFileContainingSymbol(service).package == "stopeplan.v1"
    assert calls.serving("") and calls.serving("liveness")


def test_a_stream_gives_the_job_then_progress_stopes_and_the_result(calls, model):
    found = events(calls.layout.OptimizeLayout(layout_request(model)))
    kinds = [event.WhichOneof("event") for event in found]
    assert list(dict.fromkeys(kinds)) == ["job", "progress", "stopes", "result"]
    numbers = [event.sequence for event in found if event.sequence]
    assert numbers == list(range(1, len(numbers) + 1))
    assert found[-1].result.layout.value == pytest.approx(mine.VALUE)
    assert not found[-1].result.stopes


def test_watch_resumes_after_any_sequence_number(calls, model):
    opening, *rest = events(calls.layout.OptimizeLayout(layout_request(model)))
    rest = [event for event in rest if event.sequence]
    for after in range(len(rest) + 2):
        job, *again = events(calls.jobs.Watch(jobs.WatchRequest(name=opening.job.name, after_sequence=after)))
        assert job.job.state == jobs.JOB_STATE_SUCCEEDED
        assert again == rest[after:]


def test_a_large_result_comes_in_small_messages(calls, client):
    i, j = np.indices((100, 60)).reshape(2, -1)
    blocks = pd.DataFrame({"x": i, "y": j, "z": 0, "worth": 1.0 + i, "density": 2.5})
    model = client.upload_model(blocks, block_size=[1, 1, 1])
    job = client.submit_layout(model, {"value_column": "worth"}, stope_size=[1, 1, 1])
    found = events(calls.jobs.Watch(jobs.WatchRequest(name=job.name)))
    chunks = [event.stopes.stopes for event in found if event.HasField("stopes")]
    assert len(chunks) > 1
    assert len({stope.stope_id for chunk in chunks for stope in chunk}) == 6000
    assert max(event.ByteSize() for event in found) < 300_000


def test_one_request_id_makes_one_job(calls, model):
    request = layout_request(model, "once")
    with ThreadPoolExecutor(6) as pool:
        streams = list(pool.map(lambda _: events(calls.layout.OptimizeLayout(request)), range(6)))
    assert len({stream[0].job.name for stream in streams}) == 1
    assert all(stream[-1] == streams[0][-1] for stream in streams)
    request.solver.seed = 7
    assert refusal(calls.layout.OptimizeLayout, request).reason == "REQUEST_ID_REUSED"


def test_with_no_request_id_each_call_is_a_job(calls, model):
    request = layout_request(model)
    request.request_id = ""
    assert len({events(calls.layout.OptimizeLayout(request))[0].job.name for _ in range(2)}) == 2


def test_a_job_outlives_its_stream_and_stop_keeps_its_best_plan(client):
    job = submit_long(client)
    value = await_plan(client, job)
    assert client.get_job(job).state == jobs.JOB_STATE_RUNNING
    for refused in client.delete, lambda job: client.export(job, "unused"):
        with pytest.raises(errors.PreconditionError):
            refused(job)
    client.stop(job)
    result = client.result(job)
    check_long(result)
    assert result.npv >= value
    assert client.cancel(job).state == client.stop(job).state == jobs.JOB_STATE_SUCCEEDED


def test_cancel_ends_the_search_and_drops_the_plan(server, client):
    job = submit_long(client)
    next(client.watch(job))
    before = {worker.pid for worker in server.workers()}
    assert client.cancel(job).state == jobs.JOB_STATE_CANCELLED
    with pytest.raises(errors.JobCancelledError):
        client.result(job)
    wait_for(lambda: before - {worker.pid for worker in server.workers()})
    client.delete(job)
    with pytest.raises(errors.NotFoundError):
        client.get_job(job)


def test_a_schedule_needs_a_finished_layout_but_not_its_model(client, tmp_path):
    model = client.upload_model(mine.blocks())
    layout = lay_out(client, model)
    client.delete(model)
    schedule = client.optimize_schedule(layout, SCHEDULE)
    assert schedule.npv == pytest.approx(mine.NPV)
    with pytest.raises(errors.PreconditionError, match="not a layout job"):
        client.optimize_schedule(schedule, SCHEDULE)
    # Its files come from its own plan.
    client.delete(layout)
    client.export(schedule, tmp_path, formats=["csv", "summary"])
    assert sorted(pd.read_csv(tmp_path / "stopes.csv").period) == [1, 2, 3]
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["schedule"]["npv"] == schedule.npv


def test_given_stopes_are_valued_in_a_model_and_may_be_scheduled(calls, client, model):
    request = layout_request(model)
    request.stope_list = client.upload_stopes(lay_out(client, model).stopes).name
    assert refusal(calls.layout.OptimizeLayout, request).metadata == {"field": "layout.stope_size"}
    request.ClearField("layout")
    request.economics.metals[0].price = 0.7
    opening, *_, last = events(calls.layout.OptimizeLayout(request))
    assert last.result.layout.value == pytest.approx(sum(mine.stope_values(0.7)))
    assert client.optimize_schedule(opening.job, SCHEDULE).npv > mine.NPV


def test_a_joint_job_chooses_its_own_stopes_and_needs_the_model(client, tmp_path):
    model = client.upload_model(mine.blocks())
    layout = lay_out(client, model)
    # Only one of the layout's three stopes can be mined.
    rules = SCHEDULE | {"periods": 1, "joint": True}
    joint = client.optimize_schedule(layout, rules)
    client.export(joint, tmp_path, formats=["csv"])
    assert pd.read_csv(tmp_path / "stopes.csv").value.tolist() == pytest.approx(mine.stope_values()[:1])
    client.delete(model)
    with pytest.raises(errors.PreconditionError) as caught:
        client.optimize_schedule(layout, rules)
    assert caught.value.reason == "MODEL_DELETED"


def test_stopes_come_in_the_request_or_as_an_upload(calls):
    box = {"x_max": 10, "y_max": 10, "tonnes": 100}
    halves = [
        Stopes(stopes=[Stope(stope_id=f"S{n}", z_min=20 * n, z_max=20 * n + 10, value=110, **box)])
        for n in (1, 2)
    ]
    parts = [lists.UploadStopeListRequest(header=lists.StopeListHeader())]
    parts += [lists.UploadStopeListRequest(stopes=half) for half in halves]
    name = calls.schedule.UploadStopeList(iter(parts)).stope_list.name
    rules = {"periods": 1, "discount_rate": 0.1}
    for source in {"stope_list": name}, {"stopes": Stopes(stopes=[half.stopes[0] for half in halves])}:
        request = lists.OptimizeScheduleRequest(schedule=rules, **source)
        assert events(calls.schedule.OptimizeSchedule(request))[-1].result.schedule.npv == pytest.approx(200)
    deletion = lists.DeleteStopeListRequest(name=name)
    calls.schedule.DeleteStopeList(deletion)
    assert isinstance(refusal(calls.schedule.DeleteStopeList, deletion), errors.NotFoundError)
    sourceless = lists.OptimizeScheduleRequest(schedule=rules)
    assert refusal(calls.schedule.OptimizeSchedule, sourceless).metadata == {"field": "source"}


def packed(blocks):
    columns = [models.PackedColumn(name=name, values=blocks[name]) for name in blocks]
    return models.UploadRequest(rows=models.PackedRows(columns=columns))


def test_packed_rows_make_the_same_model_as_a_file(calls, client, model):
    blocks = mine.blocks()
    uploaded = calls.models.Upload(iter([HEADER, packed(blocks[:20]), packed(blocks[20:])])).model
    assert (uploaded.blocks, uploaded.tonnes) == (model.blocks, model.tonnes)
    assert client.get_model(uploaded) == uploaded
    assert lay_out(client, uploaded).value == pytest.approx(mine.VALUE)


def test_lists_come_by_the_page_newest_first(calls, client):
    made = [lay_out(client) for _ in range(3)][::-1]
    for method, request, field, names in (
        (calls.jobs.List, jobs.JobServiceListRequest, "jobs", [each.job for each in made]),
        (calls.models.List, models.BlockModelServiceListRequest, "models", [r.plan.model.name for r in made]),
    ):
        first = method(request(page_size=2))
        second = method(request(page_size=1, page_token=first.next_page_token))
        assert [each.name for page in (first, second) for each in getattr(page, field)] == names
        assert refusal(method, request(page_token="made up")).metadata == {"field": "page_token"}
        assert refusal(method, request(page_size=-1)).metadata == {"field": "page_size"}


def data(contents):
    return models.UploadRequest(data=contents)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([], "header must be the first"),
        ([data(CSV)], "header must be the first"),
        ([HEADER, data(CSV), HEADER], "header must come once"),
        ([HEADER, data(CSV), packed(mine.blocks())], "rows cannot follow data"),
        ([HEADER], "empty"),
        ([HEADER, data(bytes(range(256)) * 40)], "mine.csv"),
        ([HEADER, data(CSV + b"90,10,30,1,-2.5\n")], "row 50, column 'density'"),
        ([HEADER, data(CSV + b"90,,30,1,2.5\n")], "row 50, column 'y'"),
        ([models.UploadRequest(header={"options": {"density": -1}}), data(CSV)], "model.density"),
    ],
)
def test_a_bad_upload_is_named_and_leaves_nothing(calls, client, parts, words):
    before = client.list_models()
    error = refusal(calls.models.Upload, iter(parts))
    assert isinstance(error, errors.InputError) and words in error.message
    assert client.list_models() == before


def test_a_file_name_is_never_opened(calls, tmp_path):
    (tmp_path / "mine.csv").write_bytes(CSV)
    header = models.UploadRequest(header={"file_name": str(tmp_path / "mine.csv")})
    assert "empty" in refusal(calls.models.Upload, iter([header])).message


def test_an_upload_that_is_cancelled_leaves_nothing(server, calls, client):
    before = client.list_models()
    for _ in range(5):
        with calls.half_an_upload():
            wait_for(server.scratch_files)
        wait_for(lambda: not server.scratch_files() and not server.metric("stopeplan_streams"))
    assert client.list_models() == before
    assert not server.logged("a task failed") and not server.logged("a call failed")


@pytest.mark.parametrize(
    ("spoil", "field"),
    [
        (lambda request: request.ClearField("model"), "model"),
        (lambda request: request.economics.ClearField("mining_cost"), "economics.mining_cost"),
        (lambda request: request.layout.stope_size.pop(), "layout.stope_size"),
        (lambda request: setattr(request.solver, "time_limit", float("nan")), "solver.time_limit"),
        (lambda request: setattr(request, "request_id", "x" * 129), "request_id"),
    ],
)
def test_a_bad_parameter_makes_no_job(calls, client, model, spoil, field):
    request, before = layout_request(model), len(client.list_jobs())
    spoil(request)
    error = refusal(calls.layout.OptimizeLayout, request)
    assert (type(error), error.metadata) == (errors.InputError, {"field": field})
    assert len(client.list_jobs()) == before


def test_a_fault_that_needs_the_data_fails_the_job_alone(calls, client, model):
    request = layout_request(model)
    request.layout.stope_size[0] = 30
    error = refusal(calls.layout.OptimizeLayout, request)
    assert isinstance(error, errors.InputError) and error.metadata["field"] == "layout.stope_size"
    job = client.list_jobs()[0]
    assert (job.state, job.error.message) == (jobs.JOB_STATE_FAILED, error.message)
    assert refusal(calls.jobs.Watch, jobs.WatchRequest(name=job.name)).message == error.message
    assert lay_out(client, model).value == pytest.approx(mine.VALUE)


@pytest.mark.parametrize(
    "name", ["jobs/0123456789abcdef", "", "jobs/\0", "jobs/' OR ''='", "é" * 100_000], ids=len
)
def test_any_unknown_name_is_not_found(calls, name):
    assert isinstance(refusal(calls.jobs.Get, jobs.JobServiceGetRequest(name=name)), errors.NotFoundError)


def test_bytes_that_are_no_message_end_only_their_call(calls):
    get = calls.channel.unary_unary("/stopeplan.v1.JobService/Get")
    upload = calls.channel.stream_unary("/stopeplan.v1.BlockModelService/Upload")
    assert refusal(get, b"\xff" * 9).reason == "BAD_MESSAGE"
    assert refusal(upload, iter([HEADER.SerializeToString().replace(b"i", b"\xed")])).reason == "BAD_MESSAGE"
    assert calls.serving()


def test_logs_and_metrics_follow_a_job(server, client, model):
    labels = {"kind": "layout", "state": "succeeded"}
    before = server.metric("stopeplan_jobs_ended_total", **labels)
    name = lay_out(client, model).job
    wait_for(lambda: server.logged("job succeeded", job=name))
    assert {entry["message"] for entry in server.logged("", job=name)} == {
        "job queued",
        "job running",
        "job succeeded",
    }
    assert server.metric("stopeplan_jobs_ended_total", **labels) > before
    assert server.metric("stopeplan_calls_total", method="BlockModelService/Upload", code="OK")
    assert all(line.startswith('{"time"') for line in server.log_text().splitlines())


@pytest.mark.skipif(not psutil.LINUX, reason="reads the process's memory map")
def test_the_server_itself_loads_no_solver_or_reader(server, client, tmp_path):
    client.export(lay_out(client), tmp_path, formats=["csv"])
    loaded = " ".join(region.path for region in psutil.Process(server.process.pid).memory_maps())
    assert "grpc" in loaded
    assert not [name for name in ("ortools", "cplex", "numpy", "pandas", "h5py") if f"/{name}/" in loaded]
