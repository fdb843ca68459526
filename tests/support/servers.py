"""Private Postgres, PgBouncer and Redis servers on loopback ports, removed afterwards."""

import os
import pwd
import shutil
import socket
import subprocess
import tempfile
import threading
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
import uvicorn


def wait_for(condition, seconds=90):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, f"gave up waiting for {condition}"
        time.sleep(min(0.02 + waited / 20, 0.2))  # looking takes time from what is waited for
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Postgres:
    def __init__(self, programs, folder):
        self.programs, self.folder, self.port = programs, folder, free_port()
        # Postgres refuses to run as root.
        self.user = "nobody" if os.geteuid() == 0 else None
        if self.user:
            os.chown(folder, pwd.getpwnam(self.user).pw_uid, -1)
        self._run("initdb", "--auth=trust", "--username=test", "--no-sync", "--encoding=UTF8")

    def control(self, action, mode="fast"):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -c fsync=off"
        self._run("pg_ctl", action, "-w", "-m", mode, "-l", self.folder / "log", "-o", options)

    def new_database(self, like="/template1"):
        name, server = f"test_{uuid.uuid4().hex}", f"postgresql://test@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {like.rpartition('/')[2]}")
        return f"{server}/{name}"

    def _run(self, program, *arguments):
        command = [self.programs / program, "-D", self.folder / "data", *arguments]
        subprocess.run(
            command, user=self.user, cwd=self.folder, check=True, stdout=subprocess.DEVNULL
        )


class Redis:
    def __init__(self, folder, options=()):
        self.folder, self.port = folder, free_port()
        self.options = [str(self.port if word == "PORT" else word) for word in options]
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def start(self):
        command = ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        command += self.options
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port))

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def postgres():
    found = [*map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    initdb = require("Postgres", found[0])
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(initdb).parent, Path(folder))
        server.control("start")
        try:
            yield server
        finally:
            server.control("stop")


@contextmanager
def pgbouncer(server, mode):
    """The URL of a new database of this Postgres, through a pooler in this mode."""
    program = require("PgBouncer", shutil.which("pgbouncer", path=f"{os.defpath}:/usr/sbin"))
    port, name = free_port(), server.new_database().rpartition("/")[2]
    (settings := server.folder / f"pgbouncer-{port}.ini").write_text(
        f"[databases]\n{name} = host=127.0.0.1 port={server.port} user=test\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = any\npool_mode = {mode}\n"
    )
    settings.chmod(0o644)
    with subprocess.Popen([program, "--quiet", settings], user=server.user) as process:
        try:
            wait_for(lambda: is_listening(port))
            yield f"postgresql://test@127.0.0.1:{port}/{name}"
        finally:
            process.kill()


@contextmanager
def redis(*options):
    """An option may name the server's port as PORT."""
    require("Redis", shutil.which("redis-server"))
    with tempfile.TemporaryDirectory() as folder:
        server = Redis(folder, options)
        server.start()
        try:
            yield server
        finally:
            server.kill()


@contextmanager
def web_server(app):
    """The address of `app`, served from a thread of this process."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = uvicorn.Server(uvicorn.Config(app, log_level="error"))
        (thread := threading.Thread(target=server.run, args=[[listener]])).start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


def require(name, program):
    if program is None:
        _skip(f"{name} is not installed")
    return program


def require_root(what):
    if os.geteuid() != 0:
        _skip(f"{what} needs root")


def _skip(why):
    (pytest.fail if os.environ.get("ALLOW_NO_SKIP") else pytest.skip)(why)
