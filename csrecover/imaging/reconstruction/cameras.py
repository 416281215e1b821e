"""Whether a camera's model suits its readings.

Any snapshot can be fitted exactly under any masks, so a good fit says nothing. Instead the model
and its rivals, which are the usual mistakes undone, each predict every reading from the others in a
crude way that needs no solve. A rival that does clearly better names the mistake.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from csrecover._checks import Array
from csrecover._warnings import warn
from csrecover.errors import InputError
from csrecover.imaging.data.readings import Readings
from csrecover.operators import CodedAperture, Hadamard, Operator
from csrecover.operators.cameras import natural_order


@dataclass(frozen=True)
class _Rivalry:
    window: int = 5  # pixels along the edge of a patch in which the scene is taken as constant
    margin: float = 0.01  # share of the squared error that a rival must save, as both are crude
    chance: float = 1e-3  # the level of the paired t-test that it does
    rounding: float = 1e-9  # a squared error that means nothing, for values of size 1


_RIVALRY = _Rivalry()

# Mistakes, each with the squared errors of independent groups of readings once it is undone. The
# model as given comes first, and simple mistakes next, since a rival has to beat the best so far.
Trials = Iterator[tuple[str, Array]]


def check_shapes(A: Operator, y: Array, shape: object) -> None:
    """A camera's rows and columns have a meaning, so the right number of values is not enough."""
    if not isinstance(A, CodedAperture | Hadamard):
        return
    if isinstance(shape, tuple | list) and tuple(shape[: len(A.in_shape)]) != A.in_shape:
        raise InputError(f"shape is {tuple(shape)} but A takes {A.in_shape}")
    is_flat = A.shape[0] in y.shape[:2] and y.ndim <= 2
    if isinstance(A, CodedAperture) and y.shape[:2] != A.out_shape and not is_flat:
        hint = ""
        if y.shape[:2] == A.in_shape[:2]:
            hint = "; the masks' axes must be (frame or band, row, column)"
        elif y.shape[1::-1] in (A.out_shape, A.in_shape[1:]) and y.shape[:2] != A.in_shape[1:]:
            hint = "; one of them may be transposed"
        raise InputError(
            f"masks of shape {A.in_shape} with shift {A.shift} give a snapshot of shape "
            f"{A.out_shape}, but y has shape {y.shape}{hint}"
        )


def warn_of_wrong_model(A: Operator, readings: Readings) -> None:
    if not isinstance(A, CodedAperture | Hadamard):
        return
    good, y = np.asarray(readings.good.all(axis=0)), readings.values.real.mean(axis=0)
    if not y[good].any():
        return
    y = y / np.abs(y[good]).max()
    trials = _of_masks(A, y, good) if isinstance(A, CodedAperture) else _of_orders(A, y, good)
    cause, least = "", next(trials)[1]
    if len(least) < 2:
        return
    critical = special.stdtrit(len(least) - 1, 1 - _RIVALRY.chance)
    for mistake, errors in trials:
        gains = (1 - _RIVALRY.margin) * least - errors - _RIVALRY.rounding
        if gains.mean() > critical * gains.std(ddof=1) / math.sqrt(gains.size):
            cause, least = mistake, errors
    if cause:
        warn(f"the model does not suit the measurements: {cause}", stacklevel=3)


