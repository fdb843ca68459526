"""The `calibrant` command, in processes of its own."""

import os
import subprocess
import sys
from contextlib import AbstractContextManager
from pathlib import Path

import httpx2

from calibrant.client import Client
from calibrant.service.admin import tokens
from calibrant.service.context import Service
from calibrant.settings import Settings
from tests.support.forked_cli import Forked
from tests.support.servers import free_port, is_listening, wait_for


class Commands(AbstractContextManager):
    """`calibrant` as a user runs it. Whatever is still running at the end is killed."""

    def __init__(self, folder, **settings):
        self.folder, self.started = folder, []
        named = {f"CALIBRANT_{name.upper()}": str(value) for name, value in settings.items()}
        self.environment = os.environ | {"CALIBRANT_SWEEP_SECONDS": "0.15"} | named

    def __exit__(self, *_):
        for process in self.started:
            process.kill()
            process.communicate()

    def start(self, *arguments, inside=()):
        self.started.append(self._process([*map(str, arguments)], inside))
        return self.started[-1]

    def _process(self, arguments, inside):
        return subprocess.Popen(
            [*inside, sys.executable, "-m", "calibrant", *arguments],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def serve(self):
        """Start the server, and return an admin's client."""
        self.port = free_port()
        self.server, self.url = (
            self.start("serve", "--port", self.port),
            f"http://127.0.0.1:{self.port}",
        )
        wait_for(lambda: is_listening(self.port))
        home = Path(self.folder, self.environment.get("CALIBRANT_HOME", ".calibrant"))
        settings = Settings(home=home, database_url=self.environment.get("CALIBRANT_DATABASE_URL"))
        service = Service.open(settings, send=None)
        self.token = tokens.create_token(service, "a test", "admin").token
        service.database.engine.dispose()
        return Client(self.url, self.token)

    def http(self):
        headers = {"Authorization": f"Bearer {self.token}"}
        return httpx2.Client(base_url=self.url, headers=headers, trust_env=False, timeout=60)

    def run(self, *arguments):
        process = self.start(*arguments)
        out, err = process.communicate(timeout=900)
        assert "Traceback" not in err, err
        return subprocess.CompletedProcess(arguments, process.returncode, out, err)


class ForkedCommands(Commands):
    """The same, without the second or two that each new interpreter spends on imports."""

    def _process(self, arguments, inside):
        if inside:
            return super()._process(arguments, inside)
        return Forked(arguments, self.folder, self.environment)
