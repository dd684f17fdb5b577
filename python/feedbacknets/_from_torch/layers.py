"""The values that we have a layer for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .values import Value, among


@dataclass(frozen=True)
class Layer:
    settings: dict[str, Any]
    input: Value
    # By the names that they have in the layer.
    weights: dict[str, Value] = field(default_factory=dict)


def _layer(value: Value, kind: str, weights: str = "", **settings: Any) -> Layer:
    x = next(value[name] for name in ("input", "self", "indices") if name in value.arguments)
    own = {name: value[name] for name in weights.split() if value[name] is not None}
    return Layer({"type": kind} | settings, x, own)


def _each(sizes: Any, axes: int) -> Any:
    return sizes * axes if isinstance(sizes, list) and len(sizes) == 1 else sizes


def _convolution(value: Value) -> Layer | None:
    first, second, *kernel = value["weight"].shape
    own = {name: _each(value[name], len(kernel)) for name in ("stride", "padding", "dilation", "groups")}
    own |= {"kernel": kernel, "bias": value["bias"] is not None} | (
        {"padding": 0} if own["padding"] == "valid" else {}
    )
    if len(value["input"].shape) != len(kernel) + 2:
        return None
    if not (value.operation.startswith("conv_transpose") or value.arguments.get("transposed")):
        return _layer(value, "Conv", "weight bias", inputs=second * own["groups"], outputs=first, **own)
    extra = _each(value["output_padding"], len(kernel))
    if any(pixels >= stride for pixels, stride in zip(extra, own["stride"], strict=True)):
        return None
    return _layer(
        value,
        "ConvTranspose",
        "weight bias",
        inputs=first,
        outputs=second * own["groups"],
        output_padding=extra,
        **own,
    )


def _dense(value: Value) -> Layer | None:
    if len(value["weight"].shape) != 2 or len(value["input"].shape) < 2:
        return None
    outputs, inputs = value["weight"].shape
    has_bias = value["bias"] is not None
    is_usual = not has_bias or value["bias"].shape == (outputs,)
    return (
        _layer(value, "Dense", "weight bias", inputs=inputs, outputs=outputs, bias=has_bias)
        if is_usual
        else None
    )


def _norm(value: Value, kind: str, statistics: str = "", **settings: Any) -> Layer | None:
    is_affine = value["weight"] is not None
    if is_affine != (value["bias"] is not None):
        return None
    return _layer(
        value, kind, f"weight bias {statistics}", epsilon=value["eps"], affine=is_affine, **settings
    )


def _batch_norm(value: Value) -> Layer | None:
    if value["running_mean"] is None or not _goes_by_mode(value["training"]):
        return None
    return _norm(
        value,
        "BatchNorm",
        "running_mean running_var",
        channels=value["input"].shape[1],
        momentum=value["momentum"],
    )


def _goes_by_mode(flag: Any) -> bool:
    return isinstance(flag, Value) and flag.arguments == {"train": True, "test": False}


def _pool(value: Value) -> Layer | None:
    axes, given = int(value.operation[-2]), value.arguments
    is_plain = (
        not given["ceil_mode"]
        and set(given.get("dilation", [1])) == {1}
        and not given.get("divisor_override")
    )
    if not is_plain or not (given.get("count_include_pad", True) or not any(given["padding"])):
        return None
    window, padding = _each(given["kernel_size"], axes), _each(given["padding"], axes)
    kind, stride = "MaxPool" if "dilation" in given else "MeanPool", _each(given["stride"] or window, axes)
    return (
        _layer(value, kind, window=window, stride=stride, padding=padding)
        if len(value["self"].shape) == axes + 2
        else None
    )


def _adaptive_pool(value: Value) -> Layer | None:
    axes = int(value.operation[-2])
    size = _each(value["output_size"], axes)
    if len(value["self"].shape) != axes + 2:
        return None
    return (
        _layer(value, "GlobalMeanPool") if set(size) == {1} else _layer(value, "AdaptiveMeanPool", size=size)
    )


def _embedding(value: Value) -> Layer | None:
    tokens, features = value["weight"].shape
    return (
        _layer(value, "Embedding", "weight", tokens=tokens, features=features)
        if value["padding_idx"] == -1
        else None
    )


def _recurrent(value: Value) -> Layer:
    kind = (
        {"kind": value["kind"]} if value["kind"].isupper() else {"kind": "RNN", "activation": value["kind"]}
    )
    sizes = {"inputs": value["weight_ih"].shape[1], "outputs": value["weight_hh"].shape[1]}
    return _layer(
        value, weights="weight_ih weight_hh bias_ih bias_hh", reversed=value["reversed"], **kind, **sizes
    )


def _largest_of_all(value: Value) -> Layer | None:
    whole = value["self"]
    if not whole.operation.startswith("adaptive_max_pool") or value["at"] != 0:
        return None
    return _layer(whole, "AdaptiveMaxPool", size=_each(whole["output_size"], int(whole.operation[-2])))


FINDERS: dict[str, Callable[[Value], Layer | None]] = {
    **{f"conv{kind}{axes}d": _convolution for kind in ("", "_transpose") for axes in (1, 2, 3)},
    **{f"{kind}_pool{axes}d": _pool for kind in ("max", "avg") for axes in (1, 2, 3)},
    **{f"adaptive_avg_pool{axes}d": _adaptive_pool for axes in (1, 2, 3)},
    **{f"adaptive_max_pool{axes}d": lambda _: None for axes in (2, 3)},
    "item": _largest_of_all,
    "convolution": _convolution,
    "linear": _dense,
    "batch_norm": _batch_norm,
    "layer_norm": lambda value: _norm(value, "LayerNorm", shape=value["normalized_shape"]),
    "group_norm": lambda value: _norm(
        value, "GroupNorm", channels=value["input"].shape[1], groups=value["num_groups"]
    ),
    "rms_norm": lambda value: (
        value["weight"]
        and _layer(
            value, "RMSNorm", "weight", shape=value["normalized_shape"], epsilon=value["eps"] or 2.0**-23
        )
    ),
    "prelu": lambda value: _layer(value, "PReLU", "weight", channels=value["weight"].shape[0]),
    "dropout": lambda value: (
        _layer(value, "Dropout", probability=value["p"]) if _goes_by_mode(value["train"]) else None
    ),
    "embedding": _embedding,
    "recurrent": _recurrent,
}


def layer_for(value: Value) -> Layer | None:
    """It takes one tensor that varies, and has fixed settings and plain weights."""
    layer = FINDERS[value.operation](value) if value.operation in FINDERS else None
    if (
        not layer
        or not layer.input.varies
        or any(own.operation != "weight" for own in layer.weights.values())
    ):
        return None
    settings = [
        own for given in layer.settings.values() for own in (given if isinstance(given, list) else [given])
    ]
    is_fixed = not any(among(settings)) and all(isinstance(own, bool | int | float | str) for own in settings)
    return (
        layer
        if is_fixed and 0 not in (size for own in layer.weights.values() for size in own.shape or ())
        else None
    )
