# Written by scripts/write_stubs.py.
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, SupportsIndex, TypeAlias

from numpy.typing import ArrayLike

from ._layer import Layer
from ._network import Network

_Int: TypeAlias = SupportsIndex | Literal["$classes"]
_Layer: TypeAlias = Layer | str | Mapping[str, Any] | Callable[..., Any]

__all__ = [
    "Dense",
    "Conv",
    "ConvTranspose",
    "MaxPool",
    "MeanPool",
    "AdaptiveMaxPool",
    "AdaptiveMeanPool",
    "GlobalMaxPool",
    "GlobalMeanPool",
    "Upsample",
    "Dropout",
    "BatchNorm",
    "LayerNorm",
    "GroupNorm",
    "InstanceNorm",
    "RMSNorm",
    "LocalResponseNorm",
    "Embedding",
    "MultiHeadAttention",
    "PatchTokens",
    "FirstToken",
    "MeanToken",
    "Positions",
    "Scale",
    "Clamp",
    "LeakyRelu",
    "PReLU",
    "Chain",
    "SkipConnection",
    "Parallel",
    "Maxout",
    "PerStep",
    "Onset",
    "Intervention",
    "Repeat",
    "RNN",
    "LSTM",
    "GRU",
    "ConvLSTM",
    "ConvGRU",
    "RNNCell",
    "LSTMCell",
    "GRUCell",
    "ConvLSTMCell",
    "ConvGRUCell",
    "HGRUCell",
    "Formula",
    "Recurrence",
    "Equilibrium",
    "Splitter",
    "Merger",
    "FeedbackChain",
    "FeedbackTree",
    "identity",
    "relu",
    "tanh",
    "sigmoid",
    "leaky_relu",
    "elu",
    "swish",
    "gelu",
    "softplus",
    "softmax",
    "log_softmax",
    "flatten",
    "add",
    "subtract",
    "multiply",
    "gain",
    "concat",
    "concat_last",
    "rectified_errors",
    "replace",
]

