"""The process in which a worker's decisions are computed. It ends when its input does.

It reads the settings, and then one item a line. For each it writes a line of what came of it.
"""

import gc
import json
import os
import queue
import sys
import threading

from calibrant import logs
from calibrant.errors import Unavailable
from calibrant.service.context import Message, Service
from calibrant.service.decisions.pending import Item
from calibrant.settings import Settings


def main() -> None:
    gc.set_threshold(20_000)  # at Python's own, a fifth of start-up goes to collecting
    # Nothing that a library prints may be taken for an answer.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[lines], daemon=True).start()
    opening = json.loads(lines.get())
    settings = Settings(**opening["settings"])
    logs.configure(settings.log_format if opening["service_log"] else None)
    from calibrant_workers.tasks.decide import decide_or_explain

    messages: list[Message] = []
    service = None
    while True:
        item = Item(*json.loads(lines.get()))
        try:
            service = service or Service.open(settings, messages.append)
            answer: dict[str, object] = {"done": decide_or_explain(service, item)}
        except Unavailable as error:
            answer = {"outage": str(error)}
        try:
            print(json.dumps({**answer, "messages": messages}), file=answers, flush=True)
        except BrokenPipeError:
            os._exit(0)  # the worker has gone, and the sweep sends its messages again
        messages.clear()


def _listen(lines: "queue.SimpleQueue[str]") -> None:
    for line in sys.stdin:
        lines.put(line)
    os._exit(0)  # the worker has gone, and a decision is safe to cut short


if __name__ == "__main__":
    main()
