"""Each of PyTorch's operations in the language of formulas.

An entry is a function of the value and the texts of its arguments, or a text with their names in braces.
Whatever has no entry is taken apart by PyTorch, where it can be.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import torch

from .values import Value

Texts: TypeAlias = dict[str, str]
Rule: TypeAlias = str | Callable[[Value, Texts], str]


class Unsupported(Exception):
    """An operation with settings that a formula cannot have."""


def cast(text: str, dtype: torch.dtype | None) -> str:
    kind = "bool" if dtype == torch.bool else "float" if dtype is None or dtype.is_floating_point else "long"
    return f"{text}.{kind}()"


def _with_kind(template: str) -> Rule:
    """The result has the kind of value that PyTorch gives it."""
    return lambda value, texts: cast(template.format_map(texts), value.dtype)


def _scaled(sign: str, first: str, second: str) -> Rule:
    def rule(value: Value, texts: Texts) -> str:
        factor = "" if value["alpha"] == 1 else f"{texts['alpha']} * "
        plain = f"({texts[first]} {sign} {factor}{texts[second]})"
        return cast(plain, value.dtype) if value.dtype == torch.bool else plain

    return rule


def _divided(value: Value, texts: Texts) -> str:
    plain = value.arguments.get("rounding_mode") is None
    return ("({self} / {other})" if plain else "div_rounded({self}, {other}, {rounding_mode})").format_map(
        texts
    )


def _at(value: Value, part: str, of: str = "self") -> str:
    """An index that has `part` at the axis `dim`."""
    return f"[{':, ' * (value['dim'] % len(value[of].shape))}{part}]"


def _range(value: Value, texts: Texts) -> str:
    is_open = {"start": value["start"] in (None, 0), "end": value["end"] in (None, 2**63 - 1)}
    start, end = ("" if is_open[name] else texts[name] for name in is_open)
    return f"{start}:{end}" + ("" if value["step"] == 1 else f":{texts['step']}")


def _replaced(value: Value, texts: Texts, start: str, end: str, part: str) -> str:
    before, after = (texts["self"] + _at(value, own) for own in (f":{start}", f"{end}:"))
    return f"cat([{before}, {part}, {after}], {value['dim']})"


def _slice_scatter(value: Value, texts: Texts) -> str:
    if value["step"] != 1:
        return f"replaced({texts['self']}{_at(value, _range(value, texts))}, {texts['src']})"
    start, end = _range(value, texts).split(":")
    return _replaced(
        value, texts, start or "0", end or f"{texts['self']}.shape[{value['dim']}]", texts["src"]
    )


def _select_scatter(value: Value, texts: Texts) -> str:
    start = f"{texts['index']} % {texts['self']}.shape[{value['dim']}]"
    return _replaced(value, texts, start, f"{start} + 1", f"unsqueeze({texts['src']}, {value['dim']})")


def _indices(texts: Texts) -> str:
    return f"{texts['self']}{texts['indices'].replace('None', ':')}"


def _index_put(value: Value, texts: Texts) -> str:
    if value["accumulate"]:
        raise Unsupported
    return f"replaced({_indices(texts)}, {texts['values']})"


def _pool_1d(name: str, others: str) -> Rule:
    def rule(value: Value, texts: Texts) -> str:
        stride = texts["stride" if value["stride"] else "kernel_size"]
        window = f"[1] + {texts['kernel_size']}, [1] + {stride}, [0] + {texts['padding']}"
        return f"squeeze({name}(unsqueeze({texts['self']}, -2), {window}, {others.format_map(texts)}), -2)"

    return rule


def _resized(mode: str) -> Rule:
    def rule(value: Value, texts: Texts) -> str:
        if "scale_factors" not in texts:
            raise Unsupported
        corners = texts.get("align_corners", "None")
        return f'interpolate({texts["input"]}, {texts["output_size"]}, {texts["scale_factors"]}, "{mode}", {corners})'

    return rule


def _convolution(value: Value, texts: Texts) -> str:
    axes, start = len(value["weight"].shape) - 2, "({input}, {weight}, {bias}, {stride}, {padding}, "
    if value.operation.startswith("conv_transpose") or value.arguments.get("transposed"):
        if axes != 2:
            raise Unsupported
        return f"conv_transpose2d{start}{{output_padding}}, {{groups}}, {{dilation}})".format_map(texts)
    return f"conv{axes}d{start}{{dilation}}, {{groups}})".format_map(texts)


def _batch_norm(value: Value, texts: Texts) -> str:
    if value["training"] is not False:
        test = "None" if value["training"] is True else "(None if {training} else {})"
        texts = texts | {name: test.format(texts[name], **texts) for name in ("running_mean", "running_var")}
    return "batch_norm({input}, {running_mean}, {running_var}, {weight}, {bias}, {training}, eps={eps})".format_map(
        texts
    )


def _embedding(value: Value, texts: Texts) -> str:
    padding = "" if value["padding_idx"] == -1 else ", {padding_idx}"
    return f"embedding({{indices}}, {{weight}}{padding})".format_map(texts)


def _attention(value: Value, texts: Texts) -> str:
    usual: dict[str, Any] = {
        "attn_mask": None,
        "dropout_p": 0,
        "is_causal": False,
        "scale": None,
        "enable_gqa": False,
    }
    others = "".join(f", {name}={texts[name]}" for name, own in usual.items() if value[name] != own)
    return f"scaled_dot_product_attention({texts['query']}, {texts['key']}, {texts['value']}{others})"


def _reduced(name: str, *others: str) -> Rule:
    def rule(value: Value, texts: Texts) -> str:
        given = [
            f"{own}={texts[own]}"
            for own in ("dim", "keepdim", *others)
            if value.arguments.get(own) not in (None, [])
        ]
        if value.arguments.get("unbiased") is False:
            given.append("correction=0")
        return f"{name}({', '.join([texts['self'], *given])})"

    return rule


def _elu(value: Value, texts: Texts) -> str:
    inner = "{self}" if value["input_scale"] == 1 else "where({self} > 0, {self}, {self} * {input_scale})"
    return (
        f"elu({inner}, {{alpha}})" if value["scale"] == 1 else f"(elu({inner}, {{alpha}}) * {{scale}})"
    ).format_map(texts)


def _rms_norm(value: Value, texts: Texts) -> str:
    axes, epsilon = list(range(-len(value["normalized_shape"]), 0)), value["eps"] or torch.finfo().eps
    plain = f"({texts['input']} * rsqrt(mean(square({texts['input']}), {axes}, True) + {epsilon}))"
    return plain if value["weight"] is None else f"({plain} * {texts['weight']})"


def _prelu(value: Value, texts: Texts) -> str:
    slopes = f"reshape({texts['weight']}, {[-1] + [1] * (len(value['self'].shape) - 2)})"
    return f"where({texts['self']} > 0, {texts['self']}, {texts['self']} * {slopes})"


def _bernoulli(value: Value, texts: Texts) -> str:
    return ("bernoulli(full({self}.shape, {p}))" if "p" in texts else "bernoulli({self})").format_map(texts)


def _arange(value: Value, texts: Texts) -> str:
    return cast(f"arange({texts.get('start', 0)}, {texts['end']}, {texts.get('step', 1)})", value.dtype)


def _of_truths(template: str) -> Rule:
    def rule(value: Value, texts: Texts) -> str:
        if value.dtype != torch.bool:
            raise Unsupported
        return template.format_map(texts)

    return rule


def _as_called(value: Value, texts: Texts) -> str:
    return f"{value.operation.split('.')[0]}({', '.join(texts.values())})"


# These have the same name here, and the same arguments in the same order.
_ALIKE = """
    abs sign floor ceil round exp expm1 log log1p sqrt rsqrt square reciprocal sin cos tanh sigmoid erf atan2 remainder pow
    maximum minimum clamp lerp detach relu relu6 leaky_relu gelu silu mish softplus hardtanh hardsigmoid hardswish
    isnan isfinite logical_and logical_or logical_not masked_fill where.self argmax argmin max.dim min.dim logsumexp
    reshape flatten.using_ints squeeze unsqueeze permute transpose cat stack split.Tensor chunk unbind flip roll pad tril triu
    index_select scatter_add matmul linear topk sort.default dropout max_pool2d avg_pool2d adaptive_avg_pool2d
