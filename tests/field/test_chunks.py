"""Chunks that are inflated past the netCDF library give the same bits as it does."""

from contextlib import closing

import h5py
import netCDF4
import numpy as np
import pytest

from hepta_dask.errors import ReadError
from hepta_dask.field.sources.chunks import ChunkReader
from hepta_dask.field.sources.netcdf import open_netcdf

SHAPE, NAMES = (5, 230, 310), ("time", "y", "x")
INDICES = [
    (slice(0, 5), slice(0, 230), slice(0, 310)),
    (2, slice(0, 230), slice(0, 310)),
    (3, slice(0, 230), slice(0, 310)),
    (slice(1, 4), slice(99, 201), slice(5, 300)),
    (4, 229, slice(300, 310)),
    (0, 0, 0),
]


def write(path, dtype="i4", steps=5, **storage):
    values = np.random.default_rng(0).integers(0, 256, (steps, 230, 310 * int(dtype[-1])), "u1")
    storage = {"compression": "zlib", "complevel": 1, "chunksizes": (2, 200, 200)} | storage
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(NAMES, (None, *SHAPE[1:]), strict=True):
            file.createDimension(name, size)
        file.createVariable("time", "f8", "time")[:] = range(5)
        endian = "big" if dtype[0] == ">" else "native"
        variable = file.createVariable("u", dtype, NAMES, endian=endian, **storage)
        variable.set_auto_maskandscale(False)
        variable[5 - steps :] = values.view(dtype)
    return str(path)


def by_the_library(path, index):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return np.asarray(file["u"][index])


def assert_same_bits(found, expected):
    one, other = (it.astype(it.dtype.newbyteorder("=")) for it in (found, expected))
    assert (one.shape, one.dtype, one.tobytes()) == (other.shape, other.dtype, other.tobytes())


@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        *((dtype, {}) for dtype in ("i1", "i2", "u4", "f4", "f8", ">i2", ">f4")),
        ("i2", {"shuffle": False}),
        ("i4", {"chunksizes": (1, 230, 310)}),
        ("f4", {"chunksizes": (5, 230, 310), "shuffle": False}),
    ],
)
def test_usual_storage_is_read_directly(tmp_path, dtype, storage):
    path = write(tmp_path / "a.nc", dtype, **storage)
    with closing(ChunkReader(path)) as reader:
        for index in INDICES * 2:
            found = reader.read("u", SHAPE, index)
            assert_same_bits(found, by_the_library(path, index))
            found[...] = 0  # What a caller does to its array must not reach the next one.


@pytest.mark.parametrize(
    "storage", [{"fletcher32": True}, {"compression": None}, {"steps": 2}], ids=str
)
def test_checksums_other_filters_and_unwritten_chunks_are_left_to_the_library(tmp_path, storage):
    path = write(tmp_path / "a.nc", **storage)
    with closing(ChunkReader(path)) as reader, closing(open_netcdf(path)) as file:
        assert reader.read("u", SHAPE, INDICES[0]) is None
        for index in INDICES:
            found = file.variables["u"].read(dict(zip(NAMES, index, strict=True)))
            assert_same_bits(found, by_the_library(path, index))


@pytest.mark.parametrize("checksum", [False, True])
@pytest.mark.parametrize("place", [0, 0.5, 1])
def test_a_damaged_chunk_is_an_error(tmp_path, checksum, place):
    path = write(tmp_path / "a.nc", fletcher32=checksum)
    with h5py.File(path) as file:
        chunk = file["u"].id.get_chunk_info(0)
    content = bytearray((tmp_path / "a.nc").read_bytes())
    content[chunk.byte_offset + int(place * (chunk.size - 1))] ^= 0x10
    (tmp_path / "a.nc").write_bytes(content)
    with closing(open_netcdf(path)) as file, pytest.raises(ReadError, match="may be damaged"):
        file.variables["u"].read(dict(zip(NAMES, INDICES[0], strict=True)))
