"""Cubic thermal expansion of what volumetric ware is made of."""

import re

from aliquot.metrology.errors import InputError

# In 10⁻⁶/K. The glasses follow PTB-Prüfregeln 21 and ISO 4787; the three plastics are second-hand.
MATERIALS = {
    "fused-silica": 1.6,
    "borosilicate-3.3": 9.9,
    "semi-borosilicate": 14.7,
    "sbw": 19.5,
    "soda-lime": 27.0,
    "pp": 240.0,
    "pmp": 360.0,
    "pfa": 390.0,
}

_OTHER_NAMES = {
    "fused-silica": "quartz, quarz",
    "borosilicate-3.3": "borosilicate, borosilikat, borosilikat 3.3, boro 3.3, duran, pyrex",
    "semi-borosilicate": "durobax, fiolax",
    "soda-lime": "ar, kalk-natron, natron-kalk, kalk-soda",
    "pp": "polypropylene, polypropylen",
    "pmp": "polymethylpentene, polymethylpenten",
}


def _search_key(name: str) -> str:
    return re.sub(r"glass?|[\W_]", "", name.casefold())


_BY_SEARCH_KEY = {
    _search_key(name): material
    for material in MATERIALS
    for name in (material, *filter(None, _OTHER_NAMES.get(material, "").split(",")))
}


def gamma_ppm_per_k(material: str) -> float:
    """The expansion for a name in `MATERIALS`, or for a mark on the ware such as Duran, Boro 3.3, AR-Glas."""
    name = _BY_SEARCH_KEY.get(_search_key(material))
    if name is None:
        raise InputError(
            f"The material {material!r} is unknown. Choose from {', '.join(MATERIALS)}, "
            "or give gamma_ppm_per_k."
        )
    return MATERIALS[name]
