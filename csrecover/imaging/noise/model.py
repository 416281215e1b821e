"""The noise model: a variance by brightness, a spectrum, and a covariance of channels."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from csrecover._checks import Array, as_array
from csrecover._threads import run_all, threads_for
from csrecover.errors import InputError
from csrecover.imaging.frames import Frame
from csrecover.imaging.layout import OPPONENT_COLOURS, mix_channels

_TABLE_STEPS = 32  # between two knots of the variance curve, in the stabilising transform's table
_FAR = 1e12  # times the knots' span: how far that table reaches beyond them
_LEAST_POWER = 1e-12  # of the greatest, so that whitening never divides by 0


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """How the noise of an image varies with brightness, frequency and channel.

    :func:`measure_noise` makes one, and :func:`plot_noise` draws it. Give it as ``noise`` to
    :func:`denoise` or :func:`deblur`, so that one measurement serves many frames.

    Attributes
    ----------
    levels : ndarray
        Rising brightnesses, in the image's units.
    variances : ndarray
        The noise's variance at those levels, relative to its mean over the measured image. It is
        linear between them, and constant beyond them.
    basis : ndarray
        A square matrix. Its rows mix the channels into components whose noise is uncorrelated.
    spectra : ndarray
        The power spectrum of each component, in the image's units squared, where the relative
        variance is 1. After the first axis, index k of n stands for k / 2n cycles per pixel.
        White noise has one value for each component.
    floor : float
        The standard deviation of the white part of the noise, from the principal components of
        small patches.
    caveat : str or None
        Why the measurement may be wrong, if there is a reason.
    is_uneven : bool
        Whether the noise varies with place too. :func:`denoise` then maps it in each image.
    """

    levels: Array = field(repr=False)
    variances: Array = field(repr=False)
    basis: Array = field(repr=False)
    spectra: Array = field(repr=False)
    floor: float
    caveat: str | None = None
    is_uneven: bool = False

    def __repr__(self) -> str:
        return f"<NoiseModel: deviation {self.deviation:.3g}, {self.kind}>"

    @property
    def kind(self) -> str:
        """A few words that describe the noise."""
        causes = " and ".join(["brightness"] * self.varies + ["place"] * self.is_uneven)
        return ("white" if self.is_white else "correlated") + (
            causes and f", varying with {causes}"
        )

    @property
    def covariance(self) -> Array:
        """The covariance of the channels' noise at one pixel."""
        inverse = np.linalg.inv(self.basis)
        return inverse * self.spectra.reshape(len(inverse), -1).mean(axis=1) @ inverse.T

    @property
    def deviation(self) -> float:
        """The whole standard deviation: the root mean square over pixels and channels."""
        return float(np.sqrt(np.diag(self.covariance).mean()))

    @property
    def is_white(self) -> bool:
        """Whether the noise is uncorrelated from pixel to pixel."""
        return self.spectra[0].size == 1

    @property
    def varies(self) -> bool:
        """Whether the noise depends on the brightness."""
        return bool(np.ptp(self.variances))

    def stabilise(self, image: ArrayLike) -> Array:
        """Transform an image so that its noise is the same at every brightness.

        For photon noise this is Anscombe's transform, up to scale and offset.

        Parameters
        ----------
        image : array_like
            Values in the units of the measured image, in any layout.

        Returns
        -------
        ndarray
            Values whose noise has a relative variance of 1.
        """
        values = np.asarray(image, float)
        return looked_up(values, *self._table) if self.varies else values

    def unstabilise(self, stabilised: ArrayLike) -> Array:
        """Undo :meth:`stabilise`.

        Parameters
        ----------
        stabilised : array_like
            Values as :meth:`stabilise` returns them.

        Returns
        -------
        ndarray
            Values in the units of the measured image.
        """
        values = np.asarray(stabilised, float)
        return looked_up(values, *self._table[::-1]) if self.varies else values

    def whiten(
        self, residual: ArrayLike, image: ArrayLike | None = None, channel_axis: int | None = None
    ) -> Array:
        """Transform a residual so that this noise becomes white, with unit variance.

        The sum of the result's squares is the misfit, weighted by the inverse of the noise's
        covariance.

        Parameters
        ----------
        residual : array_like
            The data less a model of them, laid out as an image.
        image : array_like, optional
            The brightness at each pixel, such as that model. By default the noise is taken to be
            the same everywhere.
        channel_axis : int, optional
            The axis of the colours. By default, a third or later last axis of up to 4 entries.

        Returns
        -------
        ndarray
            The whitened residual, of the same shape.
        """
        from scipy import fft

        frame = Frame.of(
            as_array(residual, "residual", allow_complex=True), None, channel_axis, None
        )
        planes = frame.read_all()
        if image is not None:
            brightness: Array = np.broadcast_to(
                np.asarray(image, frame.result_type), frame.array.shape
            )
            levels = replace(frame, array=brightness).read_all()
            planes = planes / np.sqrt(np.interp(levels, self.levels, self.variances))
        own, axes = self.for_data(planes.shape), range(1, planes.ndim)
        spectrum = fft.dctn(mix_channels(own.basis, planes), axes=axes)
        power = own.spectra_on(planes.shape[1:])
        spectrum /= np.sqrt(np.maximum(power, _LEAST_POWER * power.max() or 1))
        return frame.laid_out(fft.idctn(spectrum, axes=axes))

    def spectra_on(self, shape: tuple[int, ...]) -> Array:
        """The spectra at the frequencies of another DCT.

        Parameters
        ----------
        shape : tuple of int
            The size of that DCT along each axis.

        Returns
        -------
        ndarray
            One spectrum of that shape for each component.
        """
        power = self.spectra
        for axis, size in enumerate(shape, start=1):
            known = np.arange(power.shape[axis])
            wanted = np.arange(size) * len(known) / size
            weights = np.array([np.interp(wanted, known, known == k) for k in known])
            power = np.moveaxis(np.moveaxis(power, axis, -1) @ weights, -1, axis)
        return power

    def for_data(self, shape: tuple[int, ...]) -> "NoiseModel":
        """This model for other data, such as a stack of the frames that it was measured on.

        Parameters
        ----------
        shape : tuple of int
            The number of channels, and then the size along each other axis.

        Returns
        -------
        NoiseModel
            With as many axes. Along new leading axes, the noise is uncorrelated.
        """
        if shape[0] != len(self.basis):
            raise InputError(
                f"the noise model has {len(self.basis)} channel(s) but the image has {shape[0]}"
            )
        spectra, extra = self.spectra, self.spectra.ndim - len(shape)
        if extra > 0:
            return replace(self, spectra=spectra.mean(axis=tuple(range(1, extra + 1))))
        return replace(self, spectra=np.expand_dims(spectra, tuple(range(1, 1 - extra))))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Brightnesses, and the integral of 1 / deviation up to each."""
        steps = np.linspace(0, len(self.levels) - 1, _TABLE_STEPS * (len(self.levels) - 1) + 1)
        inner = np.interp(steps, np.arange(len(self.levels)), self.levels)
        roots = np.sqrt(np.interp(inner, self.levels, self.variances))
        integral = np.r_[0, np.cumsum(2 * np.diff(inner) / (roots[1:] + roots[:-1]))]
        # Near knots keep the precision that one far knot would lose.
        beyond = np.ptp(inner) * np.geomspace(1, _FAR, 5)
        return (
            np.r_[inner[0] - beyond[::-1], inner, inner[-1] + beyond],
            np.r_[-beyond[::-1] / roots[0], integral, integral[-1] + beyond / roots[-1]],
        )


def looked_up(values: Array, knots: Array, results: Array) -> Array:
    """`np.interp`, on all cores."""
    threads = threads_for(values.size)
    tasks = [(part, knots, results) for part in np.array_split(values.ravel(), threads)]
    return np.concatenate(run_all(np.interp, tasks, threads)).reshape(values.shape)


def usual_basis(channels: int) -> Array:
    """Three channels are taken for RGB."""
    return OPPONENT_COLOURS if channels == 3 else np.eye(channels)


def white_model(deviation: float, channels: int, ndim: int) -> NoiseModel:
    """White noise that is the same at every brightness and in every channel."""
    spectra = np.full((channels, *(1,) * ndim), deviation**2, float)
    return NoiseModel(np.zeros(1), np.ones(1), usual_basis(channels), spectra, deviation)