def _of_masks(A: CodedAperture, y: Array, good: Array) -> Trials:
    """A smooth scene prints the masks' flat field, which is their sum, on the snapshot."""
    y, good = y.reshape(A.out_shape), good.reshape(A.out_shape)

    def around(values: Array) -> Array:
        values, edge = good * values, _RIVALRY.window
        return ndimage.uniform_filter(values, edge, mode="constant") - values / edge**2

    def level(flat: Array) -> Array:
        return around(flat * y) / np.maximum(around(flat * flat), _RIVALRY.rounding)

    plain = level(np.ones(y.shape))
    detail = good * (y - plain)
    spectrum = fft.rfft2(detail)

    def errors(flat: Array, move: tuple[int, ...] = (0, 0)) -> Array:
        flat = np.roll(flat, move, (0, 1))
        pattern = good * (flat * level(flat) - plain)
        # Optics blur the pattern: a real spectral camera's frame keeps a third of its contrast.
        contrast = np.vdot(pattern, detail) / (np.vdot(pattern, pattern) or 1)
        left = detail - np.clip(contrast, 0, 1) * pattern
        return np.square(left).sum(axis=1)[good.any(axis=1)]  # a prism ties a row's pixels together

    def best_move(flat: Array) -> tuple[int, ...]:
        fine = fft.rfft2(flat - ndimage.uniform_filter(flat, _RIVALRY.window))
        peak = np.unravel_index(fft.irfft2(spectrum * fine.conj(), y.shape).argmax(), y.shape)
        return tuple(int(k + n // 2) % n - n // 2 for k, n in zip(peak, y.shape, strict=True))

    own = _flat_field(A.masks, A)
    yield "", errors(own)
    for move in ((1, 0), (-1, 0), (0, 1), (0, -1), best_move(own)):
        if move[0] or move[1] % (A.shift or math.inf):  # else it only renumbers the bands
            yield f"the masks seem to be displaced; move them {_in_words(move)}", errors(own, move)
    for how, masks in {
        "transposed": A.masks.transpose(0, 2, 1),
        "upside down": A.masks[:, ::-1],
        "mirrored left to right": A.masks[:, :, ::-1],
        "turned by 180 degrees": A.masks[:, ::-1, ::-1],
    }.items():
        if masks.shape == A.in_shape and not np.array_equal(masks, A.masks):
            yield f"the masks seem to be {how}", errors(flat := _flat_field(masks, A))
            if any(move := best_move(flat)):
                advice = f"undo that, and move them {_in_words(move)}"
                yield f"the masks seem to be {how}; {advice}", errors(flat, move)


def _flat_field(masks: Array, like: CodedAperture) -> Array:
    total = np.zeros(like.out_shape)
    for k, mask in enumerate(masks):
        total[:, k * like.shift :][:, : mask.shape[1]] += mask
    return total / (np.abs(total).max() or 1)


def _in_words(move: tuple[int, ...]) -> str:
    ways = zip(move, (("up", "down"), ("left", "right")), strict=True)
    return " and ".join(f"{abs(n)} pixel{'s' * (abs(n) > 1)} {way[n > 0]}" for n, way in ways if n)


def _of_orders(A: Hadamard, y: Array, good: Array) -> Trials:
    """A scene's coefficients fall as a power of their sequency."""
    sizes = np.abs(y - np.median(y[good]))[good]  # the median is the detector's offset
    logs = np.log(sizes + np.median(sizes) + _RIVALRY.rounding)

    def errors(patterns: Array) -> Array:
        design = np.c_[np.ones(len(logs)), np.log1p(patterns[good]).sum(axis=1)]
        return np.square(logs - design @ np.linalg.lstsq(design, logs, rcond=None)[0])

    def renumbered(patterns: Array, orders: list[Array]) -> Array:
        return np.stack([np.argsort(o)[p] for o, p in zip(orders, patterns.T, strict=True)], 1)

    yield "", errors(A.patterns)
    by_rows = A.patterns[np.lexsort(A.patterns.T[::-1])]
    yield "the readings seem to be listed row by row, and not as the patterns are", errors(by_rows)
    every = [np.arange(size) for size in A.in_shape]
    for name, orders in {
        "natural (Sylvester)": [natural_order(one, len(one)) for one in every],
        "dyadic (Paley)": [one ^ (one >> 1) for one in every],
    }.items():
        mistake = f"the patterns seem to be numbered in {name} order, and not by sequency"
        yield mistake, errors(renumbered(A.patterns, orders))
        yield f"{mistake}, and listed row by row", errors(renumbered(by_rows, orders))
