"""A tiny recursive model (Jolicoeur-Martineau 2025) solves Sudokus, and learns to tell when it is done."""

import sys
import time

import numpy as np

import feedbacknets as fb

WIDTH, STEPS = 64, 16


def puzzles(tries, box, rng):
    """Different puzzles and their solutions. A digit is wiped only if those left around it give it away, so there is one solution."""
    side = box[0] * box[1]
    row, column = np.divmod(np.arange(side**2), side)
    groups = row, column, row // box[0] * side + column // box[1]
    peers = sum(own[:, None] == own for own in groups).astype(bool) & ~np.eye(side**2, dtype=bool)

    def free(grids, cell):
        return ~np.eye(side + 1, dtype=bool)[grids[:, peers[cell]]].any(1)[:, 1:]

    solved = np.zeros((tries, side**2), np.int64)
    for cell in range(side**2):
        digits = free(solved, cell)
        solved[:, cell] = 1 + (digits * rng.random(digits.shape)).argmax(1)
        solved = solved[digits.any(1)]
    given = solved.copy()
    for cells in rng.random(given.shape).argsort(1).T:
        for cell in range(side**2):
            given[cells == cell, cell] *= free(given[cells == cell], cell).sum(1) > 1
    different = np.sort(np.unique(given, axis=0, return_index=True)[1])
    return given[different], solved[different] - 1


class Recursive(fb.Layer):
    def __init__(self, side):
        self.digits = fb.Embedding(side + 1, WIDTH)
        self.across = fb.Chain([fb.Dense(outputs=4 * side**2, activation=fb.relu), fb.Dense(outputs=side**2)])
        self.within = fb.Chain([fb.Dense(outputs=2 * WIDTH, activation=fb.relu), fb.Dense(outputs=WIDTH)])
        self.norm, self.read, self.judge = fb.RMSNorm([WIDTH]), fb.Dense(outputs=side), fb.Dense(outputs=1)
        self.answer, self.thought = fb.State(shape=(side**2, WIDTH)), fb.State(shape=(side**2, WIDTH))

    def block(self, h):
        h = self.norm(h + self.across(h.transpose(1, 2)).transpose(1, 2))
        return self.norm(h + self.within(h))

    def forward(self, x):
        question = self.digits(x)
        for _ in range(2):
            self.thought = self.block(question + self.answer + self.thought)
        self.answer = self.block(self.answer + self.thought)
        halt = self.judge(self.answer.mean(1))  # noqa: F841 (the objective and `decide` find it by its name)
        return self.read(self.answer)


def main(box=(2, 2), tries=30_000, epochs=3):
    x, y = puzzles(tries, box, np.random.default_rng(0))
    held = len(x) // 10
    halting = {"terms": [{"on": "0.halt", "against": "is right", "weight": 0.5}]}
    recipe = {"timesteps": 1, "carry": STEPS, "average": 0.99, "objective": halting}
    data = (x[held:], y[held:]), (x[:held], y[:held])
    optimiser = {"type": "adam", "rate": 0.002, "clip_norm": 1.0}
    run = fb.train(
        [Recursive(box[0] * box[1])], data, epochs=epochs, val_fraction=0.02, optimiser=optimiser, **recipe
    )
    results = []
    for rule in {}, {"halting": "0.halt"}:
        start = time.perf_counter()
        logits, steps = run.model.decide(x[:held], **rule)
        seconds, solved = time.perf_counter() - start, (logits.argmax(-1) == y[:held]).all(1).mean()
        print(f"{solved:.1%} of {held} solved in {steps.mean():.1f} steps, {seconds:.2f} s")
        results.append((solved, steps.mean()))
    return results


if __name__ == "__main__":
    main(*([(2, 3), 500_000] if sys.argv[1:] == ["6x6"] else []))
