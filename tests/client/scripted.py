"""A stand-in server that plays a script, for faults that a real one cannot be made to show on cue."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import grpc
from grpc_status import rpc_status

from stopeplan.api.errors import StopeplanError
from stopeplan.v1 import job_pb2, plan_pb2

JOB = "jobs/scripted"


def opening(**fields):
    return job_pb2.WatchResponse(event={"job": job_pb2.Job(name=JOB, **fields)})


def progress(sequence, value=None):
    return job_pb2.WatchResponse(
        event={"sequence": sequence, "progress": {"phase": "search", "value": value}}
    )


def stopes(sequence, *names):
    listed = [{"stope_id": name} for name in names]
    return job_pb2.WatchResponse(event={"sequence": sequence, "stopes": {"stopes": listed}})


def result(sequence):
    plan = {"layout": {"status": plan_pb2.STATUS_OPTIMAL, "value": 7}}
    return job_pb2.WatchResponse(event={"sequence": sequence, "result": plan})


def chunk(name, data=b"x"):
    return job_pb2.ExportResponse(file_name=name, data=data)


class Proxied(NamedTuple):
    """A refusal of an unfinished upload as HAProxy passes it on: its details are intact, but not its code."""

    error: StopeplanError


class Script(grpc.GenericRpcHandler):
    """Each call, whatever its method, plays the next act: replies, then perhaps a code or an error.

    The last act repeats. `calls` records each call's method and the bytes of its first message.
    """

    def __init__(self, acts):
        self.acts, self.calls, self.address = list(acts), [], None

    def service(self, details):
        def play(requests, context):
            act = self.acts[min(len(self.calls), len(self.acts) - 1)]
            self.calls.append((details.method.rpartition("/")[2], next(requests)))
            for step in act:
                if isinstance(step, grpc.StatusCode):
                    context.abort(step, "cut")
                elif isinstance(step, Proxied):
                    sent = step.error.to_status().SerializeToString()
                    context.set_trailing_metadata([("grpc-status-details-bin", sent)])
                    context.abort(grpc.StatusCode.CANCELLED, "cut")
                elif isinstance(step, StopeplanError):
                    context.abort_with_status(rpc_status.to_status(step.to_status()))
                else:
                    yield step.SerializeToString()

        return grpc.stream_stream_rpc_method_handler(play)


@contextmanager
def scripted(*acts):
    script = Script(acts)
    server = grpc.server(ThreadPoolExecutor(4), handlers=[script])
    script.address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    try:
        yield script
    finally:
        server.stop(0).wait()
