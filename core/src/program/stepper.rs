//! Taking the steps of an unroll: traced and replayed while that works, and else one operation at a time.
//!
//! A user's code may change from step to step in ways that nothing shows, such as by a counter. So it runs at every
//! step, on deferred tensors, and its program is compared with that of the step before. Only pure steps are not run again.

use std::sync::Arc;

use super::{
    Obstacle, Program, Replayed,
    deferred::Recipe,
    film::Film,
    stretch::Stretch,
    trace::{self, Leaf, Purpose},
};
use crate::{Context, Result, State, Tensor, ops::Kind, pass::tape::is_in_inner_gradient};

/// Fewer steps than this do not pay for their trace.
pub const FEWEST_STEPS: usize = 8;

pub(crate) struct Stepper {
    /// The state before the steps that wait.
    state: State,
    /// The steps that wait, unless tracing has been given up.
    stretch: Option<Arc<Stretch>>,
    /// The stretch's results besides the state.
    films: Vec<Arc<Film>>,
    /// Whether each step depends on nothing but the state, the input and the parameters.
    is_pure: bool,
    /// The last input, and what stands for it in a trace.
    input: Option<[Tensor; 2]>,
    last: Option<Traced>,
    /// How many more stretches may end early.
    patience: usize,
}

/// One step, worked out.
struct Traced {
    program: Arc<Program>,
    leaves: Vec<Leaf>,
    /// The results besides the state.
    emitted: Vec<Emitted>,
    wants_output: bool,
}

struct Emitted {
    /// The name that it is watched under, unless it is the output.
    name: Option<String>,
    shape: Vec<usize>,
    kind: Kind,
}

/// Takes a step from a state with an input, and gives the next state and any output.
pub(crate) type Advance<'a> =
    dyn FnMut(&State, &Tensor, &mut Context) -> Result<(State, Option<Tensor>)> + 'a;

impl Stepper {
    /// For an unroll with so many `steps` in a row, or for one that is not to be replayed.
    pub fn new(
        state: State,
        steps: Option<usize>,
        is_pure: impl FnOnce() -> bool,
        context: &Context,
    ) -> Self {
        let mut own = Self {
            state,
            stretch: None,
            films: Vec::new(),
            is_pure: false,
            input: None,
            last: None,
            patience: 8,
        };
        let Some((_, first)) = own.state.iter().next().filter(|_| context.tally.is_none()) else {
            return own;
        };
        let is_vectors =
            |x: &Tensor| x.rank() == 2 && !x.is_empty() && x.shape()[0] == first.shape()[0];
        let obstacle = match steps {
            _ if !own.state.iter().all(|(_, part)| is_vectors(part)) => Obstacle::State,
            None => Obstacle::Off,
            Some(..FEWEST_STEPS) if trace::is_tracing() => return own,
            Some(..FEWEST_STEPS) => Obstacle::Few,
            _ if !own.state.iter().all(|(_, part)| part.device().is_cpu()) => Obstacle::Device,
            _ if is_in_inner_gradient() => Obstacle::Gradient,
            Some(steps) => {
                trace::obstruct(Obstacle::Nested);
                (own.is_pure, own.patience) = (is_pure(), own.patience + steps / 32);
                own.begin();
                return own;
            }
        };
        own.give_up((context.path().to_owned(), obstacle));
        own
    }

    /// The state after all steps so far.
    pub fn into_state(mut self) -> State {
        self.settle();
        self.state
    }

    /// Lets no gradient cross from the steps to come to those so far.
    pub fn detach(&mut self) {
        self.settle();
        self.state = self.state.detach();
        if self.stretch.is_some() {
            self.begin();
        }
    }

