"""Settings, from the environment: each is CALIBRANT_ and its name in capitals."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError, field_validator
from pydantic_core import PydanticCustomError
from pydantic_settings import BaseSettings, SettingsConfigDict

from calibrant.errors import InvalidInput

_UNCLEAR = re.compile(r"postgres[^:]*://[^:/]*:[^@]*@[^?]*@")
_UNCLEAR_FOR_REDIS = re.compile(r"rediss?://[^:/]*:[^@]*[/?#\[\]].*@")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CALIBRANT_", env_ignore_empty=True, frozen=True)

    home: Path = Path(".calibrant")
    database_url: str | None = Field(default=None, repr=False)
    broker_url: str | None = Field(default=None, repr=False)
    broker_password: str | None = Field(default=None, repr=False)
    sweep_seconds: float = Field(default=0.25, ge=0.01, le=3600)
    retry_seconds: float = Field(default=2.0, ge=0, le=3600)
    silence_seconds: float = Field(default=30.0, ge=0.1, le=3600)
    grace_seconds: float = Field(default=120.0, ge=0, le=86400)
    keep_days: float | None = Field(default=None, ge=0, le=36500)
    log_format: Literal["text", "json"] = "text"
    requests_per_second: float = Field(default=500.0, gt=0, le=1e6)

    @field_validator("database_url", "broker_url")
    @classmethod
    def _has_a_clear_password(cls, url: str | None) -> str | None:
        """Otherwise part of it would be taken for the host, and shown in errors."""
        if url and (_UNCLEAR_FOR_REDIS if url.startswith("redis") else _UNCLEAR).match(url):
            cure = "Percent-encode the punctuation in its password, such as %40 for @"
            raise PydanticCustomError("password", cure)
        return url

    @classmethod
    def from_environment(cls) -> "Settings":
        try:
            return cls()
        except ValidationError as error:
            faults = (f"CALIBRANT_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
            raise InvalidInput("\n".join(faults)) from None

    def home_folder(self) -> Path:
        """The absolute home, created on first use."""
        home = self.home.expanduser().absolute()
        try:
            home.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InvalidInput(
                f"Cannot create {home}: {error.strerror}. Set CALIBRANT_HOME to a writable folder."
            ) from None
        return home
