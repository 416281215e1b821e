"""Halving a first deconvolution's wait: another process compiles its later loops meanwhile."""

import contextlib
import gc
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from csrecover import _jit
from csrecover._threads import thread_count

_EDGE = 20  # pixels: so few that the transforms, which the command compiles first, are SciPy's


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Nothing is started if the loops are in the cache already, or there is only one core."""

    def start() -> None:
        words = [sys.executable, "-m", __name__]
        silence = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with contextlib.suppress(OSError):
            # Beside the package, so that this very one is imported, and nothing of the user's.
            helper = subprocess.Popen(words, cwd=Path(_jit.__file__).parents[1], **silence)  # type: ignore[call-overload]
            stack.enter_context(helper)
            stack.callback(helper.kill)

    with contextlib.ExitStack() as stack:
        if thread_count() > 1:
            _jit.before_first_run.append(start)
            stack.callback(_jit.before_first_run.clear)
        yield


def _compile() -> None:
    from csrecover.imaging.data.blurred import BlurredData
    from csrecover.imaging.deblurring.gaussian.admm import deconvolve
    from csrecover.imaging.priors.non_local.driver import Driver
    from csrecover.imaging.priors.non_local.passes import Filter, Pass

    picture = np.random.default_rng(0).random((3, _EDGE, _EDGE), np.float32)
    Driver().denoise(picture, [Pass("low rank", Filter(8, 8, 16, 1))], 0.1, luma_only=True)
    data = BlurredData(picture, np.full((3, 3), 1 / 9), "unknown", 0.1, floor=0.0)
    data.nearest(deconvolve(data, 0.1, (1.0, 1.0), 2, lambda _: None), 1.0)


if __name__ == "__main__":
    gc.disable()  # compiling makes many objects, and this process is soon over
    _compile()
