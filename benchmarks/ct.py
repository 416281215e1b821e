"""CT beside scikit-image and svmbir. Usage: ct.py DATA [PART...]

DATA is a folder whose scans/ holds the .npz files that docs/ct.md lists. The parts are large,
whole, few_views, tooth, limited_angle, low_count and simulated; large must come first or alone.
"""

import resource
import tempfile
import time
import warnings
from functools import partial

import numpy as np
from common import best_time, show
from picture_data import run_parts
from scipy import ndimage
from skimage import data as pictures
from skimage.filters import threshold_otsu
from skimage.transform import iradon, iradon_sart, resize

import csrecover as cs

warnings.simplefilter("ignore")


def timed(call, *arguments):
    started = time.perf_counter()
    return call(*arguments), time.perf_counter() - started


def beside_iradon(sinogram, angles):
    """The row of times, and the peak memory before the peer has run."""
    cs.ct.reconstruct(sinogram[::16, ::16], angles[::16])  # loads the compiled loops
    _, ours = timed(cs.ct.reconstruct, sinogram, angles)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3  # Linux counts kilobytes
    _, theirs = timed(iradon, sinogram.T, angles)
    return {"ours, s": ours, "iradon, s": theirs, "ratio": ours / theirs}, peak


def sart(sinogram, angles):
    image = None
    for _ in range(5):
        image = iradon_sart(sinogram.T, angles, image=image, clip=(0, np.inf))
    return image


def large(_):
    angles = np.arange(1800) / 10
    head = resize(pictures.shepp_logan_phantom(), (2048, 2048)).astype(np.float32)
    sinogram = cs.operators.Radon(2048, angles) @ head
    sinogram += np.random.default_rng(0).normal(0, 2, sinogram.shape)
    row, peak = beside_iradon(sinogram, angles)
    show([{"slice": "2048 x 2048, 1800 views", **row, "peak, MB": peak}])


def whole(data):
    scan = np.load(data / "scans" / "rings.npz")
    show([{"slice": "rings", **beside_iradon(scan["sinogram"], scan["angles"])[0]}])


