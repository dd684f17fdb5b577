# Written by scripts/write_stubs.py.
from typing import Any

from ._layer import Layer
from ._network import Network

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
    "RMSNorm",
    "GroupNorm",
    "InstanceNorm",
    "LocalResponseNorm",
    "Embedding",
    "MultiHeadAttention",
    "PatchTokens",
    "FirstToken",
    "Scale",
    "Clamp",
    "LeakyRelu",
    "Chain",
    "SkipConnection",
    "Parallel",
    "Maxout",
    "PerStep",
    "Onset",
    "RNN",
    "LSTM",
    "GRU",
    "ConvLSTM",
    "ConvGRU",
    "Repeat",
    "Recurrence",
    "Equilibrium",
    "RNNCell",
    "LSTMCell",
    "GRUCell",
    "ConvLSTMCell",
    "ConvGRUCell",
    "HGRUCell",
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
    """

    def __init__(self, inputs: Any = ..., outputs: Any = ..., activation: Any = ..., *, bias: Any = ..., weight_init: Any = ..., bias_init: Any = ..., weight_norm: Any = ..., label: Any = ...) -> None: ...

class Conv(Layer):
    """Slides kernels over an image. Each side becomes `(side + 2 padding - kernel) / stride + 1`, or stays
    with `padding = "same"`.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H', W']`.
    """

    def __init__(self, kernel: Any = ..., inputs: Any = ..., outputs: Any = ..., activation: Any = ..., *, stride: Any = ..., padding: Any = ..., dilation: Any = ..., groups: Any = ..., bias: Any = ..., weight_init: Any = ..., bias_init: Any = ..., weight_norm: Any = ..., label: Any = ...) -> None: ...

class ConvTranspose(Layer):
    """Is the transpose of `Conv`. Each side becomes `(side - 1) stride + kernel - 2 padding +
    output_padding`.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H', W']`.
    """

    def __init__(self, kernel: Any = ..., inputs: Any = ..., outputs: Any = ..., activation: Any = ..., *, stride: Any = ..., padding: Any = ..., output_padding: Any = ..., dilation: Any = ..., groups: Any = ..., bias: Any = ..., weight_init: Any = ..., bias_init: Any = ..., weight_norm: Any = ..., label: Any = ...) -> None: ...

class MaxPool(Layer):
    """Takes the largest value in each window. The stride is the window's size unless it is set.

    Shapes: `[N, C, H, W]` to `[N, C, H', W']`.
    """

    def __init__(self, window: Any = ..., *, stride: Any = ..., padding: Any = ..., label: Any = ...) -> None: ...

class MeanPool(Layer):
    """Takes the mean of each window, in which padding counts as zeros.

    Shapes: `[N, C, H, W]` to `[N, C, H', W']`.
    """

    def __init__(self, window: Any = ..., *, stride: Any = ..., padding: Any = ..., label: Any = ...) -> None: ...

class AdaptiveMaxPool(Layer):
    """Takes the largest value in windows that it chooses to give `size`.

    Shapes: `[N, C, H, W]` to `[N, C, size...]`.
    """

    def __init__(self, size: Any = ..., *, label: Any = ...) -> None: ...

class AdaptiveMeanPool(Layer):
    """Takes the mean of windows that it chooses to give `size`.

    Shapes: `[N, C, H, W]` to `[N, C, size...]`.
    """

    def __init__(self, size: Any = ..., *, label: Any = ...) -> None: ...

class GlobalMaxPool(Layer):
    """Takes the largest value of each channel.

    Shapes: `[N, C, H, W]` to `[N, C, 1, 1]`.
    """

    def __init__(self, *, label: Any = ...) -> None: ...

class GlobalMeanPool(Layer):
    """Takes the mean of each channel.

    Shapes: `[N, C, H, W]` to `[N, C, 1, 1]`.
    """

    def __init__(self, *, label: Any = ...) -> None: ...

class Upsample(Layer):
    """Enlarges an image by `scale` or to `size`. It repeats pixels, or interpolates if `linear` is set.

    Shapes: `[N, C, H, W]` to `[N, C, H', W']`.
    """

    def __init__(self, scale: Any = ..., *, size: Any = ..., linear: Any = ..., label: Any = ...) -> None: ...

class Dropout(Layer):
    """Sets values to zero at random while training, and scales the others up.

    Shapes: Any shape to the same.
    """

    def __init__(self, probability: Any = ..., *, whole_channels: Any = ..., label: Any = ...) -> None: ...

class BatchNorm(Layer):
    """Normalises each channel over the batch, and keeps running statistics for testing.

    Shapes: `[N, channels, ...]` to the same.
    """

    def __init__(self, channels: Any = ..., *, momentum: Any = ..., timesteps: Any = ..., epsilon: Any = ..., affine: Any = ..., label: Any = ...) -> None: ...

class LayerNorm(Layer):
    """Normalises each sample over its last axes.

    Shapes: `[N, ..., shape...]` to the same.
    """

    def __init__(self, shape: Any = ..., *, epsilon: Any = ..., affine: Any = ..., label: Any = ...) -> None: ...

class RMSNorm(Layer):
    """Divides each sample by the root mean square of its last axes.

    Shapes: `[N, ..., shape...]` to the same.
    """

    def __init__(self, shape: Any = ..., *, epsilon: Any = ..., label: Any = ...) -> None: ...

class GroupNorm(Layer):
    """Normalises each sample over groups of channels.

    Shapes: `[N, channels, ...]` to the same.
    """

    def __init__(self, channels: Any = ..., groups: Any = ..., *, epsilon: Any = ..., affine: Any = ..., label: Any = ...) -> None: ...

class InstanceNorm(Layer):
    """Normalises each channel of each sample.

    Shapes: `[N, channels, H, W]` to the same.
    """

    def __init__(self, channels: Any = ..., *, epsilon: Any = ..., affine: Any = ..., label: Any = ...) -> None: ...

class LocalResponseNorm(Layer):
    """Gives `x / (offset + alpha * sum of x^2)^beta`, summed over so many neighbouring `channels` and
    `pixels`.

    Shapes: `[N, C, H, W]` to the same.
    """

    def __init__(self, channels: Any = ..., *, pixels: Any = ..., offset: Any = ..., alpha: Any = ..., beta: Any = ..., label: Any = ...) -> None: ...

class Embedding(Layer):
    """Looks up a trained row for each whole number from 0 to below `tokens`.

    Shapes: `[N, ...]` to `[N, ..., features]`.
    """

    def __init__(self, tokens: Any = ..., features: Any = ..., *, weight_init: Any = ..., label: Any = ...) -> None: ...

class MultiHeadAttention(Layer):
    """Lets each place of a sequence attend to the others.

    Shapes: `[N, L, features]` to the same.
    """

    def __init__(self, features: Any = ..., heads: Any = ..., *, causal: Any = ..., dropout: Any = ..., bias: Any = ..., label: Any = ...) -> None: ...

class PatchTokens(Layer):
    """Makes a token of each pixel, puts a class token first, and adds trained positions.

    Shapes: `[N, features, size...]` to `[N, 1 + pixels, features]`.
    """

    def __init__(self, features: Any = ..., size: Any = ..., *, label: Any = ...) -> None: ...

class FirstToken(Layer):
    """Keeps the first token of a sequence.

    Shapes: `[N, L, F]` to `[N, F]`.
    """

    def __init__(self, *, label: Any = ...) -> None: ...

class Scale(Layer):
    """Gives `x * weight + bias`, value by value.

    Shapes: `[N, ..., shape...]` to the same.
    """

    def __init__(self, shape: Any = ..., *, bias: Any = ..., label: Any = ...) -> None: ...

class Clamp(Layer):
    """Keeps values between `low` and `high`.

    Shapes: Any shape to the same.
    """

    def __init__(self, low: Any = ..., high: Any = ..., *, label: Any = ...) -> None: ...

class LeakyRelu(Layer):
    """Multiplies negative values by `slope`.

    Shapes: Any shape to the same.
    """

    def __init__(self, slope: Any = ..., *, label: Any = ...) -> None: ...

class Chain(Network):
    """Applies its layers in order.

    Shapes: The input of the first to the output of the last.
    """

    def __init__(self, layers: Any = ..., *, label: Any = ..., input_shape: Any = ..., classes: Any = ..., timesteps: Any = ..., seed: Any = ..., device: Any = ...) -> None: ...

class SkipConnection(Layer):
    """Gives `op(layer(x), x)`. The `op` is `add` unless it is set.

    Shapes: The layer's input to the output of `op`.
    """

    def __init__(self, layer: Any = ..., op: Any = ..., *, label: Any = ...) -> None: ...

class Parallel(Layer):
    """Gives one input to all its layers, and joins their outputs with `op`.

    Shapes: The layers' input to the output of `op`.
    """

    def __init__(self, op: Any = ..., layers: Any = ..., *, label: Any = ...) -> None: ...

class Maxout(Layer):
    """Gives one input to all its layers, and takes the largest output at each place.

    Shapes: Those of its layers.
    """

    def __init__(self, layers: Any = ..., *, label: Any = ...) -> None: ...

class PerStep(Layer):
    """Uses another of its `layers` at each timestep, and the last from then on. `steps` makes so many
    copies of one `layer`.

    Shapes: Those of its layers.
    """

    def __init__(self, layers: Any = ..., *, steps: Any = ..., layer: Any = ..., label: Any = ...) -> None: ...

class Onset(Layer):
    """Gives zeros for `after` timesteps, and then applies the layer.

    Shapes: Those of the layer.
    """

    def __init__(self, after: Any = ..., layer: Any = ..., *, label: Any = ...) -> None: ...

class RNN(Layer):
    """Runs an `RNNCell` along a sequence. `last_only` drops the time axis.

    Shapes: `[N, T, inputs]` to `[N, T, outputs]`.
    """

    def __init__(self, inputs: Any = ..., outputs: Any = ..., activation: Any = ..., *, reversed: Any = ..., last_only: Any = ..., label: Any = ...) -> None: ...

class LSTM(Layer):
    """Runs an `LSTMCell` along a sequence.

    Shapes: `[N, T, inputs]` to `[N, T, outputs]`.
    """

    def __init__(self, inputs: Any = ..., outputs: Any = ..., *, reversed: Any = ..., last_only: Any = ..., label: Any = ...) -> None: ...

class GRU(Layer):
    """Runs a `GRUCell` along a sequence.

    Shapes: `[N, T, inputs]` to `[N, T, outputs]`.
    """

    def __init__(self, inputs: Any = ..., outputs: Any = ..., *, reversed: Any = ..., last_only: Any = ..., label: Any = ...) -> None: ...

class ConvLSTM(Layer):
    """Runs a `ConvLSTMCell` along a film.

    Shapes: `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`.
    """

    def __init__(self, kernel: Any = ..., inputs: Any = ..., outputs: Any = ..., *, reversed: Any = ..., last_only: Any = ..., label: Any = ...) -> None: ...

class ConvGRU(Layer):
    """Runs a `ConvGRUCell` along a film.

    Shapes: `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`.
    """

    def __init__(self, kernel: Any = ..., inputs: Any = ..., outputs: Any = ..., *, reversed: Any = ..., last_only: Any = ..., label: Any = ...) -> None: ...

class Repeat(Layer):
    """Applies one layer so many `times` in a row. With `shared = false`, each pass has weights of its own.

    Shapes: The layer's input to the output of its last pass.
    """

    def __init__(self, times: Any = ..., layer: Any = ..., *, shared: Any = ..., label: Any = ...) -> None: ...

class Recurrence(Layer):
    """Runs any cell or feedback network along a sequence.

    Shapes: `[N, T, ...]` to `[N, T, ...]`.
    """

    def __init__(self, cell: Any = ..., *, reversed: Any = ..., last_only: Any = ..., label: Any = ...) -> None: ...

class Equilibrium(Layer):
    """Steps a feedback network until its state settles.

    Shapes: Those of the network.
    """

    def __init__(self, model: Any = ..., *, tolerance: Any = ..., max_steps: Any = ..., solver: Any = ..., keep_best: Any = ..., jacobian_penalty: Any = ..., gradient_steps: Any = ..., label: Any = ...) -> None: ...

class RNNCell(Layer):
    """Is one step of a plain recurrent layer.

    Shapes: `[N, inputs]` to `[N, outputs]`.
    """

    def __init__(self, inputs: Any = ..., outputs: Any = ..., activation: Any = ..., *, label: Any = ...) -> None: ...

class LSTMCell(Layer):
    """Is one step of a long short-term memory.

    Shapes: `[N, inputs]` to `[N, outputs]`.
    """

    def __init__(self, inputs: Any = ..., outputs: Any = ..., *, label: Any = ...) -> None: ...

class GRUCell(Layer):
    """Is one step of a gated recurrent unit.

    Shapes: `[N, inputs]` to `[N, outputs]`.
    """

    def __init__(self, inputs: Any = ..., outputs: Any = ..., *, label: Any = ...) -> None: ...

class ConvLSTMCell(Layer):
    """Is one step of an LSTM whose products are convolutions.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H, W]`.
    """

    def __init__(self, kernel: Any = ..., inputs: Any = ..., outputs: Any = ..., *, label: Any = ...) -> None: ...

class ConvGRUCell(Layer):
    """Is one step of a GRU whose products are convolutions.

    Shapes: `[N, inputs, H, W]` to `[N, outputs, H, W]`.
    """

    def __init__(self, kernel: Any = ..., inputs: Any = ..., outputs: Any = ..., *, label: Any = ...) -> None: ...

class HGRUCell(Layer):
    """Is one step of the horizontal GRU of Linsley et al. (2018).

    Shapes: `[N, channels, H, W]` to the same.
    """

    def __init__(self, kernel: Any = ..., channels: Any = ..., *, timesteps: Any = ..., label: Any = ...) -> None: ...

class Splitter(Layer):
    """Stores the signal under `name` for the next timestep, and passes it on.

    Shapes: Any shape to the same.
    """

    def __init__(self, name: Any = ..., *, shape: Any = ..., time_constant: Any = ..., learn_time_constant: Any = ..., learn_initial: Any = ..., label: Any = ...) -> None: ...

class Merger(Layer):
    """Gives `op(x, feedback(what splitter name has stored))`. The `op` is `add` unless it is set.

    Shapes: The signal's shape to the output of `op`.
    """

    def __init__(self, name: Any = ..., feedback: Any = ..., op: Any = ..., *, delay: Any = ..., names: Any = ..., scales: Any = ..., fit: Any = ..., fit_init: Any = ..., fit_sequences: Any = ..., label: Any = ...) -> None: ...

class FeedbackChain(Network):
    """Is a network with feedback, in which the input reaches the output within one timestep.

    Shapes: The input of the first layer to the output of the last, at each timestep.
    """

    def __init__(self, layers: Any = ..., *, label: Any = ..., input_shape: Any = ..., classes: Any = ..., timesteps: Any = ..., seed: Any = ..., device: Any = ...) -> None: ...

class FeedbackTree(Network):
    """Is a network with feedback, in which each splitter holds the forward signal up for a timestep.

    Shapes: The input of the first layer to the output of the last, at each timestep.
    """

    def __init__(self, layers: Any = ..., *, label: Any = ..., input_shape: Any = ..., classes: Any = ..., timesteps: Any = ..., seed: Any = ..., device: Any = ...) -> None: ...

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
