"""The ISMRM's raw data format, ISMRMRD, by its own package."""

from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import require
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.io.guards import warn_about
from csrecover.io.scans.readouts import ECHO_PLANAR, Protocol, Readout

_NOT_IMAGE = (
    *("NOISE_MEASUREMENT", "PARALLEL_CALIBRATION", "NAVIGATION_DATA", "PHASECORR_DATA"),
    *("HPFEEDBACK_DATA", "RTFEEDBACK_DATA", "DUMMYSCAN_DATA", "SURFACECOILCORRECTIONSCAN_DATA"),
    *("PHASE_STABILIZATION_REFERENCE", "PHASE_STABILIZATION"),
)


def read_ismrmrd(path: Path, group: str) -> tuple[list[Readout], Protocol]:
    ismrmrd = require("ismrmrd", "mri", "an ISMRMRD file")
    with collecting(), ismrmrd.File(str(path), "r") as file:
        encodings, acquisitions = file[group].header.encoding, file[group].acquisitions[:]
    encoding = encodings[0]
    if (kind := encoding.trajectory.value) == "epi":
        raise InputError(ECHO_PLANAR)
    readouts = [_readout(ismrmrd, one, encoding, kind) for one in acquisitions]
    spaces = [one.encoding_space_ref for one in acquisitions]
    kept = [one for one, at in zip(readouts, spaces, strict=True) if not (at and one.is_image)]
    if len(kept) < len(readouts):
        warn_about(path, f"only the first of its {len(encodings)} encodings is read")
    matrix, field, wanted = (
        (one.z, one.y, one.x)
        for one in (
            encoding.encodedSpace.matrixSize,
            encoding.encodedSpace.fieldOfView_mm,
            encoding.reconSpace.fieldOfView_mm,
        )
    )
    shares = tuple(max(a / b, 1) if b else 1 for a, b in zip(field, wanted, strict=True))
    return kept, Protocol(matrix, field, shares)


def _readout(ismrmrd: Any, acquisition: Any, encoding: Any, kind: str) -> Readout:
    def has(flag: str) -> bool:
        return bool(acquisition.is_flag_set(getattr(ismrmrd, f"ACQ_IS_{flag}")))

    at, count = acquisition.idx, acquisition.number_of_samples
    used = slice(acquisition.discard_pre, count - acquisition.discard_post)
    samples, points = acquisition.data[:, used], None
    is_both = has("PARALLEL_CALIBRATION_AND_IMAGING")
    is_image = is_both or not any(map(has, _NOT_IMAGE))
    if kind != "cartesian" and (is_image or has("PARALLEL_CALIBRATION")):
        if acquisition.trajectory_dimensions < 2:
            raise InputError(f"it is a {kind} scan, but its readouts hold no trajectory")
        if acquisition.trajectory_dimensions > 2 and acquisition.traj[:, 2].min() < 0:
            raise InputError(f"it is a 3-D {kind} scan, which is not modelled; only slices are")
        points = acquisition.traj[used, :2]  # a third column that is never negative holds weights
    limits, size = encoding.encodingLimits, encoding.encodedSpace.matrixSize
    return Readout(
        read=lambda: samples,
        shape=samples.shape,
        is_image=is_image,
        is_calibration=is_both or has("PARALLEL_CALIBRATION") and not has("PHASECORR_DATA"),
        is_noise=has("NOISE_MEASUREMENT"),
        centre=(
            _centre(limits.kspace_encoding_step_2, size.z),
            _centre(limits.kspace_encoding_step_1, size.y),
            (acquisition.center_sample or count // 2) - used.start,
        ),
        partition=at.kspace_encode_step_2,
        line=at.kspace_encode_step_1,
        slice=at.slice,
        height=float(np.dot(acquisition.position, acquisition.slice_dir)),
        frame=(at.repetition, at.phase),
        contrast=(at.contrast, at.set),
        is_reversed=has("REVERSE") and points is None,
        points=points,
    )


def _centre(limit: Any, size: int) -> int:
    """Some writers leave it at 0, where no scan has its centre."""
    return int(limit and (limit.center or (limit.maximum + 1) // 2) or size // 2)
