"""What people write to describe a device: its kind, its range and its number of channels."""

import re
from typing import get_args

from aliquot.metrology.planning.specification import Kind
from aliquot.protocols.tables.header import words
from aliquot.protocols.tables.quantities import plain

_OTHER_NAMES = {
    "piston-pipette": "micropipette, micropipet, pipettor, pipetter, air displacement pipette, multichannel, "
    "positive displacement pipette, channel pipette, electronic pipette, adjustable pipette, "
    "kolbenhubpipette, mikroliterpipette, mikropipette, luftpolsterpipette, kanalpipette, pipetman, "
    "finnpipette, transferpette",
    "piston-burette": "kolbenbürette, digital burette, digitalbürette",
    "liquid-handler": "pipetting robot, pipettierroboter",
    "dilutor": "diluter",
    "syringe": "spritze",
    "flask": "volumetric flask, messkolben, maßkolben",
    "one-mark-pipette": "volumetric pipette, volumetric pipet, bulb pipette, vollpipette",
    "graduated-pipette": "measuring pipette, graduated pipet, mohr pipette, messpipette",
    "burette": "buret, bürette",
    "cylinder": "measuring cylinder, graduated cylinder, messzylinder",
    "pycnometer": "pyknometer",
}
_KINDS: dict[str, str] = {
    "".join(words(name)): kind
    for kind in get_args(Kind)
    for name in filter(None, (kind, *_OTHER_NAMES.get(kind, "").split(",")))
}
_AMOUNT = r"[.,]?\d(?:[\d.,']|(?<=\d) (?=\d{3}\b))*"
_VOLUME = re.compile(
    rf"(?<![\w.,])(?:({_AMOUNT}) *([umn]l)? *(?:-|\.\.\.|to|bis) *)?({_AMOUNT}) *([umn]l)\b", re.IGNORECASE
)
_CHANNELS = re.compile(r"\b(\d{1,3}) ?(?:ch\b|chan|kanal|kanael|fach)")
_COUNTS = {"single": 1, "mono": 1, "ein": 1, "one": 1, "eight": 8, "acht": 8, "twelve": 12, "zwoelf": 12}
_COUNTED = re.compile(rf"\b({'|'.join(_COUNTS)}) ?(?:ch\b|chan|kanal)")
_SEVERAL = re.compile(r"\b(multi ?(ch\b|chan|kanal)|mehr ?kanal|multi$|\d multi\b)")
_NO_DEVICE = re.compile(r"erlenmeyer|conical|roundbottom|pipet(te|ten|tor)?(tips?|spitze|rack|stand$|holder)")


def kind_named(text: str) -> str | None:
    """The kind of device that the text names. The longest name in it counts, as in "piston burette"."""
    joined = "".join(words(text))
    if _NO_DEVICE.search(joined):
        return None
    if names := [name for name in _KINDS if name in joined]:
        return _KINDS[max(names, key=len)]
    return "piston-pipette" if "pipet" in joined and re.search(r"\d *ul\b", plain(text).lower()) else None


def volumes_named(text: str) -> tuple[list[tuple[str, str]], str]:
    """The ends of each range in a text, and the rest of it. A plain volume has an empty lower end."""
    found = _VOLUME.findall(plain(text))
    ends = [(low and f"{low} {low_unit or unit}", f"{high} {unit}") for low, low_unit, high, unit in found]
    return ends, _VOLUME.sub(" ", plain(text))


def volume_named(text: str) -> tuple[str, str] | None:
    """The ends of the one range in a text such as "Acme 10-100 µl"."""
    ends = volumes_named(text)[0]
    return ends[0] if len(ends) == 1 else None


def channels_named(text: str) -> int | None:
    """The number in "8-channel" or "Einkanal"."""
    spaced = " ".join(words(text))
    if counted := _COUNTED.search(spaced):
        return _COUNTS[counted[1]]
    found = _CHANNELS.search(spaced)
    return int(found[1]) if found else _COUNTS.get(spaced)


def names_several_channels(text: str) -> bool:
    return bool(_SEVERAL.search(" ".join(words(text))))
