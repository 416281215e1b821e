"""The images of microscopes and scanners, against their own libraries' arrays."""

import gzip
import struct
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import av
import czifile
import h5py
import liffile
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image
from scipy import io, sparse

from csrecover.errors import InputError
from csrecover.io.arrays import read_array
from csrecover.io.axes import picked, with_axes
from csrecover.io.places import protect
from csrecover.io.stacks import read_stack, result_name, write_stack

VOLUME = np.random.default_rng(0).integers(1, 999, (5, 12, 16)).astype(np.int16)
AFFINE = np.array([[0, -2, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])


@pytest.fixture
def instruments(shared_data):
    return shared_data / "instruments"


def write_dicom(name, pixels, height=0.0, **fields):
    image = pydicom.Dataset()
    image.set_pixel_data(pixels, "MONOCHROME2", 16)
    image.SOPClassUID, image.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
    image.PatientName, image.PixelSpacing = "Sample^Name", [0.5, 0.25]
    image.ImageOrientationPatient, image.ImagePositionPatient = [1, 0, 0, 0, 1, 0], [4, 6, height]
    for key, value in fields.items():
        setattr(image, key, value)
    Path(name).parent.mkdir(exist_ok=True)
    image.save_as(name, enforce_file_format=True)


def write_video(name, frames):
    with av.open(name, "w") as file:
        stream = file.add_stream("png" if name.endswith("mov") else "ffv1", 25)
        stream.height, stream.width = frames.shape[1:3]
        stream.pix_fmt = "rgb24" if name.endswith("mov") else "bgr0"
        for frame in (*(av.VideoFrame.from_ndarray(one, "rgb24") for one in frames), None):
            file.mux(stream.encode(frame))


def clip(frames=12):
    return np.random.default_rng(1).integers(256, size=(frames, 24, 32, 3), dtype=np.uint8)


def test_hdf5_arrays_go_by_path_and_the_file_by_its_content():
    with h5py.File("scan.bin", "w") as file:
        file["entry/data"], file["entry/title"], file["entry/gain"] = VOLUME, "words", [1, 2]
        file["alias"], file["loop"] = h5py.SoftLink("/entry/data"), h5py.SoftLink("/loop")
        file["pairs"] = np.array([(1, 2), (3, 4)], [("real", "f4"), ("imag", "f4")])
    for name in ("scan.bin:entry/data", "scan.bin:/entry/data", "scan.bin:alias"):
        assert np.array_equal(read_stack(name).values, VOLUME)
    assert read_array("scan.bin:pairs").tolist() == [1 + 2j, 3 + 4j]
    assert read_array("scan.bin", prefer=("gain",)).tolist() == [1, 2]
    with pytest.raises(InputError, match=r"no array named 'other', only .*entry/gain \(2,\)"):
        read_array("scan.bin:other")


def test_a_missing_part_of_an_hdf5_file_is_named_and_never_filled():
    with h5py.File("part.h5", "w") as file:
        file["x"] = VOLUME
    layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "x", VOLUME.shape)
    with h5py.File("whole.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file["linked"] = h5py.ExternalLink("folder/part.h5", "x")
    names = "whole.h5:virtual", "whole.h5:linked"
    assert all(np.array_equal(read_array(name), VOLUME) for name in names)
    Path("part.h5").unlink()
    for name in names:
        with pytest.raises(InputError, match="part.h5, which is missing"):
            read_array(name)


@pytest.mark.parametrize("packed", [False, True])
def test_fields_of_matlab_structs(packed):
    runs = np.array([(VOLUME[0],), (VOLUME[1],)], [("y", object)])
    scan = {"raw": 1j * VOLUME, "note": "words", "setup": {"theta": [[1.0, 2]]}}
    io.savemat("a.mat", {"scan": scan, "runs": runs, "plain": VOLUME[2]}, do_compression=packed)
    assert np.array_equal(read_array("a.mat:scan.raw"), 1j * VOLUME)
    assert np.array_equal(read_array("a.mat:runs(2).y"), VOLUME[1])
    assert read_array("a.mat", prefer=("theta",)).tolist() == [[1, 2]]
    assert np.array_equal(read_array("a.mat"), VOLUME[2])


def test_fields_of_a_matlab_7_3_struct():
    with h5py.File("a.mat", "w") as file:
        file["scan/raw"] = VOLUME.T
        file["scan"].attrs["MATLAB_class"] = np.bytes_("struct")
    assert np.array_equal(read_array("a.mat:scan.raw"), VOLUME)


def test_a_compressed_matrix_market_file():
    matrix = sparse.coo_array(np.triu(VOLUME[0]))
    with gzip.open("a.mtx.gz", "wb") as file:
        io.mmwrite(file, matrix)
    assert np.array_equal(read_array("a.mtx.gz").toarray(), matrix.toarray())


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_keeps_its_place_and_scale_but_not_its_texts(name):
    image = nibabel.Nifti1Image(np.stack([VOLUME.T, VOLUME.T + 1], axis=-1), AFFINE)
    image.header["descrip"] = b"Sample Name"
    image.header.set_xyzt_units("mm", "msec")
    image.header.set_slope_inter(0.5, -3)
    image.to_filename(name)
    stack, source = read_stack(name), nibabel.load(name)
    assert stack.axes == "TZYX" and np.array_equal(stack.values[0], 0.5 * VOLUME - 3)
    assert stack.lengths_in("millimeter") == {"X": 1.5, "Y": 2, "Z": 3}
    for target in (f"new_{name}", "new.npy"):
        write_stack(Path(target), stack.values, stack, "")
    result = nibabel.load(f"new_{name}")
    assert np.array_equal(result.get_fdata(), source.get_fdata())
    assert np.array_equal(np.load("new.npy"), source.get_fdata())
    assert np.allclose(result.affine, AFFINE) and result.header["descrip"] == b""


def test_an_mrc_map_keeps_its_order_of_axes_voxel_and_origin():
    with mrcfile.new("a.map", VOLUME) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.header.mx, file.header.my, file.header.mz = 12, 5, 16
        file.voxel_size, file.header.origin = (1.5, 2, 3), (7, 8, 9)
    stack = read_stack("a.map")
    assert stack.axes == "YXZ" and stack.lengths_in("angstrom") == {"X": 1.5, "Y": 2, "Z": 3}
    write_stack(Path("b.mrc"), stack.values, stack, "")
    with mrcfile.open("b.mrc") as file:
        assert np.array_equal(file.data, VOLUME) and file.header.mapc == 3
        assert file.voxel_size.item() == (1.5, 2, 3) and file.header.origin.item() == (7, 8, 9)
    Path("c.map.gz").write_bytes(gzip.compress(Path("a.map").read_bytes()))
    assert np.array_equal(read_stack("c.map.gz").values, VOLUME)


def test_a_dicom_series_is_sorted_by_place_and_calibrated_slice_by_slice():
    for name, at in enumerate([3, 0, 4, 1, 2]):
        fields = {"RescaleSlope": at + 1, "RescaleIntercept": -1000, "InstanceNumber": name}
        write_dicom(f"series/IM{name}", VOLUME[at], 2.5 * at, **fields)
    Path("series/notes.txt").write_text("words")
    stack = read_stack("series")
    assert np.array_equal(stack.values, VOLUME * np.arange(1, 6)[:, None, None] - 1000)
    write_stack(Path("a.nii"), stack.values, stack, "")
    # Column 2, row 3 of slice 4, from the scanner's left, back and head to right, front and head.
    assert np.allclose(nibabel.load("a.nii").affine @ [2, 3, 4, 1], [-4.5, -7.5, 10, 1])
    assert b"Sample" not in Path("a.nii").read_bytes()
    assert result_name(Path("series")) == "series.tif"
    with pytest.raises(InputError, match="overlaps an input"):
        protect(["series/result.tif"], ["series"])
    Path("series/IM4").unlink()
    with pytest.warns(UserWarning, match="unevenly spaced"):
        read_stack("series")


def test_dicom_series_in_time_and_beside_others():
    for at, plane in enumerate(VOLUME[:4]):
        write_dicom(f"series/{at}.dcm", plane, at % 2, InstanceNumber=at, SeriesNumber=1)
    write_dicom("series/other.dcm", VOLUME[4], SeriesNumber=2)
    with pytest.warns(UserWarning, match="first of its 2 series"):
        stack = read_stack("series")
    assert stack.axes == "TZYX" and np.array_equal(stack.values, VOLUME[:4].reshape(2, 2, 12, 16))
    assert np.array_equal(read_stack("series:1").values, VOLUME[4])


def test_each_position_of_an_nd2_file_is_a_series(monkeypatch):
    """By a stand-in for the library, which cannot write a file."""
    values = VOLUME[:4].reshape(2, 2, 12, 16)
    light = {"excitationLambdaNm": None, "emissionLambdaNm": 520.0}
    channel = SimpleNamespace(
        channel=SimpleNamespace(name="GFP", color=SimpleNamespace(r=0, g=255, b=0), **light),
        volume=SimpleNamespace(axesCalibration=(0.1, 0.2, 1), axesCalibrated=(True, True, False)),
    )

    class File(SimpleNamespace):
        sizes, dtype, experiment = {"P": 2, "Z": 2, "Y": 12, "X": 16}, values.dtype, []
        metadata = SimpleNamespace(channels=[channel])
        __enter__, __exit__ = lambda self: self, lambda *_: None

    file = File(asarray=lambda position: values[position : position + 1])
    monkeypatch.setitem(sys.modules, "nd2", SimpleNamespace(ND2File=lambda _: file))
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(99))
    stack = read_stack("a.nd2:1")
    assert stack.axes == "ZYX" and np.array_equal(stack.values, values[1])
    assert stack.voxel == {"X": 0.1, "Y": 0.2} and stack.channels[0].colour == 0xFF00


