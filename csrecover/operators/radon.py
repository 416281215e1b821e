"""The Radon transform: line integrals of an image, in parallel-beam or fan-beam geometry."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_count, as_number, as_shape
from csrecover._threads import run_all, threads_for
from csrecover.errors import InputError
from csrecover.operators.base import Operator

_DECIMALS = 15  # of a sine or cosine, so that a ray along an axis has a slope of exactly 0
_EDGE_MARGIN = 1e-4  # pixels that a ray keeps inside the padding, safe from fixed-point rounding
_SAMPLES_A_VALUE = 24  # samples along rays that count as one array value, in choosing threads


class _Bundle(NamedTuple):
    """One thread's rays that are steep, or else shallow and traced in the transposed image."""

    transposed: bool
    places: Array  # in the flat sinogram
    rays: Array
    lengths: Array  # from one row to the next


class Radon(Operator):
    """The Radon transform of CT, from an image to its sinogram of (view, detector).

    The line integrals are computed by Joseph's method [1]_, and the adjoint is the matching
    unfiltered back-projection. By default the geometry is that of scikit-image's
    ``radon(image, angles).T``, with the rotation axis at pixel ``shape // 2``.

    Parameters
    ----------
    shape : int or tuple of int
        The image's rows and columns, or the edge of a square image.
    angles : array_like, shape (views,)
        The angle of each view, in degrees.
    detectors : int, optional
        The number of detector columns, by default the image's longer edge.
    center : float, optional
        The detector column of the rotation axis, by default ``detectors // 2``.
    fan : (float, float), optional
        For a fan beam onto a flat detector, the distances from the source to the axis and from the
        source to the detector. At angle 0 the source is below the last row. By default the rays
        are parallel.
    pixel : float, default 1.0
        The size of an image pixel, in the same unit of length as `fan` and `detector_pixel`.
    detector_pixel : float, default 1.0
        The spacing of the detector columns.

    Raises
    ------
    InputError
        If the image is not 2-D, or `fan` puts the source inside it.

    References
    ----------
    .. [1] P. M. Joseph, "An improved algorithm for reprojecting rays through pixel images",
       1982.

    Examples
    --------
    >>> import csrecover as cs
    >>> cs.operators.Radon((3, 3), [0, 90]) @ [[0, 0, 1], [0, 2, 0], [0, 0, 0]]
    array([[0., 2., 1.],
           [0., 2., 1.]])
    """

    keeps_single = True

    def __init__(
        self,
        shape: Any,
        angles: ArrayLike,
        detectors: int | None = None,
        *,
        center: float | None = None,
        fan: tuple[float, float] | None = None,
        pixel: float = 1.0,
        detector_pixel: float = 1.0,
    ) -> None:
        shape = as_shape(shape, "shape")
        shape *= 2 if len(shape) == 1 else 1
        self.angles = np.atleast_1d(as_array(angles, "angles")).copy()
        if len(shape) != 2 or self.angles.ndim != 1:
            raise InputError(
                f"shape must be (rows, columns) and angles a list; "
                f"found {shape} and shape {self.angles.shape}"
            )
        detectors = max(shape) if detectors is None else as_count(detectors, "detectors")
        super().__init__(shape, (len(self.angles), detectors))
        self.center = detectors // 2 if center is None else as_number(center, "center")
        self.pixel = as_number(pixel, "pixel", positive=True)
        self.detector_pixel = as_number(detector_pixel, "detector_pixel", positive=True)
        self.fan = None if fan is None else as_fan(fan)
        if self.fan and self.fan[0] <= self.pixel * math.hypot(*shape) / 2:
            raise InputError(
                f"fan puts the source {self.fan[0]:g} from the axis, inside an image "
                f"{self.pixel * max(shape):g} wide; give fan and pixel in one unit"
            )
        self._threads = threads_for(self.shape[0] * max(shape) // _SAMPLES_A_VALUE)
        self._bundles = self._trace()

    def lines(self) -> tuple[Array, Array]:
        """Describe each ray as the line x·cos θ + y·sin θ = t.

        Returns
        -------
        theta : ndarray, shape (views, detectors)
            The angle θ, in radians.
        t : ndarray, shape (views, detectors)
            The signed distance from the rotation axis, in the unit of ``pixel``.
        """
        across = (np.arange(self.out_shape[1]) - self.center) * self.detector_pixel
        tilt = np.zeros_like(across)
        if self.fan:
            tilt = np.arctan2(across, self.fan[1])
            across = self.fan[0] * np.sin(tilt)
        return np.radians(self.angles)[:, None] - tilt, np.broadcast_to(across, self.out_shape)

    def _trace(self) -> list[_Bundle]:
        from csrecover.operators._rays import ONE

        turn, offset = (part.ravel() for part in self.lines())
        by_row, by_column = -np.sin(turn).round(_DECIMALS), np.cos(turn).round(_DECIMALS)
        steep, bundles = np.abs(by_column) >= np.abs(by_row), []
        for transposed in (False, True):
            places = np.flatnonzero(steep != transposed)
            order = slice(None, None, -1 if transposed else 1)
            (rows, columns), (a, b) = self.in_shape[order], (by_row, by_column)[order]
            slope = -a[places] / b[places]
            start = offset[places] / self.pixel / b[places] - slope * (rows // 2) + columns // 2 + 1
            first, last = _rows_crossed(start, slope, rows, columns)
            hits = np.flatnonzero(first <= last)
            rays = np.stack([start * ONE, slope * ONE, first, last], axis=1)
            for part in np.array_split(hits, self._threads):
                whole = rays[part].round().astype(np.int64)
                lengths = self.pixel / np.abs(b[places[part]])
                bundles.append(_Bundle(transposed, places[part], whole, lengths))
        return bundles

    def _forward(self, x: Array) -> Array:
        from csrecover.operators._rays import project

        images = [np.ascontiguousarray(np.pad(image, [(0, 0), (1, 2)])) for image in (x, x.T)]
        sinogram = np.zeros(self.shape[0], x.dtype)

        def project_bundle(bundle: _Bundle) -> None:
            sums = np.empty(len(bundle.rays), x.dtype)
            project(images[bundle.transposed], bundle.rays, sums)
            sinogram[bundle.places] = sums * bundle.lengths

        run_all(project_bundle, zip(self._bundles), self._threads)
        return sinogram.reshape(self.out_shape)

    def _adjoint(self, y: Array) -> Array:
        from csrecover.operators._rays import back_project

        def back_project_bundle(bundle: _Bundle) -> Array:
            rows, columns = self.in_shape[:: -1 if bundle.transposed else 1]
            image = np.zeros((rows, columns + 3), y.dtype)
            sums = (y.take(bundle.places) * bundle.lengths).astype(y.dtype)
            back_project(image, bundle.rays, sums)
            return image[:, 1:-2].T if bundle.transposed else image[:, 1:-2]

        return np.ascontiguousarray(
            sum(run_all(back_project_bundle, zip(self._bundles), self._threads))
        )


def _rows_crossed(start: Array, slope: Array, rows: int, columns: int) -> tuple[Array, Array]:
    """The first and last row at which each ray lies between the image's two blank columns."""
    with np.errstate(divide="ignore"):
        ends = (np.array([[_EDGE_MARGIN], [columns + 1 - _EDGE_MARGIN]]) - start) / slope
    return np.ceil(ends.min(axis=0).clip(0, rows)), np.floor(ends.max(axis=0).clip(-1, rows - 1))


def as_fan(fan: Any) -> tuple[float, float]:
    """The checked distances from the source to the axis and to the detector."""
    distances = as_array(fan, "fan")
    if distances.shape != (2,) or not 0 < distances[0] <= distances[1]:
        raise InputError(
            "fan must be (source to axis, source to detector), both positive and the first "
            f"no greater; found {fan}"
        )
    return float(distances[0]), float(distances[1])
