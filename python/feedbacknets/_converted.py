"""Models that come from PyTorch."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ._model import Model
from ._settings import plain

_PICTURE_STEPS: dict[str, Any] = {"resize": None, "interpolation": "bilinear", "mean": [], "std": []}


def from_torch(
    module: Any,
    example: Any,
    *,
    output: str | int | Callable[[Any], Any] | None = None,
    any_size: bool | None = None,
    classes: Sequence[str] | None = None,
    preprocessing: Mapping[str, Any] | None = None,
    device: str = "auto",
) -> Model:
    """An `nn.Module` as one of our models, with its weights and their names. `example` is a batch that it takes.

    Of several results, the `logits` or else the first is taken, unless `output` is a key, a position or a function.
    The model takes any batch. With `any_size` it also takes samples of other sizes, as it does for tokens anyway.
    `preprocessing` says how a picture becomes a sample: by the length that its short side gets under `resize`,
    before the middle is cut out, by an `interpolation`, and by a `mean` and a `std` on a scale of 0 to 1.
    """
    from ._from_torch.converting import converted

    task: dict[str, Any] = {"classes": None if classes is None else [str(name) for name in classes]}
    if isinstance(classes, str) or classes is not None and len(set(task["classes"])) < len(classes):
        raise ValueError("`classes` must be a list in which each name comes once")
    if preprocessing is not None:
        if unknown := preprocessing.keys() - _PICTURE_STEPS.keys():
            raise TypeError(
                f"`preprocessing` has no {min(unknown)!r}; choose from {', '.join(_PICTURE_STEPS)}"
            )
        steps = (
            _PICTURE_STEPS | plain(preprocessing, "preprocessing") | {"squashes": False, "rounds_down": False}
        )
        task["preprocessing"] = steps | {
            key: [steps[key]] for key in ("mean", "std") if not isinstance(steps[key], list)
        }
    return Model._of(converted(module, example, output, any_size, task).to(device))
