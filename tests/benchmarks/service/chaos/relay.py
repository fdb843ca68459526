"""A loopback port that passes connections on to another, until it is told to fail."""

import socket
import struct
import threading
import time
from contextlib import suppress

_ANSWERS_LOST_SECONDS = 0.3


class Relay:
    def __init__(self, target):
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=128)
        self.port, self._target = self._listener.getsockname()[1], target
        self._open, self._is_cut, self._flowing = set(), False, threading.Event()
        self._deaf = set()
        self._flowing.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self, seconds):
        """The last requests still arrive, so a caller cannot know whether they were carried out."""
        self._is_cut = True
        self._deaf = {client for client, _ in list(self._open)}
        time.sleep(_ANSWERS_LOST_SECONDS)
        for pair in list(self._open):
            _shut(pair)
        time.sleep(seconds)
        self._is_cut = False

    def stall(self, seconds):
        self._flowing.clear()
        time.sleep(seconds)
        self._flowing.set()

    def _accept(self):
        while True:
            client, _ = self._listener.accept()
            threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, socket.socket() as server:
            if self._is_cut or server.connect_ex(("127.0.0.1", self._target)):
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                return
            self._open.add(pair := (client, server))
            (answers := threading.Thread(target=self._pass, args=pair[::-1], daemon=True)).start()
            self._pass(*pair)
            answers.join()
            self._open.remove(pair)

    def _pass(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                self._flowing.wait()
                if sink not in self._deaf:
                    sink.sendall(data)
        _shut((source, sink))


def _shut(sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
