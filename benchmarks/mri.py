"""MRI beside BART, which must be on the path. Usage: mri.py DATA [PART...]

DATA is a folder whose scans/ holds the .npz files that docs/mri.md lists. The parts are bart,
dynamic and noise.
"""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import best_time, show
from picture_data import run_parts
from scipy import fft, ndimage

import csrecover as cs
from csrecover.io.formats.bart import read_cfl, write_cfl

ROWS = [("brain", "points", 1), ("brain", "lines", 1), ("brain_folded", "lines", 2)]
SPIRAL = (260, 360)


def sum_of_squares(kspace):
    images = fft.fftshift(fft.ifft2(fft.ifftshift(kspace, (1, 2))), (1, 2))
    return np.linalg.norm(images, axis=0)


def score(truth, x):
    """PSNR of the magnitude within the head, after a fit of the gain."""
    mean = truth.reshape(-1, *truth.shape[-2:]).mean(axis=0)  # over any frames
    head = ndimage.binary_fill_holes(mean > 0.08 * truth.max())
    truth, x = truth[..., head].ravel(), np.abs(x)[..., head].ravel().astype(float)
    return cs.metrics.psnr(truth, x * (x @ truth) / (x @ x), truth.max())


def compare(name, truth, ours, files, commands, weights):
    """Our score and time beside BART's. Its last command writes x, with the weight in braces."""
    with tempfile.TemporaryDirectory() as folder:
        for stem, values in files.items():
            write_cfl(Path(folder, f"{stem}.cfl"), values)

        def peer(weight):
            for command in commands:
                words = ["bart", *command.format(*np.ravel(weight)).split()]
                subprocess.run(words, cwd=folder, check=True, capture_output=True)
            x = read_cfl(Path(folder, "x.cfl"))
            x = x.reshape(*truth.shape[-2:], -1)
            return np.moveaxis(x, -1, 0) if truth.ndim == 3 else np.linalg.norm(x, axis=-1)

        best, weight = max((score(truth, peer(weight)), weight) for weight in weights)
        theirs, seconds = best_time(partial(peer, weight), 3), best_time(ours, 3)
    return {
        "scan": name,
        "ours, dB": score(truth, ours()),
        "BART, dB": best,
        "at": str(weight),
        "ours, s": seconds,
        "BART, s": theirs,
        "time ratio": seconds / theirs,
    }


def bart(data):
    rows = []
    for name, mask, sets in ROWS:
        scan = np.load(data / "scans" / f"{name}.npz")
        kspace = scan["kspace"] * scan[mask]
        commands = [f"ecalib -m{sets} k maps", "pics -S -e -i 60 -R W:3:0:{} k maps x"]
        files = {"k": kspace.transpose(1, 2, 0)[:, :, None]}
        rows.append(
            compare(
                f"{name}, {mask}",
                sum_of_squares(scan["kspace"]),
                partial(cs.mri.reconstruct, kspace),
                files,
                commands,
                (0.001, 0.002, 0.003, 0.005, 0.01),
            )
        )
    scan = np.load(data / "scans" / "spiral.npz")
    strongest = np.linalg.svd(scan["kspace"].reshape(8, -1), full_matrices=False)[0][:, 0]
    kspace = np.tensordot(strongest.conj(), scan["kspace"], 1)
    truth = np.abs(cs.operators.NUFFT(scan["k"], SPIRAL).adjoint(kspace * scan["dcf"]))
    kspace, points, density = kspace[::3], scan["k"][::3], scan["dcf"][::3]
    files = {
        "k": kspace.T[None],
        "w": np.sqrt(density).T[None],
        "maps": np.ones(SPIRAL),
        "t": np.stack([SPIRAL[0] * points.real.T, SPIRAL[1] * points.imag.T, 0 * points.real.T]),
    }
    ours = partial(cs.mri.reconstruct, kspace, trajectory=points, shape=SPIRAL)
    commands = ["pics -S -e -i 60 -R W:3:0:{} -p w -t t k maps x"]
    show([*rows, compare("spiral", truth, ours, files, commands, (0.003, 0.01, 0.02, 0.03, 0.05))])


def dynamic(data):
    scan = np.load(data / "scans" / "cine.npz")
    kspace, truth = scan["kspace"], scan["frames"]
    frames, _, *shape = kspace.shape
    files = {"k": kspace[:, 0].transpose(1, 2, 0).reshape(*shape, *[1] * 8, frames)}
    commands = ["pics -S -i 100 -R T:3:0:{} -R T:1024:0:{} k maps x"]
    weights = [(space, time) for space in (0.002, 0.004, 0.008) for time in (0.005, 0.01, 0.02)]
    ours = partial(cs.mri.reconstruct, kspace, dynamic=True)
    row = compare("cine", truth, ours, files | {"maps": np.ones(shape)}, commands, weights)
    show([row | {"frame by frame, dB": score(truth, cs.mri.reconstruct(kspace))}])


def noise(data):
    """The default against the best of seven given noise levels."""
    warnings.filterwarnings("ignore", "noise is given as")
    rng, rows = np.random.default_rng(1), []
    for name in ("brain", "brain_folded"):
        scan = np.load(data / "scans" / f"{name}.npz")
        kspace, shape = scan["kspace"], scan["kspace"].shape[1:]
        truth, corner = sum_of_squares(kspace), kspace[:, :12, :12].std()
        masks = {key: scan[key] for key in ("points", "lines") if key in scan}
        masks["every fourth"] = np.tile(np.arange(shape[1]) % 4 == 0, (shape[0], 1))
        masks["a tenth"] = cs.operators.variable_density_mask(shape, 0.1)
        for (label, mask), added in ((pair, added) for pair in masks.items() for added in (0, 3)):
            if label not in scan:
                mask[tuple(slice(size // 2 - 12, size // 2 + 12) for size in shape)] = True
            extra = rng.normal(0, added * corner / 2**0.5, (*kspace.shape, 2)) @ [1, 1j]
            levels = corner * np.hypot(1, added) * np.geomspace(0.45, 1.5, 7)
            estimated, *given = (
                score(truth, cs.mri.reconstruct(kspace + extra, mask, noise=level))
                for level in (None, *levels)
            )
            rows.append(
                {
                    "scan": f"{name}, {label}",
                    "noise added, times its own": added,
                    "default, dB": estimated,
                    "below the best by": max(given) - estimated,
                }
            )
    show(rows)


if __name__ == "__main__":
    run_parts(__doc__, bart, dynamic, noise)
