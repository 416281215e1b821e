"""Scanners' own files, and arrays in any order, by the commands."""

import tracemalloc
from pathlib import Path

import h5py
import ismrmrd
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import twixtools
from numpy.fft import fftn, fftshift, ifftshift
from PIL import Image
from scipy import io
from skimage.transform import radon

import csrecover as cs
from csrecover.io.arrays import read_array, write_array
from csrecover.io.scans.scanners import read_raw_scan
from csrecover.io.scans.tomography import open_projections

ANGLES = np.arange(20) * 9.0
QUICK = ("--prior", "tv")
xsd = ismrmrd.xsd


def blob(shape, shift=0.0):
    grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    return 1.0 * (sum((g - shift) ** 2 for g in grid) < 0.3) + (abs(grid[-1] + 0.2) < 0.1) * (
        sum(g**2 for g in grid) < 0.3
    )


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def counts():
    """As (view, slice, detector), under a flat of 1100 and a dark of 100."""
    slices = [radon(blob((24, 24), shift), ANGLES).T / 20 for shift in (0, 0.1, 0.2)]
    return 100 + 1000 * np.exp(-np.stack(slices, axis=1))


@pytest.fixture(scope="module")
def middle(counts):
    return cs.ct.reconstruct(counts[:, 1], ANGLES, flat=1100, dark=100, prior="tv")


def fields(level):
    return np.full((2, 3, 24), level)


def data_exchange(counts):
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts.swapaxes(0, 1), np.radians(ANGLES)
        file["exchange/data"].attrs["axes"] = "y:theta:x"
        file["exchange/theta"].attrs["units"] = "rad"
        file["exchange/data_white"], file["exchange/data_dark"] = fields(1100), fields(100)
    return ["scan.h5"]


