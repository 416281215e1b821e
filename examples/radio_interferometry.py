"""
Radio interferometry
====================

Image two simulated skies from the visibilities of eight antennas, and see which prior suits each.
The non-uniform FFT needs the ``[mri]`` extra.
"""

# %%
# Simulate the array
# ------------------
# Each pair of antennas measures one Fourier coefficient of the sky, and the Earth's rotation moves
# it along an arc. The trajectory is in cycles a pixel: (v, u) in wavelengths, times the pixel's
# size in radians. The antennas differ in sensitivity, so each visibility has its own error.

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm

import csrecover as cs

rng = np.random.default_rng(0)
places = np.geomspace(0.02, 0.25, 8) * np.exp(2.4j * np.arange(8))
first, second = np.triu_indices(8, 1)
uv = np.outer(places[first] - places[second], np.exp(1j * np.linspace(0, 2, 16))).ravel()
A = cs.operators.NUFFT(np.c_[uv.imag, uv.real], (48, 48))
antenna_noise = rng.uniform(0.03, 0.15, 8)
errors = np.repeat(antenna_noise[first] * antenna_noise[second], 16)

points = np.zeros(A.in_shape)
points[*rng.integers(4, 44, (2, 20))] = np.geomspace(1, 30, 20)
rows, columns = np.indices(A.in_shape) - 24
ring = np.exp(-(((np.hypot(rows, columns) - 11) / 4) ** 2)) * (1 + rows / 24) / 25

# %%
# Reconstruct
# -----------
# ``noise`` is the deviation of a complex value, which is √2 times that of each part. The bounds
# make the sky real and non-negative. Pick ``"sparse"`` for a sky that is mostly points, and keep
# the default for extended sources. The colours follow the root of the brightness.

figure, panels = plt.subplots(2, 4, figsize=(11, 6), layout="constrained")
for row, sky in zip(panels, (points, ring), strict=True):
    y = A @ sky + rng.normal(0, errors) + 1j * rng.normal(0, errors)
    pictures = {"Sky": sky, "Dirty image": A.adjoint(y).real}
    for prior in ("sparse", "nonlocal"):
        image = cs.reconstruct(A, y, noise=2**0.5 * errors, bounds=(0, None), prior=prior)
        pictures[f"{prior}, SNR {cs.metrics.snr(sky, image):.1f} dB"] = image
    for panel, (title, picture) in zip(row, pictures.items(), strict=True):
        panel.imshow(picture, cmap="inferno", norm=PowerNorm(0.5, vmin=0, clip=True))
        panel.set_title(title)
        panel.set_axis_off()
plt.show()
