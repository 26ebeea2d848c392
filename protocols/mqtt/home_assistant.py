"""A bench as a device in Home Assistant: the discovery message, which points at the bench's own topics.

Device discovery needs Home Assistant 2024.11 or later. No entity can send a request.
"""

from typing import Any

from aliquot.metrology.record import Record
from aliquot.protocols.mqtt.events import Measured, MeasurementSettled
from aliquot.protocols.mqtt.state import BenchStatus
from aliquot.protocols.mqtt.topics import Topic

Entity = dict[str, Any]

MAX_STATE_CHARS = 255
"""Home Assistant refuses a longer state."""

_ROOM = {
    "air_c": ("Air temperature", "temperature", "°C", 2),
    "water_c": ("Water temperature", "temperature", "°C", 2),
    "humidity_pct": ("Humidity", "humidity", "%", 1),
    "pressure_hpa": ("Air pressure", "atmospheric_pressure", "hPa", 1),
    # Home Assistant has no device class that takes microlitres.
    "z_ul_per_mg": ("Z factor", None, "µl/mg", 5),
}
_RUN = {
    "state": "run",
    "device_id": "device under test",
    "prompt": "next step",
    "verdict": "verdict",
    "certificate_number": "certificate",
}


class Discovery(Record):
    """The payload of Home Assistant's device discovery."""

    device: dict[str, Any]
    origin: dict[str, str]
    components: dict[str, Entity]


def discovery(status: BenchStatus, prefix: str = "homeassistant") -> tuple[str, Discovery]:
    """The topic and the message, to be retained."""
    bench = status.bench

    def entity(platform: str, name: str, topic: Topic, value: str, *needs: Topic, **keys: object) -> Entity:
        availability = [
            {"topic": str(source), "value_template": "{{ value_json.state }}"}
            for source in (Topic(bench, "status"), *needs)
        ]
        return {
            "platform": platform,
            "name": name,
            "state_topic": str(topic),
            "value_template": f"{{{{ {value} }}}}",
            "availability": availability,
            "availability_mode": "all",
        } | {key: setting for key, setting in keys.items() if setting is not None}

    def number(name: str, topic: Topic, key: str, unit: str, *needs: Topic, **keys: object) -> Entity:
        keys |= {"unit_of_measurement": unit, "state_class": "measurement"}
        return entity("sensor", name, topic, f"value_json.{key}", *needs, **keys)

    def flag(name: str, topic: Topic, test: str, **keys: object) -> Entity:
        return entity("binary_sensor", name, topic, f"'ON' if {test} else 'OFF'", **keys)

    def text(name: str, topic: Topic, value: str) -> Entity:
        return entity("sensor", name, topic, f"({value} | string)[:{MAX_STATE_CHARS}]")  # "None" is unknown

    room, conditions = Topic(bench, "environment"), Topic(bench, "conditions")
    components = {
        key: number(name, room, key, unit, device_class=kind, suggested_display_precision=digits)
        for key, (name, kind, unit, digits) in _ROOM.items()
    }
    components["ready"] = flag("Room ready", conditions, "value_json.ready")
    components["failing"] = text("Failing criteria", conditions, "value_json.failing | join(', ') or 'none'")
    components["storage"] = flag(
        "Storage",
        Topic(bench, "status"),
        "value_json.storage_error",
        device_class="problem",
        entity_category="diagnostic",
    )
    # An entity has one topic, and the settled value is another event. An empty state is ignored.
    components["volume_ul"] = number(
        "Last volume",
        Topic(bench, "event", "+"),
        f"volume_ul if value_json.type in {[Measured.TYPE, MeasurementSettled.TYPE]} else ''",
        "µl",
        suggested_display_precision=3,
    )
    for name in (*status.balances, *status.sensors):
        components[f"link_{name}"] = flag(
            f"{name} link",
            Topic(bench, "instrument", name),
            "value_json.state == 'online'",
            device_class="connectivity",
            entity_category="diagnostic",
        )
    for name in status.balances:
        run = Topic(bench, "run", name)
        components[f"weight_{name}"] = number(
            f"{name} weight",
            Topic(bench, "balance", name),
            "mass_g",
            "g",
            Topic(bench, "instrument", name),
            device_class="weight",
            suggested_display_precision=5,
            expire_after=10,
            enabled_by_default=False,  # many readings a second would swamp the recorder
        )
        components[f"done_{name}"] = entity("sensor", f"{name} measurements done", run, "value_json.done")
        for key, label in _RUN.items():
            components[f"{key}_{name}"] = text(f"{name} {label}", run, f"value_json.{key}")
    return f"{prefix}/device/aliquot_{bench}/config", Discovery(
        device={
            "identifiers": [f"aliquot/{bench}"],
            "name": f"Aliquot {bench}",
            "model": "Simulated bench" if status.simulated else "Calibration bench",
            "sw_version": status.version,
        },
        origin={"name": "Aliquot", "sw_version": status.version},
        components={key: {"unique_id": f"aliquot/{bench}/{key}", **keys} for key, keys in components.items()},
    )
