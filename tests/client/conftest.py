import asyncio
import inspect
import threading
from contextlib import ExitStack

import pytest

from stopeplan import AsyncClient, Client


class Awaited:
    """An AsyncClient behind blocking calls, so that one test serves both clients."""

    def __init__(self, loop, *arguments, **keywords):
        self._loop, self._client = loop, AsyncClient(*arguments, **keywords)

    def __getattr__(self, name):
        async def call(*arguments, **keywords):
            answer = getattr(self._client, name)(*arguments, **keywords)
            return [item async for item in answer] if inspect.isasyncgen(answer) else await answer

        return lambda *a, **k: asyncio.run_coroutine_threadsafe(call(*a, **k), self._loop).result()


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """Makes clients of each kind in turn, and closes them."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    with ExitStack() as clients:

        def make(*arguments, **keywords):
            if request.param == "blocking":
                client = Client(*arguments, **keywords)
            else:
                client = Awaited(loop, *arguments, **keywords)
            clients.callback(client.close)
            return client

        yield make
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()