def nexus(counts, source=-5e4):
    with h5py.File("scan.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        frames = fields(100), fields(1100), counts[:9], fields(7), counts[9:]
        detector["data"] = np.concatenate(frames)
        detector["image_key"] = keys = np.repeat([2, 1, 0, 3, 0], [2, 2, 9, 2, 11])
        file["entry/sample/rotation_angle"] = np.interp(
            range(26), np.flatnonzero(keys == 0), ANGLES
        )
        detector["x_pixel_size"], file["entry/instrument/source/distance"] = 0.2, source
        for length in (detector["x_pixel_size"], file["entry/instrument/source/distance"]):
            length.attrs["units"] = "mm"
    return ["scan.nxs"]


def folder(counts):
    Path("scan").mkdir()
    for name, frames in (("white_oak", counts), ("white_oak_flat", fields(1100))):
        for number, frame in enumerate(frames):
            tifffile.imwrite(f"scan/{name}_{number}.tif", frame * 1.0)
    return ["scan", "--angles", "0:180", "--dark", "100"]


def tilt_series(counts):
    with mrcfile.new("scan.st", np.float32(counts)) as file:
        file.set_extended_header(
            np.int16([[100 * angle, 0] for angle in ANGLES]).view("V1").ravel()
        )
        file.header.exttyp = b"SERI"
    with open("scan.st", "r+b") as file:
        file.seek(128), file.write(np.int16([4, 1]).tobytes())
    return ["scan.st", "--flat", "1100", "--dark", "100"]


def matlab(counts):
    scan = {"counts": counts.T, "anglesRad": np.radians(ANGLES), "flat": fields(1100).T}
    io.savemat("scan.mat", {"scan": scan})
    return ["scan.mat", "--flat", "scan.mat", "--dark", "100", "--axes", "detector,slice,view"]


@pytest.mark.parametrize("write", [data_exchange, nexus, folder, tilt_series, matlab])
def test_a_ct_scan_gives_what_its_arrays_give(command, counts, middle, write):
    done = command("ct", *write(counts), "--slices", "1", *QUICK, "-o", "x.npy")
    assert done.status == 0, done.err
    assert error(np.load("x.npy"), middle) < 1e-3


def test_tilt_angles_come_from_the_file_beside_the_series(command, counts):
    mrcfile.write("a.mrc", np.float32(counts))
    assert "give --angles" in command("ct", "a.mrc", "-o", "x.npy").err
    Path("a.mrc.mdoc").write_text("".join(f"[ZValue]\nTiltAngle = {-one}\n" for one in ANGLES))
    assert np.array_equal(open_projections("a.mrc", ()).angles.values, -ANGLES)
    np.savetxt("a.tlt", ANGLES)
    assert np.array_equal(open_projections("a.mrc", ()).angles.values, ANGLES)


def test_views_on_the_last_axis_are_found_or_asked_for(command, counts, middle):
    np.savez("a.npz", counts=counts[:, 1].T, all=counts.T, theta=ANGLES)
    command("ct", "a.npz", "--flat", "1100", "--dark", "100", *QUICK, "-o", "x.npy")
    assert error(np.load("x.npy"), middle) < 1e-6
    assert "--axes detector,slice,view" in command("ct", "a.npz:all", "-o", "x.npy").err
    with h5py.File("a.h5", "w") as file:
        file["frames"] = counts
    assert "--axes view," in command("ct", "a.h5", "--angles", "0:180", "-o", "x.npy").err


def test_a_cone_beam_is_refused_by_name(command, counts):
    lengths = {"distanceSourceOrigin": 400, "distanceSourceDetector": 550, "pixelSizePost": 0.2}
    io.savemat("a.mat", {"CtData": {"sinogram": counts, "parameters": lengths}})
    for name in ("a.mat", *nexus(counts, source=-50)):
        done = command("ct", name, "-o", "x.npy")
        assert done.status == 2 and "cone-beam" in done.err


def test_one_slice_of_a_huge_scan_is_read_alone(command, counts):
    with h5py.File("scan.h5", "w") as file:
        views = file.create_dataset("exchange/data", (20, 10**7, 24), "f4", chunks=(20, 1, 24))
        views[:, 77], file["exchange/theta"] = -np.log((counts[:, 1] - 100) / 1000), ANGLES
    assert "--slices picks some" in command("ct", "scan.h5", "-o", "x.npy").err
    tracemalloc.start()
    done = command("ct", "scan.h5", "--slices", "77", *QUICK, "-o", "x.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (
        done.status == 0 and peak < 3e8 and error(20 * np.load("x.npy"), blob((24, 24), 0.1)) < 0.3
    )


def kspace_of(image):
    """Four coils whose root sum of squares is 1."""
    rows, columns = np.meshgrid(*(np.linspace(-1, 1, n) for n in image.shape[-2:]), indexing="ij")
    turns = np.arange(4).reshape(4, *[1] * image.ndim) * np.pi / 2
    maps = np.exp(np.cos(turns) * rows + np.sin(turns) * columns + 1j * turns)
    axes = range(1, image.ndim + 1)
    coils = maps / np.linalg.norm(maps, axis=0) * image
    noise = np.random.default_rng(0).normal(0, 0.05, (*coils.shape, 2)) @ [1, 1j]
    return fftshift(fftn(ifftshift(coils, axes), axes=axes), axes) + noise


def write_ismrmrd(readouts, matrix, wanted, trajectory="cartesian"):
    """Each readout is its samples, its counters and its other fields. Voxels are 2 mm."""

    def space(z, y, x):
        size, field = (
            xsd.matrixSizeType(x=x, y=y, z=z),
            xsd.fieldOfViewMm(x=2 * x, y=2 * y, z=2 * z),
        )
        return xsd.encodingSpaceType(matrixSize=size, fieldOfView_mm=field)

    encoding = xsd.encodingType(
        encodedSpace=space(*matrix),
        reconSpace=space(*wanted),
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType(trajectory),
    )
    conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=1)
    acquisitions = []
    for samples, counters, more in readouts:
        one = ismrmrd.Acquisition.from_array(np.complex64(samples), more.pop("points", None))
        for key, value in counters.items():
            setattr(one.idx, key, value)
        if flag := more.pop("flag", None):
            one.set_flag(getattr(ismrmrd, f"ACQ_IS_{flag}"))
        one.slice_dir[2], one.position[2] = 1, more.pop("height", 0)
        one.center_sample = more.pop("centre", 0)
        acquisitions.append(one)
    Path("scan.h5").unlink(missing_ok=True)
    with ismrmrd.File("scan.h5", "w") as file:
        header = xsd.ismrmrdHeader(encoding=[encoding], experimentalConditions=conditions)
        file["dataset"].header, file["dataset"].acquisitions = header, acquisitions


def lines(kspace, chosen, more=(), **counters):
    return [(kspace[:, n], {"kspace_encode_step_1": n, **counters}, dict(more)) for n in chosen]


