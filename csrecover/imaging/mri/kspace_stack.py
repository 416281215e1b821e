"""The arguments of an MRI reconstruction, checked and split into slices."""

from typing import Any, NamedTuple

import numpy as np

from csrecover._checks import Array, as_array, as_shape
from csrecover._missing import is_lazy
from csrecover._progress import Progress
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.frames import as_sliceable
from csrecover.imaging.mri.gridding import coil_images
from csrecover.imaging.mri.scan import Scan, as_scan, check_centring
from csrecover.imaging.mri.solver import CoilOptions, solve_frames
from csrecover.imaging.mri.spikes import spikes_in
from csrecover.imaging.reconstruction.options import ReconstructionOptions
from csrecover.imaging.reconstruction.settings import Reconstructions
from csrecover.imaging.task import Slice
from csrecover.operators.nufft import as_trajectory

_USUAL_COILS = 32  # more than this, and than columns, suggest that the coils are on the last axis


class Encoding(NamedTuple):
    """What the slices share: the image's shape, how k-space is traversed, and the coils."""

    shape: tuple[int, ...]
    trajectory: Array | None  # with a first axis of frames, which may have length 1
    density: Array | None  # likewise
    frames: int | None = None  # of a dynamic series
    known: CoilOptions = CoilOptions(None, None)

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """The shape of one coil's samples."""
        return self.shape if self.trajectory is None else self.trajectory.shape[1:-1]

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.shape if self.frames is None else (self.frames, *self.shape)

    def scans(
        self, kspace: Any, mask: Any, deviations: Any = None, robust: bool = True
    ) -> list[Scan]:
        """A slice's frames; there is one unless it is dynamic."""
        if self.frames is None:
            kspace, mask, deviations = (
                None if one is None else one[None] for one in (kspace, mask, deviations)
            )
        scans = []
        for at in range(self.frames or 1):
            points, density = _frame(self.trajectory, at), _frame(self.density, at)
            scan = as_scan(
                kspace[at], _frame(mask, at), points, density, self.shape, _frame(deviations, at)
            )
            if robust and (spikes := spikes_in(scan)).any():
                scan = scan._replace(samples=scan.samples * ~spikes, spikes=spikes)
            check_centring(scan)
            scans.append(scan)
        return scans

    def solve(
        self, kspace: Any, mask: Any, maps: Any, options: ReconstructionOptions, progress: Progress
    ) -> Slice:
        scans = self.scans(kspace, mask, options.deviations, options.robust)
        solved = solve_frames(scans, maps, self.known, options, progress)
        return solved._replace(image=solved.image.reshape(self.image_shape))

    def zero_filled(self, kspace: Any, mask: Any, *_: Any) -> Array:
        """The root sum of squares of the coils' zero-filled or gridded images."""
        images = [
            np.linalg.norm(coil_images(scan), axis=0) if scan.samples.size else np.zeros(self.shape)
            for scan in self.scans(kspace, mask, robust=False)
        ]
        return np.reshape(images, self.image_shape)


def _frame(values: Any, number: int) -> Any:
    return None if values is None else values[number % len(values)]