@pytest.mark.parametrize("name", ["a.avi", "a.mkv", "a.mov"])
def test_a_video_is_a_time_series_or_else_its_first_frame(name):
    write_video(name, clip())
    stack = read_stack(name, all_frames=True)
    assert stack.axes == "TYXS" and np.array_equal(stack.values, clip())
    assert stack.voxel == {"T": 0.04}
    with pytest.warns(UserWarning, match="first of its 12 frames"):
        assert np.array_equal(read_stack(name).picture.pixels, clip()[0])


def test_a_video_is_turned_as_a_player_shows_it():
    write_video("a.mov", clip())
    data = bytearray(Path("a.mov").read_bytes())
    # The track's matrix, for a quarter turn anticlockwise; older versions of PyAV cannot set it.
    struct.pack_into(">5i", data, data.rindex(b"tkhd") + 44, 0, -(2**16), 0, 2**16, 0)
    Path("a.mov").write_bytes(data)
    assert np.array_equal(read_stack("a.mov", all_frames=True).values, np.rot90(clip(), 1, (1, 2)))


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp"])
def test_an_animation_is_a_time_series(name):
    first, *others = map(Image.fromarray, clip(3)[..., 0])
    first.save(name, save_all=True, append_images=others, duration=50, lossless=True)
    stack = read_stack(name, all_frames=True)
    assert stack.axes == "TYX" and np.array_equal(stack.values, clip(3)[..., 0])


