"""Requests that come together share one trip to the database."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_LARGEST_GROUP = 100


class Grouped(Generic[Item, Result]):
    """Calls `work` in one thread, on all the items that came while it was last at work.

    So a lone request waits for nothing, and none is answered by work that began before it came.
    `work` gives a result or an error for each item. If it raises, every item gets that error.
    """

    def __init__(self, work: Callable[[list[Item]], Sequence[Result | Exception]]) -> None:
        self._work, self._thread = work, ThreadPoolExecutor(1)
        self._waiting: dict[asyncio.AbstractEventLoop, list[tuple[Item, asyncio.Future[Result]]]]
        self._waiting = {}
        self._tasks: set[asyncio.Task[None]] = set()  # a loop does not keep its tasks alive

    async def __call__(self, item: Item) -> Result:
        if (loop := asyncio.get_running_loop()) not in self._waiting:
            self._waiting[loop] = []
            self._tasks.add(task := loop.create_task(self._work_off(loop)))
            task.add_done_callback(self._tasks.discard)
        future: asyncio.Future[Result] = loop.create_future()
        self._waiting[loop].append((item, future))
        return await future

    async def _work_off(self, loop: asyncio.AbstractEventLoop) -> None:
        waiting = self._waiting[loop]
        try:
            while group := waiting[:_LARGEST_GROUP]:
                del waiting[:_LARGEST_GROUP]
                items = [item for item, _ in group]
                try:
                    results = await loop.run_in_executor(self._thread, self._work, items)
                except Exception as error:
                    results = [error] * len(group)
                for (_, future), result in zip(group, results, strict=True):
                    if future.cancelled():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            del self._waiting[loop]
