"""`python feedback_alignment.py EPOCHS [SAMPLES]`: a LeNet on Fashion-MNIST, by backpropagation and by feedback alignment.

In feedback alignment (Lillicrap et al. 2016), errors go back through fixed random weights.
"""

import sys
from typing import Any

import feedbacknets as fb
from feedbacknets import ops

lenet = [
    fb.Conv((5, 5), 1, 20),
    fb.relu,
    fb.MaxPool((2, 2)),
    fb.Conv((5, 5), 20, 50),
    fb.relu,
    fb.MaxPool((2, 2)),
]
lenet += [fb.flatten, fb.Dense(800, 500), fb.relu, fb.Dense(500, 10)]
feedback = fb.Model(lenet, seed=1).parameters()


def aligned(model: fb.Model, batch: dict[str, fb.Tensor]) -> Any:
    weights = model.parameters()

    def layer(name: str, x: fb.Tensor, forward: Any, transposed: Any) -> Any:
        y = forward(x.detach(), weights[f"{name}.weight"], weights[f"{name}.bias"])
        return fb.custom_gradient(
            [x, y], y, lambda error: (transposed(error, feedback[f"{name}.weight"]), error)
        )

    x = ops.max_pool2d(ops.conv2d(batch["inputs"], weights["0.weight"], weights["0.bias"]).relu(), 2)
    x = ops.max_pool2d(layer("3", x, ops.conv2d, ops.conv_transpose2d).relu(), 2).flatten(1)
    logits = layer("9", layer("7", x, ops.linear, ops.matmul).relu(), ops.linear, ops.matmul)
    is_right = logits.argmax(1) == batch["targets"]
    return ops.cross_entropy(logits, batch["targets"]), {"accuracy": is_right.mean()}


epochs, limit = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else None
errors = {}
for name, objective in {"backpropagation": None, "feedback alignment": aligned}.items():
    run = fb.train(
        lenet, "fashion-mnist", objective=objective, epochs=epochs, limit=limit, schedule={"type": "cosine"}
    )
    errors[name] = 1 - (run.test["metrics"] if objective else run.test)["accuracy"]
    print(f"{name}: {errors[name]:.1%} errors")
