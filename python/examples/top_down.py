"""`python top_down.py PHOTOS`: gives ResNet-18 a top-down link, and plots how it sorts the pictures over time."""

import sys

import numpy as np
import rsatoolbox as rsa

import feedbacknets as fb

photos = sys.argv[1]  # a folder of pictures for each class
model = fb.Model("hf:timm/resnet18.a1_in1k").link("layer4", "layer2", op="gain")
run = fb.train(model, photos, timesteps=3, freeze=["base"], epochs=3, batch=16)

seen = run.model.record(photos, "layer4", pool=1)["layer4"]  # [pictures, timesteps, channels]
movie = rsa.data.TemporalDataset(seen.transpose(0, 2, 1), time_descriptors={"time": np.array([1, 2, 3])})
rdms = rsa.rdm.calc_rdm_movie(movie, method="correlation")
figure, _, _ = rsa.vis.show_rdm(rdms, rdm_descriptor="time", n_row=1, show_colorbar="figure")
figure.savefig("dissimilarities.png")
