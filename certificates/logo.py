"""The lab's logo, checked and redrawn, so that no more than its pixels reach a certificate."""

import io
from dataclasses import dataclass
from functools import lru_cache

from aliquot.metrology.errors import InputError

MAX_BYTES = 10_000_000
_MAX_PIXELS = 25_000_000
_BOX_MM = (60, 18)
_BOX_PIXELS = (1420, 520)  # 600 dpi


@dataclass(frozen=True)
class Logo:
    """The logo as a PNG, with the size at which it is printed."""

    png: bytes
    width_mm: float
    height_mm: float


@lru_cache(maxsize=1)  # an order has the same logo on every certificate
def read_logo(data: bytes) -> Logo:
    from PIL import Image, ImageOps

    too_large = InputError(
        f"The logo is larger than {MAX_BYTES / 1e6:g} MB or {_MAX_PIXELS / 1e6:g} megapixels. "
        f"Scale it down: {_BOX_PIXELS[0]} pixels across are enough."
    )
    if len(data) > MAX_BYTES:
        raise too_large
    try:
        with Image.open(io.BytesIO(data), formats=("PNG", "JPEG")) as opened:
            if opened.width * opened.height > _MAX_PIXELS:
                raise Image.DecompressionBombError
            upright = ImageOps.exif_transpose(opened)
            if upright.mode == "I;16":  # a plain conversion clips 16-bit grey to white
                upright = upright.point(lambda level: level / 257)
            picture = upright.convert("RGBA")
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise too_large from None
    except (OSError, SyntaxError, ValueError):
        raise InputError(
            "The logo is not a PNG or JPEG picture, or it is damaged. Export it again as PNG."
        ) from None
    picture.thumbnail(_BOX_PIXELS)
    on_paper = Image.new("RGB", picture.size, "white")
    on_paper.paste(picture, mask=picture)
    png = io.BytesIO()
    on_paper.save(png, "PNG")
    mm_per_pixel = min(_BOX_MM[0] / picture.width, _BOX_MM[1] / picture.height)
    return Logo(png.getvalue(), picture.width * mm_per_pixel, picture.height * mm_per_pixel)
