"""Siemens raw data ("twix", .dat), by twixtools."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import require
from csrecover._warnings import collecting
from csrecover.errors import InputError
from csrecover.io.guards import warn_about
from csrecover.io.scans.readouts import ECHO_PLANAR, Protocol, Readout

_TRAJECTORIES = {2: "radial", 4: "spiral", 8: "BLADE"}
_VOLUME = 4  # of ucDimension
_OTHER_USES = ("PHASCOR", "RTFEEDBACK", "HPFEEDBACK", "PHASESTABSCAN", "REFPHASESTABSCAN")
_CONTRASTS = ("Eco", "Set", "Ida", "Idb", "Idc", "Idd", "Ide")
_READOUT_OVERSAMPLING = 2  # unless the file says that the scanner has removed it


def read_twix(path: Path) -> tuple[list[Readout], Protocol]:
    """The last measurement. Those before it are adjustments, which may hold the noise scan."""
    twixtools = require("twixtools", "mri", "a Siemens raw file")
    if not path.suffix:
        raise InputError("it is a Siemens raw file, whose name must end in .dat")
    _check_whole(twixtools, path)
    with collecting(), contextlib.redirect_stdout(io.StringIO()) as printed:
        *earlier, scan = twixtools.read_twix(
            str(path), parse_pmu=False, parse_geometry=False, verbose=False, keep_acqend=True
        )
    if "encountered an error" in printed.getvalue():
        raise InputError("it is truncated or damaged")
    if not (scan["mdb"] and scan["mdb"][-1].is_flag_set("ACQEND")):
        if not scan["mdb"] or not scan["mdb"][-1].version_is_ve:
            raise InputError("it is truncated: its last block is missing")
        warn_about(path, "the measurement has no end mark, so it may have been stopped early")
    settings = scan["hdr"]["MeasYaps"]
    if kind := _TRAJECTORIES.get(_number(settings["sKSpace"].get("ucTrajectory", 1))):
        raise InputError(
            f"it is a {kind} scan, whose trajectory the file does not hold; save its samples as an "
            "array, and give --trajectory"
        )
    slab = settings["sSliceArray"]["asSlice"][0]
    normal = [slab.get("sNormal", {}).get(axis, 0) for axis in ("dSag", "dCor", "dTra")]
    readouts = _readouts(scan, normal)
    if "ep2d" in str(settings.get("tSequenceFileName", "")).lower():
        raise InputError(ECHO_PLANAR)
    if not any(one.is_noise for one in readouts):
        readouts += [one for own in earlier for one in _readouts(own, normal) if one.is_noise]
    return readouts, _protocol(settings, readouts)


def _check_whole(twixtools: Any, path: Path) -> None:
    """By the table of measurements, where there is one: twixtools would read on past the end."""
    with path.open("rb") as file:
        if twixtools.helpers.idea_version_check(file)[0]:
            table = np.fromfile(file, twixtools.hdr_def.MultiRaidFileHeader, 1)
            if not len(table) or (
                (table[0]["entry"]["off_"] + table[0]["entry"]["len_"]).max() > path.stat().st_size
            ):
                raise InputError("it is truncated: its measurements reach beyond its end")


def _number(value: Any) -> int:
    return int(value, 0) if isinstance(value, str) else int(value)


def _readouts(scan: dict[str, Any], normal: list[float]) -> list[Readout]:
    blocks = (b for b in scan["mdb"] if not any(map(b.is_flag_set, ("SYNCDATA", "ACQEND"))))
    return [_readout(block, normal) for block in blocks]


def _readout(block: Any, normal: list[float]) -> Readout:
    head, has = block.mdh, block.is_flag_set
    at, place = head.Counter, head.SliceData.SlicePos
    is_reference = has("PATREFSCAN") or has("PATREFANDIMASCAN")
    return Readout(
        read=lambda: block.data,
        shape=(head.UsedChannels, head.SamplesInScan),
        is_image=block.is_image_scan(),
        is_calibration=is_reference and not any(map(has, (*_OTHER_USES, "NOISEADJSCAN"))),
        is_noise=has("NOISEADJSCAN"),
        centre=(head.CenterPar, head.CenterLin, head.CenterCol or head.SamplesInScan // 2),
        partition=at.Par,
        line=at.Lin,
        slice=at.Sli,
        height=float(np.dot([place.Sag, place.Cor, place.Tra], normal)),
        frame=(at.Rep, at.Phs),
        contrast=tuple(getattr(at, name) for name in _CONTRASTS),
        is_reversed=has("REFLECT"),
    )


def _protocol(settings: dict[str, Any], readouts: list[Readout]) -> Protocol:
    space, slab = settings["sKSpace"], settings["sSliceArray"]["asSlice"][0]
    columns = int(space["lBaseResolution"])
    longest = max((one.shape[1] for one in readouts if one.is_image), default=0)
    is_volume = _number(space.get("ucDimension", 2)) == _VOLUME
    shares = (
        1 + space.get("dSliceOversamplingForDialog", 0) * is_volume,
        1 + space.get("dPhaseOversamplingForDialog", 0),
        _READOUT_OVERSAMPLING if longest > columns else 1,
    )
    partitions = int(space.get("lPartitions", 1)) if is_volume else 1
    field = np.multiply([slab[key] for key in ("dThickness", "dPhaseFOV", "dReadoutFOV")], shares)
    matrix = partitions, int(space["lPhaseEncodingLines"]), columns * shares[2]
    return Protocol(matrix, tuple(field.tolist()), shares)
