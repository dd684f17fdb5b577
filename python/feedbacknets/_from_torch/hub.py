"""The models of timm and transformers by their names. No code of a repository is ever run."""

import importlib
import json
import os
from typing import Any

import torch

from .._native import Model as Native
from .converting import converted

# Pillow's numbers for its filters.
_FILTERS = {2: "bilinear", 3: "bicubic"}
_TOKENS = 16


def published(name: str) -> Native:
    """`name` is `hf:owner/model`, with any `@revision`, or a folder with such a repository's files."""
    place, _, revision = name.removeprefix("hf:").partition("@") if name.startswith("hf:") else (name, "", "")
    library = "timm" if "architecture" in _config(place, revision or None) else "transformers"
    module, example, task = (_of_timm if library == "timm" else _of_transformers)(
        _imported(library), place, revision or None
    )
    return converted(module, example, None, None, task)


def _imported(library: str) -> Any:
    try:
        return importlib.import_module(library)
    except ImportError as error:
        raise ValueError(
            f"this architecture is not built in; to have it converted, `pip install {library}`"
        ) from error


def _config(place: str, revision: str | None) -> dict[str, Any]:
    path = os.path.join(place, "config.json")
    if not os.path.isdir(place):
        path = _imported("huggingface_hub").hf_hub_download(place, "config.json", revision=revision)
    with open(path, encoding="utf-8-sig") as file:
        return dict(json.load(file))


def _pictures(shape: Any) -> torch.Tensor:
    return torch.randn(2, *shape, generator=torch.Generator().manual_seed(0))


def _of_timm(timm: Any, place: str, revision: str | None) -> tuple[Any, torch.Tensor, dict[str, Any]]:
    source = (
        f"local-dir:{place}" if os.path.isdir(place) else f"hf-hub:{place}" + f"@{revision}" * bool(revision)
    )
    module = timm.create_model(source, pretrained=True)
    data, names = timm.data.resolve_model_data_config(module), module.pretrained_cfg.get("label_names")
    _, height, width = data["input_size"]
    if data["crop_mode"] not in ("center", "squash") or height != width and data["crop_mode"] != "squash":
        raise ValueError(f"pictures of {height}x{width} cannot be cropped in the mode {data['crop_mode']!r}")
    short, long = (int(side / data["crop_pct"]) for side in sorted([height, width]))
    preprocessing = {key: data[key] for key in ("interpolation", "mean", "std")} | {
        "resize": short,
        "squashes": data["crop_mode"] == "squash",
        "long_side": long if long != short else None,
        "rounds_down": False,
    }
    classes = names if isinstance(names, list) and len(names) == module.num_classes else None
    return module, _pictures(data["input_size"]), {"classes": classes, "preprocessing": preprocessing}


def _of_transformers(
    transformers: Any, place: str, revision: str | None
) -> tuple[Any, torch.Tensor, dict[str, Any]]:
    safely = {"revision": revision, "trust_remote_code": False}
    config = transformers.AutoConfig.from_pretrained(place, **safely)
    kind = getattr(transformers, (config.architectures or ["AutoModel"])[0], None)
    if not (
        kind is transformers.AutoModel
        or isinstance(kind, type)
        and issubclass(kind, transformers.PreTrainedModel)
    ):
        raise ValueError(
            f"transformers has no architecture {config.architectures[0]!r}, and a repository's own code is never run"
        )
    module = kind.from_pretrained(place, config=config, dtype=torch.float32, **safely)  # type: ignore[union-attr]
    labels = [config.id2label[at] for at in range(config.num_labels)]
    has_classes = type(module).__name__.endswith(("ForImageClassification", "ForSequenceClassification"))
    classes = labels if has_classes and labels[0] != "LABEL_0" and len(set(labels)) == len(labels) else None
    if module.main_input_name == "input_ids":
        tokens = torch.randint(config.vocab_size, (2, _TOKENS), generator=torch.Generator().manual_seed(0))
        return module, tokens, {"classes": classes}
    if module.main_input_name != "pixel_values":
        raise ValueError(
            f"this model takes {module.main_input_name}; load it, and give `from_torch` an example"
        )
    sides, preprocessing = _steps_of(transformers.AutoImageProcessor.from_pretrained(place, **safely))
    return (
        module,
        _pictures([getattr(config, "num_channels", 3), *sides]),
        {"classes": classes, "preprocessing": preprocessing},
    )


def _steps_of(processor: Any) -> tuple[list[int], dict[str, Any]]:
    """The height and width of a sample, and how a picture becomes one."""
    own = processor.to_dict()
    size, crop = own.get("size") or {}, own.get("crop_size") if own.get("do_center_crop") else None
    short = size.get("shortest_edge")
    is_usual = own.get("do_resize") and own.get("do_rescale") and abs(own["rescale_factor"] * 255 - 1) < 1e-6
    if short and own.get("crop_pct"):
        sides, resize = [short, short], int(short / own["crop_pct"]) if short < 384 else None
    elif crop:
        sides, resize = [crop["height"], crop["width"]], short or size.get("height")
        is_usual = is_usual and (short or size.get("height") == size.get("width"))
    else:
        sides, resize = [size.get("height"), size.get("width")], None
    is_special = any(
        own.get(key) for key in ("rescale_offset", "include_top", "do_flip_channel_order", "do_pad")
    )
    if not is_usual or is_special or None in sides or int(own.get("resample", 0)) not in _FILTERS:
        raise ValueError(
            f"the steps of {type(processor).__name__} are not supported; load the model, and use `from_torch`"
        )
    moments: dict[str, Any] = {
        key: own[f"image_{key}"] if own.get("do_normalize") else [] for key in ("mean", "std")
    }
    return sides, {
        key: list(own) if isinstance(own, list | tuple) else [own] for key, own in moments.items()
    } | {
        "resize": resize,
        "squashes": bool(crop and not short),
        "rounds_down": True,
        "interpolation": _FILTERS[int(own["resample"])],
    }
