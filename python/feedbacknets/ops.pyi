# Written by scripts/write_stubs.py.
# mypy: disable-error-code="overload-overlap"
import builtins
from collections.abc import Sequence
from typing import Any, TypeAlias, overload

from numpy.typing import ArrayLike, DTypeLike

from ._native import Tensor
from ._tensor import Extremes

TensorLike: TypeAlias = Tensor | ArrayLike

_facts: list[dict[str, Any]]

__all__ = ["add", "sub", "mul", "div", "div_rounded", "remainder", "pow", "atan2", "maximum", "minimum", "clamp", "lerp", "detach", "cast", "neg", "abs", "sign", "floor", "ceil", "round", "exp", "expm1", "log", "log1p", "sqrt", "rsqrt", "square", "reciprocal", "sin", "cos", "tanh", "sigmoid", "erf", "relu", "relu6", "leaky_relu", "elu", "gelu", "silu", "mish", "softplus", "hardtanh", "hardsigmoid", "hardswish", "eq", "ne", "lt", "le", "gt", "ge", "isnan", "isfinite", "logical_and", "logical_or", "logical_not", "where", "masked_fill", "sum", "mean", "prod", "var", "std", "norm", "logsumexp", "any", "all", "cumsum", "cumprod", "softmax", "log_softmax", "amax", "amin", "argmax", "argmin", "max", "min", "sort", "topk", "reshape", "flatten", "squeeze", "unsqueeze", "permute", "transpose", "broadcast_to", "cat", "stack", "split", "chunk", "unbind", "tile", "repeat_interleave", "flip", "roll", "pad", "tril", "triu", "diag", "index_select", "gather", "scatter_add", "one_hot", "embedding", "index", "assign", "full", "zeros", "ones", "full_like", "zeros_like", "ones_like", "arange", "arange_to", "linspace", "eye", "rand", "randn", "rand_like", "randn_like", "bernoulli", "matmul", "outer", "einsum", "cdist", "solve", "conv1d", "conv2d", "conv3d", "conv_transpose2d", "max_pool2d", "max_pool2d_with_indices", "avg_pool2d", "adaptive_avg_pool2d", "interpolate", "linear", "batch_norm", "layer_norm", "group_norm", "dropout", "scaled_dot_product_attention", "mse_loss", "cross_entropy"]

def add(input: TensorLike, other: TensorLike) -> Tensor:
    """`input + other`"""
def sub(input: TensorLike, other: TensorLike) -> Tensor:
    """`input - other`"""
def mul(input: TensorLike, other: TensorLike) -> Tensor:
    """`input * other`"""
@overload
def div(input: TensorLike, other: TensorLike) -> Tensor:
    """`input / other`"""
@overload
def div(input: TensorLike, other: TensorLike, rounding_mode: str) -> Tensor:
    """`input / other`, rounded down with the mode `floor` and towards zero with `trunc`."""
def div_rounded(input: TensorLike, other: TensorLike, rounding_mode: str) -> Tensor:
    """`input / other`, rounded down with the mode `floor` and towards zero with `trunc`."""
def remainder(input: TensorLike, other: TensorLike) -> Tensor:
    """What is left of `input` after dividing by `other`, with the sign of `other`."""
def pow(input: TensorLike, exponent: TensorLike) -> Tensor:
    """`input` to the power of `exponent`."""
def atan2(input: TensorLike, other: TensorLike) -> Tensor:
    """The angle of the point at the height `input` above the position `other`."""
def maximum(input: TensorLike, other: TensorLike) -> Tensor:
    """The larger of the two, or NaN if either is."""
def minimum(input: TensorLike, other: TensorLike) -> Tensor:
    """The smaller of the two, or NaN if either is."""
def clamp(input: TensorLike, min: TensorLike | None = None, max: TensorLike | None = None) -> Tensor:
    """Each value raised to `min`, and then lowered to `max`. A value on a bound has no gradient, or half if that is a tensor."""
def lerp(input: TensorLike, end: TensorLike, weight: TensorLike) -> Tensor:
    """The point at the share `weight` of the way from `input` to `end`."""
def detach(input: TensorLike) -> Tensor:
    """The same values as a constant."""
def cast(input: TensorLike, dtype: DTypeLike) -> Tensor:
    """The values as another kind. Places are rounded towards zero, and all but zero is true."""
def neg(input: TensorLike) -> Tensor:
    """`-input`"""
def abs(input: TensorLike) -> Tensor:
    """The size of each value."""
def sign(input: TensorLike) -> Tensor:
    """-1, 0 or 1."""
def floor(input: TensorLike) -> Tensor:
    """The next whole number downwards."""
def ceil(input: TensorLike) -> Tensor:
    """The next whole number upwards."""
def round(input: TensorLike, decimals: int = 0) -> Tensor:
    """The nearest number with so many `decimals`. From a half it goes to the even one."""
def exp(input: TensorLike) -> Tensor:
    """`e^input`"""
def expm1(input: TensorLike) -> Tensor:
    """`e^input - 1`, exact for small values."""
def log(input: TensorLike) -> Tensor:
    """The natural logarithm."""
def log1p(input: TensorLike) -> Tensor:
    """`log(1 + input)`, exact for small values."""
def sqrt(input: TensorLike) -> Tensor:
    """The square root."""
def rsqrt(input: TensorLike) -> Tensor:
    """`1 / sqrt(input)`"""
def square(input: TensorLike) -> Tensor:
    """`input * input`"""
def reciprocal(input: TensorLike) -> Tensor:
    """`1 / input`"""
