"""The parameters of a layer of your own."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike


class Param:
    """Declares a parameter of an `fb.Layer`. Inside `forward` it is a tensor.

    A size in `shape` may be `"channels"` or `"features"`: that of the input's axis 1, or of its last.
    `init` is a number, an array or the name of an initialiser. After each update the values are moved to the
    nearest that lie from `min` to `max`, have the `sign` and the zeros of the `mask` that broadcast to them,
    are `symmetric`, and have at most this `spectral_norm`.
    """

    def __init__(
        self,
        shape: int | Sequence[int | str] | None = None,
        init: ArrayLike | None = None,
        *,
        min: float | None = None,
        max: float | None = None,
        sign: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        symmetric: bool = False,
        spectral_norm: float | None = None,
    ) -> None:
        sizes = (
            [shape]
            if isinstance(shape, str) or hasattr(shape, "__index__") and not hasattr(shape, "__len__")
            else shape
        )
        limits = {"min": min, "max": max, "sign": sign, "mask": mask, "spectral_norm": spectral_norm}
        self.settings: dict[str, Any] = dict(shape=sizes, init=init, symmetric=symmetric or None, **limits)

    def __repr__(self) -> str:
        shown = {
            key: "[...]" if getattr(own, "ndim", 0) else repr(own)
            for key, own in self.settings.items()
            if own is not None
        }
        return f"Param({', '.join(f'{key}={own}' for key, own in shown.items())})"
