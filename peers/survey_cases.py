"""What `survey.py` times. A call is the same text for both libraries, in which `F` has the operations."""

from dataclasses import dataclass, replace
from typing import Any

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Case:
    call: str
    shape: Shape
    # The shape of `w`, or of `i`.
    other: Shape = ()
    # Our layer and PyTorch's, which `call` names `layer`.
    layers: tuple[str, ...] = ()
    has_channels: bool = False
    has_gradient: bool = True
    # Whether both libraries give the same numbers, which are then compared.
    is_repeatable: bool = True

    def __str__(self) -> str:
        shapes = " and ".join(str(list(own)) for own in (self.shape, self.other) if own)
        return f"`{self.layers[0] if self.layers else self.call}` of {shapes}"


def calls(texts: str, *shapes: Shape, **settings: Any) -> list[Case]:
    return [Case(text.strip(), shape, **settings) for text in texts.split(";") for shape in shapes]


def functions(names: str, arguments: str, *shapes: Shape, **settings: Any) -> list[Case]:
    return calls(";".join(f"F.{name}({arguments})" for name in names.split()), *shapes, **settings)


def layer(ours: str, theirs: str, shape: Shape, call: str = "layer(x)") -> Case:
    return Case(call, shape, layers=(ours, theirs), is_repeatable=False)


def spatial(ours: str, theirs: str, shape: Shape) -> Case:
    """`#` stands for the number of spatial axes, and `*` repeats a list for each."""
    axes = len(shape) - 2
    own = layer(ours.replace("]*", f"] * {axes}"), theirs.replace("#", f"{axes}d"), shape)
    return replace(own, has_channels=True)


def conv(shape: Shape, kernel: int, outputs: int, kind: str = "Conv", **settings: int) -> Case:
    keys = "".join(f", {key}={value}" for key, value in settings.items())
    theirs = f"{kind}#({shape[1]}, {outputs}, {kernel}{keys})"
    return spatial(f"{kind}([{kernel}]*, {shape[1]}, {outputs}{keys})", theirs, shape)


def resizing(shape: Shape) -> list[Case]:
    linear = ["linear", "bilinear", "trilinear"][len(shape) - 3]
    pairs = [
        ("MaxPool([2]*)", "MaxPool#(2)"),
        ("MaxPool([3]*, stride=2, padding=1)", "MaxPool#(3, 2, 1)"),
        ("MeanPool([2]*)", "AvgPool#(2)"),
        ("MeanPool([3]*, stride=1, padding=1)", "AvgPool#(3, 1, 1)"),
        ("AdaptiveMaxPool([5]*)", "AdaptiveMaxPool#(5)"),
        ("AdaptiveMeanPool([5]*)", "AdaptiveAvgPool#(5)"),
        ("GlobalMaxPool()", "AdaptiveMaxPool#(1)"),
        ("GlobalMeanPool()", "AdaptiveAvgPool#(1)"),
        ("Upsample([2]*)", "Upsample(scale_factor=2)"),
        ("Upsample([2]*, linear=True)", f"Upsample(scale_factor=2, mode='{linear}')"),
    ]
    return [spatial(*pair, shape) for pair in pairs]


def norms(shape: Shape) -> list[Case]:
    pairs = [
        ("BatchNorm({})", "BatchNorm#({})"),
        ("GroupNorm({}, 4)", "GroupNorm(4, {})"),
        ("InstanceNorm({})", "InstanceNorm#({})"),
        ("PReLU({})", "PReLU({})"),
        ("Dropout(0.2)", "Dropout(0.2)"),
    ]
    return [spatial(ours.format(shape[1]), theirs.format(shape[1]), shape) for ours, theirs in pairs]


def attention(shape: Shape, heads: int) -> Case:
    theirs = f"MultiheadAttention({shape[2]}, {heads}, batch_first=True)"
    call = "layer(x, x, x, need_weights=False)[0]"
    return layer(f"MultiHeadAttention({shape[2]}, {heads})", theirs, shape, call)


def sequence(kind: str, shape: Shape, width: int) -> Case:
    sizes = f"{kind}({shape[2]}, {width}"
    return layer(
        sizes + (", tanh)" if kind == "RNN" else ")"), sizes + ", batch_first=True)", shape, "layer(x)[0]"
    )


