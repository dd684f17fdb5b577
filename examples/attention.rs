//! A bidirectional encoder and an attending decoder learn to reverse sequences of digits.

use feedbacknets::prelude::*;

const LENGTH: usize = 6;
const WIDTH: usize = 32;

#[derive(Clone, Parameters)]
struct Reverser {
    encoder: Chain,
    attention: MultiHeadAttention,
    decoder: GRUCell,
    read_out: Dense,
}

impl Layer for Reverser {
    /// From digits as `[batch, LENGTH]` to logits as `[batch * LENGTH, 10]`.
    fn forward(&self, digits: &Tensor, context: &mut Context) -> Result<Tensor> {
        let (batch, memory) = (digits.shape()[0], context.apply("encoder", &self.encoder, digits)?);
        let mut hidden = Tensor::full_on([batch, WIDTH], 0.0, &digits.device());
        let (mut state, mut outputs) = (self.decoder.initial_state(&hidden)?, Vec::new());
        for _ in 0..LENGTH {
            let query = hidden.reshape([batch, 1, WIDTH])?;
            let (found, _) = context.within("attention", |context| {
                self.attention.attend(&query, &memory, &memory, None, context)
            })?;
            (state, hidden) = context.within("decoder", |context| {
                self.decoder.advance(&state, &flatten(&found), context)
            })?;
            outputs.push(context.apply("read_out", &self.read_out, &hidden)?);
        }
        Tensor::stack(&outputs, 1)?.reshape([batch * LENGTH, 10])
    }
}

/// Random sequences, and their digits from back to front.
fn sequences(rng: &mut Rng, batch: usize) -> Result<(Tensor, Vec<usize>)> {
    let digits = Vec::from_iter((0..batch * LENGTH).map(|_| rng.below(10)));
    let reversed =
        digits.chunks(LENGTH).flat_map(|sequence| sequence.iter().rev().copied()).collect();
    Ok((
        Tensor::new(Vec::from_iter(digits.iter().map(|&digit| digit as f32)), [batch, LENGTH])?,
        reversed,
    ))
}

fn main() -> Result<()> {
    let side_by_side = |a: &Tensor, b: &Tensor| Tensor::concat(&[a.clone(), b.clone()], 2);
    let both_ways = Parallel::new(side_by_side)
        .branch(GRU::new(16, WIDTH / 2))
        .branch(GRU::new(16, WIDTH / 2).reversed());
    let mut model = Reverser {
        encoder: chain![Embedding::new(10, 16), both_ways],
        attention: MultiHeadAttention::new(WIDTH, 2),
        decoder: GRUCell::new(WIDTH, WIDTH),
        read_out: Dense::new(WIDTH, 10, identity),
    }
    .init(0);

    let mut rng = Rng::new(0);
    let mut optimiser =
        Optimiser::new(ClipNorm::new(1.0).then(Adam::new(0.01))).schedule(Schedule::cosine(800));
    for round in 1..=4 {
        let loss = |model: &Reverser, _| {
            sequences(&mut rng, 64).and_then(|(x, y)| cross_entropy(&model.call(&x)?, &y))
        };
        println!(
            "step {}: loss {:.3}",
            200 * round,
            train(loss, &mut model, 0..200, &mut optimiser)?
        );
    }

    let (x, expected) = sequences(&mut rng, 1000)?;
    let answers = model.call(&x)?.argmax()?;
    let right = answers.chunks(LENGTH).zip(expected.chunks(LENGTH)).filter(|(a, b)| a == b).count();
    println!("{:?} -> {:?}", &x.to_vec()?[..LENGTH], &answers[..LENGTH]);
    println!("{right} of 1000 new sequences are reversed without a mistake");
    Ok(())
}