class Dense(Layer):
    """Gives `activation(W x + b)` along the last axis.

    Shapes: `[N, ..., inputs]` to `[N, ..., outputs]`.

    - `inputs`: The features of the input. Left out, it follows from the input.
    - `outputs`: The features of the output. Required.
    - `activation`: What is applied to the result. Default: `'identity'`.
    - `bias`: Whether a trained bias is added. Default: `True`.
    - `weight_init`: How the weight is drawn, if not by `glorot_uniform`.
    - `bias_init`: How the bias is drawn, if it is not to start at zero.
    - `weight_norm`: Trains the length of each row of the weight on its own, from this number or else
      from one. Default: `False`.
    """

    def __init__(
        self,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        activation: _Layer | None = ...,
        *,
        bias: bool | None = ...,
        weight_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        bias_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        weight_norm: bool | float | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Conv(Layer):
    """Slides kernels over an image. Each side becomes `(side + 2 padding - kernel) / stride + 1`, or stays
    with `padding = "same"`.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H', W']`.

    - `kernel`: The size of the kernel along each of one to three axes. Required.
    - `inputs`: The channels of the input. Left out, it follows from the input.
    - `outputs`: The channels of the output. Required.
    - `activation`: What is applied to the result. Default: `'identity'`.
    - `stride`: The distance between two positions of the kernel. Default: `1`.
    - `padding`: The zeros around the image, or `"same"` for as many as keep its size. Default: `0`.
    - `dilation`: The distance between two taps of the kernel. Default: `1`.
    - `groups`: The independent groups that the channels are divided into. Default: `1`.
    - `bias`: Whether a trained bias is added. Default: `True`.
    - `weight_init`: How the weight is drawn, if not by `glorot_uniform`.
    - `bias_init`: How the bias is drawn, if it is not to start at zero.
    - `weight_norm`: Trains the length of each row of the weight on its own, from this number or else
      from one. Default: `False`.
    """

    def __init__(
        self,
        kernel: _Int | Sequence[_Int] | None = ...,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        activation: _Layer | None = ...,
        *,
        stride: _Int | Sequence[_Int] | None = ...,
        padding: _Int | Sequence[_Int] | Literal["same"] | None = ...,
        dilation: _Int | Sequence[_Int] | None = ...,
        groups: _Int | None = ...,
        bias: bool | None = ...,
        weight_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        bias_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        weight_norm: bool | float | None = ...,
        label: str | None = ...,
    ) -> None: ...

class ConvTranspose(Layer):
    """Is the transpose of `Conv`. Each side becomes `(side - 1) stride + kernel - 2 padding +
    output_padding`.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H', W']`.

    - `kernel`: The size of the kernel along each of one to three axes. Required.
    - `inputs`: The channels of the input. Left out, it follows from the input.
    - `outputs`: The channels of the output. Required.
    - `activation`: What is applied to the result. Default: `'identity'`.
    - `stride`: The distance between two positions of the kernel. Default: `1`.
    - `padding`: The zeros around the image, or `"same"` for as many as keep its size. Default: `0`.
    - `dilation`: The distance between two taps of the kernel. Default: `1`.
    - `groups`: The independent groups that the channels are divided into. Default: `1`.
    - `output_padding`: The pixels that are added at the far end of each axis, fewer than the stride.
      Default: `0`.
    - `bias`: Whether a trained bias is added. Default: `True`.
    - `weight_init`: How the weight is drawn, if not by `glorot_uniform`.
    - `bias_init`: How the bias is drawn, if it is not to start at zero.
    - `weight_norm`: Trains the length of each row of the weight on its own, from this number or else
      from one. Default: `False`.
    """

    def __init__(
        self,
        kernel: _Int | Sequence[_Int] | None = ...,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        activation: _Layer | None = ...,
        *,
        stride: _Int | Sequence[_Int] | None = ...,
        padding: _Int | Sequence[_Int] | Literal["same"] | None = ...,
        dilation: _Int | Sequence[_Int] | None = ...,
        groups: _Int | None = ...,
        output_padding: _Int | Sequence[_Int] | None = ...,
        bias: bool | None = ...,
        weight_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        bias_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        weight_norm: bool | float | None = ...,
        label: str | None = ...,
    ) -> None: ...

class MaxPool(Layer):
    """Takes the largest value in each window. The stride is the window's size unless it is set.

    Shapes: `[N, C, H, W]` to `[N, C, H', W']`.

    - `window`: The size of the window along each of one to three axes. Required.
    - `stride`: The distance between two positions of the window, if not its size.
    - `padding`: How far the window reaches past the edges, at most half its size. Default: `0`.
    """

    def __init__(
        self,
        window: _Int | Sequence[_Int] | None = ...,
        *,
        stride: _Int | Sequence[_Int] | None = ...,
        padding: _Int | Sequence[_Int] | None = ...,
        label: str | None = ...,
    ) -> None: ...

class MeanPool(Layer):
    """Takes the mean of each window, in which padding counts as zeros.

    Shapes: `[N, C, H, W]` to `[N, C, H', W']`.

    - `window`: The size of the window along each of one to three axes. Required.
    - `stride`: The distance between two positions of the window, if not its size.
    - `padding`: How far the window reaches past the edges, at most half its size. Default: `0`.
    """

    def __init__(
        self,
        window: _Int | Sequence[_Int] | None = ...,
        *,
        stride: _Int | Sequence[_Int] | None = ...,
        padding: _Int | Sequence[_Int] | None = ...,
        label: str | None = ...,
    ) -> None: ...

class AdaptiveMaxPool(Layer):
    """Takes the largest value in windows that it chooses to give `size`. They may overlap, as in PyTorch.

    Shapes: `[N, C, H, W]` to `[N, C, size...]`.

    - `size`: The sides of the output. Required.
    """

    def __init__(
        self,
        size: _Int | Sequence[_Int] | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class AdaptiveMeanPool(Layer):
    """Takes the mean of windows that it chooses to give `size`.

    Shapes: `[N, C, H, W]` to `[N, C, size...]`.

    - `size`: The sides of the output. Required.
    """

    def __init__(
        self,
        size: _Int | Sequence[_Int] | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class GlobalMaxPool(Layer):
    """Takes the largest value of each channel.

    Shapes: `[N, C, H, W]` to `[N, C, 1, 1]`.
    """

    def __init__(
        self,
        *,
        label: str | None = ...,
    ) -> None: ...

class GlobalMeanPool(Layer):
    """Takes the mean of each channel.

    Shapes: `[N, C, H, W]` to `[N, C, 1, 1]`.
    """

    def __init__(
        self,
        *,
        label: str | None = ...,
    ) -> None: ...

class Upsample(Layer):
    """Enlarges an image by `scale` or to `size`. It repeats pixels, or interpolates if `linear` is set.

    Shapes: `[N, C, H, W]` to `[N, C, H', W']`, with one to three spatial axes.

    - `scale`: How many times as long each side becomes.
    - `size`: The sides of the output, in place of a `scale`.
    - `linear`: Interpolates between the centres of pixels. Default: `False`.
    """

    def __init__(
        self,
        scale: _Int | Sequence[_Int] | None = ...,
        *,
        size: _Int | Sequence[_Int] | None = ...,
        linear: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Dropout(Layer):
    """Sets values to zero at random while training, and scales the others up.

    Shapes: Any shape to the same.

    - `probability`: The chance that a value is dropped. The others are divided by one minus this.
      Required.
    - `whole_channels`: Drops all of a channel at once. Default: `False`.
    """

    def __init__(
        self,
        probability: float | None = ...,
        *,
        whole_channels: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class BatchNorm(Layer):
    """Normalises each channel over the batch, and keeps running statistics for testing.

    Shapes: `[N, channels, ...]` to the same.

    - `channels`: The channels of the input. Left out, it follows from the input.
    - `epsilon`: What is added to the variance. Default: `1e-05`.
    - `affine`: Whether a trained weight and bias follow. Default: `True`.
    - `momentum`: How far each batch moves the running statistics. Default: `0.1`.
    - `timesteps`: The timesteps that each have running statistics of their own. Default: `1`.
    """

    def __init__(
        self,
        channels: _Int | None = ...,
        *,
        epsilon: float | None = ...,
        affine: bool | None = ...,
        momentum: float | None = ...,
        timesteps: _Int | None = ...,
        label: str | None = ...,
    ) -> None: ...

class LayerNorm(Layer):
    """Normalises each sample over its last axes.

    Shapes: `[N, ..., shape...]` to the same.

    - `shape`: The last axes, over which it normalises. Left out, it is the last alone. Left out, it
      follows from the input.
    - `epsilon`: What is added to the variance. Default: `1e-05`.
    - `affine`: Whether a trained weight and bias follow. Default: `True`.
    """

    def __init__(
        self,
        shape: Sequence[_Int] | None = ...,
        *,
        epsilon: float | None = ...,
        affine: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class GroupNorm(Layer):
    """Normalises each sample over groups of channels.

    Shapes: `[N, channels, ...]` to the same.

    - `channels`: The channels of the input. Left out, it follows from the input.
    - `groups`: The groups that the channels are divided into. Required.
    - `epsilon`: What is added to the variance. Default: `1e-05`.
    - `affine`: Whether a trained weight and bias follow. Default: `True`.
    """

    def __init__(
        self,
        channels: _Int | None = ...,
        groups: _Int | None = ...,
        *,
        epsilon: float | None = ...,
        affine: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class InstanceNorm(Layer):
    """Normalises each channel of each sample.

    Shapes: `[N, channels, H, W]` to the same.

    - `channels`: The channels of the input. Left out, it follows from the input.
    - `epsilon`: What is added to the variance. Default: `1e-05`.
    - `affine`: Whether a trained weight and bias follow. Default: `False`.
    """

    def __init__(
        self,
        channels: _Int | None = ...,
        *,
        epsilon: float | None = ...,
        affine: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class RMSNorm(Layer):
    """Divides each sample by the root mean square of its last axes.

    Shapes: `[N, ..., shape...]` to the same.

    - `shape`: The last axes, over which it normalises. Left out, it is the last alone. Left out, it
      follows from the input.
    - `epsilon`: What is added to the mean square. Default: `1.1920929e-07`.
    """

    def __init__(
        self,
        shape: Sequence[_Int] | None = ...,
        *,
        epsilon: float | None = ...,
        label: str | None = ...,
    ) -> None: ...

class LocalResponseNorm(Layer):
    """Gives `x / (offset + alpha * sum of x^2)^beta`, summed over so many neighbouring `channels` and
    `pixels`.

    Shapes: `[N, C, H, W]` to the same.

    - `channels`: The odd number of channels that are summed. Required.
    - `pixels`: The odd height and width of the pixels that are summed. Default: `[1, 1]`.
    - `offset`: What is added before the power. Default: `1.0`.
    - `alpha`: The factor of the sum. Default: `0.0001`.
    - `beta`: The exponent. Default: `0.5`.
    """

    def __init__(
        self,
        channels: _Int | None = ...,
        *,
        pixels: Sequence[_Int] | None = ...,
        offset: float | None = ...,
        alpha: float | None = ...,
        beta: float | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Embedding(Layer):
    """Looks up a trained row for each whole number from 0 to below `tokens`.

    Shapes: `[N, ...]` to `[N, ..., features]`.

    - `tokens`: How many different tokens there are. Required.
    - `features`: The length of each token's row. Required.
    - `weight_init`: How the rows are drawn, if not by `normal`.
    """

    def __init__(
        self,
        tokens: _Int | None = ...,
        features: _Int | None = ...,
        *,
        weight_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        label: str | None = ...,
    ) -> None: ...

class MultiHeadAttention(Layer):
    """Lets each place of a sequence attend to the others.

    Shapes: `[N, L, features]` to the same.

    - `features`: The features of each place. Left out, it follows from the input.
    - `heads`: The heads that the features are divided among. Required.
    - `causal`: Lets each place attend only to itself and those before it. Default: `False`.
    - `dropout`: The chance that an attention weight is dropped while training. Default: `0.0`.
    - `bias`: Whether the projections have biases. Default: `True`.
    - `rotary`: Turns queries and keys by their places, so that attention goes by distance, at any
      length. Default: `False`.
    """

    def __init__(
        self,
        features: _Int | None = ...,
        heads: _Int | None = ...,
        *,
        causal: bool | None = ...,
        dropout: float | None = ...,
        bias: bool | None = ...,
        rotary: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class PatchTokens(Layer):
    """Makes a token of each pixel, puts a class token first, and adds trained positions.

    Shapes: `[N, features, size...]` to `[N, 1 + pixels, features]`.

    - `features`: The channels of the image, which become the features of each token. Required.
    - `size`: The height and width of the image. Required.
    """

    def __init__(
        self,
        features: _Int | None = ...,
        size: Sequence[_Int] | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class FirstToken(Layer):
    """Keeps the first token of a sequence.

    Shapes: `[N, L, F]` to `[N, F]`.
    """

    def __init__(
        self,
        *,
        label: str | None = ...,
    ) -> None: ...

class MeanToken(Layer):
    """Takes the mean over the tokens of a sequence, without any padding.

    Shapes: `[N, L, F]` to `[N, F]`.
    """

    def __init__(
        self,
        *,
        label: str | None = ...,
    ) -> None: ...

class Positions(Layer):
    """Adds a trained vector to each place of a sequence.

    Shapes: `[N, L, features]` to the same, for any `L` up to `longest`.

    - `longest`: The most places that a sequence may have. Required.
    - `features`: The features of each place. Left out, it follows from the input.
    """

    def __init__(
        self,
        longest: _Int | None = ...,
        features: _Int | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class Scale(Layer):
    """Gives `x * weight + bias`, value by value.

    Shapes: `[N, ..., shape...]` to the same.

    - `shape`: The shape of the weight and bias, which broadcasts to the last axes of the input. Left
      out, it follows from the input.
    - `bias`: Whether a trained bias is added. Default: `True`.
    """

    def __init__(
        self,
        shape: Sequence[_Int] | None = ...,
        *,
        bias: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Clamp(Layer):
    """Keeps values between `low` and `high`.

    Shapes: Any shape to the same.

    - `low`: The least value, if there is one.
    - `high`: The largest value, if there is one.
    """

    def __init__(
        self,
        low: float | None = ...,
        high: float | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class LeakyRelu(Layer):
    """Multiplies negative values by `slope`.

    Shapes: Any shape to the same.

    - `slope`: The factor of the values below zero. Required.
    """

    def __init__(
        self,
        slope: float | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class PReLU(Layer):
    """Multiplies negative values by a trained slope, which starts at 0.25.

    Shapes: `[N, channels, ...]` to the same.

    - `channels`: Gives each channel a slope of its own, where otherwise all share one. A number states
      the channels. Default: `False`.
    """

    def __init__(
        self,
        channels: bool | _Int | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class Chain(Network):
    """Applies its layers in order.

    Shapes: The input of the first to the output of the last.

    - `layers`: The layers, from the first to the last. Required.
    """

    def __init__(
        self,
        layers: Sequence[_Layer] | None = ...,
        *,
        label: str | None = ...,
        input_shape: Sequence[int] | None = ...,
        classes: int | None = ...,
        timesteps: int | None = ...,
        step_ms: float | None = ...,
        seed: int | None = ...,
        device: str = ...,
    ) -> None: ...

class SkipConnection(Layer):
    """Gives `op(layer(x), x)`: with `add`, a residual block.

    Shapes: The layer's input to the output of `op`.

    - `layer`: The layer that the input goes through and around. Required.
    - `op`: What joins the layer's output with its input. Default: `'add'`.
    """

    def __init__(
        self,
        layer: _Layer | None = ...,
        op: str | Mapping[str, Any] | _Layer | Callable[..., Any] | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class Parallel(Layer):
    """Gives one input to all its layers, and joins their outputs in order with `op`.

    Shapes: The layers' input to the output of `op`.

    - `op`: What joins the outputs of the branches. Default: `'add'`.
    - `layers`: The branches. Required.
    """

    def __init__(
        self,
        op: str | Mapping[str, Any] | _Layer | Callable[..., Any] | None = ...,
        layers: Sequence[_Layer] | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class Maxout(Layer):
    """Gives one input to all its layers, and takes the largest output at each place.

    Shapes: Those of its layers.

    - `layers`: The branches, which all give one shape. Required.
    """

    def __init__(
        self,
        layers: Sequence[_Layer] | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class PerStep(Layer):
    """Uses another of its `layers` at each timestep, and the last from then on. `steps` makes so many
    copies of one `layer`.

    Shapes: Those of its layers.

    - `layers`: A layer for each step, in place of `steps` and `layer`.
    - `steps`: How many copies of `layer` there are.
    - `layer`: What each of the `steps` gets a copy of.
    """

    def __init__(
        self,
        layers: Sequence[_Layer] | None = ...,
        *,
        steps: _Int | None = ...,
        layer: _Layer | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Onset(Layer):
    """Gives zeros for `after` timesteps, and then applies the layer.

    Shapes: Those of the layer.

    - `after`: The timesteps that give zeros. Required.
    - `layer`: What the later timesteps apply. Required.
    """

    def __init__(
        self,
        after: _Int | None = ...,
        layer: _Layer | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class Intervention(Layer):
    """Replaces the activation called `at`, or else its own input, by what `layer` makes of it.

    Shapes: Any shape to the same.

    - `layer`: It gets the activation. What it gives must broadcast to that. Required.
    - `at`: The name of the activation.
    - `steps`: The timesteps at which it acts, from zero. By default it acts at all.
    - `samples`: The number of samples in a batch, if the layer holds values for each.
    """

    def __init__(
        self,
        layer: _Layer | None = ...,
        *,
        at: str | None = ...,
        steps: Sequence[_Int] | None = ...,
        samples: _Int | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Repeat(Layer):
    """Applies one layer so many `times` in a row. With `shared = false`, each pass has weights of its own.

    Shapes: The layer's input to the output of its last pass.

    - `times`: The number of passes. Required.
    - `layer`: What each pass applies. Required.
    - `shared`: Whether all passes have the same weights. If not, it is a `Chain` of copies. Default:
      `True`.
    """

    def __init__(
        self,
        times: _Int | None = ...,
        layer: _Layer | None = ...,
        *,
        shared: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class RNN(Layer):
    """Runs an `RNNCell` along a sequence.

    Shapes: `[N, T, inputs]` to `[N, T, outputs]`.

    - `inputs`: The features of the input. Left out, it follows from the input.
    - `outputs`: The features of the state, which is the output. Required.
    - `activation`: What makes the next state of the two products. Default: `'tanh'`.
    - `reversed`: Runs from the end of the sequence to its start. Default: `False`.
    - `last_only`: Gives only the output of the step that is taken last, without a time axis. Default:
      `False`.
    """

    def __init__(
        self,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        activation: _Layer | None = ...,
        *,
        reversed: bool | None = ...,
        last_only: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class LSTM(Layer):
    """Runs an `LSTMCell` along a sequence.

    Shapes: `[N, T, inputs]` to `[N, T, outputs]`.

    - `inputs`: The features of the input. Left out, it follows from the input.
    - `outputs`: The features of the state, which is the output. Required.
    - `reversed`: Runs from the end of the sequence to its start. Default: `False`.
    - `last_only`: Gives only the output of the step that is taken last, without a time axis. Default:
      `False`.
    """

    def __init__(
        self,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        reversed: bool | None = ...,
        last_only: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class GRU(Layer):
    """Runs a `GRUCell` along a sequence.

    Shapes: `[N, T, inputs]` to `[N, T, outputs]`.

    - `inputs`: The features of the input. Left out, it follows from the input.
    - `outputs`: The features of the state, which is the output. Required.
    - `reversed`: Runs from the end of the sequence to its start. Default: `False`.
    - `last_only`: Gives only the output of the step that is taken last, without a time axis. Default:
      `False`.
    """

    def __init__(
        self,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        reversed: bool | None = ...,
        last_only: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class ConvLSTM(Layer):
    """Runs a `ConvLSTMCell` along a film.

    Shapes: `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`.

    - `kernel`: The size of the kernels along each of one to three axes. Required.
    - `inputs`: The channels of the input. Left out, it follows from the input.
    - `outputs`: The channels of the state, which is the output. Required.
    - `reversed`: Runs from the end of the sequence to its start. Default: `False`.
    - `last_only`: Gives only the output of the step that is taken last, without a time axis. Default:
      `False`.
    """

    def __init__(
        self,
        kernel: _Int | Sequence[_Int] | None = ...,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        reversed: bool | None = ...,
        last_only: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class ConvGRU(Layer):
    """Runs a `ConvGRUCell` along a film.

    Shapes: `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`.

    - `kernel`: The size of the kernels along each of one to three axes. Required.
    - `inputs`: The channels of the input. Left out, it follows from the input.
    - `outputs`: The channels of the state, which is the output. Required.
    - `reversed`: Runs from the end of the sequence to its start. Default: `False`.
    - `last_only`: Gives only the output of the step that is taken last, without a time axis. Default:
      `False`.
    """

    def __init__(
        self,
        kernel: _Int | Sequence[_Int] | None = ...,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        reversed: bool | None = ...,
        last_only: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class RNNCell(Layer):
    """Is one step of a plain recurrent layer.

    Shapes: `[N, inputs]` to `[N, outputs]`.

    - `inputs`: The features of the input. Left out, it follows from the input.
    - `outputs`: The features of the state, which is the output. Required.
    - `activation`: What makes the next state of the two products. Default: `'tanh'`.
    """

    def __init__(
        self,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        activation: _Layer | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class LSTMCell(Layer):
    """Is one step of a long short-term memory.

    Shapes: `[N, inputs]` to `[N, outputs]`.

    - `inputs`: The features of the input. Left out, it follows from the input.
    - `outputs`: The features of the state, which is the output. Required.
    """

    def __init__(
        self,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class GRUCell(Layer):
    """Is one step of a gated recurrent unit.

    Shapes: `[N, inputs]` to `[N, outputs]`.

    - `inputs`: The features of the input. Left out, it follows from the input.
    - `outputs`: The features of the state, which is the output. Required.
    """

    def __init__(
        self,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class ConvLSTMCell(Layer):
    """Is one step of an LSTM whose products are convolutions.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H, W]`.

    - `kernel`: The size of the kernels along each of one to three axes. Required.
    - `inputs`: The channels of the input. Left out, it follows from the input.
    - `outputs`: The channels of the state, which is the output. Required.
    """

    def __init__(
        self,
        kernel: _Int | Sequence[_Int] | None = ...,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class ConvGRUCell(Layer):
    """Is one step of a GRU whose products are convolutions.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H, W]`.

    - `kernel`: The size of the kernels along each of one to three axes. Required.
    - `inputs`: The channels of the input. Left out, it follows from the input.
    - `outputs`: The channels of the state, which is the output. Required.
    """

    def __init__(
        self,
        kernel: _Int | Sequence[_Int] | None = ...,
        inputs: _Int | None = ...,
        outputs: _Int | None = ...,
        *,
        label: str | None = ...,
    ) -> None: ...

class HGRUCell(Layer):
    """Is one step of the horizontal GRU of Linsley et al. (2018).

    Shapes: `[N, channels, H, W]` to the same.

    - `kernel`: The odd height and width of the horizontal connections. Required.
    - `channels`: The channels of the input and of the state. Required.
    - `timesteps`: The timesteps that each have a trained factor `eta`. Left out, there is none.
    """

    def __init__(
        self,
        kernel: _Int | Sequence[_Int] | None = ...,
        channels: _Int | None = ...,
        *,
        timesteps: _Int | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Formula(Layer):
    """Runs your own [equations](formulas.md), in which `x` is the input and `y` the output.

    Shapes: Whatever its lines take to whatever they give.

    - `text`: The lines, in Python's syntax. Required.
    - `layers`: The layers and cells that the lines call, by their names.
    - `params`: The parameters by their names: each a first value, or a table with a `shape`, an `init`
      and any constraints.
    - `constants`: The numbers and arrays that training leaves alone, by their names.
    - `state`: The names that keep their values into the next timestep, or a table with the shape of
      each.
    - `neutral`: As an `op`, the feedback that has no effect. Default: `0.0`.
    - `per_sample`: States that it treats each sample on its own, where its lines do not show that.
      Steps can then be skipped. Default: `False`.
    - `gives`: What the axes of its output mean, if not what they did in its input: `channels`,
      `features` or `frames`.
    - `grammar`: The version of the language that the lines are written in. Default: `1`.
    """

    def __init__(
        self,
        text: str | None = ...,
        *,
        layers: Mapping[str, _Layer] | None = ...,
        params: Mapping[str, Any] | None = ...,
        constants: Mapping[str, ArrayLike] | None = ...,
        state: Sequence[str] | Mapping[str, Sequence[_Int] | bool] | None = ...,
        neutral: float | None = ...,
        per_sample: bool | None = ...,
        gives: str | None = ...,
        grammar: _Int | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Recurrence(Layer):
    """Runs any cell or feedback network along a sequence.

    Shapes: `[N, T, ...]` to `[N, T, ...]`.

    - `cell`: What takes each step. Required.
    - `reversed`: Runs from the end of the sequence to its start. Default: `False`.
    - `last_only`: Gives only the output of the step that is taken last, without a time axis. Default:
      `False`.
    """

    def __init__(
        self,
        cell: _Layer | None = ...,
        *,
        reversed: bool | None = ...,
        last_only: bool | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Equilibrium(Layer):
    """Steps a feedback network until its state settles: `z = step(z, x)`.

    Shapes: Those of the network.

    - `model`: The network that is stepped. Required.
    - `tolerance`: It has settled when no value changes by more than this share of the sample's largest.
      Default: `0.0001`.
    - `max_steps`: The steps after which it gives up. Default: `200`.
    - `solver`: How the fixed point is found, forward and backward. Default: `'plain'`.
    - `keep_best`: Where it does not settle, goes on with each sample's best state and gives no error.
      Default: `False`.
    - `jacobian_penalty`: The weight of a loss on how much one step amplifies a change of the state.
      Default: `0.0`.
    - `gradient_steps`: Takes the gradient through only so many steps at the fixed point.
    """

    def __init__(
        self,
        model: _Layer | None = ...,
        *,
        tolerance: float | None = ...,
        max_steps: _Int | None = ...,
        solver: Literal["plain", "anderson", "broyden"] | None = ...,
        keep_best: bool | None = ...,
        jacobian_penalty: float | None = ...,
        gradient_steps: _Int | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Splitter(Layer):
    """Stores the signal under `name` for the next timestep, and passes it on.

    Shapes: Any shape to the same.

    - `name`: What mergers read it by. Required.
    - `shape`: The shape of one sample's signal, where that cannot be worked out.
    - `time_constant`: Integrates leakily: `x` becomes `previous + (x - previous) / time_constant`.
      Default: `1.0`.
    - `learn_initial`: The shape of a trained first state, in place of zeros.
    - `learn_time_constant`: Trains a time constant for each channel. A number states the channels.
      Default: `False`.
    - `within_step`: Holds the signal only for mergers without a delay. It is then a skip connection,
      and no part of the state. Default: `False`.
    - `initial_from`: A layer that computes the first state from the network's input.
    - `initial_noise`: The deviation of normal noise that is added to the first state. Default: `0.0`.
    """

    def __init__(
        self,
        name: str | None = ...,
        *,
        shape: Sequence[_Int] | None = ...,
        time_constant: float | None = ...,
        learn_initial: Sequence[_Int] | None = ...,
        learn_time_constant: bool | _Int | None = ...,
        within_step: bool | None = ...,
        initial_from: _Layer | None = ...,
        initial_noise: float | None = ...,
        label: str | None = ...,
    ) -> None: ...

class Merger(Layer):
    """Gives `op(x, feedback(what splitter name has stored))`.

    Shapes: The signal's shape to the output of `op`.

    - `name`: The splitter that it reads.
    - `feedback`: The layer or cell that the feedback passes through. Default: `'identity'`.
    - `op`: What joins the signal with the feedback. Default: `'add'`.
    - `names`: Several splitters to read, in place of a `name`.
    - `fit`: Resamples and projects the feedback to the signal's shape. A list states the channels of
      both. Default: `False`.
    - `fit_sequences`: Reads signals of three axes as `[batch, length, features]`. Default: `False`.
    - `fit_axes`: What the axes of the feedback and of the signal mean, in place of `fit_sequences`.
    - `fit_init`: How the projection is drawn, if not by `glorot_uniform`.
    - `delay`: How many steps old the feedback is. With zero it reads within the step. Default: `1`.
    - `scales`: The factor of the feedback from each splitter, which a lesion sets to zero.
    """

    def __init__(
        self,
        name: str | None = ...,
        feedback: _Layer | None = ...,
        op: str | Mapping[str, Any] | _Layer | Callable[..., Any] | None = ...,
        *,
        names: Sequence[str] | None = ...,
        fit: bool | Sequence[_Int] | None = ...,
        fit_sequences: bool | None = ...,
        fit_axes: Sequence[Literal["channels", "features", "frames"]] | None = ...,
        fit_init: ArrayLike | Literal["glorot_uniform", "glorot_normal", "kaiming_uniform", "kaiming_normal", "fan_out_uniform", "fan_out_normal", "normal", "orthogonal", "identity"] | None = ...,
        delay: _Int | None = ...,
        scales: Sequence[float] | None = ...,
        label: str | None = ...,
    ) -> None: ...

class FeedbackChain(Network):
    """Is a network with feedback, in which the input reaches the output within one timestep.

    Shapes: The input of the first layer to the output of the last, at each timestep.

    - `layers`: The layers, cells, splitters and mergers, from the first to the last. Required.
    """

    def __init__(
        self,
        layers: Sequence[_Layer] | None = ...,
        *,
        label: str | None = ...,
        input_shape: Sequence[int] | None = ...,
        classes: int | None = ...,
        timesteps: int | None = ...,
        step_ms: float | None = ...,
        seed: int | None = ...,
        device: str = ...,
    ) -> None: ...

class FeedbackTree(Network):
    """Is a network with feedback, in which each splitter holds the forward signal up for a timestep.

    Shapes: The input of the first layer to the output of the last, at each timestep.

    - `layers`: The layers, cells, splitters and mergers, from the first to the last. Required.
    """

    def __init__(
        self,
        layers: Sequence[_Layer] | None = ...,
        *,
        label: str | None = ...,
        input_shape: Sequence[int] | None = ...,
        classes: int | None = ...,
        timesteps: int | None = ...,
        step_ms: float | None = ...,
        seed: int | None = ...,
        device: str = ...,
    ) -> None: ...

identity: str

relu: str

tanh: str

sigmoid: str

leaky_relu: str

elu: str

swish: str

gelu: str

softplus: str

softmax: str

log_softmax: str

flatten: str

add: str

subtract: str

multiply: str

gain: str

concat: str

concat_last: str

rectified_errors: str

replace: str