def sin(input: TensorLike) -> Tensor:
    """The sine."""
def cos(input: TensorLike) -> Tensor:
    """The cosine."""
def tanh(input: TensorLike) -> Tensor:
    """The hyperbolic tangent."""
def sigmoid(input: TensorLike) -> Tensor:
    """`1 / (1 + e^-input)`"""
def erf(input: TensorLike) -> Tensor:
    """The error function."""
def relu(input: TensorLike) -> Tensor:
    """`max(input, 0)`"""
def relu6(input: TensorLike) -> Tensor:
    """Each value moved between 0 and 6."""
def leaky_relu(input: TensorLike, negative_slope: float = 0.01) -> Tensor:
    """`input` above zero, and `negative_slope * input` elsewhere."""
def elu(input: TensorLike, alpha: float = 1.0) -> Tensor:
    """`input` above zero, and `alpha * (e^input - 1)` elsewhere."""
def gelu(input: TensorLike, approximate: str = "none") -> Tensor:
    """`input` times the normal distribution function there, or its approximation by `tanh`."""
def silu(input: TensorLike) -> Tensor:
    """`input * sigmoid(input)`"""
def mish(input: TensorLike) -> Tensor:
    """`input * tanh(softplus(input))`"""
def softplus(input: TensorLike, beta: float = 1.0, threshold: float = 20.0) -> Tensor:
    """`log(1 + e^(beta * input)) / beta`, or `input` itself where `beta * input` is above `threshold`."""
def hardtanh(input: TensorLike, min_val: float = -1.0, max_val: float = 1.0) -> Tensor:
    """Each value moved between `min_val` and `max_val`."""
def hardsigmoid(input: TensorLike) -> Tensor:
    """`relu6(input + 3) / 6`"""
def hardswish(input: TensorLike) -> Tensor:
    """`input * hardsigmoid(input)`"""
def eq(input: TensorLike, other: TensorLike) -> Tensor:
    """`input == other`"""
def ne(input: TensorLike, other: TensorLike) -> Tensor:
    """`input != other`"""
def lt(input: TensorLike, other: TensorLike) -> Tensor:
    """`input < other`"""
def le(input: TensorLike, other: TensorLike) -> Tensor:
    """`input <= other`"""
def gt(input: TensorLike, other: TensorLike) -> Tensor:
    """`input > other`"""
def ge(input: TensorLike, other: TensorLike) -> Tensor:
    """`input >= other`"""
def isnan(input: TensorLike) -> Tensor:
    """Whether each value is NaN."""
def isfinite(input: TensorLike) -> Tensor:
    """Whether each value is neither infinite nor NaN."""
def logical_and(input: TensorLike, other: TensorLike) -> Tensor:
    """Whether both are true. All but zero is."""
def logical_or(input: TensorLike, other: TensorLike) -> Tensor:
    """Whether either is true."""
def logical_not(input: TensorLike) -> Tensor:
    """Whether each value is false."""
def where(condition: TensorLike, input: TensorLike, other: TensorLike) -> Tensor:
    """`input` where the `condition` is true, and `other` elsewhere."""
def masked_fill(input: TensorLike, mask: TensorLike, value: TensorLike) -> Tensor:
    """`input` with `value` where the `mask` is true."""