def test_real_files_give_their_libraries_arrays(instruments):
    for name, axes in (("CD_s_1_t_3_c_2_z_5.czi", "TCZYX"), ("RGB-multichannel.czi", "CYXS")):
        stack = read_stack(instruments / name)
        assert stack.axes == axes
        assert np.array_equal(stack.values, czifile.imread(str(instruments / name)).squeeze())
    cells = read_stack(instruments / "CD_s_1_t_3_c_2_z_5.czi")
    assert cells.voxel == pytest.approx({"T": 60.075, "Z": 0.32, "Y": 0.0906, "X": 0.0906}, 1e-3)
    assert [channel.name for channel in cells.channels] == ["LED555", "LED470"]
    sweep = read_stack(f"{instruments}/LeicaLASX_wavelength-sweep_example.lif:2")
    own = liffile.imread(instruments / "LeicaLASX_wavelength-sweep_example.lif", 2)
    assert sweep.axes == "TCZYX" and np.array_equal(sweep.values, own)
    assert sweep.lengths_in()["X"] == pytest.approx(0.1048, 1e-3)
    assert np.array_equal(
        read_stack(instruments / "EMD-3197.map").values, mrcfile.read(instruments / "EMD-3197.map")
    )
    for name in ("anatomical.nii", "example4d.nii.gz"):
        own = nibabel.load(instruments / name).get_fdata()
        assert np.array_equal(read_stack(instruments / name).values.T, own)
    for name, offset in (("CT_small.dcm", -1024), ("MR_small.dcm", 0)):
        own = pydicom.dcmread(instruments / name).pixel_array + offset
        assert np.array_equal(read_stack(instruments / name).values, own)


