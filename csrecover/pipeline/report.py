"""What is said of a restored file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from csrecover.imaging.deblurring.settings import DeblurSettings
from csrecover.imaging.denoising.jobs import DenoiseSettings
from csrecover.io.names import printable
from csrecover.io.outputs import GPS_NOTICE

Settings = TypeVar("Settings")


@dataclass(frozen=True)
class Report(Generic[Settings]):
    input: str
    output: str
    shape: tuple[int, ...]
    frames: tuple[Settings | None, ...]
    tiles: int
    reused: int
    seconds: float
    warnings: tuple[str, ...] = ()
    isnr: float | None = None
    input_psnr: float | None = None
    input_ssim: float | None = None
    psnr: float | None = None
    ssim: float | None = None
    gps: bool = False

    @property
    def settings(self) -> Settings:
        """The settings of the first frame that was restored."""
        return next(filter(None, self.frames))

    def _summary(self, facts: list[str]) -> str:
        if self.tiles > len(self.frames):
            facts.append(f"{self.tiles} tiles")
        if self.reused:
            facts[-1] += f" ({self.reused} of {self.tiles} already done)"
        lines = [f"{self.input} -> {self.output}: {', '.join(facts)}, {self.seconds:.1f} s"]
        if self.psnr is not None:
            lines.append(
                f"  PSNR {self.input_psnr:.2f} -> {self.psnr:.2f} dB, "
                f"SSIM {self.input_ssim:.3f} -> {self.ssim:.3f}"
            )
        return printable("\n".join(lines + [f"  {GPS_NOTICE}"] * self.gps))


_UNTOUCHED = {
    "sharp": "found no blur",
    "partly blurred": "it is sharp in part and blurred in part",
    "blurred": "found no PSF",
}


def untouched(seen: str | None) -> str:
    return f"{_UNTOUCHED[seen or 'sharp']}, so nothing was changed"


@dataclass(frozen=True)
class DeblurReport(Report[DeblurSettings]):
    """What :func:`deblur_file` did. As a string, it is the command's summary.

    Attributes
    ----------
    input, output : str
        The names of the files.
    shape : tuple of int
        The shape of the result.
    frames : tuple of DeblurSettings or None
        The settings of each time and channel, or None for one with no good pixel.
    tiles : int
        The number of tiles in all frames.
    reused : int
        How many of them were kept from an earlier run.
    seconds : float
        The time from reading to writing.
    warnings : tuple of str
        The warnings that were issued.
    isnr, input_psnr, psnr : float or None
        The gain in PSNR, and the PSNR before and after, in dB. None unless a truth was given.
    input_ssim, ssim : float or None
        The SSIM before and after. None unless a truth was given.
    gps : bool
        Whether a GPS position was carried over into the result.
    """

    def __str__(self) -> str:
        count, kind = len(self.frames), "volumes" if len(self.settings.spacing) == 3 else "planes"
        facts = [f"{count} {kind}"] * (count > 1) + ranges_of(self.frames)
        if (kind := self.settings.psf_kind) in ("none", "unknown"):
            facts = [untouched(self.settings.seen)]
            if self.settings.background_kind:
                facts[0] += f" but for the background ({self.settings.background_kind})"
            if self.settings.seen == "partly blurred":
                facts[0] += "; to restore the blurred part at the cost of the sharp, give --region"
        elif kind != "given":
            facts.insert(
                0,
                "found PSF {} ({} x {} pixels)".format(
                    "from stars" if kind == "stars" else kind, *self.settings.psf.shape[:-3:-1]
                ),
            )
        return self._summary(facts)


@dataclass(frozen=True)
class DenoiseReport(Report[DenoiseSettings]):
    """What :func:`denoise_file` did. As a string, it is the command's summary.

    Attributes
    ----------
    frames : tuple of DenoiseSettings or None
        The settings of each channel and volume, or None for one with no good pixel.
    input, output, shape, tiles, reused, seconds, warnings, gps
        As in :class:`DeblurReport`.
    isnr, input_psnr, psnr, input_ssim, ssim : float or None
        Its scores too, which are None unless a truth was given.
    """

    def __str__(self) -> str:
        parts = [f"{len(self.frames)} parts"] * (len(self.frames) > 1)
        return self._summary(parts + noise_ranges(self.frames))


def source_name(given: Any) -> str:
    """How a result records an input. Folders are left out, as they may be private."""
    return Path(given).name if isinstance(given, str) else "given as an array"


def ranges_of(frames: Sequence[DeblurSettings | None]) -> list[str]:
    """Each setting of a deconvolution, from its least to its greatest over the frames."""
    chosen = [settings for settings in frames if settings]
    priors = {one.prior if isinstance(one.prior, str) else "function" for one in chosen}
    facts = ["prior " + " or ".join(sorted(priors))]
    facts += ["photon counts"] * any(settings.noise_model == "poisson" for settings in chosen)
    facts += ["lensless"] * any(settings.boundary == "zero" for settings in chosen)
    facts += ["linear light"] * any(settings.linear for settings in chosen)
    facts += _ranges(chosen, "noise", "gain", "weight", "saturation")
    if kinds := sorted({one.background_kind for one in chosen if one.background_kind}):
        facts.append(f"{_ranges(chosen, 'background')[0]} ({' or '.join(kinds)}) taken off")
    return facts + _outliers(chosen)


def noise_ranges(frames: Sequence[DenoiseSettings | None]) -> list[str]:
    """The same for denoising, with the kind of noise."""
    chosen = [settings for settings in frames if settings]
    kinds = sorted({one.model.kind for one in chosen})
    noise, *facts = _ranges(chosen, "noise", "weight", "saturation")
    facts += ["photon counts"] * any(one.noise_model == "poisson" for one in chosen)
    return [f"{noise} ({'; '.join(kinds)})", *facts, *_outliers(chosen)]


def _outliers(frames: Sequence[Any]) -> list[str]:
    share = sum(one.distrusted for one in frames) / len(frames)
    fact = f"{100 * share:.2g}% of the pixels treated as outliers".replace("1e+02", "100")
    return [fact] if share else []


def _ranges(frames: Sequence[Any], *keys: str) -> list[str]:
    facts = []
    for key in keys:
        if values := [value for one in frames if (value := getattr(one, key)) is not None]:
            ends = dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values)))
            facts.append(f"{key} {' to '.join(ends)}")
    return facts