def sum(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The sum over the axes `dim`, or over all. With `keepdim` they stay, with size one."""
def mean(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The mean."""
def prod(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The product."""
def var(input: TensorLike, dim: int | Sequence[int] | None = None, correction: float | None = 1, keepdim: bool = False) -> Tensor:
    """The variance. Its sum of squares is divided by the count less `correction`, which is 1 unless it is given."""
def std(input: TensorLike, dim: int | Sequence[int] | None = None, correction: float | None = 1, keepdim: bool = False) -> Tensor:
    """The standard deviation, with the arguments of `var`."""
def norm(input: TensorLike, p: float | None = 2, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The length of the values as a vector, by the norm of order `p`. Its gradient at zero is zero."""
def logsumexp(input: TensorLike, dim: int | Sequence[int], keepdim: bool = False) -> Tensor:
    """`log(sum(exp(input)))`, without overflow."""
def any(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """Whether any value is true."""
def all(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """Whether all values are true."""
def cumsum(input: TensorLike, dim: int) -> Tensor:
    """The sum so far at each place along `dim`."""
def cumprod(input: TensorLike, dim: int) -> Tensor:
    """The product so far at each place along `dim`."""
def softmax(input: TensorLike, dim: int) -> Tensor:
    """`exp(input) / sum(exp(input))` along `dim`."""
def log_softmax(input: TensorLike, dim: int) -> Tensor:
    """The logarithm of the softmax, finite even where that would round to zero."""
def amax(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The largest value over the axes `dim`, or over all. Equal ones share the gradient."""
def amin(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The smallest value."""
def argmax(input: TensorLike, dim: int | None = None, keepdim: bool = False) -> Tensor:
    """The place of the first largest value along `dim`, or among all values."""
def argmin(input: TensorLike, dim: int | None = None, keepdim: bool = False) -> Tensor:
    """The place of the first smallest value."""
@overload
def max(input: TensorLike, dim: int, keepdim: bool = False) -> Extremes:
    """The first largest value along `dim`, with its place."""
@overload
def max(input: TensorLike, other: TensorLike) -> Tensor:
    """The larger of the two, or NaN if either is."""
@overload
def max(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The largest value over the axes `dim`, or over all. Equal ones share the gradient."""
@overload
def min(input: TensorLike, dim: int, keepdim: bool = False) -> Extremes:
    """The first smallest value along `dim`, with its place."""
@overload
def min(input: TensorLike, other: TensorLike) -> Tensor:
    """The smaller of the two, or NaN if either is."""
@overload
def min(input: TensorLike, dim: int | Sequence[int] | None = None, keepdim: bool = False) -> Tensor:
    """The smallest value."""
def sort(input: TensorLike, dim: int = -1, descending: bool = False) -> Extremes:
    """The values in order along `dim`, with their places. Equal ones keep their order. A GPU waits."""
def topk(input: TensorLike, k: int, dim: int = -1, largest: bool = True, sorted: bool = True) -> Extremes:
    """The `k` largest or smallest values along `dim` in order, with their places. A GPU waits."""
def reshape(input: TensorLike, shape: int | Sequence[int], *more: Any) -> Tensor:
    """The same values in another `shape`, in which one size may be -1."""
def flatten(input: TensorLike, start_dim: int = 0, end_dim: int = -1) -> Tensor:
    """The axes from `start_dim` to `end_dim` as one."""
def squeeze(input: TensorLike, dim: int | Sequence[int] | None = None) -> Tensor:
    """Without those of the axes `dim`, or of all, that have size one."""
def unsqueeze(input: TensorLike, dim: int) -> Tensor:
    """With a new axis of size one at `dim`."""
def permute(input: TensorLike, dims: int | Sequence[int], *more: Any) -> Tensor:
    """The axes in the order of `dims`."""
def transpose(input: TensorLike, dim0: int, dim1: int) -> Tensor:
    """With two axes swapped."""
def broadcast_to(input: TensorLike, shape: int | Sequence[int], *more: Any) -> Tensor:
    """Repeated along its axes of size one, and along new ones in front. A size of -1 stays as it is."""
def cat(tensors: TensorLike | Sequence[TensorLike], dim: int = 0) -> Tensor:
    """The `tensors` joined along an axis that they have."""
def stack(tensors: TensorLike | Sequence[TensorLike], dim: int = 0) -> Tensor:
    """The `tensors` joined along a new axis."""
def split(input: TensorLike, split_size_or_sections: int | Sequence[int], dim: int = 0) -> tuple[Tensor, ...]:
    """Parts along `dim` of these sizes, or all of one size but for a shorter last."""
def chunk(input: TensorLike, chunks: int, dim: int = 0) -> tuple[Tensor, ...]:
    """Up to so many parts along `dim`, all of one size but for a shorter last."""
def unbind(input: TensorLike, dim: int = 0) -> tuple[Tensor, ...]:
    """Each position along `dim`, without that axis."""
def tile(input: TensorLike, dims: int | Sequence[int], *more: Any) -> Tensor:
    """Repeated as a whole, so many times along each of its last axes."""
def repeat_interleave(input: TensorLike, repeats: TensorLike, dim: int | None = None) -> Tensor:
    """Each position along `dim`, or each value, repeated in place. `repeats` is one count, or one for each."""
def flip(input: TensorLike, dims: int | Sequence[int], *more: Any) -> Tensor:
    """In reverse order along the axes `dims`."""
def roll(input: TensorLike, shifts: int | Sequence[int], dims: int | Sequence[int] | None = None) -> Tensor:
    """Moved along each of `dims`, or as one list. What leaves at the end comes in at the start."""
def pad(input: TensorLike, pad: int | Sequence[int], mode: str = "constant", value: float | None = None) -> Tensor:
    """With margins before and after the last axis, then the one before it, and so on. A negative one crops. The `mode` is `constant`, `reflect`, `replicate` or `circular`."""
def tril(input: TensorLike, diagonal: int = 0) -> Tensor:
    """Each matrix with zeros above a `diagonal`. The main one is 0, and those above it are positive."""
def triu(input: TensorLike, diagonal: int = 0) -> Tensor:
    """Each matrix with zeros below a `diagonal`."""
def diag(input: TensorLike, diagonal: int = 0) -> Tensor:
    """A `diagonal` of a matrix, or the square matrix that has a vector there."""
def index_select(input: TensorLike, dim: int, index: TensorLike) -> Tensor:
    """The positions `index` along `dim`. A GPU waits, unless the index is on the CPU."""
def gather(input: TensorLike, dim: int, index: TensorLike) -> Tensor:
    """For each entry of `index`, the value at that place along `dim`. A GPU waits, unless the index is on the CPU."""
def scatter_add(input: TensorLike, dim: int, index: TensorLike, src: TensorLike) -> Tensor:
    """`input` with each value of `src` added at the place along `dim` that `index` has for it. A GPU waits, unless the index is on the CPU."""
def one_hot(input: TensorLike, num_classes: int = -1) -> Tensor:
    """A new last axis, with a one at each of the places and zeros elsewhere. With -1 it has as many classes as they need. A GPU waits."""
def embedding(input: TensorLike, weight: TensorLike, padding_idx: int | None = None) -> Tensor:
    """The row of `weight` for each place. The row `padding_idx` gets no gradient. A GPU waits, unless the places are on the CPU."""
def index(input: TensorLike, index: Any | Sequence[Any], *more: Any) -> Tensor:
    """`input[index]`: by places, ranges, new axes, tensors of places and masks. A GPU waits for those tensors."""
def assign(input: TensorLike, index: Any | Sequence[Any], value: TensorLike) -> Tensor:
    """A copy of `input` after `input[index] = value`. Of several values for one place, the last counts."""
def full(size: int | Sequence[int], fill_value: TensorLike, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """`fill_value` everywhere, whose kind it has."""
def zeros(size: int | Sequence[int], *more: Any, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """All zeros."""
def ones(size: int | Sequence[int], *more: Any, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """All ones."""
def full_like(input: TensorLike, fill_value: TensorLike, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """`fill_value` with the shape, the kind and the device of `input`."""
def zeros_like(input: TensorLike, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """Zeros like `input`."""
def ones_like(input: TensorLike, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """Ones like `input`."""
@overload
def arange(start: float, end: float, step: float = 1, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """From `start` in steps, up to before `end`. They are places if all three are whole numbers."""
@overload
def arange(end: float, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """`arange` from zero in steps of one."""
def arange_to(end: float, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """`arange` from zero in steps of one."""
def linspace(start: float, end: float, steps: int, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """So many numbers at equal distances, of which the first is `start` and the last is `end`."""
def eye(n: int, m: int | None = None, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """A matrix of `n` rows with ones on its diagonal. It has `m` columns, or as many as rows."""
def rand(size: int | Sequence[int], *more: Any, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """Numbers drawn evenly from 0 to below 1."""
def randn(size: int | Sequence[int], *more: Any, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """Normal numbers with mean zero and variance one."""
def rand_like(input: TensorLike, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """`rand` with the shape and the device of `input`."""
def randn_like(input: TensorLike, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """`randn` with the shape and the device of `input`."""
def bernoulli(input: TensorLike) -> Tensor:
    """One with the probability that `input` has there, and else zero."""
def matmul(input: TensorLike, other: TensorLike) -> Tensor:
    """The matrix product over the last two axes, before which all broadcast. A vector counts as a row or a column."""
def outer(input: TensorLike, vec2: TensorLike) -> Tensor:
    """Each value of one vector times each of another."""
def einsum(equation: str, operands: TensorLike | Sequence[TensorLike], *more: Any) -> Tensor:
    """Products and sums by Einstein's notation, such as `bij,bjk->bik`, from left to right."""
def cdist(x1: TensorLike, x2: TensorLike, p: float = 2.0, compute_mode: str = "use_mm_for_euclid_dist_if_necessary") -> Tensor:
    """The distance of each row of `x1` from each of `x2`, by the norm of order `p`. Many Euclidean ones come from a product, unless the mode is `donot_use_mm_for_euclid_dist`."""
def solve(a: TensorLike, b: TensorLike) -> Tensor:
    """The `x` for which `a @ x` is `b`, a matrix or a vector. A singular `a` is an error. A GPU waits."""
def conv1d(input: TensorLike, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] | str = 0, dilation: int | Sequence[int] = 1, groups: int = 1) -> Tensor:
    """Slides the filters `weight` over signals. `padding` may be `same` or `valid`."""
def conv2d(input: TensorLike, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] | str = 0, dilation: int | Sequence[int] = 1, groups: int = 1) -> Tensor:
    """Slides the filters `weight` over images."""
def conv3d(input: TensorLike, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] | str = 0, dilation: int | Sequence[int] = 1, groups: int = 1) -> Tensor:
    """Slides the filters `weight` over volumes."""
def conv_transpose2d(input: TensorLike, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] = 0, output_padding: int | Sequence[int] = 0, groups: int = 1, dilation: int | Sequence[int] = 1) -> Tensor:
    """The transpose of `conv2d`, with `output_padding` more pixels at the far ends."""
@overload
def max_pool2d(input: TensorLike, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, dilation: int | Sequence[int] = 1, ceil_mode: bool = False) -> Tensor:
    """The largest value of each window. The `stride` is its size, unless it is given."""
@overload
def max_pool2d(input: TensorLike, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, dilation: int | Sequence[int] = 1, ceil_mode: bool = False, return_indices: bool = True) -> Extremes:
    """`max_pool2d`, with the place that each value has within its channel."""
def max_pool2d_with_indices(input: TensorLike, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, dilation: int | Sequence[int] = 1, ceil_mode: bool = False, return_indices: bool = True) -> Extremes:
    """`max_pool2d`, with the place that each value has within its channel."""
def avg_pool2d(input: TensorLike, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, ceil_mode: bool = False, count_include_pad: bool = True, divisor_override: int | None = None) -> Tensor:
    """The mean of each window. The `stride` is its size, unless it is given."""
def adaptive_avg_pool2d(input: TensorLike, output_size: int | None | Sequence[int | None], *more: Any) -> Tensor:
    """Means over windows that cover an image and give this `output_size`. A side of `None` stays."""
def interpolate(input: TensorLike, size: int | Sequence[int] | None = None, scale_factor: float | Sequence[float] | None = None, mode: str = "nearest", align_corners: bool | None = None, recompute_scale_factor: bool | None = None) -> Tensor:
    """Resized to `size`, or by `scale_factor`. The `mode` is `nearest`, `nearest-exact`, `linear`, `bilinear`, `trilinear`, `bicubic` or `area`."""
def linear(input: TensorLike, weight: TensorLike, bias: TensorLike | None = None) -> Tensor:
    """`input @ weight.T + bias`"""
def batch_norm(input: TensorLike, running_mean: TensorLike | None, running_var: TensorLike | None, weight: TensorLike | None = None, bias: TensorLike | None = None, training: bool = False, momentum: float = 0.1, eps: float = 1e-5) -> Tensor:
    """Standardises each channel: in `training` by the batch, and else by the running mean and variance. Python moves those by `momentum` in training. Rust takes `None` for them then, since its tensors never change."""
def layer_norm(input: TensorLike, normalized_shape: int | Sequence[int], weight: TensorLike | None = None, bias: TensorLike | None = None, eps: float = 1e-5) -> Tensor:
    """Standardises each sample over its last axes, which have the `normalized_shape`."""
def group_norm(input: TensorLike, num_groups: int, weight: TensorLike | None = None, bias: TensorLike | None = None, eps: float = 1e-5) -> Tensor:
    """Standardises each of so many groups of channels, in each sample."""
def dropout(input: TensorLike, p: float = 0.5, training: bool = True) -> Tensor:
    """In `training`, zero with the probability `p`, and else divided by `1 - p`."""
def scaled_dot_product_attention(query: TensorLike, key: TensorLike, value: TensorLike, attn_mask: TensorLike | None = None, dropout_p: float = 0.0, is_causal: bool = False, scale: float | None = None, enable_gqa: bool = False) -> Tensor:
    """`softmax(query @ key.T * scale) @ value`. An `attn_mask` of truths says which keys count, and one of numbers is added. A query that sees no key gives zeros. With `enable_gqa`, neighbouring heads share their keys and values."""
def mse_loss(input: TensorLike, target: TensorLike, reduction: str = "mean") -> Tensor:
    """The squared difference from the `target`."""
def cross_entropy(input: TensorLike, target: TensorLike, weight: TensorLike | None = None, ignore_index: int = -100, reduction: str = "mean", label_smoothing: float = 0.0) -> Tensor:
    """`-log(softmax(input))` at the `target` class, for logits as `[batch, classes, ...]`. A target of that shape holds probabilities. `weight` has a factor for each class. A GPU waits, unless the classes are on the CPU."""

class _Operations:
    def add(self, other: TensorLike) -> Tensor:
        """`input + other`"""
    def sub(self, other: TensorLike) -> Tensor:
        """`input - other`"""
    def mul(self, other: TensorLike) -> Tensor:
        """`input * other`"""
    @overload
    def div(self, other: TensorLike) -> Tensor:
        """`input / other`"""
    @overload
    def div(self, other: TensorLike, rounding_mode: str) -> Tensor:
        """`input / other`, rounded down with the mode `floor` and towards zero with `trunc`."""
    def div_rounded(self, other: TensorLike, rounding_mode: str) -> Tensor:
        """`input / other`, rounded down with the mode `floor` and towards zero with `trunc`."""
    def remainder(self, other: TensorLike) -> Tensor:
        """What is left of `input` after dividing by `other`, with the sign of `other`."""
    def pow(self, exponent: TensorLike) -> Tensor:
        """`input` to the power of `exponent`."""
    def atan2(self, other: TensorLike) -> Tensor:
        """The angle of the point at the height `input` above the position `other`."""
    def maximum(self, other: TensorLike) -> Tensor:
        """The larger of the two, or NaN if either is."""
    def minimum(self, other: TensorLike) -> Tensor:
        """The smaller of the two, or NaN if either is."""
    def clamp(self, min: TensorLike | None = None, max: TensorLike | None = None) -> Tensor:
        """Each value raised to `min`, and then lowered to `max`. A value on a bound has no gradient, or half if that is a tensor."""
    def lerp(self, end: TensorLike, weight: TensorLike) -> Tensor:
        """The point at the share `weight` of the way from `input` to `end`."""
    def detach(self) -> Tensor:
        """The same values as a constant."""
    def cast(self, dtype: DTypeLike) -> Tensor:
        """The values as another kind. Places are rounded towards zero, and all but zero is true."""
    def neg(self) -> Tensor:
        """`-input`"""
    def abs(self) -> Tensor:
        """The size of each value."""
    def sign(self) -> Tensor:
        """-1, 0 or 1."""
    def floor(self) -> Tensor:
        """The next whole number downwards."""
    def ceil(self) -> Tensor:
        """The next whole number upwards."""
    def round(self, decimals: int = 0) -> Tensor:
        """The nearest number with so many `decimals`. From a half it goes to the even one."""
    def exp(self) -> Tensor:
        """`e^input`"""
    def expm1(self) -> Tensor:
        """`e^input - 1`, exact for small values."""
    def log(self) -> Tensor:
        """The natural logarithm."""
    def log1p(self) -> Tensor:
        """`log(1 + input)`, exact for small values."""
    def sqrt(self) -> Tensor:
        """The square root."""
    def rsqrt(self) -> Tensor:
        """`1 / sqrt(input)`"""
    def square(self) -> Tensor:
        """`input * input`"""
    def reciprocal(self) -> Tensor:
        """`1 / input`"""
    def sin(self) -> Tensor:
        """The sine."""
    def cos(self) -> Tensor:
        """The cosine."""
    def tanh(self) -> Tensor:
        """The hyperbolic tangent."""
    def sigmoid(self) -> Tensor:
        """`1 / (1 + e^-input)`"""
    def erf(self) -> Tensor:
        """The error function."""
    def relu(self) -> Tensor:
        """`max(input, 0)`"""
    def relu6(self) -> Tensor:
        """Each value moved between 0 and 6."""
    def leaky_relu(self, negative_slope: builtins.float = 0.01) -> Tensor:
        """`input` above zero, and `negative_slope * input` elsewhere."""
    def elu(self, alpha: builtins.float = 1.0) -> Tensor:
        """`input` above zero, and `alpha * (e^input - 1)` elsewhere."""
    def gelu(self, approximate: str = "none") -> Tensor:
        """`input` times the normal distribution function there, or its approximation by `tanh`."""
    def silu(self) -> Tensor:
        """`input * sigmoid(input)`"""
    def mish(self) -> Tensor:
        """`input * tanh(softplus(input))`"""
    def softplus(self, beta: builtins.float = 1.0, threshold: builtins.float = 20.0) -> Tensor:
        """`log(1 + e^(beta * input)) / beta`, or `input` itself where `beta * input` is above `threshold`."""
    def hardtanh(self, min_val: builtins.float = -1.0, max_val: builtins.float = 1.0) -> Tensor:
        """Each value moved between `min_val` and `max_val`."""
    def hardsigmoid(self) -> Tensor:
        """`relu6(input + 3) / 6`"""
    def hardswish(self) -> Tensor:
        """`input * hardsigmoid(input)`"""
    def eq(self, other: TensorLike) -> Tensor:
        """`input == other`"""
    def ne(self, other: TensorLike) -> Tensor:
        """`input != other`"""
    def lt(self, other: TensorLike) -> Tensor:
        """`input < other`"""
    def le(self, other: TensorLike) -> Tensor:
        """`input <= other`"""
    def gt(self, other: TensorLike) -> Tensor:
        """`input > other`"""
    def ge(self, other: TensorLike) -> Tensor:
        """`input >= other`"""
    def isnan(self) -> Tensor:
        """Whether each value is NaN."""
    def isfinite(self) -> Tensor:
        """Whether each value is neither infinite nor NaN."""
    def logical_and(self, other: TensorLike) -> Tensor:
        """Whether both are true. All but zero is."""
    def logical_or(self, other: TensorLike) -> Tensor:
        """Whether either is true."""
    def logical_not(self) -> Tensor:
        """Whether each value is false."""
    def masked_fill(self, mask: TensorLike, value: TensorLike) -> Tensor:
        """`input` with `value` where the `mask` is true."""
    def sum(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The sum over the axes `dim`, or over all. With `keepdim` they stay, with size one."""
    def mean(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The mean."""
    def prod(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The product."""
    def var(self, dim: int | Sequence[int] | None = None, correction: builtins.float | None = 1, keepdim: builtins.bool = False) -> Tensor:
        """The variance. Its sum of squares is divided by the count less `correction`, which is 1 unless it is given."""
    def std(self, dim: int | Sequence[int] | None = None, correction: builtins.float | None = 1, keepdim: builtins.bool = False) -> Tensor:
        """The standard deviation, with the arguments of `var`."""
    def norm(self, p: builtins.float | None = 2, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The length of the values as a vector, by the norm of order `p`. Its gradient at zero is zero."""
    def logsumexp(self, dim: int | Sequence[int], keepdim: builtins.bool = False) -> Tensor:
        """`log(sum(exp(input)))`, without overflow."""
    def any(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """Whether any value is true."""
    def all(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """Whether all values are true."""
    def cumsum(self, dim: int) -> Tensor:
        """The sum so far at each place along `dim`."""
    def cumprod(self, dim: int) -> Tensor:
        """The product so far at each place along `dim`."""
    def softmax(self, dim: int) -> Tensor:
        """`exp(input) / sum(exp(input))` along `dim`."""
    def log_softmax(self, dim: int) -> Tensor:
        """The logarithm of the softmax, finite even where that would round to zero."""
    def amax(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The largest value over the axes `dim`, or over all. Equal ones share the gradient."""
    def amin(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The smallest value."""
    def argmax(self, dim: int | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The place of the first largest value along `dim`, or among all values."""
    def argmin(self, dim: int | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The place of the first smallest value."""
    @overload
    def max(self, dim: int, keepdim: builtins.bool = False) -> Extremes:
        """The first largest value along `dim`, with its place."""
    @overload
    def max(self, other: TensorLike) -> Tensor:
        """The larger of the two, or NaN if either is."""
    @overload
    def max(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The largest value over the axes `dim`, or over all. Equal ones share the gradient."""
    @overload
    def min(self, dim: int, keepdim: builtins.bool = False) -> Extremes:
        """The first smallest value along `dim`, with its place."""
    @overload
    def min(self, other: TensorLike) -> Tensor:
        """The smaller of the two, or NaN if either is."""
    @overload
    def min(self, dim: int | Sequence[int] | None = None, keepdim: builtins.bool = False) -> Tensor:
        """The smallest value."""
    def sort(self, dim: int = -1, descending: builtins.bool = False) -> Extremes:
        """The values in order along `dim`, with their places. Equal ones keep their order. A GPU waits."""
    def topk(self, k: int, dim: int = -1, largest: builtins.bool = True, sorted: builtins.bool = True) -> Extremes:
        """The `k` largest or smallest values along `dim` in order, with their places. A GPU waits."""
    def reshape(self, shape: int | Sequence[int], *more: Any) -> Tensor:
        """The same values in another `shape`, in which one size may be -1."""
    def flatten(self, start_dim: int = 0, end_dim: int = -1) -> Tensor:
        """The axes from `start_dim` to `end_dim` as one."""
    def squeeze(self, dim: int | Sequence[int] | None = None) -> Tensor:
        """Without those of the axes `dim`, or of all, that have size one."""
    def unsqueeze(self, dim: int) -> Tensor:
        """With a new axis of size one at `dim`."""
    def permute(self, dims: int | Sequence[int], *more: Any) -> Tensor:
        """The axes in the order of `dims`."""
    def transpose(self, dim0: int, dim1: int) -> Tensor:
        """With two axes swapped."""
    def broadcast_to(self, shape: int | Sequence[int], *more: Any) -> Tensor:
        """Repeated along its axes of size one, and along new ones in front. A size of -1 stays as it is."""
    def split(self, split_size_or_sections: int | Sequence[int], dim: int = 0) -> tuple[Tensor, ...]:
        """Parts along `dim` of these sizes, or all of one size but for a shorter last."""
    def chunk(self, chunks: int, dim: int = 0) -> tuple[Tensor, ...]:
        """Up to so many parts along `dim`, all of one size but for a shorter last."""
    def unbind(self, dim: int = 0) -> tuple[Tensor, ...]:
        """Each position along `dim`, without that axis."""
    def tile(self, dims: int | Sequence[int], *more: Any) -> Tensor:
        """Repeated as a whole, so many times along each of its last axes."""
    def repeat_interleave(self, repeats: TensorLike, dim: int | None = None) -> Tensor:
        """Each position along `dim`, or each value, repeated in place. `repeats` is one count, or one for each."""
    def flip(self, dims: int | Sequence[int], *more: Any) -> Tensor:
        """In reverse order along the axes `dims`."""
    def roll(self, shifts: int | Sequence[int], dims: int | Sequence[int] | None = None) -> Tensor:
        """Moved along each of `dims`, or as one list. What leaves at the end comes in at the start."""
    def pad(self, pad: int | Sequence[int], mode: str = "constant", value: builtins.float | None = None) -> Tensor:
        """With margins before and after the last axis, then the one before it, and so on. A negative one crops. The `mode` is `constant`, `reflect`, `replicate` or `circular`."""
    def tril(self, diagonal: int = 0) -> Tensor:
        """Each matrix with zeros above a `diagonal`. The main one is 0, and those above it are positive."""
    def triu(self, diagonal: int = 0) -> Tensor:
        """Each matrix with zeros below a `diagonal`."""
    def diag(self, diagonal: int = 0) -> Tensor:
        """A `diagonal` of a matrix, or the square matrix that has a vector there."""
    def index_select(self, dim: int, index: TensorLike) -> Tensor:
        """The positions `index` along `dim`. A GPU waits, unless the index is on the CPU."""
    def gather(self, dim: int, index: TensorLike) -> Tensor:
        """For each entry of `index`, the value at that place along `dim`. A GPU waits, unless the index is on the CPU."""
    def scatter_add(self, dim: int, index: TensorLike, src: TensorLike) -> Tensor:
        """`input` with each value of `src` added at the place along `dim` that `index` has for it. A GPU waits, unless the index is on the CPU."""
    def one_hot(self, num_classes: int = -1) -> Tensor:
        """A new last axis, with a one at each of the places and zeros elsewhere. With -1 it has as many classes as they need. A GPU waits."""
    def embedding(self, weight: TensorLike, padding_idx: int | None = None) -> Tensor:
        """The row of `weight` for each place. The row `padding_idx` gets no gradient. A GPU waits, unless the places are on the CPU."""
    def index(self, index: Any | Sequence[Any], *more: Any) -> Tensor:
        """`input[index]`: by places, ranges, new axes, tensors of places and masks. A GPU waits for those tensors."""
    def assign(self, index: Any | Sequence[Any], value: TensorLike) -> Tensor:
        """A copy of `input` after `input[index] = value`. Of several values for one place, the last counts."""
    def full_like(self, fill_value: TensorLike, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
        """`fill_value` with the shape, the kind and the device of `input`."""
    def zeros_like(self, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
        """Zeros like `input`."""
    def ones_like(self, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
        """Ones like `input`."""
    def rand_like(self, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
        """`rand` with the shape and the device of `input`."""
    def randn_like(self, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
        """`randn` with the shape and the device of `input`."""
    def bernoulli(self) -> Tensor:
        """One with the probability that `input` has there, and else zero."""
    def matmul(self, other: TensorLike) -> Tensor:
        """The matrix product over the last two axes, before which all broadcast. A vector counts as a row or a column."""
    def outer(self, vec2: TensorLike) -> Tensor:
        """Each value of one vector times each of another."""
    def conv1d(self, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] | str = 0, dilation: int | Sequence[int] = 1, groups: int = 1) -> Tensor:
        """Slides the filters `weight` over signals. `padding` may be `same` or `valid`."""
    def conv2d(self, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] | str = 0, dilation: int | Sequence[int] = 1, groups: int = 1) -> Tensor:
        """Slides the filters `weight` over images."""
    def conv3d(self, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] | str = 0, dilation: int | Sequence[int] = 1, groups: int = 1) -> Tensor:
        """Slides the filters `weight` over volumes."""
    def conv_transpose2d(self, weight: TensorLike, bias: TensorLike | None = None, stride: int | Sequence[int] = 1, padding: int | Sequence[int] = 0, output_padding: int | Sequence[int] = 0, groups: int = 1, dilation: int | Sequence[int] = 1) -> Tensor:
        """The transpose of `conv2d`, with `output_padding` more pixels at the far ends."""
    @overload
    def max_pool2d(self, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, dilation: int | Sequence[int] = 1, ceil_mode: builtins.bool = False) -> Tensor:
        """The largest value of each window. The `stride` is its size, unless it is given."""
    @overload
    def max_pool2d(self, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, dilation: int | Sequence[int] = 1, ceil_mode: builtins.bool = False, return_indices: builtins.bool = True) -> Extremes:
        """`max_pool2d`, with the place that each value has within its channel."""
    def max_pool2d_with_indices(self, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, dilation: int | Sequence[int] = 1, ceil_mode: builtins.bool = False, return_indices: builtins.bool = True) -> Extremes:
        """`max_pool2d`, with the place that each value has within its channel."""
    def avg_pool2d(self, kernel_size: int | Sequence[int], stride: int | Sequence[int] | None = None, padding: int | Sequence[int] = 0, ceil_mode: builtins.bool = False, count_include_pad: builtins.bool = True, divisor_override: int | None = None) -> Tensor:
        """The mean of each window. The `stride` is its size, unless it is given."""
    def adaptive_avg_pool2d(self, output_size: int | None | Sequence[int | None], *more: Any) -> Tensor:
        """Means over windows that cover an image and give this `output_size`. A side of `None` stays."""
    def interpolate(self, size: int | Sequence[int] | None = None, scale_factor: builtins.float | Sequence[float] | None = None, mode: str = "nearest", align_corners: builtins.bool | None = None, recompute_scale_factor: builtins.bool | None = None) -> Tensor:
        """Resized to `size`, or by `scale_factor`. The `mode` is `nearest`, `nearest-exact`, `linear`, `bilinear`, `trilinear`, `bicubic` or `area`."""
    def linear(self, weight: TensorLike, bias: TensorLike | None = None) -> Tensor:
        """`input @ weight.T + bias`"""
    def batch_norm(self, running_mean: TensorLike | None, running_var: TensorLike | None, weight: TensorLike | None = None, bias: TensorLike | None = None, training: builtins.bool = False, momentum: builtins.float = 0.1, eps: builtins.float = 1e-5) -> Tensor:
        """Standardises each channel: in `training` by the batch, and else by the running mean and variance. Python moves those by `momentum` in training. Rust takes `None` for them then, since its tensors never change."""
    def layer_norm(self, normalized_shape: int | Sequence[int], weight: TensorLike | None = None, bias: TensorLike | None = None, eps: builtins.float = 1e-5) -> Tensor:
        """Standardises each sample over its last axes, which have the `normalized_shape`."""
    def group_norm(self, num_groups: int, weight: TensorLike | None = None, bias: TensorLike | None = None, eps: builtins.float = 1e-5) -> Tensor:
        """Standardises each of so many groups of channels, in each sample."""
    def dropout(self, p: builtins.float = 0.5, training: builtins.bool = True) -> Tensor:
        """In `training`, zero with the probability `p`, and else divided by `1 - p`."""
    def mse_loss(self, target: TensorLike, reduction: str = "mean") -> Tensor:
        """The squared difference from the `target`."""
    def cross_entropy(self, target: TensorLike, weight: TensorLike | None = None, ignore_index: int = -100, reduction: str = "mean", label_smoothing: builtins.float = 0.0) -> Tensor:
        """`-log(softmax(input))` at the `target` class, for logits as `[batch, classes, ...]`. A target of that shape holds probabilities. `weight` has a factor for each class. A GPU waits, unless the classes are on the CPU."""
    def __abs__(self, *operands: Any) -> Tensor: ...
    def __pos__(self, *operands: Any) -> Tensor: ...
    def __invert__(self, *operands: Any) -> Tensor: ...
    def float(self, *operands: Any) -> Tensor: ...
    def long(self, *operands: Any) -> Tensor: ...
    def bool(self, *operands: Any) -> Tensor: ...
    def view(self, *operands: Any) -> Tensor: ...
    def expand(self, *operands: Any) -> Tensor: ...
    def repeat(self, *operands: Any) -> Tensor: ...
    def contiguous(self, *operands: Any) -> Tensor: ...
    def __pow__(self, *operands: Any) -> Tensor: ...
    def __rpow__(self, *operands: Any) -> Tensor: ...
    def __mod__(self, *operands: Any) -> Tensor: ...
    def __rmod__(self, *operands: Any) -> Tensor: ...
    def __floordiv__(self, *operands: Any) -> Tensor: ...
    def __rfloordiv__(self, *operands: Any) -> Tensor: ...
    def __and__(self, *operands: Any) -> Tensor: ...
    def __rand__(self, *operands: Any) -> Tensor: ...
    def __or__(self, *operands: Any) -> Tensor: ...
    def __ror__(self, *operands: Any) -> Tensor: ...
    def __xor__(self, *operands: Any) -> Tensor: ...
    def __rxor__(self, *operands: Any) -> Tensor: ...
    def __add__(self, other: Any) -> Tensor: ...
    def __radd__(self, other: Any) -> Tensor: ...
    def __sub__(self, other: Any) -> Tensor: ...
    def __rsub__(self, other: Any) -> Tensor: ...
    def __mul__(self, other: Any) -> Tensor: ...
    def __rmul__(self, other: Any) -> Tensor: ...
    def __truediv__(self, other: Any) -> Tensor: ...
    def __rtruediv__(self, other: Any) -> Tensor: ...
    def __matmul__(self, other: Any) -> Tensor: ...
    def __rmatmul__(self, other: Any) -> Tensor: ...
    def __lt__(self, other: Any) -> Tensor: ...
    def __le__(self, other: Any) -> Tensor: ...
    def __gt__(self, other: Any) -> Tensor: ...
    def __ge__(self, other: Any) -> Tensor: ...
    def __eq__(self, other: Any) -> Tensor: ...  # type: ignore[override]
    def __ne__(self, other: Any) -> Tensor: ...  # type: ignore[override]
