"""The PSF of a deconvolution: given or estimated, and uniform or spatially varying."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csrecover._checks import Array, as_array
from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.imaging.deblurring.options import DeblurOptions
from csrecover.imaging.frames import Frame
from csrecover.operators.blur import as_psf

if TYPE_CHECKING:
    from csrecover.imaging.psf.blind.choice import Found
    from csrecover.imaging.psf.blind.estimate import PsfCandidate

ESTIMATION_SHARE = 0.35  # about the share of the time that it takes to estimate the PSF


@dataclass(frozen=True, eq=False)
class BlurModel:
    psf: Array  # of a field, the mean
    field: Array | None = None  # (row, column, y, x): kernels for equal parts of a picture
    kind: str = "given"
    seen: str | None = None  # what the picture looked like, if the PSF was estimated

    @classmethod
    def of(cls, psf: Any, is_picture: bool, kind: str = "given") -> "BlurModel":
        values = as_array(psf, "psf")
        if values.ndim != 4 or not is_picture:
            return cls(as_psf(values), None, kind)
        field = np.array([[as_psf(kernel) for kernel in row] for row in values])
        return cls(field.mean(axis=(0, 1)), field, kind)

    @classmethod
    def estimated_from(
        cls, frame: Frame, options: DeblurOptions, progress: Progress, varying: bool = True
    ) -> "BlurModel":
        from csrecover.imaging.psf.blind.estimate import find_psf

        found = find_psf(
            frame, options.psf_size, options.region, options.memory, progress, varying, options.blur
        )
        return cls.as_found(found)

    @classmethod
    def as_found(cls, found: "Found") -> "BlurModel":
        return replace(cls.of(found.psf, True, found.kind), seen=found.seen)

    @classmethod
    def among(cls, candidates: list["PsfCandidate"], rank: int) -> "BlurModel":
        if rank > len(candidates):
            raise InputError(f"there are only {len(candidates)} candidate kernels, not {rank}")
        return cls.of(candidates[rank - 1].psf, True, candidates[rank - 1].kind)

    @property
    def values(self) -> Array:
        return self.psf if self.field is None else self.field

    @property
    def central(self) -> Array:
        return self.psf if self.field is None else self.field[*np.array(self.field.shape[:2]) // 2]

    @property
    def is_absent(self) -> bool:
        return self.kind in ("none", "unknown")
