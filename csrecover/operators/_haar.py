"""The 2-D Haar transform, one pass a level."""

import numpy as np

from csrecover._checks import Array
from csrecover._jit import kernel


@kernel
def analyse(image: Array, pyramid: Array, levels: int) -> None:
    for _ in range(levels):
        rows, columns = image.shape[0] // 2, image.shape[1] // 2
        coarse = np.empty((rows, columns))
        for i in range(rows):
            top, bottom = image[2 * i], image[2 * i + 1]
            mean, across = coarse[i], pyramid[i, columns:]
            down, diagonal = pyramid[rows + i], pyramid[rows + i, columns:]
            for j in range(columns):
                a, b, c, d = top[2 * j], top[2 * j + 1], bottom[2 * j], bottom[2 * j + 1]
                mean[j] = 0.5 * ((a + b) + (c + d))
                across[j] = 0.5 * ((a - b) + (c - d))
                down[j] = 0.5 * ((a + b) - (c + d))
                diagonal[j] = 0.5 * ((a - b) - (c - d))
        image = coarse
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            pyramid[i, j] = image[i, j]


@kernel
def synthesise(pyramid: Array, image: Array, levels: int) -> None:
    if levels == 0:
        analyse(pyramid, image, 0)
    coarse = pyramid
    for level in range(levels, 0, -1):
        rows, columns = pyramid.shape[0] >> level, pyramid.shape[1] >> level
        fine = image if level == 1 else np.empty((2 * rows, 2 * columns))
        for i in range(rows):
            top, bottom = fine[2 * i], fine[2 * i + 1]
            mean, across = coarse[i], pyramid[i, columns:]
            down, diagonal = pyramid[rows + i], pyramid[rows + i, columns:]
            for j in range(columns):
                a, b, c, d = mean[j], across[j], down[j], diagonal[j]
                top[2 * j] = 0.5 * ((a + c) + (b + d))
                top[2 * j + 1] = 0.5 * ((a + c) - (b + d))
                bottom[2 * j] = 0.5 * ((a - c) + (b - d))
                bottom[2 * j + 1] = 0.5 * ((a - c) - (b - d))
        coarse = fine
