//! How far apart the activity for each two stimuli is.

use std::{io, ops::Range};

use feedbacknets_core::choices;
use feedbacknets_data::NpzWriter;

use super::spool::Spool;
use crate::Tensor;

/// The values that are held at once, of activity and of the matrix each.
const BLOCK: usize = 1 << 23;
/// A squared distance below this share of the squared lengths has lost too many digits to their difference.
const CLOSE: f32 = 1e-3;

/// A distance between two patterns of activity. It prints and parses in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Distance {
    /// One minus Pearson's correlation. It is NaN where a pattern is the same in all its units.
    Correlation,
    /// The length of the difference between the patterns.
    Euclidean,
}

choices!(Distance, "distance": Correlation = "correlation", Euclidean = "euclidean");

impl Distance {
    /// Adds the array `[steps, samples, samples]`, a block of rows at a time.
    pub(super) fn write(self, name: &str, spool: &Spool, file: &mut NpzWriter) -> io::Result<()> {
        let (samples, size) = (spool.samples, (BLOCK / spool.features().max(spool.samples)).max(1));
        let blocks =
            || (0..samples).step_by(size).map(move |first| first..samples.min(first + size));
        file.start(name, &[spool.steps, samples, samples])?;
        for step in 0..spool.steps {
            // Near the origin, the squares below lose little when they cancel.
            let mut centre = vec![0.0; spool.features()];
            for sample in 0..samples {
                let pattern = self
                    .pattern(spool, sample, step)?
                    .into_iter()
                    .map(|value| if value.is_nan() { 0.0 } else { value });
                centre
                    .iter_mut()
                    .zip(pattern)
                    .for_each(|(mean, value)| *mean += (value - *mean) / (sample + 1) as f32);
            }
            for rows in blocks() {
                let (own, own_squares) = self.patterns(spool, rows.clone(), step, &centre)?;
                let own_values = own.to_vec().map_err(io::Error::other)?;
                let mut matrix = vec![0.0; rows.len() * samples];
                for columns in blocks() {
                    let (others, squares) = self.patterns(spool, columns.clone(), step, &centre)?;
                    let values = others.to_vec().map_err(io::Error::other)?;
                    let products = others
                        .transpose()
                        .and_then(|others| own.matmul(&others)?.to_vec())
                        .map_err(io::Error::other)?;
                    for (at, product) in products.into_iter().enumerate() {
                        let (row, column) = (at / columns.len(), at % columns.len());
                        let lengths = own_squares[row] + squares[column];
                        let mut square = lengths - 2.0 * product;
                        if square < CLOSE * lengths {
                            let (len, apart) = (centre.len(), |(one, other): (&f32, &f32)| {
                                f64::from(one - other).powi(2)
                            });
                            square = own_values[row * len..][..len]
                                .iter()
                                .zip(&values[column * len..])
                                .map(apart)
                                .sum::<f64>() as f32;
                        }
                        matrix[row * samples + columns.start + column] = match self {
                            _ if rows.start + row == columns.start + column => 0.0,
                            Self::Correlation => square / 2.0,
                            Self::Euclidean => square.sqrt(),
                        };
                    }
                }
                file.extend(&matrix)?;
            }
        }
        Ok(())
    }

    /// The pattern of one sample. For a correlation it has a mean of zero and a length of one: then the distance is half a squared length.
    fn pattern(self, spool: &Spool, sample: usize, step: usize) -> io::Result<Vec<f32>> {
        let values = spool.read(sample, step..step + 1)?;
        if self == Self::Euclidean {
            return Ok(values);
        }
        let mean = values.iter().copied().map(f64::from).sum::<f64>() / values.len() as f64;
        let length =
            values.iter().map(|&value| (f64::from(value) - mean).powi(2)).sum::<f64>().sqrt();
        Ok(values.into_iter().map(|value| ((f64::from(value) - mean) / length) as f32).collect())
    }

    /// The patterns of some `samples` as seen from the `centre`, with their squared lengths.
    fn patterns(
        self,
        spool: &Spool,
        samples: Range<usize>,
        step: usize,
        centre: &[f32],
    ) -> io::Result<(Tensor, Vec<f32>)> {
        let mut values = Vec::with_capacity(samples.len() * centre.len());
        for sample in samples.clone() {
            values.extend(
                self.pattern(spool, sample, step)?
                    .iter()
                    .zip(centre)
                    .map(|(value, centre)| value - centre),
            );
        }
        let square =
            |row: &[f32]| row.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() as f32;
        let squares = values.chunks(centre.len()).map(square).collect();
        Ok((Tensor::new(values, [samples.len(), centre.len()]).map_err(io::Error::other)?, squares))
    }
}
