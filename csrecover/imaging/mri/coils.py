"""Virtual coils: mixtures of the real ones whose noise is white, and which hold the signal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csrecover._checks import Array
from csrecover.imaging.mri.scan import Scan


@dataclass(frozen=True)
class _Compression:
    most_coils: int = 16  # virtual coils that are kept, which hold nearly all of the signal
    # A share of the strongest one's power. A dead or repeated coil leaves a virtual coil that is
    # blank, which is no measurement of 0.
    least_power: float = 1e-12


@dataclass(frozen=True)
class _Whitening:
    """Without a noise scan, the noise is read from the edge of k-space, where signal is faint."""

    outer_share: float = 0.15  # of the samples: those furthest from the centre
    inner_share: float = 0.4  # those before them, out to this share, are the ones to compare with
    least_samples: int = 20  # in the outer part, for each coil
    # A mixture of coils holds signal if its power is this much higher in the inner part. It then
    # says nothing of the noise, and keeps its weight.
    most_rise: float = 1.3
    # The ratio of variances within which mixtures count as equally noisy. Within it, whitening
    # changed real scans by 0.1 dB at most, either way.
    tolerance: float = 3.0
    most_gain: float = 3.0  # for a quiet mixture, whose errors may then be the model's


_COMPRESSION, _WHITENING = _Compression(), _Whitening()


class VirtualCoils(NamedTuple):
    mixing: Array  # (virtual coil, coil)
    unmixing: Array  # from what the virtual coils see, back to the real ones

    def mixed(self, values: Array, axis: int = 0) -> Array:
        return _applied(self.mixing, values, axis)

    def unmixed(self, values: Array, axis: int = 0) -> Array:
        return _applied(self.unmixing, values, axis)


def virtual_coils(scan: Scan, noise_scan: Array | None) -> VirtualCoils:
    """Prewhitening, and then compression to the principal components, the strongest first.

    The noise keeps the level that it has in a typical coil.
    """
    directions, gains = _noise_of_scan(scan) if noise_scan is None else _measured_noise(noise_scan)
    whitening, colouring = ((directions * one) @ directions.conj().T for one in (gains, 1 / gains))
    samples = whitening @ (scan.samples / np.abs(scan.samples).max())
    powers, vectors = np.linalg.eigh(samples @ samples.conj().T)
    has_signal = powers > _COMPRESSION.least_power * powers[-1]
    rows = vectors[:, has_signal].conj().T[::-1][: _COMPRESSION.most_coils]
    largest = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
    rows = rows * np.exp(-1j * np.angle(largest))[:, None]  # eigh leaves each one's phase open
    return VirtualCoils(rows @ whitening, colouring @ rows.conj().T)


def _measured_noise(noise_scan: Array) -> tuple[Array, Array]:
    """The mixtures of coils whose noise is independent, as columns, and the gain for each."""
    variances, directions = np.linalg.eigh(_covariance(noise_scan / np.abs(noise_scan).max()))
    return directions, _gains(variances, np.median(variances[variances > 0]))


def _noise_of_scan(scan: Scan) -> tuple[Array, Array]:
    """The same from the scan's own samples, for the mixtures in which noise hides the signal."""
    coils, count = scan.samples.shape
    outer, inner = (
        round(share * count) for share in (_WHITENING.outer_share, _WHITENING.inner_share)
    )
    if outer < _WHITENING.least_samples * coils:
        return np.eye(coils), np.ones(coils)
    order = np.argsort(-np.linalg.norm(scan.cycles() / scan.shape, axis=1), kind="stable")
    samples = scan.samples[:, order[:inner]] / np.abs(scan.samples).max()
    variances, directions = np.linalg.eigh(_covariance(samples[:, :outer]))
    nearer = np.mean(np.abs(directions.conj().T @ samples[:, outer:]) ** 2, axis=1)
    is_live = variances > _COMPRESSION.least_power * variances[-1]
    is_noise = is_live & (nearer < _WHITENING.most_rise * variances)
    if not is_noise.any():
        return np.eye(coils), np.ones(coils)
    # What holds signal has at most this much noise, so it can show that the others are noisy.
    typical = np.quantile(variances[is_live], 0.5, method="lower")
    typical = min(typical, np.median(variances[is_noise]))
    excess = np.log(np.where(is_noise, variances / typical, 1))
    if np.abs(excess).max() < np.log(_WHITENING.tolerance):
        return np.eye(coils), np.ones(coils)
    return directions, _gains(typical * np.exp(excess), typical)


def _gains(variances: Array, typical: float) -> Array:
    return np.maximum(variances / typical, _WHITENING.most_gain**-2) ** -0.5


def _covariance(samples: Array) -> Array:
    return samples @ samples.conj().T / samples.shape[1]


def _applied(matrix: Array, values: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
