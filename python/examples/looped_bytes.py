"""One transformer block, looped, learns the bytes of a text file and writes on. More loops give a lower loss."""

import sys
from pathlib import Path

import numpy as np

import feedbacknets as fb

WIDTH, CONTEXT, LOOPS = 96, 64, 4


def residual(*layers):
    return fb.SkipConnection(fb.Chain([fb.LayerNorm(), *layers]))


LAYERS = [
    fb.Embedding(256, WIDTH),
    fb.Merger("loop"),
    residual(fb.MultiHeadAttention(heads=4, causal=True, rotary=True)),
    residual(fb.Dense(outputs=4 * WIDTH, activation=fb.gelu), fb.Dense(outputs=WIDTH)),
    fb.LayerNorm(),
    fb.Splitter("loop"),
    fb.Dense(outputs="$classes"),
]


def windows(text, stride):
    """Pieces of `text`, and the same a byte later."""
    pieces = np.lib.stride_tricks.sliding_window_view(text.astype(np.int64), CONTEXT + 1)[::stride]
    return pieces[:, :-1], pieces[:, 1:]


def written(model, start, count, rng):
    text = list(start)
    for _ in range(count):
        logits = model.decide(np.array([text[-CONTEXT:]]))[0][0, -1]
        text.append(int(np.argmax(logits / 0.6 + rng.gumbel(size=logits.shape))))
    return bytes(text).decode(errors="replace")


def main(path, epochs=3):
    text = np.frombuffer(Path(path).read_bytes(), np.uint8)
    # The test part has no byte that training lacks.
    learnt = len(text) * 9 // 10
    data = windows(text[:learnt], CONTEXT // 2), windows(text[learnt:].clip(max=text[:learnt].max()), CONTEXT)
    recipe = {"timesteps": LOOPS, "batch": 16, "lr": 0.004, "schedule": "cosine", "val_fraction": 0}
    model = fb.train(LAYERS, data, epochs=epochs, **recipe).model
    losses = []
    for loops in range(1, 2 * LOOPS + 1):
        logits = model.decide(data[1][0], timesteps=loops)[0]
        losses.append(fb.ops.cross_entropy(logits.reshape(-1, logits.shape[-1]), data[1][1].ravel()).item())
        print(f"{loops} loops: {losses[-1] / np.log(2):.3f} bits for each byte")
    print(written(model, text[:12].tolist(), 200, np.random.default_rng(0)))
    return losses


if __name__ == "__main__":
    main(sys.argv[1])
