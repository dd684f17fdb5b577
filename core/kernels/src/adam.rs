//! The optimiser's passes over memory.

use crate::{
    Isa,
    lanewise::lanewise,
    parallel::{self, JOB},
    threads::threads_for,
};

/// The constants of one step: `change = rate * mean / (sqrt(square) + epsilon)`.
#[derive(Clone, Copy, Debug)]
pub struct AdamStep {
    /// The learning rate, with both bias corrections folded in.
    pub rate: f32,
    /// How far the mean and the mean square move towards this gradient: one minus each beta.
    pub uptake: [f32; 2],
    /// Epsilon, with the second bias correction folded in.
    pub epsilon: f32,
}

impl AdamStep {
    /// Updates both moments in place and returns what to subtract from the parameter.
    pub fn apply(
        self,
        isa: Isa,
        gradient: &[f32],
        mean: &mut [f32],
        square: &mut [f32],
    ) -> Vec<f32> {
        assert_eq!([mean.len(), square.len()], [gradient.len(); 2]);
        let threads = threads_for(gradient.len() * 16);
        let moments = mean.chunks_mut(JOB).zip(square.chunks_mut(JOB));
        let jobs = gradient
            .chunks(JOB)
            .zip(moments)
            .map(|(gradient, moments)| ((gradient, moments), gradient.len()));
        parallel::build(threads, jobs, |(gradient, (mean, square)), change| {
            let Self { rate, uptake, epsilon } = self;
            lanewise!(isa, [gradient], [change, mean, square], {
                // The moments of a dead unit decay without end.
                mean = (mean + uptake[0] * (gradient - mean)).flushed();
                square = (square + uptake[1] * (gradient * gradient - square)).flushed();
                change = rate * mean / (square.sqrt() + epsilon);
            });
        })
    }
}

/// Replaces each of `changes` by its parameter minus it.
pub fn subtract_from(isa: Isa, parameters: &[f32], changes: &mut [f32]) {
    assert_eq!(parameters.len(), changes.len());
    parallel::change(changes, 8, |at, change| {
        let parameter = &parameters[at..];
        lanewise!(isa, [parameter], [change], change = parameter - change);
    });
}
