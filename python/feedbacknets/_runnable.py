"""Running a model on samples."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Data, Floats, PathLike, as_data, as_inputs, is_path
from ._live import Live, has_raw_arrays
from ._messages import warn
from ._native import Model as Native
from ._native import Tensor
from ._padding import AXIS, padded, unequal_axis, with_lengths
from ._pictures import as_file, pictures_in
from ._results import Decisions, Recording
from ._sequence import TimeCourse, refuse_beside_sequence
from ._settings import MAX_STEPS, described, plain, whole
from ._showing import STEP, course, prepared, show, standardised, suited
from ._state import State, as_state, following, is_counted

Inputs: TypeAlias = ArrayLike | TimeCourse | PathLike | Sequence[PathLike]


def names_of(layers: str | int | Sequence[str | int]) -> list[str]:
    return [str(layers)] if isinstance(layers, str | int | np.integer) else [str(layer) for layer in layers]


def timed(native: Native, time: Mapping[str, Any]) -> Native:
    """`native` with these keys of `[time]`."""
    if time.get("timesteps") is not None:
        whole("timesteps", time["timesteps"], most=MAX_STEPS)
    is_set = any(value is not None for value in time.values())
    return native.with_time(described("time", time)) if is_set else native


class _Runnable:
    """The part of `Model` that answers, records and evaluates, and knows what it takes and gives."""

    # Bytes after unpickling, which must not fail in a worker that may not compute.
    _state: Native | bytes | None
    # A live model gives tensors for arrays too, since an array would lose the gradient.
    _life: Live | None = None

    @property
    def _live(self) -> Live | None:
        return None if self._life is None or self._life.is_over else self._life

    @property
    def training(self) -> bool:
        """Whether a call is in train mode. It is for the model that an objective gets, except in validation and tests."""
        return self._live is not None and self._live.is_training

    @property
    def _native(self) -> Native:
        if self._state is None:
            raise ValueError("this network has no sizes yet; give it an input_shape, or call it on samples")
        if isinstance(self._state, bytes):
            self._state = Native.from_bytes(self._state)
        return self._state

    def _build_for(self, shape: tuple[int, ...]) -> None:
        """A network without sizes takes them from the first batch that it gets, which has this `shape`."""

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape of one sample."""
        return tuple(self._fact("input_shape"))

    @property
    def classes(self) -> list[str]:
        """The name of each output, in order."""
        return list(self._fact("classes"))

    @property
    def timesteps(self) -> int:
        """The steps that a call takes unless it says otherwise."""
        return int(self._fact("timesteps"))

    @property
    def step_ms(self) -> float | None:
        """The milliseconds that a step stands for, if it was given them."""
        return self._native.step_ms()

    @property
    def links(self) -> list[dict[str, Any]]:
        """Each feedback link, with its `splitter`, the positions `from` and `to`, its `delay` and `scale`."""
        return list(self._fact("links"))

    @property
    def places(self) -> list[str]:
        """What a link can come from and go to."""
        return list(self._fact("places"))

    def _fact(self, name: str) -> Any:
        return json.loads(self._native.facts())[name]

    def __call__(
        self,
        x: Inputs,
        *,
        timesteps: int | None = None,
        batch: int | None = None,
        state: Mapping[str, Any] | None = None,
        frames: bool | None = None,
        training: bool | None = None,
        lengths: ArrayLike | None = None,
        **time: Any,
    ) -> Any:
        """The outputs for the samples `x`, as `[samples, timesteps, ...]`.

        `x` is an array, list or CPU tensor, a `sequence`, a `DataFrame`, Pillow's pictures, or the paths of pictures,
        folders, npy files or tables. Floats are taken as they are, and `uint8` as pixels. They are prepared as in training, and run
        `batch` at a time. A model without feedback takes one step. `time` may have `blank_after`,
        `rollout_after`, or `equilibrium` with its settings.

        It goes on from a `state` that `step` gave. With `frames`, `x` is `[samples, timesteps, ...]`.
        `training` chooses the mode, in place of the attribute of that name.
        For samples that are padded at their ends, `lengths` has the true length of each. A list of unequal arrays is padded for you.
        An `fb.Tensor` is taken as prepared already, and gives a tensor that `fb.grad` sees through.
        """
        how = {"state": state, "frames": frames, "training": training}
        return self._run(x, lengths, None, None, batch, {"timesteps": timesteps} | time, how)[""]

    def decide(
        self,
        x: Inputs,
        *,
        confidence: float | None = None,
        entropy: float | None = None,
        settled: float | None = None,
        halting: str | int | None = None,
        timesteps: int | None = None,
        batch: int | None = None,
        lengths: ArrayLike | None = None,
        **time: Any,
    ) -> Decisions:
        """Each sample's output at the step where it stops, as `[samples, ...]`, and the steps that it took, from 1.

        It stops by one rule: once its likeliest class has this `confidence`, its classes have at most this `entropy` in nats,
        a step changes its state by at most the share `settled`, or the logit at the place `halting` is above zero.
        Otherwise it answers at the last step. One that has stopped costs nothing more, and memory does not grow with the steps.
        """
        head = None if halting is None else str(halting)
        given = {"confidence": confidence, "entropy": entropy, "settled": settled, "halting": head}
        rules = [(name, own) for name, own in given.items() if own is not None]
        if len(rules) > 1:
            raise TypeError(f"a sample stops by one rule; give `{rules[0][0]}` or `{rules[1][0]}`")
        time = {"timesteps": timesteps} | time
        inputs, native = self._prepare(*self._laid_out(x, lengths, time, {}), batch, time)
        outputs, steps = native.decide(inputs, rules[0] if rules else None)
        decisions = Decisions((outputs, steps.astype(np.int64)))
        decisions.step_ms = native.step_ms()
        return decisions

    def step(
        self, state: Mapping[str, Any] | None, x: Inputs, *, training: bool | None = None
    ) -> tuple[State, Any]:
        """The next state and the output, `[samples, ...]`, after one step with the input `x`.

        `None` is the first state, and so is whatever a dict leaves out. The rest is as for a call.
        """
        if isinstance(x, TimeCourse):
            raise TypeError("a sequence has many steps; give it to a call, with `state=`")
        if not training and self._life is None and isinstance(self._state, Native):
            start = state if type(state) is State and is_counted(state) else as_state(state)
            if stepped := self._state.step(x, start, start.timestep):
                return following(start, stepped[1]), stepped[0]
        (y,), after = self._show(x, STEP, [], {}, state, training)
        return after, y[:, 0]

    def record(
        self,
        x: Inputs,
        layers: str | int | Sequence[str | int] = (),
        *,
        timesteps: int | None = None,
        pool: int | None = None,
        batch: int | None = None,
        state: Mapping[str, Any] | None = None,
        frames: bool | None = None,
        training: bool | None = None,
        lengths: ArrayLike | None = None,
        **time: Any,
    ) -> Recording:
        """The activity of these `layers` by their names, each as `[samples, timesteps, ...]`.

        A name is a splitter's, or a position in the `summary`. By default all splitters are recorded.
        `pool` averages over space until no side is longer than that. The rest is as for a call.
        """
        names, side = names_of(layers), None if pool is None else whole("pool", pool)
        how = {"state": state, "frames": frames, "training": training}
        seen = self._run(x, lengths, names, side, batch, {"timesteps": timesteps} | time, how)
        return self._recording({name: seen[name] for name in names or seen}, state, time)

    def gradient(
        self,
        x: Inputs,
        number: Callable[..., Tensor],
        layers: str | int | Sequence[str | int] = (),
        *,
        timesteps: int | None = None,
        state: Mapping[str, Any] | None = None,
        frames: bool | None = None,
        training: bool | None = None,
        lengths: ArrayLike | None = None,
        **time: Any,
    ) -> Recording:
        """The gradient of `number(outputs)` by the activity of these `layers` at each step, laid out as `record` does.

        `"input"` is a layer too, and the default is that and all splitters. The outputs are a tensor. A
        function of two arguments also gets the activity of the layers by their names. The rest is as for a call.
        """
        if not callable(number):
            raise TypeError(
                f"expected a function of the outputs, not {number!r}; the call is gradient(x, number, layers)"
            )
        time, how = {"timesteps": timesteps} | time, {"state": state, "frames": frames, "training": training}
        x, known = self._laid_out(x, lengths, time, how)
        self._build_by(x, bool(frames))
        names = list(dict.fromkeys(names_of(layers) or ["input", *self._native.splitters()]))
        parameters = inspect.signature(number).parameters.values() if inspect.isfunction(number) else ()
        wants_activity = sum(own.default is own.empty for own in parameters) == 2

        def of_all(seen: list[Tensor]) -> Tensor:
            value = (
                number(seen[0], dict(zip(names, seen[1:], strict=True)))
                if wants_activity
                else number(seen[0])
            )
            if not isinstance(value, Tensor):
                raise TypeError(
                    f"the function must give an fb.Tensor, as no gradient goes through {type(value).__name__}"
                )
            return value

        shown = course(self._native, how["frames"], time)  # type: ignore[arg-type]
        slopes, _ = self._show(x, shown, names, time if shown is None else {}, state, training, known, of_all)
        return self._recording(dict(zip(names, slopes, strict=True)), state, time)

    def _recording(
        self, seen: dict[str, Any], state: Mapping[str, Any] | None, time: dict[str, Any]
    ) -> Recording:
        return Recording(seen, time.get("step_ms") or self.step_ms, getattr(state, "timestep", 0))

    def _laid_out(
        self, x: Inputs, lengths: ArrayLike | None, time: dict[str, Any], how: dict[str, Any]
    ) -> tuple[Inputs, list[int] | None]:
        """`x` as one array or a prepared sequence, with its lengths. What a sequence settles is taken out of `time` and `how`."""
        if isinstance(x, TimeCourse):
            refuse_beside_sequence(time | {"frames": how.get("frames")}, x)
            time["timesteps"], how["frames"] = None, None
            self._build_by(x._stimuli[0], False)
            return suited(self._native, x, self.preprocess), padded(x, lengths)[1]
        whole, known = padded(x, lengths)
        if whole is not x:
            self._build_by(whole, is_film := bool(how.get("frames")))
            if np.ndim(whole) < len(self.input_shape or ()):
                raise ValueError("x is no array with one shape for all samples")
            if not is_film or unequal_axis(x) > 0:
                self._native.check_padded_axis(unequal_axis(x))
        return whole, known

    def _prepare(
        self, x: Inputs, lengths: list[int] | None, batch: int | None, time: dict[str, Any]
    ) -> tuple[list[Any], Native]:
        """The sources of the samples, and the model to show them to."""
        inputs, native = self._sources(x), timed(self._native, time)
        if lengths is not None:
            if not isinstance(inputs[0], dict):
                raise TypeError("`lengths` go with an array")
            inputs[0]["lengths"] = np.array(lengths, np.float32)
        return inputs, native if batch is None else native.batch(whole("batch", batch))

    def _run(
        self,
        x: Inputs,
        given_lengths: ArrayLike | None,
        layers: list[str] | None,
        pool: int | None,
        batch: int | None,
        time: dict[str, Any],
        how: dict[str, Any],
    ) -> dict[str, Any]:
        x, lengths = self._laid_out(x, given_lengths, time, how)
        if not (self._gives_tensors(x, None) or any(own is not None for own in how.values())):
            inputs, native = self._prepare(x, lengths, batch, time)
            return native.run(inputs, layers, pool)
        if batch is not None or pool is not None:
            raise TypeError("`batch` and `pool` do not go with tensors, `state`, `frames` or `training`")
        self._build_by(x, bool(how["frames"]))
        if layers == [] and not (layers := self._native.splitters()):
            raise ValueError("the model has no splitters; name a position from `summary` in `layers`")
        shown = course(self._native, how["frames"], time)
        seen, _ = self._show(
            x, shown, layers or [], time if shown is None else {}, how["state"], how["training"], lengths
        )
        return dict(zip(layers, seen[1:], strict=True)) if layers else {"": seen[0]}

    def _build_by(self, x: Any, is_film: bool) -> None:
        if self._state is None:
            shape = np.shape(x)
            self._build_for(shape[:1] + shape[1 + is_film :])

    def _gives_tensors(self, x: Any, state: Mapping[str, Any] | None) -> bool:
        given = x._stimuli if isinstance(x, TimeCourse) else [x]
        return self._live is not None or any(
            isinstance(own, Tensor) for own in [*given, *as_state(state).values()]
        )

    def _show(
        self,
        x: Any,
        shown: str | int | None,
        layers: list[str],
        time: dict[str, Any],
        state: Mapping[str, Any] | None,
        training: bool | None,
        lengths: list[int] | None = None,
        number: Callable[[list[Tensor]], Tensor] | None = None,
    ) -> tuple[list[Any], State]:
        gives_tensors = self._gives_tensors(x, state)
        self._build_by(x, False)
        live, training = self._live, self.training if training is None else bool(training)
        if live and training:
            live.check_thread()
        if (
            isinstance(x, Tensor)
            and x.requires_grad
            and has_raw_arrays.get()
            and self._native.standardised(x) is not None
        ):
            warn(
                "the model takes a tensor as standardised already, and the array has become one; pass `model.standardise(x)`"
            )
        inputs = (
            x if isinstance(x, Tensor | TimeCourse) else prepared(self._native, x, shown, self.preprocess)
        )
        seen, after = show(timed(self._native, time), inputs, shown, layers, state, lengths, training, number)
        return (seen, after) if gives_tensors else ([own.numpy() for own in seen], after.map(Tensor.numpy))

    def _sources(self, x: Inputs) -> list[Any]:
        if isinstance(x, TimeCourse):
            return [as_data(x)]
        if is_path(x) or isinstance(x, list | tuple) and x and is_path(x[0]):
            return list(x) if isinstance(x, list | tuple) else [x]
        if hasattr(x, "to_frame") and all(isinstance(name, str) for name in getattr(x, "index", [0])):
            # A row of a table, whose names count.
            is_row = self._state is not None and np.size(x) == self.input_shape[0] > 1  # type: ignore[arg-type]
            x = x.to_frame().T.infer_objects() if is_row else x
        pictures = pictures_in(x)
        if pictures and self._state is not None and len(self.input_shape) == 3:
            return [[as_file(own) for own in pictures]]
        own = as_inputs(x, "x")
        self._build_for(np.shape(x) if isinstance(own, tuple) else own.shape)  # type: ignore[arg-type]
        return [{"x": own}]

    def preprocess(self, x: Inputs) -> Floats:
        """The samples `x` as floats, `[samples, ...]`, which give the same outputs as `x` does.

        Pictures are resized, cropped and normalised, and a table's columns are put in order. This is
        what `feedbacknets.torch.Module` takes. Any `standardise` is left to the model.
        """
        if isinstance(x, TimeCourse):
            raise TypeError("`preprocess` takes one stimulus at a time, and no sequence")
        inputs = self._sources(x)
        return self._native.preprocess(inputs)

    def standardise(self, x: Any) -> Tensor:
        """The floats `x` as the tensor that the model takes for them. That is another only if it was trained with `standardise`."""
        has_raw_arrays.set(False)
        return standardised(self._native, x)

    def evaluate(
        self,
        data: Data | None = None,
        *,
        timesteps: int | None = None,
        confidence: Sequence[float] = (),
        size: int | None = None,
        lengths: ArrayLike | None = None,
        input_files: str | Sequence[str] | None = None,
        target_files: str | Sequence[str] | None = None,
        part_files: str | Sequence[str] | None = None,
        **time: Any,
    ) -> dict[str, Any]:
        """The loss, the accuracy and so on, with the keys of `feedbacknets eval --json`.

        `data` is anything that `train` takes. Its test part is used, or all of it if it has none. Of the
        data that the model was trained on, which is the default, only the held-out samples count.
        For each probability in `confidence`,
        `early_exit` has the result if each sample answers once it is that sure.

        The samples may have any size that the layers take. For `prefix-sums` and `mazes`, `size` sets it.
        For a folder, `input_files`, `target_files` and `part_files` state its layout.
        """
        time = {"timesteps": timesteps} | time
        if isinstance(data, tuple | list) and len(data) == 2 and isinstance(data[0], TimeCourse):
            data = self._laid_out(data[0], None, time, {})[0], data[1]
        native = timed(self._native, time)
        if isinstance(data, tuple) and len(data) == 2 and pictures_in(data[0]):
            data = self.preprocess(data[0]), data[1]
        data = with_lengths(data, lengths)
        given, size = (
            None if data is None else as_data(data, {"frames": native.frame()[1] is not None}),
            None if size is None else whole("size", size),
        )
        if isinstance(given, dict) and isinstance(axis := given.get(AXIS), int):
            native.check_padded_axis(axis)
        layout = plain(
            {"input_files": input_files, "target_files": target_files, "part_files": part_files}, "a pattern"
        )
        if layout and not is_path(data):
            raise TypeError(f"`{next(iter(layout))}` goes with a folder as the data")
        source = (json.dumps(layout | {"source": plain(data, "the data")}),) if layout else given
        return dict(json.loads(native.evaluate(source, size, list(confidence))))
