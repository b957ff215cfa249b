"""The `QUANTBAND_*` settings."""

import difflib
import os
import re
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import (
    AfterValidator,
    AnyHttpUrl,
    BeforeValidator,
    ByteSize,
    Field,
    PositiveInt,
    ValidationError,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from quantband.alerts.pages import Paging
from quantband.alerts.rules import RuleSet
from quantband.config.errors import SetupError
from quantband.config.file import ConfigFile, faults, load_config
from quantband.config.inputs import Seconds
from quantband.config.profiles import Width, profile_lookup
from quantband.config.rules import rule_set
from quantband.kafka.config import LINGER_SECONDS, KafkaConfig
from quantband.series.profile import Profile, Profiles, declared_unit
from quantband.spelling.faults import spelled_like
from quantband.store.connection import check_url

PREFIX = "QUANTBAND_"
KAFKA_OPTION_PREFIX = "QUANTBAND_KAFKA_OPTION_"

_SECRET_OPTION = re.compile(
    r"password|secret|passphrase|key\.pem|oauthbearer\.config|jaas|user\.info|auth\.token"
)


def _split(raw: object) -> object:
    return tuple(part.strip() for part in raw.split(",") if part.strip()) if isinstance(raw, str) else raw


def _redis_url(url: str) -> str:
    check_url(url)
    return url


def _public_url(url: str) -> str:
    if "@" in urlsplit(url).netloc or "?" in url or "#" in url:
        raise ValueError("it goes into every page, so leave out any credentials, ? and #")
    return url.rstrip("/")


def _topic(name: str) -> str:
    if not re.fullmatch(r"\^.+|[\w.-]{1,249}", name, re.ASCII):
        raise ValueError(
            f"{name!r} is not a topic; use letters, digits, '.', '_' and '-', or a pattern after ^"
        )
    return name


def _unless_service_link(raw: object) -> object:
    """Kubernetes sets QUANTBAND_PORT to `tcp://…` in every pod when a Service is called quantband."""
    return None if isinstance(raw, str) and raw.startswith("tcp://") else raw


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")) / "quantband"  # noqa: PTH111


Listed = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
Topic = Annotated[str, AfterValidator(_topic)]
HttpAddress = Annotated[str, AfterValidator(lambda url: str(AnyHttpUrl(url)))]
Size = Annotated[ByteSize, Field(gt=0)]


class Settings(BaseSettings):
    """Each field is read from `QUANTBAND_<FIELD>`. docs/configuration.md describes them."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: Annotated[Annotated[int, Field(ge=0, le=65535)] | None, BeforeValidator(_unless_service_link)] = (
        None
    )
    root_path: Annotated[
        str,
        spelled_like(r"(/.*)?", "it must begin with a slash, as /tools/quantband does"),
        AfterValidator(lambda path: path.rstrip("/")),
    ] = ""
    config: Path | None = None
    window: Width = 300.0
    retention: Seconds = 86_400.0
    rollup_retention: Seconds = 90 * 86_400.0

    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: Annotated[str, AfterValidator(_redis_url)] | None = Field(None, repr=False)
    redis_prefix: Annotated[
        str, spelled_like(r"[A-Za-z0-9_.:-]{1,64}", "use up to 64 letters, digits and _ . : -")
    ] = "quantband"

    kafka_bootstrap: str | None = None
    kafka_topics: Annotated[tuple[Topic, ...], NoDecode, BeforeValidator(_split), Field(min_length=1)] = (
        "metrics",
    )
    kafka_group: str = "quantband"
    kafka_dead_letter_topic: Topic = "quantband.dead-letters"
    kafka_linger: Annotated[Seconds, Field(ge=0.01, le=1)] = LINGER_SECONDS
    kafka_alert_topic: Topic | None = None
    schema_registry_url: str | None = Field(None, repr=False)
    partition_wait: Seconds = 300.0
    partition_wait_size: Size = ByteSize(4 << 20)

    alertmanager_urls: Annotated[tuple[HttpAddress, ...], NoDecode, BeforeValidator(_split)] = Field(
        (), repr=False
    )
    public_url: Annotated[HttpAddress, AfterValidator(_public_url)] | None = None
    page_each_series: bool = False
    page_when_stale: bool = True

    max_series: PositiveInt = 200_000
    max_series_per_metric: PositiveInt | None = None
    max_query_series: PositiveInt = 1000
    max_query_windows: PositiveInt = 30_000
    max_answer_fields: PositiveInt = 1_000_000
    max_read_wait: Seconds = 10.0
    max_exported_series: int = Field(20_000, ge=0)
    max_body_size: Size = ByteSize(16 << 20)
    idle_expiry: Seconds = 7 * 86_400.0
    idempotency_ttl: Annotated[Seconds, Field(ge=1)] = 3600.0
    cache_size: Size = ByteSize(256 << 20)

    read_token: Listed = Field((), repr=False)
    write_token: Listed = Field((), repr=False)
    admin_token: Listed = Field((), repr=False)
    allow_anonymous_writes: bool = False
    cors_origins: Listed = ()

    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @cached_property
    def file(self) -> ConfigFile:
        """The configuration file, with what the environment sets over it."""
        file = load_config(self.config)
        if not self.schema_registry_url:
            return file
        registry = file.inputs.schema_registry | {"url": self.schema_registry_url}
        return file.model_copy(
            update={"inputs": file.inputs.model_copy(update={"schema_registry": registry})}
        )

    def profiles(self) -> Profiles:
        skew = self.file.inputs.limits.max_future
        default = Profile(
            self.window, retention=self.retention, skew=skew, rollup_retention=self.rollup_retention
        )
        return profile_lookup(self.file.profiles, default)

    def rules(self) -> RuleSet:
        rules = rule_set(self.file.rules, self.file.default_rule)
        return RuleSet(rules.rules, partial(declared_unit, self.profiles()), self.file.labels.roles())

    def paging(self) -> Paging:
        return Paging(self.public_url, self.page_each_series)

    def kafka_options(self) -> dict[str, str]:
        """The file's `kafka:` section, and over it `QUANTBAND_KAFKA_OPTION_SASL_PASSWORD` and the like."""
        return self.file.kafka | {
            name.removeprefix(KAFKA_OPTION_PREFIX).lower().replace("_", ".").replace("..", "_"): value
            for name, value in os.environ.items()
            if name.startswith(KAFKA_OPTION_PREFIX) and value
        }

    def kafka(self) -> KafkaConfig:
        """Raises a SetupError when no broker is set."""
        if not self.kafka_bootstrap:
            raise SetupError("this needs Kafka; set QUANTBAND_KAFKA_BOOTSTRAP, such as localhost:9092")
        return KafkaConfig(
            self.kafka_bootstrap,
            self.kafka_topics,
            self.kafka_group,
            self.kafka_dead_letter_topic,
            self.kafka_options(),
            self.kafka_linger,
        )

    def secrets(self) -> set[str]:
        """All that must never be printed."""
        credentials, _, address = (self.redis_url or "").partition("://")[2].rpartition("@")
        password = credentials.partition(":")[2]
        registry = {name: str(value) for name, value in self.file.inputs.schema_registry.items()}
        options = [*parse_qsl(address.partition("?")[2]), *self.kafka_options().items(), *registry.items()]
        named = {value for name, value in options if _SECRET_OPTION.search(name)}
        urls = [*self.alertmanager_urls, *registry.get("url", "").split(",")]
        passwords = {password, *(urlsplit(url).password or "" for url in urls)}
        tokens = {*self.read_token, *self.write_token, *self.admin_token}
        return {*tokens, *passwords, *map(unquote, passwords), *named} - {""}


def load_settings(**overrides: Any) -> Settings:
    """Read and check the settings and their file. Overrides that are None are ignored, as unset flags are.

    Raises a SetupError of one line that names what is wrong.
    """
    try:
        settings = Settings(**{name: value for name, value in overrides.items() if value is not None})
        settings.file.inputs.registry()
        if settings.kafka_bootstrap or settings.kafka_alert_topic:
            settings.kafka().check()
    except ValidationError as error:
        found = [f"{PREFIX}{key.partition('.')[0].upper()}: {fault}" for key, fault in faults(error)]
        raise SetupError(found[0]) from None
    except ValueError as error:
        raise SetupError(str(error)) from None
    return settings


def misspelt() -> dict[str, str]:
    """Variables that are no setting but nearly one, each with the setting that it resembles."""
    known = [name.upper() for name in Settings.model_fields]
    given = [name.removeprefix(PREFIX) for name in os.environ if name.startswith(PREFIX)]
    return {
        PREFIX + name: PREFIX + close
        for name in given
        if name not in known and not name.startswith(("TEST_", "KAFKA_OPTION_", "PORT_", "SERVICE_"))
        for close in difflib.get_close_matches(name, known, n=1, cutoff=0.75)
    }
