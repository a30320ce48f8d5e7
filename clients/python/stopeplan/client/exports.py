"""The files that the server draws and writes."""

from collections.abc import Collection
from contextlib import aclosing, closing
from pathlib import Path

from stopeplan.api.errors import PreconditionError
from stopeplan.client.connection import Connection
from stopeplan.client.folder import Delivery
from stopeplan.client.transport import BlockingTransport, Services, finish
from stopeplan.v1.export_pb2 import EXPORT_FORMAT_FIGURE, ExportedJob, ExportOptions
from stopeplan.v1.job_pb2 import ExportRequest


async def download(
    connection: Connection, request: ExportRequest, folder: Path, protect: Collection[Path]
) -> list[Path]:
    transport = connection.transport
    with closing(Delivery(folder)) as delivery:

        async def attempt(services: Services) -> None:
            # A second export may differ from the first, so it is not resumed half way.
            delivery.restart()
            async with aclosing(transport.stream(services.jobs.Export, request)) as chunks:
                async for chunk in chunks:
                    if chunk.file_name:
                        delivery.append(chunk.file_name, chunk.data)

        await connection.call(attempt)
        # Not on another thread: a cancelled task would clear the scratch folder under it.
        return delivery.commit([job.name for job in request.jobs], protect)


def fetch_figure(beside: Connection, job: str) -> str:
    """The 3-D view as Plotly's JSON. It blocks, on a channel of its own, whichever client found the plan."""
    if beside.transport.endpoint.gone:
        raise PreconditionError("the private server draws the view, so call plot() before the client closes")
    transport = BlockingTransport(beside.transport.endpoint)
    request = ExportRequest(
        jobs=[ExportedJob(name=job)], options=ExportOptions(formats=[EXPORT_FORMAT_FIGURE])
    )

    async def attempt(services: Services) -> bytes:
        return b"".join([chunk.data async for chunk in transport.stream(services.jobs.Export, request)])

    try:
        return finish(Connection(transport, beside.retry_seconds).call(attempt)).decode()
    finally:
        finish(transport.close())