class KSpaceStack(NamedTuple):
    """The k-space of one or more slices, with its sampling mask."""

    kspace: Any
    mask: Any
    encoding: Encoding
    slices: int | None
    coils: int

    def part(self, number: int) -> tuple[Any, Any]:
        """A slice's k-space and mask."""
        index = ... if self.slices is None else number
        return self.kspace[index], None if self.mask is None else self.mask[index]

    def task(self, maps: Any, options: ReconstructionOptions) -> Reconstructions:
        """Check the coil maps, if given, and lay out the slices."""
        if maps is not None:
            maps = self._as_maps(maps)
        deviations = self._checked_deviations(options)
        self._check_reality(options, maps)

        def arguments(number: int) -> tuple[Any, ...]:
            own = deviations if deviations is None or self.slices is None else deviations[number]
            return *self.part(number), _frame(maps, number), options._replace(deviations=own)

        shape = self.encoding.image_shape
        return Reconstructions(
            options=options,
            solver=self.encoding.solve,
            baseline=self.encoding.zero_filled,
            arguments=arguments,
            shape=shape if self.slices is None else (self.slices, *shape),
            depth=int(self.slices is not None),
            dtype=float if options.real else complex,
            is_lazy=is_lazy(self.kspace),
        )

    def _checked_deviations(self, options: ReconstructionOptions) -> Array | None:
        """In the shape of k-space, if the noise is given sample by sample."""
        if options.counts_photons:
            raise InputError(
                "k-space holds complex voltages with Gaussian noise, not photon counts; "
                'noise_model must be "gaussian"'
            )
        options.refuse_brightness("k-space")
        if (given := options.deviations) is None:
            return None
        samples = self.encoding.sample_shape
        if given.shape == (self.coils,) != samples[-1:]:
            given = given.reshape(-1, *[1] * len(samples))
        elif self.encoding.frames and given.shape == (self.encoding.frames, *samples):
            given = given[:, None]
        return broadcast(given, self.kspace.shape, "noise")

    def _check_reality(self, options: ReconstructionOptions, maps: Any) -> None:
        if options.real and (
            self.encoding.known.sets == 2 or maps is not None and maps.shape[1:-3] > (1,)
        ):
            raise InputError(
                "real and bounds need one set of maps: the parts of a folded image have phases "
                "of their own"
            )
        shape = self.encoding.image_shape
        if any(np.shape(limit) not in ((), shape, shape[-2:]) for limit in options.bounds or ()):
            raise InputError(f"bounds must be numbers, or have the image's shape {shape}")

    def _as_maps(self, maps: Any) -> Any:
        """With a first axis of slices, which may have length 1."""
        maps, shape = as_sliceable(maps, "maps", allow_complex=True), self.encoding.shape
        found, wanted = maps.shape, (self.coils, *shape)
        maps = maps[None] if maps.shape == shape else maps
        lead = maps.shape[:-3]
        if self.slices is None or not lead:
            maps, lead = maps[None], (1, *lead)
        if maps.shape[-3:] != wanted or len(lead) > 2 or lead[0] not in (1, self.slices):
            raise InputError(
                f"maps must have shape {wanted}, as (coil, row, column), after an axis of slices "
                f"if kspace has one, and of sets if there are several; found {found}"
            )
        return maps


def as_kspace_stack(
    kspace: Any,
    mask: Any,
    *,
    trajectory: Any,
    shape: Any,
    sets: Any,
    noise_scan: Any,
    density: Any = None,
    dynamic: bool = False,
) -> KSpaceStack:
    if np.ma.isMaskedArray(kspace):
        kspace = kspace.filled(0)  # which is missing
    kspace = as_sliceable(kspace, "kspace", allow_complex=True)
    if sets not in (None, 1, 2):
        raise InputError(f"sets must be 1, 2, or None to choose; found {sets!r}")
    shape = None if shape is None else as_shape(shape, "shape")
    if trajectory is None:
        encoding = _cartesian(kspace.shape, shape, density, dynamic)
    else:
        encoding = _non_cartesian(kspace.shape, trajectory, shape, density, dynamic)
    if kspace.dtype.kind != "c":
        warn(
            "kspace is real, but scanners measure complex numbers; "
            "is it an image, or k-space without its imaginary part?",
            stacklevel=3,
        )
    samples = encoding.sample_shape
    if dynamic and kspace.ndim == len(samples) + 1:  # one coil
        kspace = kspace[:, None]
    *outer, coils = kspace.shape[: -len(samples)] or (1,)
    if mask is not None:
        mask = _as_mask(mask, kspace.shape, samples, bool(outer))
    known = CoilOptions(None if sets is None else int(sets), _as_noise_scan(noise_scan, coils))
    encoding = encoding._replace(frames=outer.pop() if dynamic else None, known=known)
    return KSpaceStack(kspace, mask, encoding, outer[0] if outer else None, coils)


