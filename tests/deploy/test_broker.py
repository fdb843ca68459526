"""A real Redis behind TLS, and behind a password."""

from contextlib import contextmanager
from urllib.parse import quote

import kombu.pools
import pytest

from calibrant.errors import InvalidInput, Unavailable
from calibrant.service.context import Message, Task
from calibrant.settings import Settings
from calibrant_workers.celery_app import open_service, ping
from tests.deploy.checkout import PASSWORD, run
from tests.support import servers
from tests.support.clusters import program


@pytest.fixture
def reach(harness):
    def send_and_ping(url, **settings):
        kombu.pools.reset()  # they are shared by the process, and blind to TLS options
        service, app = open_service(Settings(home=harness.service.home, broker_url=url, **settings))
        with app:
            service.database.engine.dispose()
            service.send(Message(Task.DECIDE))
            ping(app)

    return send_and_ping


@contextmanager
def behind_tls(folder, name):
    """The address of a Redis whose self-signed certificate is for `name`, and that certificate."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    run(
        *(program("openssl"), "req", "-x509", "-nodes", "-subj", "/CN=a test", "-newkey", "ec"),
        *("-pkeyopt", "ec_paramgen_curve:prime256v1", "-addext", f"subjectAltName={name}"),
        *("-keyout", key, "-out", certificate),
    )
    files = "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"
    with servers.redis("--port", 0, "--tls-port", "PORT", *files) as server:
        yield server.url.replace("redis", "rediss", 1), quote(str(certificate))


def test_a_certificate_must_be_trusted_unless_the_address_says_otherwise(reach, tmp_path):
    with behind_tls(tmp_path, "IP:127.0.0.1") as (url, certificate):
        with pytest.raises(Unavailable, match="certificate verify failed"):
            reach(url)
        reach(f"{url}?ssl_ca_certs={certificate}")
        reach(f"{url}?ssl_cert_reqs=none")


def test_a_trusted_certificate_of_another_host_is_refused(reach, tmp_path):
    with behind_tls(tmp_path, "DNS:another.invalid") as (url, certificate):
        with pytest.raises(Unavailable, match="mismatch"):
            reach(f"{url}?ssl_ca_certs={certificate}")
        reach(f"{url}?ssl_ca_certs={certificate}&ssl_check_hostname=false")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("rediss://127.0.0.1:1?ssl_cert_reqs=yes", "required or none"),
        ("rediss://127.0.0.1:1?ssl_ca_cert=a.pem", "ssl_ca_cert is unknown"),
        ("rediss://127.0.0.1:1?ssl_ca_certs=no.pem", "no.pem, which does not exist"),
        ("redis://127.0.0.1:port/0", "must look like"),
        ("redis://[127.0.0.1/0", "must look like"),
    ],
)
def test_a_mistake_in_the_address_is_named(reach, url, cause):
    with pytest.raises(InvalidInput, match=f"CALIBRANT_BROKER_URL.*{cause}"):
        reach(url)


def test_a_password_needs_no_escaping_and_one_in_the_address_comes_first(reach, tmp_path):
    password, socket = f"{PASSWORD};", tmp_path / "s"
    with servers.redis("--requirepass", password, "--unixsocket", socket) as server:
        for url in (server.url, f"redis+socket://{socket}"):
            reach(url, broker_password=password)
        reach(server.url.replace("//", f"//:{quote(password, safe='')}@"), broker_password="old")
        for wrong in (None, "guess"):
            with pytest.raises(Unavailable, match=r"(?i)authenticat|password") as refusal:
                reach(server.url, broker_password=wrong)
            assert "guess" not in str(refusal.value)
