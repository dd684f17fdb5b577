//! Walks along the middle axis of `[any number, times, inner]`.

use crate::{
    Isa, Repeat,
    lanewise::lanewise,
    parallel::{self, shares},
    threads::threads_for,
    vector::LINE,
};

impl Repeat {
    /// The sum so far at each place of the long `values`.
    pub fn running_sums(self, isa: Isa, values: &[f32]) -> Vec<f32> {
        let (inner, len) = (self.inner, self.times * self.inner);
        parallel::build_rows(values.len() / len, len, 16, |first, out| {
            for (sums, terms) in out.chunks_mut(len).zip(values[first * len..].chunks(len)) {
                if inner == 1 {
                    let mut total = -0.0;
                    for (sum, term) in sums.iter_mut().zip(terms) {
                        total += term;
                        *sum = total;
                    }
                    continue;
                }
                sums[..inner].copy_from_slice(&terms[..inner]);
                for at in (inner..len).step_by(inner) {
                    let ((before, rest), terms) = (sums.split_at_mut(at), &terms[at..]);
                    let (before, row) = (&before[at - inner..], &mut rest[..inner]);
                    lanewise!(isa, [before, terms], [row], row = before + terms);
                }
            }
        })
    }

    /// The short array of the first places that hold the largest value, or NaN.
    pub fn first_largest(self, isa: Isa, values: &[f32]) -> Vec<f32> {
        let (Self { times, inner }, threads) = (self, threads_for(values.len() * 8));
        let bands = threads.div_ceil(values.len() / (times * inner));
        let jobs = values.chunks(times * inner).flat_map(|rows| {
            shares(inner, bands, LINE).map(move |band| (&rows[band.start..], band.len()))
        });
        parallel::build(threads, jobs, |rows, places| {
            let mut best = rows[..places.len()].to_vec();
            places.fill(0.0);
            for (place, x) in rows.chunks(inner).enumerate() {
                lanewise!(isa, [x], [places, best], {
                    let here = x.all(place as f32);
                    let of_nan = x.if_equal(x, places, best.if_equal(best, here, places));
                    places = best.if_below(x, here, of_nan);
                    best = x.if_equal(x, best.at_least(x), x);
                });
            }
        })
    }
}
