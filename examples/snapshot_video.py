"""
Snapshot video
==============

Recover six frames from one exposure, during which a mask changed six times. The clip is simulated
by moving a disc across scikit-image's camera picture.
"""

# %%
# Simulate the snapshot
# ---------------------
# The sensor sums the frames, each under its own random mask. For a spectral camera, the planes are
# bands, and ``shift`` gives the columns by which its prism moves each one.

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, draw
from skimage.transform import downscale_local_mean

import csrecover as cs

clip = np.stack([downscale_local_mean(data.camera()[60:252, 150:342], 3)] * 6)
for time, frame in enumerate(clip):
    frame[draw.disk((50 - time, 12 + 4 * time), 7)] = 230
A = cs.operators.CodedAperture(np.random.default_rng(0).integers(0, 2, clip.shape))
snapshot = A @ clip

# %%
# Reconstruct
# -----------
# The snapshot is exact here; without ``noise``, the noise level is estimated. Masks that are
# displaced or transposed would draw a warning.

frames = cs.reconstruct(A, snapshot, noise=0)

figure, panels = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
panels[0].imshow(snapshot, cmap="gray")
panels[0].set_title("Snapshot")
for panel, time in zip(panels[1:], (0, 2, 5), strict=True):
    panel.imshow(frames[time], cmap="gray", vmin=0, vmax=255)
    panel.set_title(f"Frame {time}, {cs.metrics.psnr(clip[time], frames[time], 255):.1f} dB")
for panel in panels:
    panel.set_axis_off()
plt.show()
