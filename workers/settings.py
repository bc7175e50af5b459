"""Settings that the API and the workers share, from `SOJOURN_*` variables."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

# No call to Redis may hang: a frozen server must look like one that is down.
REDIS_TIMEOUT = 2.0
_COMMAS = BeforeValidator(lambda text: [each.strip() for each in text.split(",")] if isinstance(text, str) else text)


def _api_key(entry: str) -> str:
    if not re.fullmatch(r"([\w.-]{1,40}:)?[!-9;-~]{16,}", entry, re.ASCII):
        raise ValueError("each entry must be KEY or NAME:KEY, with a key of at least 16 characters and no spaces")
    return entry


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SOJOURN_", env_ignore_empty=True)

    redis_url: Annotated[str, Field(pattern="^(redis|rediss|unix)://")] | None = None
    lease_seconds: float = Field(15, ge=1)
    retention_days: PositiveFloat = Field(30, le=36_500)
    inline_seconds: float = Field(0.1, ge=0)
    api_keys: Annotated[list[Annotated[str, AfterValidator(_api_key)]], NoDecode, _COMMAS] = Field([], repr=False)
    allowed_hosts: Annotated[list[str], NoDecode, _COMMAS] = []

    @property
    def store_url(self) -> str:
        assert self.redis_url is not None
        return self.redis_url

    @property
    def broker_url(self) -> str:
        """Celery spells a Unix socket, and the database on it, in its own way."""
        if self.store_url.startswith("unix://"):
            return self.store_url.replace("unix://", "redis+socket://").replace("?db=", "?virtual_host=")
        if self.store_url.startswith("rediss://") and "ssl_cert_reqs" not in self.store_url:
            return self.store_url + ("&" if "?" in self.store_url else "?") + "ssl_cert_reqs=required"
        return self.store_url

    @property
    def retention_ms(self) -> int:
        return max(1, round(self.retention_days * 86_400_000))

    @property
    def lease_ms(self) -> int:
        return round(self.lease_seconds * 1000)


CONNECTION: dict[str, Any] = {"socket_timeout": REDIS_TIMEOUT, "socket_connect_timeout": REDIS_TIMEOUT}
