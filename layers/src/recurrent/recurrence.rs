//! A cell taken through a whole sequence.

use std::fmt;

use feedbacknets_core::{
    Axes, Cell, Context, Description, Device, Error, Fact, Facts, Layer, Parameters, Result,
    Settings, State, Tensor, Unroll, Walk, WalkMut, fused, unpadded,
};

use super::{
    conv_gru::{ConvGRUCell, ConvGRUSettings},
    conv_lstm::{ConvLSTMCell, ConvLSTMSettings},
    dense_cells::{DenseCell, GRUCell, GRUSettings, LSTMCell, LSTMSettings, RNNCell, RNNSettings},
};
use crate::registry::Kind;

/// Runs any cell or feedback network along a sequence.
///
/// Shapes: `[N, T, ...]` to `[N, T, ...]`
///
/// Each call starts from the cell's initial state. The parameters have the names that they have in the cell.
///
/// ```
/// # use {feedbacknets_core::*, feedbacknets_layers::*};
/// let x = Tensor::ones([2, 5, 3]);
/// assert_eq!(LSTM::new(3, 8).last_only().call(&x)?.shape(), [2, 8]);
///
/// let both_ways = Parallel::new(concat_last).branch(GRU::new(3, 8)).branch(GRU::new(3, 8).reversed());
/// assert_eq!(both_ways.call(&x)?.shape(), [2, 5, 16]);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Settings)]
#[settings(Recurrence(cell))]
pub struct Recurrence<C> {
    /// What takes each step.
    cell: C,
    #[setting(flatten)]
    course: Course,
}

#[derive(Clone, Default, Settings)]
struct Course {
    /// Runs from the end of the sequence to its start.
    reversed: bool,
    /// Gives only the output of the step that is taken last, without a time axis.
    last_only: bool,
}

