"""What a server is told at start-up."""

import ipaddress
import re
from dataclasses import dataclass, field
from pathlib import Path

from seqtol._data_folder import data_folder
from seqtol_services.model.errors import InvalidArgumentError


@dataclass(frozen=True)
class Service:
    name: str  # on the command line
    grpc_name: str
    package: str  # holds servicer.py


CHAIN = Service("chain", "seqtol.v1.ChainService", "seqtol_services.chains")
SET_POINT = Service("set-point", "seqtol.v1.SetPointService", "seqtol_services.setpoint")
YIELD = Service("yield", "seqtol.v1.YieldService", "seqtol_services.yields")
SELECTION = Service("selection", "seqtol.v1.SelectionService", "seqtol_services.selection")
SERVICES = (CHAIN, SET_POINT, YIELD, SELECTION)


def service_named(name: str) -> Service:
    """Case, hyphens, a plural and the ending "Service" do not matter."""
    stem = re.sub(r"[-_]|^seqtol\.v1\.|(service|s)$", "", name.lower())
    for service in SERVICES:
        if stem == service.name.replace("-", ""):
            return service
    names = ", ".join(service.name for service in SERVICES)
    # A stray argument may be a URL with a password, or a token, and this message goes to the system's log.
    shown = repr(name) if re.fullmatch(r"[\w.-]{0,30}", name) else "of that name"
    raise InvalidArgumentError(f"there is no service {shown}; choose from {names}")


def store_location(redis_url: str | None, data_dir: Path | None) -> str | Path:
    """The argument of Database."""
    if redis_url and data_dir:
        raise InvalidArgumentError("give --data-dir or a Redis URL, not both; is SEQTOL_REDIS_URL set?")
    return redis_url or data_dir or data_folder()


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field is the option of `seqtol serve` with the same name."""

    services: tuple[Service, ...] = SERVICES
    host: str = "127.0.0.1"
    port: int = 0
    metrics_port: int | None = None
    health_port: int | None = None
    workers: int = 1
    planning_workers: int = 2
    data_dir: Path | None = None
    redis_url: str | None = field(default=None, repr=False)
    wait_replicas: int = 0
    retention_days: float | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    client_ca_file: Path | None = None
    tokens_file: Path | None = None
    allow_insecure: bool = False
    chain_server: str | None = None
    chain_token: str | None = field(default=None, repr=False)
    chain_ca_file: Path | None = None
    log_level: str = "info"

    def __post_init__(self) -> None:
        if (self.tls_cert_file is None) != (self.tls_key_file is None):
            raise InvalidArgumentError("TLS needs both --tls-cert-file and --tls-key-file")
        if self.client_ca_file and not self.tls_cert_file:
            raise InvalidArgumentError("--client-ca-file needs TLS; add --tls-cert-file and --tls-key-file")
        if self.exposed and not self.allow_insecure:
            raise InvalidArgumentError(
                f"{self.host or 'an empty host'} can be reached from other machines, so it needs TLS "
                "(--tls-cert-file, --tls-key-file) and authentication (--tokens-file or --client-ca-file). "
                "To serve without them, add --allow-insecure"
            )
        if self.wait_replicas and not self.redis_url:
            raise InvalidArgumentError(
                "the embedded store has no replicas; --wait-replicas needs --redis-url"
            )
        if self.chain_server and CHAIN in self.services:
            raise InvalidArgumentError(
                "--chain-server is for a server without the chain service; name the services to run"
            )
        if self.retention_days is not None and not 0 < self.retention_days < 1e6:
            raise InvalidArgumentError("--retention-days must be above 0; leave it out to keep every part")

    @property
    def exposed(self) -> bool:
        """Whether other machines could call it unencrypted or unauthenticated."""
        secured = self.tls_cert_file and (self.tokens_file or self.client_ca_file)
        try:
            return not (secured or self.host == "localhost" or ipaddress.ip_address(self.host).is_loopback)
        except ValueError:
            return True