def slice_psnr(reference, x):
    """Within 90 % of the radius, with the reference's 99.9th centile as the peak."""
    disk = np.hypot(*(np.indices(x.shape) - len(x) // 2)) < 0.45 * len(x)
    return cs.metrics.psnr(reference[disk], x[disk], np.quantile(reference[disk], 0.999))


def few_views(data):
    import svmbir

    rows = []
    for name in ("rods", "rings"):
        scan = np.load(data / "scans" / f"{name}.npz")
        sinogram, angles, reference = scan["few"], scan["few_angles"], scan["reference"]
        turns = np.pi / 2 - np.radians(angles.astype(float))
        with tempfile.TemporaryDirectory() as folder:
            peer = partial(
                svmbir.recon, sinogram[:, None], turns, verbose=0, svmbir_lib_path=folder
            )
            theirs = [peer(sharpness=sharpness)[0, ::-1, ::-1] for sharpness in (-1, 0, 1)]
        ours = slice_psnr(reference, cs.ct.reconstruct(sinogram, angles))
        best = max(slice_psnr(reference, x) for x in theirs)
        rows.append({"scan": name, "views": len(angles), "ours, dB": ours, "svmbir, dB": best})
    show(rows)


def low_count(data):
    scan = np.load(data / "scans" / "low_count.npz")
    flat = scan["blank"] * scan["counts"][:, :12].sum() / scan["blank"][:, :12].sum()
    images = {
        "ours": cs.ct.reconstruct(scan["counts"], scan["angles"], flat=flat),
        "iradon": iradon(np.log(flat / (scan["counts"] + 0.5)).T, scan["angles"]),
    }
    middles = {name: x[72:92, 72:88] for name, x in images.items()}
    show([{f"{name}, % texture": 100 * x.std() / x.mean() for name, x in middles.items()}])


def objects(size):
    """Three objects that took no part in tuning, on a grid twice as fine as the image's."""
    rows, columns = np.indices((2 * size,) * 2) / size - 1
    disk, rng = np.hypot(rows - 0.04, columns + 0.06) < 0.8, np.random.default_rng(7)
    holes = sum(
        rng.uniform(-0.5, 0.6) * (np.hypot(rows - a, columns - b) < rng.uniform(0.03, 0.14))
        for a, b in rng.uniform(-0.45, 0.45, (14, 2))
    )
    grains = ndimage.gaussian_filter(rng.normal(size=disk.shape), 9) > 0
    cell = resize(pictures.cell() / 255, disk.shape)
    return {
        "inclusions": (disk + holes).clip(0),
        "grains": disk * (0.5 + grains),
        "cell": disk * cell,
    }


def simulated(_):
    size, angles, rows = 192, np.arange(120) * 1.5, []
    for seed, (name, fine) in enumerate(objects(size).items()):
        rng = np.random.default_rng(seed)
        A = cs.operators.Radon(2 * size, angles, pixel=0.5, detector_pixel=0.5)
        mean = partial(ndimage.convolve1d, weights=[0.25, 0.5, 0.25])
        exact = mean(A @ fine, axis=1)[:, ::2]
        truth, peak = mean(mean(fine, axis=0), axis=1)[::2, ::2], exact.max()
        noisy = exact + rng.normal(0, 0.005 * peak, exact.shape)
        stripes = rng.normal(0, peak, size)
        sinograms = {"clean": noisy, "all striped": noisy + 0.01 * stripes}
        sinograms["one in 12"] = noisy + 0.04 * stripes * (rng.random(size) < 1 / 12)
        images = {}
        for case, sinogram in sinograms.items():
            images[case] = cs.ct.reconstruct(sinogram, angles)
            images[f"{case}, rings off"] = cs.ct.reconstruct(sinogram, angles, rings=False)
        counts = rng.poisson(200 * np.exp(-4 * exact / peak))
        images["200 photons"] = cs.ct.reconstruct(counts, angles, flat=200) * peak / 4
        rows.append({"object": name} | {k: cs.metrics.psnr(truth, x) for k, x in images.items()})
    show(rows)


def tooth(data):
    scan, rows = np.load(data / "scans" / "tooth.npz"), []
    truth = iradon(scan["sinogram"].T, scan["angles"])
    inside = truth != 0
    methods = {"ours": cs.ct.reconstruct, "SART": sart, "iradon": lambda y, a: iradon(y.T, a)}
    for views in (20, 60):
        chosen = np.linspace(0, len(scan["angles"]), views, endpoint=False).astype(int)
        given, row = (scan["sinogram"][chosen].astype(float), scan["angles"][chosen]), {}
        for name, method in methods.items():
            row[f"{name}, dB"] = cs.metrics.psnr(truth[inside], method(*given)[inside], truth.max())
        times = {
            f"{name}, s": best_time(partial(methods[name], *given), 3) for name in ("ours", "SART")
        }
        axis = cs.ct.find_center(
            scan["counts"][chosen], given[1], flat=scan["flat"], dark=scan["dark"]
        )
        rows.append({"views": views, **row, **times, "axis": f"{axis:.2f}"})
    show([row | {"time over SART's 60 views": row["ours, s"] / rows[1]["SART, s"]} for row in rows])


def limited_angle(data):
    scan = np.load(data / "scans" / "limited_angle.npz")
    x = cs.ct.reconstruct(
        scan["sinogram"],
        scan["theta_deg"],
        fan=(scan["source_origin"], scan["source_detector"]),
        detector_pixel=scan["detector_pixel"],
        pixel=4 * scan["image_pixel"],
        size=128,
    )
    found, row = (x > threshold_otsu(x)).ravel(), {}
    # Our axis is on a pixel, and the segmentation's between two.
    for name, shift in (("correlation", 2), ("with the axes half a pixel apart", 0)):
        cells = np.roll(scan["segmentation"], shift, (0, 1)).reshape(128, 4, 128, 4)
        row[name] = np.corrcoef(found, (cells.mean(axis=(1, 3)) > 0.5).ravel())[0, 1]
    show([row])


if __name__ == "__main__":
    run_parts(__doc__, large, whole, few_views, tooth, limited_angle, low_count, simulated)
