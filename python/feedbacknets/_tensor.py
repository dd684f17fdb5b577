"""Making a `Tensor`, and the methods that bring one to and from NumPy."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _native, ops
from ._arrays import as_array
from ._native import Tensor
from ._settings import whole
from ._traced import Traced

_STORED_AS = {"b": "bool", "i": "int64", "u": "int64", "f": "float32"}


class Extremes(NamedTuple):
    """What `max`, `min`, `sort` and `topk` give."""

    values: Tensor
    indices: Tensor


def tensor(data: Any, dtype: DTypeLike | None = None, device: str | None = None) -> Tensor:
    """A tensor with the values of an array, a list, a number or another tensor.

    Floats become `float32`, whole numbers `int64` and truth values `bool`, unless `dtype` says otherwise.
    An array is copied.
    """
    if isinstance(data, Traced):
        return data.to(dtype)  # type: ignore[no-any-return]
    if isinstance(data, list | tuple) and _holds_tensor(data):
        data = ops.stack(data)
    if isinstance(data, Tensor):
        own = ops.cast(data, data.dtype if dtype is None else dtype)
    else:
        if hasattr(data, "__dlpack__") and not hasattr(data, "__array__"):
            data = np.from_dlpack(data)
        values = as_array(data, "the data", keep_bytes=False)
        own = Tensor._of(
            values, as_argument(np.dtype(dtype) if isinstance(dtype, str) else dtype or dtype_of(data))
        )
    return own if device is None else own._moved(device)


def _holds_tensor(items: Sequence[Any], depth: int = 32) -> bool:
    kinds = set(map(type, items))
    rows = [own for own in items if isinstance(own, list | tuple)] if kinds & {list, tuple} and depth else []
    return Tensor in kinds or any(_holds_tensor(own, depth - 1) for own in rows if own is not items)


def dtype_of(data: Any) -> np.dtype[Any]:
    """The type that a tensor of `data` has."""
    if hasattr(data, "is_floating_point"):
        is_truths = str(data.dtype).endswith("bool")
        return np.dtype("float32" if data.is_floating_point() else "bool" if is_truths else "int64")
    return np.dtype(_STORED_AS.get(np.asarray(data).dtype.kind, "object"))


def as_argument(value: Any) -> Any:
    """What an operation takes for an object that is neither a tensor nor one of Python's plain types."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.dtype | type):
        own = np.dtype(np.float32 if value is float else value)
        return own.name if own.kind == "f" else _STORED_AS.get(own.kind, own.name)
    if type(value).__name__ in ("dtype", "device"):
        return str(value).removeprefix("torch.")
    return tensor(value)


def seed(number: int) -> None:
    """Fix what this thread draws from now on with `fb.ops` and in a model's train mode. An objective draws from the run's seed."""
    _native.reseed(whole("the seed", number, least=0))


def _restored(values: NDArray[Any]) -> Tensor:
    return tensor(values)


