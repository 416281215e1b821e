"""
Single-pixel camera
===================

Recover a picture from one detector's readings under a quarter of the Hadamard patterns. A mirror
array shows patterns of 0 and 1, so the readings are first turned into those of +1 and -1. They are
simulated from scikit-image's camera picture.
"""

# %%
# Simulate the readings
# ---------------------
# A rate picks the patterns with the fewest sign changes. The first of them is all ones, so its
# reading is the scene's total light. The room's own light adds to every reading.

import matplotlib.pyplot as plt
import numpy as np
from skimage import data
from skimage.transform import downscale_local_mean

import csrecover as cs

scene = downscale_local_mean(data.camera()[60:316, 150:406], 4)
A = cs.operators.Hadamard(scene.shape, 0.25)
rng, ambient = np.random.default_rng(0), 5000
shown = (scene.sum() + A @ scene) / 2 + rng.normal(ambient, 150, A.out_shape)
inverse = (scene.sum() - A @ scene) / 2 + rng.normal(ambient, 150, A.out_shape)

# %%
# Reconstruct
# -----------
# With patterns of 0 and 1 alone, take off the reading in the dark, then double each reading and
# subtract the total. A pattern and its inverse need twice the readings, but their difference
# cancels the room's light and has less noise.

lit = shown - ambient
readings = {"0/1 patterns": 2 * lit - lit[0], "Pairs": shown - inverse}
pictures = {"Scene": scene, "Inverse transform": A.solve_damped(readings["Pairs"], 0)}
pictures |= {name: cs.reconstruct(A, y) for name, y in readings.items()}

figure, panels = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=255)
    score = "" if picture is scene else f", {cs.metrics.psnr(scene, picture, 255):.1f} dB"
    panel.set_title(title + score)
    panel.set_axis_off()
plt.show()