def test_slices_averages_noise_calibration_and_oversampling(command):
    images = [blob((32, 32), shift) for shift in (0.1, -0.1)]
    noise = np.random.default_rng(1).normal(size=(4, 64, 2)) @ [1, 1j]
    readouts = [(noise, {}, {"flag": "NOISE_MEASUREMENT"})]
    for number, (image, height) in enumerate(zip(images, (9, 4), strict=True)):
        kspace = kspace_of(np.pad(image, [(0, 0), (16, 16)]))
        for average, offset in enumerate((30, -30)):
            own = {"slice": number, "average": average}
            readouts += lines(kspace + offset, range(0, 32, 2), {"height": height}, **own)
        # Of another contrast, and numbered from 0.
        flag = {"flag": "PARALLEL_CALIBRATION"}
        readouts += lines(5j * kspace[:, 6:26], range(20), flag, slice=number)
        readouts += lines(99 * kspace, [16], {"flag": "NAVIGATION_DATA"}, slice=number)
    write_ismrmrd(readouts, (1, 32, 64), (1, 32, 32))
    assert np.allclose(read_raw_scan("scan.h5", None).noise, noise, atol=1e-6)
    done = command("mri", "scan.h5", *QUICK, "-o", "x.nii")
    result = nibabel.load("x.nii")
    assert done.status == 0 and result.header.get_zooms() == (2, 2, 5)
    assert error(result.get_fdata().T, np.stack(images[::-1])) < 0.1
    assert command("mri", "scan.h5", "--slices", "1", *QUICK, "-o", "x.npy").status == 0
    assert error(abs(np.load("x.npy")), images[0]) < 0.1


def test_frames_that_are_sampled_in_turn_are_solved_together(command):
    image = blob((24, 24))
    kspace = kspace_of(np.pad(image, [(4, 4), (0, 0)]))  # oversampled along the phase encoding
    readouts = [one for t in range(4) for one in lines(kspace, range(t % 2, 32, 2), repetition=t)]
    write_ismrmrd(readouts, (1, 32, 24), (1, 24, 24))
    assert command("mri", "scan.h5", *QUICK, "-o", "x.npy").status == 0
    assert error(abs(np.load("x.npy")), np.stack([image] * 4)) < 0.1


def test_a_partial_echo_stays_missing(command):
    kspace = kspace_of(np.pad(blob((24, 24)), [(0, 0), (12, 12)]))
    write_ismrmrd(lines(kspace[..., 12:], range(24), {"centre": 12}), (1, 24, 48), (1, 24, 24))
    found = read_raw_scan("scan.h5", None).kspace[0, 0, 0]
    assert not found[..., :6].any() and error(found[..., 8:], kspace[..., 16::2]) < 0.03


def test_a_volume_is_solved_by_slices_across_its_readout(command):
    volume = np.repeat(blob((16, 20))[..., None], 4, axis=2) * [0, 1, 2, 1]
    kspace = kspace_of(volume.transpose(2, 0, 1)).transpose(0, 2, 3, 1)
    parts = (lines(kspace[:, z], range(20), kspace_encode_step_2=z) for z in range(16))
    write_ismrmrd([one for part in parts for one in part], (16, 20, 4), (16, 20, 4))
    np.save("k.npy", kspace.T)
    write_array(Path("k.cfl"), kspace.T)
    for source in (["scan.h5"], ["k.npy", "--axes", "column,row,partition,coil"]):
        done = command("mri", *source, *QUICK, "-o", "x.npy")
        assert done.status == 0, done.err
        assert error(abs(np.load("x.npy")), volume) < 0.1
    assert command("mri", "k.cfl", *QUICK, "-o", "x.cfl").status == 0
    assert error(abs(read_array("x.cfl")).squeeze(), volume.T) < 0.1


def test_a_radial_scan_brings_its_trajectory(command):
    image = blob((24, 24), 0.1)
    spokes = np.exp(1j * np.pi * np.arange(40) / 40)[:, None] * np.arange(-24, 24) / 2
    points = np.float32(np.stack([spokes.real, spokes.imag], axis=-1))  # x and y, in cycles
    places = np.indices(image.shape)[::-1].reshape(2, -1) - 12
    samples = np.exp(-2j * np.pi * points @ places / 24) @ image.ravel()
    readouts = [(own[None], {}, {"points": at}) for own, at in zip(samples, points, strict=True)]
    write_ismrmrd(readouts, (1, 24, 24), (1, 24, 24), "radial")
    assert command("mri", "scan.h5", *QUICK, "-o", "x.npy").status == 0
    assert error(abs(np.load("x.npy")), image) < 0.2