/// Names the recurrence of each built-in cell, which has the cell's settings as its own.
macro_rules! over_sequences {
    ($($(#[$doc:meta])* $layer:ident($($argument:ident: $type:ty),*) = $cell:ident, $settings:ident;)*) => {
        $(
            $(#[$doc])*
            pub type $layer = Recurrence<$cell>;

            impl $layer {
                #[doc = concat!("With the arguments of [`", stringify!($cell), "::new`].")]
                pub fn new($($argument: $type),*) -> Self {
                    Self::of($cell::new($($argument),*))
                }
            }
        )*

        /// The kind of each of those cells, and that of its recurrence.
        const SHORT_KINDS: &[(&str, &str)] = &[$(($settings::KIND, stringify!($layer))),*];

        pub(crate) fn kinds() -> Vec<Kind> {
            vec![$({
                $(#[$doc])*
                #[derive(Settings)]
                #[settings($layer($($argument),*))]
                struct Both($settings, Course);
                Kind::layer(|Both(cell, course)| Ok(Recurrence { cell: cell.build()?, course }))
            }),*]
        }
    };
}

over_sequences! {
    /// Runs an `RNNCell` along a sequence.
    ///
    /// Shapes: `[N, T, inputs]` to `[N, T, outputs]`
    RNN(inputs: usize, outputs: usize, activation: impl Layer) = RNNCell, RNNSettings;
    /// Runs an `LSTMCell` along a sequence.
    ///
    /// Shapes: `[N, T, inputs]` to `[N, T, outputs]`
    LSTM(inputs: usize, outputs: usize) = LSTMCell, LSTMSettings;
    /// Runs a `GRUCell` along a sequence.
    ///
    /// Shapes: `[N, T, inputs]` to `[N, T, outputs]`
    GRU(inputs: usize, outputs: usize) = GRUCell, GRUSettings;
    /// Runs a `ConvLSTMCell` along a film.
    ///
    /// Shapes: `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`
    ConvLSTM(kernel: impl AsRef<[usize]>, inputs: usize, outputs: usize) = ConvLSTMCell, ConvLSTMSettings;
    /// Runs a `ConvGRUCell` along a film.
    ///
    /// Shapes: `[N, T, inputs, H, W]` to `[N, T, outputs, H, W]`
    ConvGRU(kernel: impl AsRef<[usize]>, inputs: usize, outputs: usize) = ConvGRUCell, ConvGRUSettings;
}

impl<C: Cell + Clone> Recurrence<C> {
    /// Wraps `cell`, which may be a whole feedback network.
    pub fn of(cell: C) -> Self {
        Self { cell, course: Course::default() }
    }

    /// Runs from the end of the sequence to its start. Each output keeps the position of its input.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { course: Course { reversed: true, ..self.course }, ..self }
    }

    /// Gives only the output of the step that is taken last, without a time axis.
    #[must_use]
    pub fn last_only(self) -> Self {
        Self { course: Course { last_only: true, ..self.course }, ..self }
    }

    /// The cell that takes each step.
    pub fn cell(&self) -> &C {
        &self.cell
    }

    /// Runs from `state`, where an empty one stands for the initial one, and returns the final state too.
    pub fn scan(
        &self,
        state: &State,
        x: &Tensor,
        context: &mut Context,
    ) -> Result<(State, Tensor)> {
        let (frame, device) =
            (frame_shape(x.shape())?, self.device().unwrap_or_else(|| x.device()));
        let (x, dense) = (x.to(&device), DenseCell::of(&self.cell));
        let mut state = state.to(&device);
        if let Some(cell) = &dense {
            let start = self.cell.start(&frame, &device)?;
            state = if state.is_empty() { start } else { state };
            if let Some((state, all)) = cell.scan(&state, &x, self.course.reversed)? {
                let y = if self.course.last_only { state["hidden"].clone() } else { all };
                return Ok((state, y));
            }
        }
        let mut frames =
            fused::unstack(&dense.as_ref().map_or(Ok(x.clone()), |cell| cell.drive(&x))?)?;
        if self.course.reversed {
            frames.reverse();
        }
        let unroll = Unroll::sequence(frames).from_state(state);
        let unroll = if self.course.last_only { unroll.last_only() } else { unroll };
        let trace = context.with_own_time(|context| match dense {
            Some(cell) => unroll.drive(&self.cell, context, |state, drive, _, context| {
                cell.step(state, drive, context).map(|(state, y)| (state, Some(y)))
            }),
            None => self.cell.run(&unroll, context),
        })?;
        let (state, mut outputs) = trace.into_parts();
        if self.course.reversed {
            outputs.reverse();
        }
        Ok((
            state,
            if self.course.last_only { outputs.remove(0) } else { Tensor::stack(&outputs, 1)? },
        ))
    }

    /// Each sample runs from its own start or end, and its padding gets zeros, as with PyTorch's packed sequences.
    fn over_padded(&self, x: &Tensor, lengths: &[usize], context: &mut Context) -> Result<Tensor> {
        frame_shape(x.shape())?;
        let (samples, padded) = (lengths.len(), x.shape()[1]);
        let rows = |all: &Tensor, at: &[usize]| {
            all.reshape([&[samples * padded], &all.shape()[2..]].concat())?.select(0, at)
        };
        let places = || {
            lengths.iter().enumerate().flat_map(|(sample, &length)| {
                (0..padded).map(move |place| (sample * padded, place, length))
            })
        };
        let in_order = |all: &Tensor| {
            let mirrored = places().map(|(first, place, length)| {
                first + if place < length { length - 1 - place } else { place }
            });
            match self.course.reversed {
                true => rows(all, &Vec::from_iter(mirrored))?.reshape(all.shape()),
                false => Ok(all.clone()),
            }
        };
        let (_, all) = Self::of(self.cell.clone()).scan(&State::new(), &in_order(x)?, context)?;
        if self.course.last_only {
            let ends = lengths.iter().enumerate().map(|(sample, own)| sample * padded + own - 1);
            return rows(&all, &Vec::from_iter(ends));
        }
        let real = Vec::from_iter(places().map(|(_, place, length)| f32::from(place < length)));
        let shape = [vec![samples, padded], vec![1; all.rank() - 2]].concat();
        in_order(&all)?.try_mul(&Tensor::new(real, shape)?.to_again(&all.device()))
    }
}

fn frame_shape(input: &[usize]) -> Result<Vec<usize>> {
    match input {
        [batch, (1..), frame @ ..] if !frame.is_empty() => Ok([&[*batch], frame].concat()),
        _ => Err(Error::shape("sequences as [batch, time, features...]", input)),
    }
}

impl<C: Cell + Clone> Layer for Recurrence<C> {
    fn forward(&self, x: &Tensor, context: &mut Context) -> Result<Tensor> {
        let lengths = context.lengths(x, 1)?;
        unpadded(context, |context| match lengths {
            Some(lengths) => self.over_padded(x, &lengths, context),
            None => Ok(self.scan(&State::new(), x, context)?.1),
        })
    }

    fn output_shape(&self, input: &[usize], device: &Device) -> Result<Vec<usize>> {
        let mut shape = self.cell.step_shape(&frame_shape(input)?, device)?;
        if !self.course.last_only {
            shape.insert(1, input[1]);
        }
        Ok(shape)
    }

    fn describe(&self) -> Description {
        let cell = self.cell.architecture();
        self.course.write_settings(match SHORT_KINDS.iter().find(|(own, _)| *own == cell.kind()) {
            Some((_, kind)) => cell.with_kind(*kind),
            None => Description::new("Recurrence").with_part("cell", cell),
        })
    }

    fn facts(&self) -> Facts {
        let cell = self.cell.cell_facts();
        let places = cell.places();
        let is_dense = DenseCell::of(&self.cell).is_some();
        let over_time =
            |axes| if is_dense || axes == Axes::Features { Axes::Features } else { Axes::Frames };
        let output = if self.course.last_only { places.at("") } else { over_time(places.at("")) };
        let scan = if self.course.reversed { Fact::ScansBackwards } else { Fact::ScansForwards };
        let input = over_time(places.input());
        Facts::from([Fact::Takes(input), Fact::Gives(output), Fact::OwnClock, scan]).aside("", cell)
    }
}

impl<C: Parameters> Parameters for Recurrence<C> {
    fn visit(&self, walk: &mut Walk) {
        self.cell.visit(walk);
    }

    fn visit_mut(&mut self, walk: &mut WalkMut) {
        self.cell.visit_mut(walk);
    }
}

impl<C: Cell + Clone> fmt::Display for Recurrence<C> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.describe().fmt(f)
    }
}

impl<C: Cell + Clone> fmt::Debug for Recurrence<C> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
