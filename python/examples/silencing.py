"""`python silencing.py PHOTOS [EPOCHS]`: when does a top-down link in ResNet-18 matter? It is silenced at each step in turn."""

import sys

import matplotlib.pyplot as plt

import feedbacknets as fb

photos, epochs = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 5  # a folder of pictures for each class
model = fb.Model("hf:timm/resnet18.a1_in1k", input_shape=(3, 128, 128)).link("layer4", "layer2", op="gain")
model = fb.train(model, photos, timesteps=5, freeze=["base"], epochs=epochs, batch=16, step_ms=20).model

whole = model.record(photos, "layer4", pool=1)
for step in range(5):
    silenced = model.intervene("links.layer4_to_layer2.fit", 0, steps=[step])
    change = silenced.record(photos, "layer4", pool=1)["layer4"] - whole["layer4"]
    share = (change**2).sum((0, 2)) ** 0.5 / (whole["layer4"] ** 2).sum((0, 2)) ** 0.5
    label = f"silent at {whole.times[step]:.0f} ms: test loss {silenced.evaluate()['loss']:.3f}"
    plt.plot(whole.times, 100 * share, marker="o", label=label)

plt.gca().set(xlabel="time, ms", ylabel="change in layer4, %")
plt.legend(title=f"never silent: test loss {model.evaluate()['loss']:.3f}", bbox_to_anchor=(1, 1))
plt.savefig("silencing.png", bbox_inches="tight")