def assert_refused_when_cut(path, **options):
    for share in (0.1, 0.5, 0.9):
        data = path.read_bytes()
        (cut := Path(f"cut_{path.name}")).write_bytes(data[: int(share * len(data))])
        with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match=cut.name):
            read_stack(cut, **options)


def test_real_files_are_refused_when_cut(instruments):
    for pattern in ("*.czi", "*.lif", "*.map", "*.nii*", "*.dcm", "*imaging.h5", "helsinki*"):
        for path in instruments.glob(pattern):
            assert_refused_when_cut(path, prefer=("sinogram",))


@pytest.mark.parametrize("name", ["a.avi", "a.mkv", "a.mov"])
def test_a_video_is_refused_when_cut(name):
    write_video(name, clip(50))
    assert_refused_when_cut(Path(name), all_frames=True)


def test_headers_that_claim_too_much_are_refused():
    header = nibabel.Nifti1Header()
    header.set_data_shape((3000, 3000, 3000))
    Path("a.nii").write_bytes(header.binaryblock + bytes(99))
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", (3000, 3000, 3000), "f4", chunks=True)
    write_dicom("a.dcm", VOLUME[0], NumberOfFrames=10**9)
    for name in ("a.nii", "a.h5", "a.dcm"):
        with pytest.raises(InputError, match="the limit is 8 GiB"):
            read_stack(name)


@pytest.mark.parametrize(
    ("start", "said"),
    [
        (b"OLYMPUSRAWFORMAT", "Olympus OIR.*Bio-Formats"),
        (b"NRRD0004\n", "NRRD.*NIfTI"),
        (b"RIFF\0\0\0\0WAVE", "sound"),
        (b"%PDF-1.7", "PDF"),
        (bytes(8) + b"Config\0", "Siemens.*csrecover mri"),
    ],
)
def test_a_format_that_is_not_read_is_named(start, said):
    for name in ("a.bin", "a.dat"):
        Path(name).write_bytes(start + bytes(500))
        with pytest.raises(InputError, match=said):
            read_stack(name)


def test_a_missing_library_is_named_by_its_extra(monkeypatch):
    write_dicom("a.dcm", VOLUME[0])
    monkeypatch.setitem(sys.modules, "pydicom", None)
    with pytest.raises(InputError, match=r"a DICOM file needs .*\[medical\]"):
        read_stack("a.dcm")


def test_axes_and_slices_as_the_user_names_them():
    np.save("a.npy", np.stack([VOLUME, -VOLUME], axis=-1))
    stack = with_axes(read_stack("a.npy"), "rows,columns,frames,complex")
    assert stack.axes == "YXT" and np.array_equal(stack.values, VOLUME * (1 - 1j))
    assert with_axes(read_stack("a.npy"), "TYXC").axes == "TYXC"
    for wrong in ("TYX", "TYXX", "TZCS", "row,column,what,time"):
        with pytest.raises(InputError, match="--axes must name"):
            with_axes(read_stack("a.npy"), wrong)
    assert picked("7,-1,0:5:2", 10) == [0, 2, 4, 7, 9]
    for wrong in ("10", "5:5", "a", "1:2:3:4", "::0"):
        with pytest.raises(InputError, match="from 0 to 9"):
            picked(wrong, 10)


@pytest.mark.parametrize(
    "title", ["Run 3", 'Report of today\n""', 'Report\n""\ny', "12 of 30 runs", "Version 1.2\ny"]
)
def test_a_title_above_one_column_is_passed_over(title):
    Path("a.csv").write_text(f"{title}\n1.5\n2.5\n")
    with warnings.catch_warnings(action="error"):
        assert read_array("a.csv").tolist() == [[1.5], [2.5]]


@pytest.mark.parametrize("first", ["about 1.5", "y = 1", "y,1.5", "1.5 V", "y\nca. 1.5", 'y\n""'])
def test_a_first_number_never_vanishes_as_a_title(first):
    Path("a.csv").write_text(f"{first}\n2.5\n3.5\n")
    with pytest.raises(InputError, match="word beside its number|the cell is empty"):
        read_array("a.csv")


def test_a_title_that_could_be_a_whole_number_draws_a_warning():
    Path("a.csv").write_text("about 15\n2\n3\n")
    with pytest.warns(UserWarning, match="'about 15', is taken for a title"):
        assert read_array("a.csv").tolist() == [[2], [3]]