class Methods:
    """What `Tensor` has besides the operations."""

    __array_priority__ = 1000.0

    @property
    def dtype(self: Any) -> np.dtype[Any]:
        """`float32` for numbers, `int64` for places, and `bool` for truths."""
        return np.dtype(str(self._dtype))

    @property
    def ndim(self: Any) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def T(self: Any) -> Tensor:
        """With the axes in reverse order."""
        return ops.permute(self, list(range(self.ndim))[::-1])

    @property
    def mT(self: Any) -> Tensor:
        """With the last two axes swapped."""
        return ops.transpose(self, -2, -1)

    def dim(self: Any) -> int:
        """The number of axes."""
        return len(self.shape)

    def size(self: Any, dim: int | None = None) -> Any:
        """The shape, or the size of one axis."""
        return self.shape if dim is None else self.shape[dim]

    def numel(self: Any) -> int:
        """The number of values."""
        return math.prod(self.shape)

    def numpy(self: Any) -> NDArray[Any]:
        """A copy of the values. While a gradient is taken through them, `detach` must come first."""
        if self.requires_grad:
            raise ValueError("an array would lose this tensor's gradient; use fb.ops, or call detach() first")
        values: NDArray[Any] = self._values().astype(self._dtype, copy=False)
        return values

    def tolist(self: Any) -> Any:
        """The values in nested lists."""
        return self.detach().numpy().tolist()

    def item(self: Any) -> Any:
        """The value of a tensor that has just one."""
        if self.numel() != 1:
            raise ValueError(f"a tensor of shape {self.shape} is no single value")
        return self.detach().numpy().item()

    def to(
        self: Any, where: Any = None, *, dtype: DTypeLike | None = None, device: str | None = None
    ) -> Tensor:
        """On another device, or of another `dtype`."""
        is_device = isinstance(where, str) and not where.startswith(("float", "int", "bool"))
        return tensor(self, dtype if is_device or where is None else where, where if is_device else device)

    def cpu(self: Any) -> Tensor:
        """On the CPU."""
        return tensor(self, device="cpu")

    def clone(self: Any) -> Tensor:
        """A tensor that can be assigned to without changing this one."""
        return tensor(self)

    def where(self: Any, condition: Any, other: Any) -> Tensor:
        """These values where the `condition` is true, and `other` elsewhere."""
        return ops.where(condition, self, other)

    def backward(self: Any, *_: Any) -> None:
        """An error, for those who come from PyTorch."""
        raise TypeError("a tensor keeps no graph; use fb.grad(f)(x), or fb.value_and_grad")

    def __array__(self: Any, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("the values of a tensor can only be copied")
        return np.asarray(self.numpy(), dtype)

    def __dlpack__(self: Any, **wishes: Any) -> Any:
        if wishes.get("copy") is False:
            raise BufferError("the values of a tensor can only be copied")
        return self.numpy().__dlpack__(**wishes)

    def __dlpack_device__(self: Any) -> tuple[int, int]:
        return np.empty(0).__dlpack_device__()

    def __reduce__(self: Any) -> Any:
        return _restored, (self.numpy(),)

    def __copy__(self: Any) -> Tensor:
        return tensor(self)

    def __deepcopy__(self: Any, _: Any) -> Tensor:
        return tensor(self)

    def __repr__(self: Any) -> str:
        values = np.array2string(self.detach().numpy(), precision=4, separator=", ", prefix="tensor(")
        shape = f", shape={self.shape}" * (self.numel() == 0 or "..." in values)
        device = f", device={self.device!r}" * (self.device != "cpu")
        return f"tensor({values}{shape}{device})"

    def __format__(self: Any, spec: str) -> str:
        return format(self.item(), spec) if spec or not self.shape else repr(self)

    def __len__(self: Any) -> int:
        if not self.shape:
            raise TypeError("a single number has no length")
        return int(self.shape[0])

    def __iter__(self: Any) -> Iterator[Tensor]:
        return iter(ops.unbind(self) if len(self) else ())

    def __contains__(self: Any, value: Any) -> bool:
        return bool(ops.eq(self, value).any())

    def __bool__(self: Any) -> bool:
        return bool(self.item())

    def __float__(self: Any) -> float:
        return float(self.item())

    def __int__(self: Any) -> int:
        return int(self.item())

    def __index__(self: Any) -> int:
        if self.numel() != 1:
            raise TypeError(f"a tensor of shape {self.shape} is no single place")
        return operator.index(self.item())


def _of_truths(operation: Any) -> Any:
    def checked(*operands: Any) -> Any:
        if any(tensor(own).dtype != bool for own in operands):
            raise TypeError("&, |, ^ and ~ are for truths, as a comparison gives them")
        return operation(*operands)

    return checked


def _cast_to(dtype: str) -> Any:
    def cast(self: Tensor) -> Tensor:
        return ops.cast(self, dtype)

    cast.__doc__ = f"The values as `{dtype}`."
    return cast


_OPERATORS = {
    "pow": ops.pow,
    "mod": ops.remainder,
    "floordiv": lambda own, other: ops.div_rounded(own, other, "floor"),
    "and": _of_truths(ops.logical_and),
    "or": _of_truths(ops.logical_or),
    "xor": _of_truths(ops.ne),
}
_OTHERS: dict[str, Any] = {
    "__abs__": ops.abs,
    "__pos__": Methods.clone,
    "__invert__": _of_truths(ops.logical_not),
    "float": _cast_to("float32"),
    "long": _cast_to("int64"),
    "bool": _cast_to("bool"),
    "view": ops.reshape,
    "expand": ops.broadcast_to,
    "repeat": ops.tile,
    "contiguous": Methods.clone,
}
for _name, _operation in _OPERATORS.items():
    _OTHERS[f"__{_name}__"] = _operation
    _OTHERS[f"__r{_name}__"] = lambda own, other, operation=_operation: operation(other, own)
for _name, _member in (_OTHERS | dict(vars(Methods))).items():
    if _name in _OTHERS or callable(_member) or isinstance(_member, property | float):
        setattr(Tensor, _name, _member)
