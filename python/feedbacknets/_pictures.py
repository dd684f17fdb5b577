"""Pillow's pictures, which mean what their files do. Pillow is imported only by whoever has one."""

import io
from typing import Any


def pictures_in(value: Any) -> list[Any] | None:
    """The pictures, if `value` is one or a list of them. One in the mode `F` is an array of floats."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    is_picture = (hasattr(own, "getbands") and own.mode != "F" for own in items)
    return items if items and all(is_picture) else None


def plain(picture: Any) -> Any:
    """`picture` upright, and in grey or RGB with any alpha channel."""
    from PIL import ImageOps

    mode, is_of_16_bits = picture.mode, picture.format in ("PNG", "PPM")
    picture = ImageOps.exif_transpose(picture)
    if mode.startswith("I"):
        wide = picture.convert("I")
        # Pillow's own conversion to 32 bits keeps the levels of 8.
        return wide.convert(
            "L" if mode == "I" and not is_of_16_bits and wide.getextrema()[1] < 256 else "I;16"
        )
    alpha = "A" * (mode[-1] in "Aa" or "transparency" in picture.info)
    return picture.convert(("L" if mode in ("1", "L", "LA", "La") else "RGB") + alpha)


def as_file(picture: Any) -> bytes:
    file = io.BytesIO()
    plain(picture).save(file, "PNG", compress_level=0, exif=b"")
    return file.getvalue()
