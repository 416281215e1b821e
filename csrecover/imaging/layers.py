"""What is known of each pixel besides its value: its background, its noise and its bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from csrecover._checks import Array
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame, Window
from csrecover.imaging.layout import usable_deviations
from csrecover.imaging.options import RestorationOptions

_BETTER_PIXELS = 0.1  # the share that may be less noisy than the typical, and count as no better


class Piece(NamedTuple):
    """A part of an image, with its channels first. Each layer is a number, or has its shape."""

    image: Array
    background: Any = 0.0
    noise: Any = None  # each pixel's deviation, if they differ
    lower: Any = -np.inf
    upper: Any = np.inf

    @property
    def light(self) -> Array:
        """The image without its background."""
        return self.image - self.background if np.any(self.background) else self.image

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def within(self, window: Window) -> Self:
        return type(self)(*(one[:, *window] if np.ndim(one) else one for one in self))

    def above(self, floor: Array) -> Self:
        """With a floor as its background, and its bounds counted from there."""
        if not self.is_bounded:
            return self._replace(background=floor)
        return self._replace(background=floor, lower=self.lower - floor, upper=self.upper - floor)

    def confined(self, x: Array) -> Array:
        return x.clip(self.lower, self.upper) if self.is_bounded else x


@dataclass(frozen=True)
class Layering:
    """How to take apart what `Frame.read_layers` gives."""

    names: tuple[str, ...]
    constants: Mapping[str, float]

    @classmethod
    def of(cls, frame: Frame, options: RestorationOptions) -> Self:
        given = _layers_in(options).items()
        return cls(tuple(frame.layers), {k: v for k, v in given if isinstance(v, float)})

    def split(self, planes: Array) -> Piece:
        """A frame reads infinity as NaN, which in a layer is no bound, or a worthless pixel."""
        image, *rest = np.split(planes, 1 + len(self.names))
        layers = dict(zip(self.names, rest, strict=True))
        for name, none in (("lower", -np.inf), ("upper", np.inf)):
            if name in layers:
                layers[name] = np.where(np.isnan(layers[name]), none, layers[name])
        if "noise" in layers:
            image = np.where(np.isnan(layers["noise"]), np.nan, image)
        return Piece(image, **self.constants, **layers)


@dataclass(frozen=True, eq=False)
class Given:
    values: Frame

    def under(self, frame: Frame, window: Window) -> Any:
        values = self.values.read(window)
        return np.concatenate([values] * 2) if frame.is_complex and len(values) > 1 else values


def with_layers(frame: Frame, options: RestorationOptions) -> Frame:
    """The frame with each array among the options as a layer, which then travels with each tile."""
    arrays = {k: v for k, v in _layers_in(options).items() if isinstance(v, np.ndarray)}
    given = {name: _given(frame, values, name) for name, values in arrays.items()}
    return replace(frame, layers={**frame.layers, **given})


def typical_noise(pieces: list[Piece]) -> float:
    """The deviation of the better pixels, against which the others are weighted."""
    deviations = np.concatenate([usable_deviations(piece.noise) for piece in pieces])
    return float(np.quantile(deviations, _BETTER_PIXELS)) if deviations.size else 0.0


def _layers_in(options: RestorationOptions) -> dict[str, Any]:
    given: dict[str, Any] = dict(zip(("lower", "upper"), options.bounds or (), strict=False))
    if isinstance(options.noise, np.ndarray):
        given["noise"] = options.noise
    return given | {"background": getattr(options, "background", 0.0)}


def _given(frame: Frame, values: Array, name: str) -> Given:
    if values.shape == frame.array.shape:
        return Given(replace(frame, array=values, mask=None, nodata=None, layers={}))
    if values.shape not in (frame.shape, frame.shape[-2:]):
        name = f"the {name} bound" if name in ("lower", "upper") else name
        raise InputError(f"{name} has shape {values.shape} but the image has {frame.array.shape}")
    return Given(Frame(np.broadcast_to(values, frame.shape), tuple(range(len(frame.shape)))))
