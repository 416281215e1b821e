"""
Lensless camera
===============

Recover a picture from a sensor that has a diffuser in place of a lens. The frame is simulated from
scikit-image's camera picture.
"""

# %%
# Simulate the frame
# ------------------
# A diffuser turns each point into a caustic, a web of thin lines nearly as large as the sensor.
# Light that misses the sensor is lost, and the sensor adds noise and a dark level.

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage import data
from skimage.transform import downscale_local_mean

import csrecover as cs

rng = np.random.default_rng(0)
waves = ndimage.gaussian_filter(rng.normal(size=(88, 88)), 4)
psf = np.pad(ndimage.gaussian_filter(np.exp(-((20 * waves / waves.std()) ** 2)), 0.5), 20)
scene = np.pad(downscale_local_mean(data.camera()[60:316, 150:406], 4), 32)
frame = cs.operators.Blur(psf, scene.shape, boundary="zero") @ scene
frame += rng.normal(10, 0.1, frame.shape)

# %%
# Deconvolve
# ----------
# ``deblur`` knows a lensless camera by its PSF. It leaves the dark level out of the fit, and keeps
# the scene from being negative.

picture = cs.deblur(frame, psf)

middle = np.s_[24:-24, 24:-24]
score = cs.metrics.psnr(scene[middle], picture[middle], 255)
pictures = {"Scene": scene[middle], "PSF": psf, "Frame": frame}
pictures[f"Deconvolved, {score:.1f} dB"] = picture[middle]
figure, panels = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
for panel, (title, image) in zip(panels, pictures.items(), strict=True):
    panel.imshow(image, cmap="gray")
    panel.set_title(title)
    panel.set_axis_off()
plt.show()
