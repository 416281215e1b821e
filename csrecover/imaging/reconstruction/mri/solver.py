"""One slice's image."""

import math

import numpy as np

from csrecover._checks import Array, as_array
from csrecover.errors import InputError
from csrecover.imaging.data_term import Progress
from csrecover.imaging.reconstruction.measurements import Measurements
from csrecover.imaging.reconstruction.mri.calibration import LEAST_EDGE, Centre, find_centre
from csrecover.imaging.reconstruction.mri.espirit import find_maps
from csrecover.imaging.reconstruction.mri.scan import Scan
from csrecover.imaging.reconstruction.options import Options
from csrecover.imaging.reconstruction.schedule import FOR_MRI
from csrecover.imaging.reconstruction.slices import Slice
from csrecover.imaging.reconstruction.solver import solve, warn_of_misfit
from csrecover.operators import Operator, Sense

_STRAY = 0.05  # the error of a sample off the grid, as a share of the signal there
_MOST_COILS = 16  # more are mixed down to these, which hold nearly all of the signal


class _Weighted(Operator):
    keeps_single = True

    def __init__(self, inner: Operator, weights: Array) -> None:
        super().__init__(inner.in_shape, inner.out_shape, complex)
        self._inner, self._weights = inner, weights.astype(np.float32)

    def _forward(self, x: Array) -> Array:
        return self._weights * self._inner.forward(x)

    def _adjoint(self, y: Array) -> Array:
        return self._inner.adjoint(self._weights * y)


def maps_of(scan: Scan, sets: int | None) -> Array:
    """(set, coil, row, column), for the scan's own coils."""
    if not scan.samples.any():
        return np.zeros((1, len(scan.samples), *scan.shape))
    mixing = _virtual_coils(scan)
    centre = find_centre(scan._replace(samples=_mixed(mixing, scan.samples)))
    return _mixed(mixing.conj().T, find_maps(centre, scan.shape, sets), 1)


def solve_scan(
    scan: Scan, maps: Array | None, sets: int | None, options: Options, progress: Progress
) -> Slice:
    if not scan.samples.any():
        return Slice(np.zeros(scan.shape, complex), {"noise": 0.0, "sets": 1})
    mixing = _virtual_coils(scan)
    scan = scan._replace(samples=_mixed(mixing, scan.samples))
    centre = find_centre(scan)
    if maps is None:
        maps = find_maps(centre, scan.shape, sets)
    else:
        maps = as_array(maps, "maps", allow_complex=True)
        maps = _mixed(mixing, maps.reshape(-1, mixing.shape[1], *scan.shape), 1)
    reach = np.linalg.norm(maps, axis=1)
    if not reach.any():
        raise InputError("the coil maps are zero everywhere")
    # Without its smooth phase the image is nearly real, which the prior finds much simpler.
    phase = _phase(centre, maps)
    A: Operator = Sense(maps * phase[:, None], scan.sampling() if scan.mask is None else scan.mask)
    y = scan.samples
    if scan.mask is None:
        weights = _trust(scan)
        A, y = _Weighted(A, weights), y * weights
    data = Measurements(A, y.reshape(1, -1), A.in_shape, 0)
    x, noise, _ = solution = solve(data, options, progress, schedule=FOR_MRI)
    faintest = math.sqrt(np.quantile(np.mean(np.abs(y) ** 2, axis=0), 0.2))
    causes = "check the maps" + ", the trajectory and shape" * (scan.mask is None)
    warn_of_misfit(solution, y, 2.5 * faintest, options, causes)
    images = data.image(x) * phase / math.sqrt(math.prod(scan.shape))
    return Slice(_combined(images, reach), {"noise": noise, "sets": len(maps)})


def _trust(scan: Scan) -> Array:
    """Weights that even out each sample's error: the noise, and a share of the signal.

    A scanner strays from its trajectory. Fitting the strong, crowded samples of the centre to
    within the noise would draw streaks across the image.
    """
    rings = np.unique(np.linalg.norm(scan.cycles(), axis=1).round(), return_inverse=True)[1]
    power = np.square(np.abs(scan.samples) / np.abs(scan.samples).max()).mean(axis=0)
    power = (np.bincount(rings, power) / np.bincount(rings))[rings]
    return (1 + _STRAY**2 * power / max(np.quantile(power, 0.1), 1e-12)) ** -0.5


def _virtual_coils(scan: Scan) -> Array:
    """Orthonormal mixtures of the coils as rows, the strongest first."""
    samples = scan.samples / np.abs(scan.samples).max()
    powers, vectors = np.linalg.eigh(samples @ samples.conj().T)
    # A dead or repeated coil leaves a mixture that is blank, which is no measurement of 0.
    mixing = vectors[:, powers > 1e-12 * powers[-1]].conj().T[::-1][:_MOST_COILS]
    largest = mixing[np.arange(len(mixing)), np.abs(mixing).argmax(axis=1)]
    return mixing * np.exp(-1j * np.angle(largest))[:, None]  # eigh leaves each one's phase open


def _mixed(mixing: Array, values: Array, axis: int = 0) -> Array:
    return np.moveaxis(np.tensordot(mixing, values, (1, axis)), 0, axis)


def _phase(centre: Centre, maps: Array) -> Array:
    phase = np.ones((len(maps), *maps.shape[2:]), complex)
    if min(centre.values.shape[1:]) >= LEAST_EDGE:
        seen = (maps[0].conj() * centre.images(maps.shape[2:])).sum(axis=0)
        phase[0] = np.exp(1j * np.angle(seen))
    return phase


def _combined(images: Array, reach: Array) -> Array:
    """The root sum of squares of what the sets explain, in the first one's phase."""
    first = images[0] * (reach[0] > 0)
    if len(images) == 1:
        return first
    others = images[1:] * reach[1:] / reach[0].max()
    return np.linalg.norm([first, *others], axis=0) * np.exp(1j * np.angle(first))