    /// Takes a step, and gives its output if that is wanted.
    pub fn step(
        &mut self,
        x: &Tensor,
        wants_output: bool,
        context: &mut Context,
        advance: &mut Advance,
    ) -> Result<Option<Tensor>> {
        let Some(stretch) = self.stretch.clone() else {
            let (next, y) = advance(&self.state, x, context)?;
            self.state = next;
            return Ok(y.filter(|_| wants_output));
        };
        if let Some(traced) = self.repeated(x, wants_output) {
            return self.push(traced, context);
        }
        Replayed::note(|all| all.traced += 1);
        let stand_in = |(part, (_, like)): (usize, (&str, &Tensor))| {
            Recipe::State(stretch.clone(), part).tensor(like.shape().to_vec()).marked_like(like)
        };
        let given = Vec::from_iter(self.state.iter().enumerate().map(stand_in));
        let state = State::from_iter(self.state.names().zip(given.iter().cloned()))
            .at_timestep(self.state.timestep());
        let (x, seen) = (self.wrapped(x), context.seen_counts());
        let (result, obstacle) =
            trace::traced(Purpose::Step(given[0].shape()[0]), || advance(&state, &x, context));
        let (next, y) = result?;
        let y = y.filter(|_| wants_output);

        let is_like = |((name, own), (other, like)): ((&str, &Tensor), (&str, &Tensor))| {
            (name, own.shape(), own.kind()) == (other, like.shape(), like.kind())
        };
        let keeps_form = (next.len(), next.timestep()) == (state.len(), state.timestep())
            && next.iter().zip(state.iter()).all(is_like);
        if obstacle.is_some() || !keeps_form {
            self.settle();
            self.state = next.map(|part| part.computed().clone().marked_like(part));
            let samples = given[0].shape()[0];
            let may_go_on = !next.is_empty()
                && next.iter().all(|(_, own)| {
                    own.rank() == 2 && own.shape()[0] == samples && own.suits_kernels()
                });
            match obstacle {
                None if may_go_on => self.begin_early(context),
                _ => self.give_up(obstacle.unwrap_or((context.path().to_owned(), Obstacle::State))),
            }
            return Ok(y);
        }

        let seen = context.take_seen_since(&seen).into_iter().map(|(name, own)| (Some(name), own));
        let emitted = Vec::from_iter(y.map(|y| (None, y)).into_iter().chain(seen));
        let results = next.iter().map(|(_, own)| own).chain(emitted.iter().map(|(_, own)| own));
        let (program, leaves) = Program::of(&given, results);
        let describe = |(name, own): (_, Tensor)| Emitted {
            name,
            shape: own.shape().to_vec(),
            kind: own.kind(),
        };
        let traced = Traced {
            program: program.into(),
            leaves,
            emitted: emitted.into_iter().map(describe).collect(),
            wants_output,
        };

        // What outlives the step must go on standing for the state before it.
        drop((state, next));
        let stand_ins =
            Vec::from_iter(given.into_iter().filter_map(|own| own.deferred().map(Arc::downgrade)));
        let is_kept = stand_ins.iter().any(|own| own.strong_count() > 0);
        if is_kept || stretch.is_over() {
            self.settle();
            self.give_up((
                context.path().to_owned(),
                if is_kept { Obstacle::Keeps } else { Obstacle::Reads },
            ));
        }
        self.push(traced, context)
    }

    /// The last step again with the input `x`, if the model is sure to do the same.
    fn repeated(&mut self, x: &Tensor, wants_output: bool) -> Option<Traced> {
        let [before, wrapped] = self.input.as_ref().filter(|_| self.is_pure)?;
        let is_like =
            before.shape() == x.shape() && before.kind() == x.kind() && wrapped.pending().is_some();
        let mut last = self.last.take_if(|last| {
            last.wants_output == wants_output && (is_like || before.is_clone_of(x))
        })?;
        for leaf in last.leaves.iter_mut().filter(|leaf| matches!(leaf, Leaf::Input(_))) {
            *leaf = Leaf::Input(x.clone());
        }
        Some(last)
    }

