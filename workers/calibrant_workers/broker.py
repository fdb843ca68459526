"""The broker's address, with its password and its TLS settings, and Celery's options for it."""

import inspect
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

from calibrant.errors import InvalidInput
from calibrant.settings import Settings

_NAME = "CALIBRANT_BROKER_URL"
_UNVERIFIED = ("none", "CERT_NONE")
_VERIFIED = ("required", "optional", "CERT_REQUIRED", "CERT_OPTIONAL")
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")


def celery_options(settings: Settings) -> dict[str, object]:
    options: dict[str, float]
    if settings.broker_url is None:
        url, options = "memory://localhost/", {"polling_interval": 0.05}
    else:
        # Celery takes several addresses, and falls back from one to the next.
        given = filter(None, settings.broker_url.split(";"))
        url = ";".join(_completed(each, settings.broker_password) for each in given)
        options = {"socket_connect_timeout": 5, "socket_timeout": 30, "socket_keepalive": True}
        options |= {"visibility_timeout": settings.silence_seconds, "max_retries": 0}
    return {
        # These two outrank a CELERY_BROKER_URL that is meant for some other program.
        "broker_read_url": url,
        "broker_write_url": url,
        "broker_transport_options": options,
        "broker_connection_retry_on_startup": True,
        "broker_connection_max_retries": None,
    }


def _completed(url: str, password: str | None) -> str:
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in ("redis", "rediss", "redis+socket") and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound:
        raise InvalidInput(f"{_NAME} must look like redis://host:6379/0.")
    place, query = parts.netloc, dict(parse_qsl(parts.query))
    if password and not parts.password:
        place = f"{parts.username or ''}:{quote(password, safe='')}@{place.rpartition('@')[2]}"
    if parts.scheme == "rediss":
        query = _verifying(query)
    return f"{parts.scheme}://{place}{parts.path}" + f"?{urlencode(query)}" * bool(query)


def _verifying(query: dict[str, str]) -> dict[str, str]:
    """By itself, Celery would take any certificate."""
    from redis import SSLConnection  # only a process that has a broker should load Redis

    known = inspect.signature(SSLConnection).parameters
    for key, value in query.items():
        if key.startswith("ssl_") and key not in known:
            raise InvalidInput(f"{_NAME}: {key} is unknown. Use one such as {', '.join(_FILES)}.")
        if key in _FILES and not Path(value).exists():
            raise InvalidInput(f"{_NAME}: {key} names {value}, which does not exist.")
    demand = query.get("ssl_cert_reqs", "required")
    if demand not in (*_VERIFIED, *_UNVERIFIED):
        raise InvalidInput(f'{_NAME}: ssl_cert_reqs must be required or none, not "{demand}".')
    return {"ssl_cert_reqs": demand, "ssl_check_hostname": str(demand in _VERIFIED)} | query