@pytest.mark.parametrize("stated", ["epi", "cartesian"])
def test_an_echo_planar_scan_is_refused_by_name(command, stated):
    kspace = kspace_of(blob((16, 16)))
    readouts = lines(kspace, range(0, 16, 2)) + lines(kspace, range(1, 16, 2), {"flag": "REVERSE"})
    write_ismrmrd(readouts, (1, 16, 16), (1, 16, 16), stated)
    done = command("mri", "scan.h5", "-o", "x.npy")
    assert done.status == 2 and "echo-planar" in done.err


def test_kspace_in_any_order_of_axes(command):
    kspace = kspace_of(blob((20, 24)))
    expected = cs.mri.reconstruct(kspace, prior="tv")
    forms = (
        np.moveaxis(kspace, 0, -1),
        kspace.swapaxes(0, 1),
        np.stack([kspace.real, kspace.imag], -1),
    )
    for form in forms:
        np.save("k.npy", form)
        assert command("mri", "k.npy", *QUICK, "-o", "x.npy").status == 0
        assert error(np.load("x.npy"), expected) < 1e-4
    np.save("k.npy", np.stack([forms[0]] * 3, axis=-1))
    assert "--axes" in command("mri", "k.npy", "-o", "x.npy").err
    axes = "--axes", "row,column,coil,slice"
    command("mri", "k.npy", *axes, "--slices", "2", *QUICK, "-o", "x.npy")
    assert error(np.load("x.npy"), expected) < 1e-4


def test_a_matrix_with_real_and_imaginary_parts_on_its_last_axis(command):
    parts = np.random.default_rng(0).normal(size=(12, 5, 2))
    y = (parts @ [1, 1j])[:, 1] * 2j
    np.savez("a.npz", A=parts, y=np.stack([y.real, y.imag], axis=-1))
    assert command("recover", "a.npz", "a.npz", "--mu", "0.01", "-o", "x.npy").status == 0
    assert np.allclose(np.load("x.npy"), [0, 2j, 0, 0, 0], atol=0.01)


def test_an_animation_is_a_series_in_tiff_and_one_frame_in_png(command):
    frames = np.random.default_rng(0).integers(100, 140, (4, 24, 24), np.uint8)
    first, *others = map(Image.fromarray, frames)
    first.save("a.gif", save_all=True, append_images=others)
    assert command("denoise", "a.gif", "-o", "x.tif").status == 0
    assert tifffile.imread("x.tif").shape == frames.shape
    assert "first of its 4 frames" in command("denoise", "a.gif", "-o", "x.png").err


def test_real_raw_files_give_their_libraries_kspace(shared_data):
    folder = shared_data / "instruments"
    found = read_raw_scan(str(folder / "ismrmrd_phantom.h5"), None).kspace.squeeze()
    assert np.allclose(found, np.load(shared_data / "scans" / "phantom_16_coils.npz")["kspace"])
    image = twixtools.map_twix(str(folder / "siemens_gre.dat"), verbose=False)[-1]["image"]
    image.flags["remove_os"] = True
    scan = read_raw_scan(str(folder / "siemens_gre.dat"), None)
    assert error(scan.kspace.squeeze(), image[:].squeeze().swapaxes(1, 2)) < 1e-5
    assert scan.voxel == {"Z": 5, "Y": 1.375, "X": 1.375}


def test_real_ct_files_bring_their_angles_and_geometry(shared_data):
    def opened(name):
        return open_projections(str(shared_data / "instruments" / name), ("sino*",))

    tooth, fan, dendrite = map(opened, ("tooth.h5", "helsinki_struct.mat", "dendrite.mat"))
    assert tooth.flat.values.shape == (10, 2, 640) and len(tooth.angles.values) == 181
    assert fan.geometry == {"fan": (410.66, 553.74), "detector_pixel": 0.2}
    assert dendrite.angles.are_radians and dendrite.views.values.shape == (1260, 360)
    with pytest.warns(UserWarning, match="missing, so the angles are those that the scan was"):
        diamond = opened("k11-18014.nxs")
    assert np.allclose(diamond.angles.values, np.linspace(90, 270, 3001))


@pytest.mark.parametrize(
    ("name", "verb"),
    [("ismrmrd_phantom.h5", "mri"), ("siemens_gre.dat", "mri"), ("tooth.h5", "ct")]
    + [("k11-18014.nxs", "ct"), ("dendrite.mat", "ct")],
)
def test_a_cut_scan_gets_one_line(command, shared_data, name, verb):
    data = (shared_data / "instruments" / name).read_bytes()
    for share in (0.002, 0.5, 0.99):
        Path(name).write_bytes(data[: int(share * len(data))])
        done = command(verb, name, "-o", "x.npy")
        assert done.status == 2 and done.err.count("\n") == 1 and name in done.err and not done.out
