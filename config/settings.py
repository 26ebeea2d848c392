"""The config file as a whole. `loading.load_settings` reads one."""

from pathlib import Path
from typing import Annotated, Literal, cast

from pydantic import Field

from aliquot.config.balances import BalanceSettings
from aliquot.config.mqtt import BrokerSettings, MqttSettings
from aliquot.config.paths import AnchoredPath, ExistingFile
from aliquot.config.seal import SealSettings
from aliquot.config.sensors import SensorSettings
from aliquot.config.signatures import SignatureSettings
from aliquot.metrology.record import Name, Record
from aliquot.metrology.result import Lab
from aliquot.protocols.mqtt.requests import StatedEnvironment
from aliquot.protocols.mqtt.topics import Id

MAX_BALANCES = 96
MAX_SENSORS = 32


class BenchSettings(Record):
    """The `[bench]` table."""

    id: Id
    """Names the bench in its topics. No two on one broker may share it."""
    state_dir: AnchoredPath = Field(default=cast(Path, "state"), validate_default=True)
    """Where the journal is kept."""
    procedure: Name = "dkd-r-8-1"
    """Whose room criteria the idle bench watches, and the default for runs."""
    procedure_files: Annotated[tuple[ExistingFile, ...], Field(max_length=50)] = ()
    """The lab's own procedures and limits."""
    balance_check_valid_h: Annotated[float, Field(gt=0, le=8784)] | None = None
    """A run needs a balance check that was passed within this time. Unset: only a failed check stops it."""
    simulated: bool = False
    """The instruments are simulated. Every result says so."""


class RoomSettings(StatedEnvironment):
    """The `[room]` table, with stated values for what no sensor measures."""

    min_history_s: Annotated[float, Field(ge=0, le=86_400)] = 600
    """How long the room is watched before its drift is judged."""
    max_age_s: Annotated[float, Field(gt=0, le=3600)] = 30
    """An older reading counts as missing."""


class CertificateSettings(Record):
    """The `[certificates]` table."""

    prefix: Id | None = None
    """The start of each certificate number. Default: the bench's id."""
    logo: ExistingFile | None = None
    """PNG or JPEG."""
    language: Literal["en", "de"] = "en"
    short: bool = False
    """Write the certificate of one page into `folder`, in place of the full one."""
    seal: SealSettings | None = None
    """The lab's key and certificate, with which approved PDFs are sealed."""
    folder: AnchoredPath | None = None
    """If set, the daemon writes `formats` there as each run ends."""
    formats: Annotated[tuple[Literal["pdf", "html", "dcc", "csv", "json"], ...], Field(min_length=1)] = (
        "pdf",
    )


class HomeAssistantSettings(Record):
    """The `[home_assistant]` table."""

    prefix: Id = "homeassistant"
    """Home Assistant's discovery prefix."""


class Settings(Record):
    """The config file of one bench."""

    bench: BenchSettings
    lab: Lab = Lab()
    mqtt: MqttSettings | None = None
    broker: BrokerSettings = BrokerSettings()
    """The embedded broker, which runs when there is no `mqtt` table."""
    room: RoomSettings = RoomSettings()
    certificates: CertificateSettings = CertificateSettings()
    signatures: SignatureSettings = Field(default_factory=SignatureSettings)
    home_assistant: HomeAssistantSettings | None = None
    """With this table, even an empty one, the bench announces itself to Home Assistant."""
    balances: dict[Id, BalanceSettings] = Field(default_factory=dict, max_length=MAX_BALANCES)
    sensors: dict[Id, SensorSettings] = Field(default_factory=dict, max_length=MAX_SENSORS)

    @property
    def broker_link(self) -> MqttSettings:
        """How the daemon, and any client beside it, reaches the broker."""
        if self.mqtt:
            return self.mqtt
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.broker.host, self.broker.host)
        url = f"mqtt://{f'[{host}]' if ':' in host else host}:{self.broker.port}"
        return MqttSettings(url=(url,), **self.broker.model_dump(exclude={"host", "port"}))
