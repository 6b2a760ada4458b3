"""Every setting, each read from the environment as SABRLMM_<NAME>."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self, cast

from pydantic import BeforeValidator, DirectoryPath, Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

GUEST = "(guest)"
"""The desk of a caller with no key. No key can have this name."""


def available_cores() -> int:
    """The cores that this process may use, within any quota of its container's."""
    from loky import cpu_count

    return int(cpu_count())


def _split(value: object) -> object:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return value


def _named(value: object) -> object:
    """NAME:KEY, NAME:KEY as pairs. A name may have several keys, so that one can be replaced."""
    if not isinstance(value, str):
        return value
    found = [_NAMED_KEY.fullmatch(item) for item in cast(list[str], _split(value))]
    if not all(found):
        raise ValueError("write each as NAME:KEY, with a name of up to 40 letters, digits, - or _")
    return [each.groups() for each in found if each]


_NAMED_KEY = re.compile(r"([A-Za-z0-9_-]{1,40}):\s*(\S.*)")
_COMMAS = BeforeValidator(_split)
_NamedKeys = Annotated[list[tuple[str, SecretStr]], NoDecode, BeforeValidator(_named)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SABRLMM_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    store_folder: DirectoryPath | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_file: Path | None = None

    api_keys: Annotated[list[SecretStr], NoDecode, _COMMAS] = []
    named_keys: _NamedKeys = []
    read_only_keys: _NamedKeys = []
    key_file: Path | None = None
    allow_guests: bool = False
    allow_no_keys: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, _COMMAS] = []
    cors_origins: Annotated[list[str], NoDecode, _COMMAS] = []

    max_unfinished_jobs: int = Field(default=1000, ge=1)
    max_job_core_seconds: float = Field(default=24 * 3600, gt=0)
    max_price_core_seconds: float = Field(default=100, gt=0)
    max_process_megabytes: float = Field(default=1024, ge=640)
    max_store_megabytes: float = Field(default=2048, gt=0)

    market_days: float = Field(default=30, gt=0)
    model_days: float = Field(default=30, gt=0)
    book_days: float = Field(default=30, gt=0)
    history_days: float = Field(default=30, gt=0)
    job_days: float = Field(default=7, gt=0)
    close_days: float = Field(default=400, gt=0)

    body_seconds: float = Field(default=15, gt=0)
    lease_seconds: float = Field(default=10, ge=1)
    drain_seconds: float = Field(default=20, ge=0)
    calibration_threads: int = Field(default_factory=lambda: min(available_cores(), 4), ge=1)
    api_helpers: int = Field(default_factory=lambda: min(available_cores(), 7) + 1, ge=1)

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.named_keys or self.read_only_keys)

    @property
    def desks(self) -> list[str]:
        """All that may call. The administrators' keys are one desk, named ""."""
        names = {name for name, _ in (*self.named_keys, *self.read_only_keys)}
        return [""] * bool(self.api_keys or not names) + [GUEST] * self.allow_guests + sorted(names)

    def most_unfinished(self, owner: str) -> int:
        """Other desks split the queue evenly. The administrators have a whole one between them."""
        sharing = sum(map(bool, self.desks)) if owner else 1
        return max(self.max_unfinished_jobs // sharing, 1)

    @model_validator(mode="after")
    def _a_key_has_one_holder(self) -> Self:
        named = [key.get_secret_value() for _, key in (*self.named_keys, *self.read_only_keys)]
        if len(set(named) - {key.get_secret_value() for key in self.api_keys}) < len(named):
            raise ValueError("a named or read-only key is listed twice; give each holder its own")
        return self

    @model_validator(mode="after")
    def _models_outlive_jobs(self) -> Self:
        if self.model_days < self.job_days:
            raise ValueError("SABRLMM_MODEL_DAYS must be at least SABRLMM_JOB_DAYS")
        return self