"""
_SIGNS = {
    "mul": "*",
    "eq": "==",
    "ne": "!=",
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "floor_divide": "//",
}
_RESIZINGS = {"nearest1d": "nearest", "nearest2d": "nearest", "nearest3d": "nearest", "linear1d": "linear"}
_RESIZINGS |= {"bilinear2d": "bilinear", "bicubic2d": "bicubic", "trilinear3d": "trilinear"}

RULES: dict[str, Rule] = {
    **dict.fromkeys(_ALIKE.split(), _as_called),
    **{name: f"({{self}} {sign} {{other}})" for name, sign in _SIGNS.items()},
    **{name: _reduced(name) for name in ("sum", "mean", "prod", "amax", "amin", "any", "all")},
    **{name: _reduced(name, "correction") for name in ("var", "std")},
    **{f"upsample_{name}.vec": _resized(mode) for name, mode in _RESIZINGS.items()},
    **dict.fromkeys(["conv1d", "conv2d", "conv3d", "convolution"], _convolution),
    **dict.fromkeys(["conv_transpose1d", "conv_transpose2d", "conv_transpose3d"], _convolution),
    **dict.fromkeys(["softmax", "_softmax"], "softmax({self}, {dim})"),
    **dict.fromkeys(["log_softmax", "_log_softmax"], "log_softmax({self}, {dim})"),
    **dict.fromkeys(["view", "_unsafe_view"], "reshape({self}, {size})"),
    **dict.fromkeys(["mm", "bmm"], "({self} @ {mat2})"),
    **dict.fromkeys(["zeros", "empty", "empty_permuted", "empty_strided"], _with_kind("zeros({size})")),
    **dict.fromkeys(["zeros_like", "empty_like"], _with_kind("zeros({self}.shape)")),
    "add": _scaled("+", "self", "other"),
    "sub": _scaled("-", "self", "other"),
    "rsub": _scaled("-", "other", "self"),
    "div": _divided,
    "neg": "(-{self})",
    "fmod": "({self} - div_rounded({self}, {other}, 'trunc') * {other})",
    "trunc": "div_rounded({self}, 1, 'trunc')",
    "log2": "(log({self}) * 1.4426950408889634)",
    "log10": "(log({self}) * 0.4342944819032518)",
    "tan": "(sin({self}) / cos({self}))",
    "atan": "atan2({self}, 1)",
    "sinh": "((expm1({self}) - expm1(-{self})) / 2)",
    "cosh": "((exp({self}) + exp(-{self})) / 2)",
    "isinf": "(abs({self}) == inf)",
    "elu": _elu,
    "prelu": _prelu,
    "bitwise_and": _of_truths("logical_and({self}, {other})"),
    "bitwise_or": _of_truths("logical_or({self}, {other})"),
    "bitwise_not": _of_truths("logical_not({self})"),
    "max.default": "amax({self})",
    "min.default": "amin({self})",
    "var_mean.correction": "[var({self}, {dim}, {correction}, {keepdim}), mean({self}, {dim}, {keepdim})]",
    "linalg_vector_norm": "norm({self}, {ord}, {dim}, {keepdim})",
    "cumsum": "cumsum({self}, {dim})",
    "cumprod": "cumprod({self}, {dim})",
    "_to_copy": _with_kind("{self}"),
    "copy": _with_kind("broadcast_to({src}, {self}.shape)"),
    "expand": "broadcast_to({self}, {size})",
    "repeat": "tile({self}, {repeats})",
    "repeat_interleave.self_int": "repeat_interleave({self}, {repeats}, {dim})",
    "split_with_sizes": "split({self}, {split_sizes}, {dim})",
    "constant_pad_nd": "pad({self}, {pad}, value={value})",
    "item": "{self}[{at}]",
    "choice": "({train} if training else {test})",
    "select": lambda value, texts: texts["self"] + _at(value, texts["index"]),
    "slice": lambda value, texts: texts["self"] + _at(value, _range(value, texts)),
    "slice_scatter": _slice_scatter,
    "select_scatter": _select_scatter,
    "index": lambda _, texts: _indices(texts),
    "index_put": _index_put,
    "gather": "gather({self}, {dim}, {index})",
    "embedding": _embedding,
    "ones": _with_kind("ones({size})"),
    "full": _with_kind("full({size}, {fill_value})"),
    "full_like": _with_kind("full({self}.shape, {fill_value})"),
    "scalar_tensor": _with_kind("tensor({s})"),
    "arange": _arange,
    "linspace": _with_kind("linspace({start}, {end}, {steps})"),
    "rand": "rand({size})",
    "randn": "randn({size})",
    "rand_like": "rand({self}.shape)",
    "randn_like": "randn({self}.shape)",
    "uniform": "(rand({self}.shape) * ({to} - {from}) + {from})",
    "normal_functional": "(randn({self}.shape) * {std} + {mean})",
    "bernoulli": _bernoulli,
    "einsum": "einsum({equation}, {tensors})",
    "addmm": lambda value, texts: (
        "({self} + {mat1} @ {mat2})"
        if value["beta"] == value["alpha"] == 1
        else "({beta} * {self} + {alpha} * ({mat1} @ {mat2}))"
    ).format_map(texts),
    "_cdist_forward": "cdist({x1}, {x2}, {p})",
    "max_pool1d": _pool_1d("max_pool2d", "[1] + {dilation}, {ceil_mode}"),
    "avg_pool1d": _pool_1d("avg_pool2d", "{ceil_mode}, {count_include_pad}"),
    "adaptive_avg_pool1d": "squeeze(adaptive_avg_pool2d(unsqueeze({self}, -2), [1] + {output_size}), -2)",
    "batch_norm": _batch_norm,
    "layer_norm": "layer_norm({input}, {normalized_shape}, {weight}, {bias}, {eps})",
    "group_norm": "group_norm({input}, {num_groups}, {weight}, {bias}, {eps})",
    "rms_norm": _rms_norm,
    "scaled_dot_product_attention": _attention,
}
