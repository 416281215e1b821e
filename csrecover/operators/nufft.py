"""The non-uniform FFT: Fourier coefficients off the grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array, as_count, as_number, as_shape, require
from csrecover._threads import threads_for
from csrecover.errors import InputError
from csrecover.operators.base import Operator

_FARTHEST = 0.55  # cycles a pixel; measured trajectories overshoot 0.5 a little


@dataclass(frozen=True)
class _Accuracy:
    """The relative errors that FINUFFT is asked for, and the oversampling of its grid."""

    finest: float = 1e-13  # close to what double precision allows
    coarsest: float = 0.1  # its narrowest kernel gives about this
    single: float = 1e-4  # in single precision: far below a scan's noise, and allows a small grid
    small_grid: float = 1.25  # for errors from `single` upwards
    full_grid: float = 2.0  # for finer ones


_ACCURACY = _Accuracy()


class NUFFT(Operator):
    """The non-uniform fast Fourier transform, for non-Cartesian MRI.

    At each point k of the trajectory it gives Σₙ x[n]·exp(−2πi·k·(n − shape // 2))/√size. On the
    grid this equals ``Fourier(mask, centered=True)``. It is computed by FINUFFT [1]_, and needs the
    ``[mri]`` extra.

    Parameters
    ----------
    trajectory : array_like, shape (..., axes)
        The points, in cycles a pixel from −0.5 to 0.5, with a coordinate for each axis of the
        image. For a 2-D image they may be complex, with the real part along the first axis. The
        output has one value for each point, in the same layout.
    shape : int or tuple of int
        The shape of the image, with 1 to 3 axes.
    tolerance : float, default 1e-9
        The relative error. In single precision it is at least 1e-4.
    threads : int, optional
        The number of threads. By default a large transform uses all the cores allowed.

    Raises
    ------
    InputError
        If the trajectory's shape or units do not fit, or the extra is not installed.

    References
    ----------
    .. [1] A. H. Barnett, J. Magland and L. af Klinteberg, "A parallel nonuniform fast Fourier
       transform library based on an 'exponential of semicircle' kernel", 2019.

    Examples
    --------
    >>> import numpy as np
    >>> import csrecover as cs
    >>> A = cs.operators.NUFFT([[0, 0], [0, 0.125]], (4, 4))
    >>> abs(A @ np.ones((4, 4))).round(2)
    array([4.  , 2.61])
    """

    keeps_single = True

    def __init__(
        self,
        trajectory: ArrayLike,
        shape: Any,
        *,
        tolerance: float = 1e-9,
        threads: int | None = None,
    ) -> None:
        require("finufft", "mri", "a trajectory")
        shape = as_shape(shape, "shape")
        self.trajectory = as_trajectory(trajectory, len(shape))
        super().__init__(shape, self.trajectory.shape[:-1], complex)
        tolerance = as_number(tolerance, "tolerance", positive=True)
        self._tolerance = min(max(tolerance, _ACCURACY.finest), _ACCURACY.coarsest)
        self._threads = (
            threads_for(max(self.shape)) if threads is None else as_count(threads, "threads")
        )
        self._idle: dict[Any, list[Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_idle": {}}

    def _forward(self, x: Array) -> Array:
        return self._transform(2, x).reshape(self.out_shape)

    def _adjoint(self, y: Array) -> Array:
        return self._transform(1, y.ravel())

    def _transform(self, kind: int, values: Array) -> Array:
        """A plan serves one thread at a time, so there are as many as have been needed at once."""
        dtype = np.result_type(values, np.complex64)
        idle = self._idle.setdefault((kind, dtype), [])
        try:
            plan = idle.pop()
        except IndexError:
            plan = self._plan(kind, dtype)
        result = plan.execute(np.require(values, dtype, ["C", "W"]))
        idle.append(plan)
        result *= 1 / math.sqrt(self.shape[1])
        return result

    def _plan(self, kind: int, dtype: np.dtype[Any]) -> Any:
        import finufft

        rounding = float(np.finfo(dtype).eps) * max(self.in_shape)  # of the points' phases
        tolerance = max(self._tolerance, _ACCURACY.single * (dtype == np.complex64), rounding)
        # Both directions must have the same grid and kernel, to be each other's adjoints.
        plan = finufft.Plan(
            kind,
            self.in_shape,
            eps=tolerance,
            isign=1 if kind == 1 else -1,
            dtype=dtype.name,
            nthreads=self._threads,
            upsampfac=_ACCURACY.small_grid
            if tolerance >= _ACCURACY.single
            else _ACCURACY.full_grid,
        )
        angles = 2 * np.pi * self.trajectory.reshape(-1, len(self.in_shape)).T
        plan.setpts(*np.ascontiguousarray(angles, np.finfo(dtype).dtype))
        return plan


def as_trajectory(trajectory: ArrayLike, ndim: int) -> Array:
    """Checked points, with their coordinates along the last axis."""
    points = np.atleast_1d(as_array(trajectory, "trajectory", allow_complex=True))
    if points.dtype.kind == "c":
        points = np.stack([points.real, points.imag], axis=-1)
    elif points.ndim == ndim == 1:
        points = points[:, None]
    if not 1 <= ndim <= 3 or points.ndim < 2 or points.shape[-1] != ndim:
        raise InputError(
            f"trajectory must have shape (..., {ndim}) for an image of {ndim} axes, which may be "
            f"1 to 3, or be complex for 2; found {np.shape(trajectory)}"
        )
    if (reach := np.abs(points).max()) > _FARTHEST:
        raise InputError(
            f"trajectory reaches {reach:.3g}, but must be in cycles a pixel, from -0.5 to 0.5: "
            "divide radians by 2 pi, and cycles a field of view by the image's size"
        )
    return points.copy()
