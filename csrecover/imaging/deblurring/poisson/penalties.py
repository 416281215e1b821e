"""Roughness penalties on u, one for each kind of scene."""

import math
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.data.lbfgs import Objective
from csrecover.imaging.priors import Spacing
from csrecover.imaging.priors.total_variation import divergence, gradient, open_gradient


class Roughness(NamedTuple):
    """Σ φ(s), where s² = |∇v|² + curvature·(∇²v)² over all channels, and v is about |u|."""

    corner: float  # φ is quadratic below this, and linear above
    curvature: float = 1.0
    lift: float = 0.1  # v = √(u² + lift²), which is smooth at 0
    knee: float = math.inf  # above it v grows as a logarithm, so that bright peaks cost little
    sparsity: float = 0.0  # the weight of Σ|u|, which empties the sky and gathers a point's light
    faint: float = math.inf  # above it that sum grows as a logarithm, and leaves objects alone


PENALTIES = {
    "edges": Roughness(0.1, curvature=0, lift=0.7),  # total variation
    "smooth": Roughness(0.5),
    "diffuse": Roughness(math.inf, lift=2),  # close to Good's roughness
    "peaks": Roughness(0.2, knee=3),
    "stars": Roughness(0.5, sparsity=0.3, faint=2),
    "points": Roughness(0.5, sparsity=0.4),
}


def penalised(
    misfit: Objective, penalty: Roughness, strength: float, spacing: Spacing, periodic: bool
) -> Objective:
    """The misfit plus `strength` times the penalty."""
    differences = gradient if periodic else open_gradient
    corner, curvature, lift, knee, sparsity, faint = penalty

    def objective(u: Array) -> tuple[float, Array]:
        value, misfit_gradient = misfit(u)
        size = np.sqrt(u * u + lift**2)
        v, v_slope = _compressed(size, knee)
        flux = differences(v, spacing)
        squares = np.einsum("ij...,ij...->...", flux, flux)
        if curvature:
            laplacian = divergence(flux, spacing)
            squares += curvature * np.einsum("i...,i...->...", laplacian, laplacian)
        # Channels share one root, which grows as the root of their number.
        weight = strength * math.sqrt(len(u)) / min(corner, 1)
        root = np.sqrt(1 + squares / corner**2)
        value += weight * float(np.sum(squares / (1 + root), dtype=float))
        diffusivity = weight / root
        flux *= diffusivity
        if curvature:
            flux -= differences(curvature * diffusivity * laplacian, spacing)
        by_size = divergence(flux, spacing) * -v_slope
        if sparsity:
            light, light_slope = _compressed(size, faint)
            value += sparsity * float(light.sum(dtype=float))
            by_size += sparsity * light_slope
        return value, misfit_gradient + by_size * u / size

    return objective


def _compressed(values: Array, knee: float) -> tuple[Array, Array | float]:
    """knee·log(1 + values/knee), and its derivative."""
    if knee == math.inf:
        return values, 1.0
    relative = 1 + values / knee
    return knee * np.log(relative), 1 / relative
