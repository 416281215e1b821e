import numpy as np
import pytest
import tifffile


@pytest.fixture
def two_files(command):
    """An OME-TIFF stack with a plane in each of part0.ome.tif and part1.ome.tif."""
    planes = np.random.default_rng(0).integers(999, size=(2, 20, 24), dtype=np.uint16)
    data = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="part{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in (0, 1)
    )
    for z, plane in enumerate(planes):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
            'SizeX="24" SizeY="20" SizeZ="2" SizeC="1" SizeT="1">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{data}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"part{z}.ome.tif", plane, description=xml, metadata=None)
    return planes