SIGNALS, IMAGES, VOLUMES = (32, 32, 2048), (16, 32, 64, 64), (4, 16, 24, 32, 32)
MATRIX, TOKENS = (2048, 1000), (32, 200, 192)
BOTH = [MATRIX, IMAGES]
CASES: dict[str, list[Case]] = {
    "Convolutions of signals": [
        conv((100, 64, 32), 3, 64, padding=1),
        conv((16, 1, 4000), 9, 16, padding=4),
        conv(SIGNALS, 5, 48, padding=2),
        conv(SIGNALS, 7, 64, stride=2),
        conv(SIGNALS, 3, 32, dilation=4, padding=4),
        conv(SIGNALS, 15, 32, groups=32, padding=7),
        conv((1, 32, 16000), 3, 32, padding=1),
        conv(SIGNALS, 4, 16, "ConvTranspose", stride=2, padding=1),
    ],
    "Convolutions of images": [
        conv(IMAGES, 3, 32, padding=1),
        conv(IMAGES, 1, 128),
        conv(IMAGES, 3, 64, stride=2, padding=1),
        conv((8, 3, 96, 96), 7, 64, stride=2, padding=3),
        conv((8, 256, 7, 7), 3, 256, padding=1),
        conv(IMAGES, 7, 32, groups=32, padding=3),
        conv((8, 128, 14, 14), 3, 128, groups=32, padding=1),
        conv(IMAGES, 3, 32, dilation=2, padding=2),
        conv((4, 64, 33, 33), 3, 64, dilation=6, padding=6),
        conv((16, 64, 16, 16), 4, 32, "ConvTranspose", stride=2, padding=1),
        conv((16, 64, 16, 16), 2, 32, "ConvTranspose", stride=2),
        conv(IMAGES, 3, 32, "ConvTranspose", padding=1),
    ],
    "Convolutions of volumes": [
        conv(VOLUMES, 3, 16, padding=1),
        conv((2, 1, 32, 32, 32), 3, 16, padding=1),
        conv((4, 64, 6, 10, 10), 3, 64, padding=1),
        conv(VOLUMES, 3, 32, stride=2, padding=1),
        conv(VOLUMES, 1, 32),
        conv(VOLUMES, 3, 16, groups=16, padding=1),
        conv((4, 32, 8, 12, 12), 2, 16, "ConvTranspose", stride=2),
    ],
    "Pools and resizing": [
        *(case for shape in (SIGNALS, IMAGES, VOLUMES) for case in resizing(shape)),
        *calls(
            "F.max_pool2d(x, 3, 1, 1); F.avg_pool2d(x, 3, 2); F.adaptive_avg_pool2d(x, 7);"
            "F.interpolate(x, scale_factor=1.5, mode='bilinear')",
            IMAGES,
            has_channels=True,
        ),
    ],
    "Norms and dropout": [
        *(case for shape in (SIGNALS, IMAGES, VOLUMES) for case in norms(shape)),
        layer("BatchNorm(1000)", "BatchNorm1d(1000)", MATRIX),
        layer("LayerNorm([192])", "LayerNorm(192)", TOKENS),
        layer("RMSNorm([192])", "RMSNorm(192)", TOKENS),
        spatial("LocalResponseNorm(5)", "LocalResponseNorm(5)", IMAGES),
    ],
    "Products": [
        layer("Dense(192, 768)", "Linear(192, 768)", TOKENS),
        layer("Dense(1000, 1000)", "Linear(1000, 1000)", (16, 1000)),
        layer("Dense(1000, 10)", "Linear(1000, 10)", MATRIX),
        Case("x @ w", MATRIX, (1000, 200)),
        Case("x @ w", TOKENS, (192, 64)),
        Case("x @ w", (64, 100, 32), (64, 32, 100)),
        Case("x @ w", MATRIX, (1000,)),
        Case("F.einsum('bld,bmd->blm', x, y)", TOKENS),
        Case("F.outer(x, w)", (700,), (700,)),
        Case("F.cdist(x, y)", (300, 64)),
        Case("F.solve(x + 30 * F.eye(64), w)", (8, 64, 64), (8, 64, 16)),
    ],
    "Attention and sequences": [
        attention(TOKENS, 4),
        attention((2, 900, 128), 4),
        attention((64, 16, 64), 8),
        *calls(
            "F.scaled_dot_product_attention(x, y, p); F.scaled_dot_product_attention(x, y, p, is_causal=True)",
            (4, 4, 256, 32),
        ),
        *(sequence(kind, (32, 50, 64), 128) for kind in ("RNN", "LSTM", "GRU")),
        sequence("LSTM", (4, 200, 16), 32),
    ],
    "Value by value": [
        *calls("x + y; x - y; x * y; x / p; x * 2; x + 1; x / 3; p ** 1.5; p ** y; x ** 2", *BOTH),
        *functions("maximum minimum atan2", "x, y", MATRIX),
        *functions("neg abs exp expm1 square sin cos erf", "x", MATRIX),
        *functions("log log1p sqrt rsqrt reciprocal", "p", MATRIX),
        *calls("F.clamp(x, -1, 1); F.lerp(x, y, p); F.where(m, x, y); F.masked_fill(x, m, 0)", MATRIX),
        *calls("F.remainder(x, p)", MATRIX, has_gradient=False),
        *calls("x * w; x + w", MATRIX, other=(1000,)),
        *calls("x * w; x / (w * w + 1)", IMAGES, other=(32, 1, 1), has_channels=True),
        *functions("sign floor ceil round isnan isfinite", "x", MATRIX, has_gradient=False),
        *calls("x < y; x == y; x >= 0; F.logical_and(m, x > 0)", MATRIX, has_gradient=False),
    ],
    "Activations": [
        *functions("relu relu6 leaky_relu elu gelu silu mish softplus", "x", MATRIX),
        *functions("tanh sigmoid hardtanh hardsigmoid hardswish", "x", MATRIX),
        Case("F.gelu(x, approximate='tanh')", MATRIX),
    ],
    "Over axes": [
        *(
            case
            for axis in (0, 1)
            for case in functions(
                "sum mean var std logsumexp amax cumsum softmax log_softmax", f"x, {axis}", MATRIX
            )
        ),
        *calls(
            "x.sum(); x.mean((2, 3)); x.var((0, 2, 3)); x.softmax(1); x.amax((2, 3))",
            IMAGES,
            has_channels=True,
        ),
        *calls("x.norm(dim=1); x.max(1)[0]; x.min(0)[0]", MATRIX),
        *calls("p.prod(1); p.cumprod(1)", (20000, 16)),
        *calls("x.sort(1)[0]; x.topk(5)[0]", MATRIX, is_repeatable=False),
        *calls("x.argmax(1); x.argmin(0); m.any(1); m.all(0)", MATRIX, has_gradient=False),
    ],
    "Shapes and places": [
        *calls("F.cat([x, y], 1); F.stack([x, y], 1); x[:, 3:20] * 2; x.flip(1) * 2; x.roll(3, 1)", *BOTH),
        *calls(
            "x.flatten(1) * 2; F.pad(x, (1, 1, 1, 1)); F.pad(x, (1, 1, 1, 1), 'reflect')",
            IMAGES,
            has_channels=True,
        ),
        *calls("x.transpose(0, 1).reshape(-1); x.tile((2, 1)); x.repeat_interleave(2, 1); x.tril()", MATRIX),
        *calls("x.permute(0, 2, 1, 3).reshape(-1); x.chunk(2, 1)[0] * x.chunk(2, 1)[1]", IMAGES),
        *calls("x.gather(1, i); x.scatter_add(1, i, y); x[m]", MATRIX),
        *calls("x.index_select(1, i); x[i % 512]", MATRIX, other=(700,)),
        Case("F.embedding(i, x)", (5000, 128), (64, 200)),
        Case("F.one_hot(i, 100)", (100,), (5000,), has_gradient=False),
        *functions("rand_like randn_like", "x", MATRIX, has_gradient=False, is_repeatable=False),
    ],
    "Losses": [
        Case("F.mse_loss(x, y)", MATRIX),
        Case("F.cross_entropy(x, i)", MATRIX, (2048,)),
        Case("F.cross_entropy(x, i, label_smoothing=0.1)", MATRIX, (2048,)),
        Case("F.cross_entropy(x, i)", IMAGES, (16, 64, 64), has_channels=True),
    ],
}
