"""Decision processes that are forked, since each new worker would spend seconds on starting one.

A worker is given a stand-in for its Python. That hands its input and output to a fork of the server
here, and each of the two ends when the other does.
"""

import os
import signal
import socket
import sys
import threading

from calibrant_workers import decision_process

_STAND_IN = """#!{python} -IS
import os, socket
line = socket.socket(socket.AF_UNIX)
line.connect({address!r})
socket.send_fds(line, [b"."], [0, 1, 2])
os.close(0), os.close(1)
line.recv(1)
"""


def write_stand_in(path):
    path.write_text(_STAND_IN.format(python=sys.executable, address=f"{path}.socket"))
    path.chmod(0o755)


def serve(stand_in):
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.create_server(f"{stand_in}.socket", family=socket.AF_UNIX)
    while True:
        with listener.accept()[0] as line:
            if os.fork() == 0:
                try:
                    _decide(line)
                finally:
                    os._exit(1)


def _decide(line):
    os.setsid()
    for own, given in enumerate(socket.recv_fds(line, 1, 3)[1]):
        os.dup2(given, own)
        os.close(given)
    sys.stdin = os.fdopen(0)
    threading.Thread(target=lambda: (line.recv(1), os._exit(1)), daemon=True).start()
    try:
        decision_process.main()
    except Exception:
        sys.excepthook(*sys.exc_info())
