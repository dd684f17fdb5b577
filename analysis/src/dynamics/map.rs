//! One step under a steady input, as a function of states that are rows of numbers.

use feedbacknets_core::{Reuse, check_stopped, constant, for_testing};

use crate::{Cell, Context, Device, Error, Model, Parameters, Result, Rng, State, Tensor};

/// By this timestep every layer has started, and has come to its last weights.
const LATE: usize = 1 << 20;

pub(super) struct Map {
    model: Box<dyn Cell>,
    x: Tensor,
    /// For one sample.
    first: State,
}

impl Map {
    pub fn new(model: &Model, x: &Tensor) -> Result<Self> {
        if x.rank() < 2 || x.shape()[0] != 1 {
            return Err(Error::shape("one input, as a batch of one", x.shape()));
        }
        let model = constant(&*for_testing(model));
        let x = x.detach().to(&model.device().unwrap_or_else(|| x.device()));
        let map = Self { first: model.initial_state(&x)?, model, x };
        if map.first.is_empty() {
            return Err(Error::invalid("the model has no state, and so no fixed points"));
        }
        let any = Rng::new(0).uniform([1, map.size()], 0.0..1.0).to(&map.device());
        let [now, later] =
            [0, 1].map(|steps| map.joined(&map.step(&any, steps, false)?.0, 1)?.to_vec());
        if now?.iter().map(|own| own.to_bits()).ne(later?.iter().map(|own| own.to_bits())) {
            return Err(Error::invalid(
                "a step draws random numbers or goes by the timestep, so no point is fixed; multiply noise by `training`",
            ));
        }
        Ok(map)
    }

    /// The number of values in one state.
    pub fn size(&self) -> usize {
        self.first.iter().map(|(_, part)| part.len()).sum()
    }

    pub fn device(&self) -> Device {
        self.x.device()
    }

    /// The state that has these rows as its samples.
    pub fn parts(&self, z: &Tensor) -> Result<State> {
        let mut end = 0;
        let each = self.first.iter().map(|(name, like)| {
            end += like.len();
            let shape = [&z.shape()[..1], &like.shape()[1..]].concat();
            Ok((name, z.slice(1, end - like.len()..end)?.reshape(shape)?))
        });
        each.collect()
    }

    /// So many `rows` for a `state`. A part that it lacks is that of the first state.
    pub fn joined(&self, state: &State, rows: usize) -> Result<Tensor> {
        let each = self.first.iter().map(|(name, first)| {
            let shape = [&[rows], &first.shape()[1..]].concat();
            let part = match state.get(name) {
                Some(own) if own.shape() == shape => own.to(&self.device()),
                Some(own) => {
                    return Err(Error::shape(
                        format!("{shape:?} for {name:?} in the state"),
                        own.shape(),
                    ));
                }
                None => first.select(0, &vec![0; rows])?,
            };
            part.reshape([rows, first.len()])
        });
        Tensor::concat(&each.collect::<Result<Vec<_>>>()?, 1)
    }

    /// The rows for a user's `starts`.
    pub fn given(&self, starts: &State) -> Result<Tensor> {
        if let Some(name) = starts.names().find(|name| self.first.get(name).is_none()) {
            return Err(Error::unknown("part of the state", name, self.first.names()));
        }
        let rows = starts.iter().map(|(_, part)| part.shape()[0]).max().unwrap_or(0);
        let all = self.joined(&starts.detach(), rows.max(1))?;
        match all.to_vec()?.iter().all(|own| own.is_finite()) {
            true => Ok(all),
            false => Err(Error::name("starts", "the starts hold NaN or infinity")),
        }
    }

    /// The rows `z` a step later.
    pub fn next(&self, z: &Tensor) -> Result<Tensor> {
        self.joined(&self.step(z, 0, false)?.0, z.shape()[0])
    }

    pub fn output(&self, z: &Tensor) -> Result<Tensor> {
        Ok(self.step(z, 0, true)?.1.expect("it was wanted"))
    }

    fn step(
        &self,
        z: &Tensor,
        later: usize,
        wants_output: bool,
    ) -> Result<(State, Option<Tensor>)> {
        check_stopped()?;
        let (x, context) = (self.x.repeat_sample(z.shape()[0])?, &mut Context::testing());
        context.set_timestep(LATE + later);
        self.model.advance_planned(
            &self.parts(z)?,
            &x,
            &mut Reuse::new(context),
            wants_output,
            context,
        )
    }
}