    /// One tensor for as long as `x` is held, so that the model's planner knows it again.
    fn wrapped(&mut self, x: &Tensor) -> Tensor {
        if !x.suits_kernels() {
            self.input = None;
            return x.clone();
        }
        self.input.take_if(|[before, _]| !before.is_clone_of(x));
        let wrap =
            || [x.clone(), Recipe::Input(x.clone()).tensor(x.shape().to_vec()).marked_like(x)];
        self.input.get_or_insert_with(wrap)[1].clone()
    }

    /// Adds a step to those that wait, or else takes it at once. Its output is returned, and the rest goes to the watchers.
    fn push(&mut self, traced: Traced, context: &mut Context) -> Result<Option<Tensor>> {
        let results = loop {
            let Some(stretch) = self.stretch.clone() else { break self.take_now(&traced)? };
            match stretch.push(&traced.program, &traced.leaves) {
                Ok(true) => {
                    let (step, parts) = (stretch.len() - 1, self.state.len());
                    if step == 0 {
                        self.films = (0..traced.emitted.len())
                            .map(|at| Film::of_stretch(&stretch, parts + at))
                            .collect();
                    }
                    let each = self.films.iter().zip(&traced.emitted);
                    break each
                        .map(|(film, own)| {
                            Recipe::Step(film.clone(), step).tensor(own.shape.clone())
                        })
                        .collect();
                }
                Ok(false) if stretch.len() >= FEWEST_STEPS => {
                    self.settle();
                    self.begin();
                }
                Ok(false) => {
                    self.settle();
                    self.begin_early(context);
                }
                Err(obstacle) => self.give_up((context.path().to_owned(), obstacle)),
            }
        };
        let mut y = None;
        for (own, Emitted { name, kind, .. }) in results.into_iter().zip(&traced.emitted) {
            match (name, own.marked(*kind, false)) {
                (Some(name), own) => context.add_seen(name, own),
                (None, own) => y = Some(own),
            }
        }
        self.last = Some(traced);
        Ok(y)
    }

    /// Takes a step by plain operations, and gives its results besides the state.
    fn take_now(&mut self, Traced { program, leaves, .. }: &Traced) -> Result<Vec<Tensor>> {
        let state = Vec::from_iter(self.state.iter().map(|(_, own)| own.clone()));
        let input = |at: usize, shape: &[usize]| {
            Ok(state.get(at).cloned().unwrap_or_else(|| leaves[at - state.len()].tensor(shape)))
        };
        let known = &mut vec![None; program.nodes.len()];
        let results = program.results.iter().map(|&result| program.evaluate(result, known, &input));
        let mut results = results.collect::<Result<Vec<_>>>()?;
        self.set_state(&results);
        Ok(results.split_off(state.len()))
    }

    /// Takes the steps that wait.
    fn settle(&mut self) {
        if let Some(stretch) = self.stretch.clone().filter(|stretch| stretch.len() > 0) {
            self.set_state(stretch.results());
        }
    }

    fn set_state(&mut self, parts: &[Tensor]) {
        let mut parts = parts.iter();
        self.state = self.state.map(|like| parts.next().unwrap_or(like).clone().marked_like(like));
    }

    fn begin(&mut self) {
        self.stretch = Some(Stretch::new(self.state.iter().map(|(_, own)| own.clone()).collect()));
    }

    /// Begins a stretch after one that was too short to pay.
    fn begin_early(&mut self, context: &Context) {
        self.last = None;
        match self.patience.checked_sub(1) {
            Some(left) => {
                self.patience = left;
                self.begin();
            }
            None => self.give_up((context.path().to_owned(), Obstacle::Varies)),
        }
    }

    fn give_up(&mut self, obstacle: (String, Obstacle)) {
        (self.stretch, self.films, self.input) = (None, Vec::new(), None);
        Replayed::note(|all| all.obstacles.push(obstacle));
    }
}