def _cartesian(
    kspace_shape: tuple[int, ...], shape: tuple[int, ...] | None, density: Any, dynamic: bool
) -> Encoding:
    if density is not None or shape not in (None, kspace_shape[-2:]):
        raise InputError(
            "shape and density are for a trajectory; without one the image has kspace's "
            f"rows and columns, {kspace_shape[-2:]}"
        )
    _check_grid(kspace_shape, dynamic)
    return Encoding(kspace_shape[-2:], None, None)


def _non_cartesian(
    kspace_shape: tuple[int, ...],
    trajectory: Any,
    shape: tuple[int, ...] | None,
    density: Any,
    dynamic: bool,
) -> Encoding:
    if shape is None or len(shape) != 2:
        raise InputError(f"a trajectory needs shape: the image's rows and columns; found {shape}")
    trajectory = as_trajectory(trajectory, 2)
    if not (dynamic and _has_frames(trajectory.shape[:-1], kspace_shape)):
        trajectory = trajectory[None]
    samples = trajectory.shape[1:-1]
    lead = len(kspace_shape) - len(samples)
    if kspace_shape[-len(samples) :] != samples or not dynamic <= lead <= 2 + dynamic:
        raise InputError(
            f"kspace has shape {kspace_shape}, but must end in the trajectory's {samples}, after "
            f"axes of {'frames' if dynamic else 'slices'} and coils if it has them"
        )
    if density is not None:
        density = broadcast(as_array(density, "density"), trajectory.shape[:-1], "density")
        if density.min() < 0 or not density.any():
            raise InputError("density must hold weights >= 0, and not all 0")
    return Encoding(shape, trajectory, density)


def _has_frames(points: tuple[int, ...], kspace_shape: tuple[int, ...]) -> bool:
    """Whether a trajectory's first axis is the frames', and not one of each frame's samples."""
    frames, *samples = points
    lead = kspace_shape[: len(kspace_shape) - len(samples)]
    fits = bool(samples) and kspace_shape[len(lead) :] == tuple(samples)
    return fits and lead[-2:][:1] == (frames,) and (len(lead) < 3 or lead[-1] != frames)


def _as_noise_scan(noise_scan: Any, coils: int) -> Array | None:
    """As (coil, sample)."""
    if noise_scan is None:
        return None
    noise = as_array(noise_scan, "noise_scan", allow_complex=True)
    if noise.shape[:1] != (coils,) and noise.shape[-1:] == (coils,):
        noise = noise.T
    if coils > 1 and noise.shape[:1] != (coils,) or noise.size < 2 * coils**2 or not noise.any():
        raise InputError(
            f"noise_scan must be (coil, sample), with {coils} coils and at least {2 * coils} "
            f"samples that are not all 0; found shape {noise.shape}"
        )
    return noise.reshape(coils, -1)


def _as_mask(
    mask: Any, kspace_shape: tuple[int, ...], samples: tuple[int, ...], is_stack: bool
) -> Array:
    """The sampling mask, in the shape of k-space."""
    mask = as_array(mask, "mask")
    if mask.shape == samples[:1] != samples[-1:]:
        mask = mask[:, None]  # it fits only the rows
    elif is_stack and len(samples) < mask.ndim < len(kspace_shape):
        mask = np.expand_dims(mask, -1 - len(samples))  # one for each slice or frame
    return broadcast(mask, kspace_shape, "mask")


def _check_grid(shape: tuple[int, ...], dynamic: bool) -> None:
    wanted = "(row, column), (coil, row, column) or (slice, coil, row, column)"
    if dynamic:
        wanted = "(frame, coil, row, column), after an axis of slices if it has one"
    if not 2 <= len(shape) - dynamic <= 4:
        raise InputError(f"kspace must be {wanted}; found shape {shape}")
    if len(shape) - dynamic > 2 and shape[-3] > max(shape[-1], _USUAL_COILS):
        raise InputError(
            f"kspace must be {wanted}; shape {shape} would have {shape[-3]} coils. "
            "If they are on the last axis, move it with numpy.moveaxis(kspace, -1, -3), "
            "or give the command --axes"
        )


def broadcast(values: Array, shape: tuple[int, ...], name: str) -> Array:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"{name} has shape {values.shape}, which does not fit {shape}") from None
