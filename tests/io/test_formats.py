"""GDAL's formats, pages, alpha, cloud optimized output, truncation, and chunks that are unpacked once."""

import gzip
import math
import os
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_array_equal

from tests.io.files import TRANSFORM, copy, geotiff, netcdf, netCDF4, rasterio, read
from treefield.io import Product, _cf, _raster, _spool, create_raster, open_raster

convert = pytest.importorskip("rasterio.shutil").copy
zarr = pytest.importorskip("zarr")

COUNTS = np.arange(1, 1201, dtype="i2").reshape(30, 40)
GDAL_FORMATS = {
    "a.vrt": {"driver": "VRT"},
    "a.jp2": {"driver": "JP2OpenJPEG", "reversible": "yes", "quality": 100},
    "a.asc": {"driver": "AAIGrid"},
    "a.img": {"driver": "ENVI"},
    "a.bil": {"driver": "EHdr"},
    "a.grib2": {"driver": "GRIB"},
    "big.tif": {"driver": "GTiff", "bigtiff": "yes", "endianness": "big", "tiled": "yes"},
}


@pytest.mark.parametrize("name", GDAL_FORMATS)
def test_what_gdal_reads_is_read_whole_or_refused(tmp_path, name):
    source, path = geotiff(tmp_path / "source.tif", COUNTS), tmp_path / name
    convert(source, path, **GDAL_FORMATS[name])
    with rasterio.open(copy(path, tmp_path / "b.tif")) as new, rasterio.open(path) as old:
        assert_array_equal(new.read(), old.read())
        assert new.transform.almost_equals(TRANSFORM, 1e-2)
    cut = source if name == "a.vrt" else path
    os.truncate(cut, cut.stat().st_size - 30)
    with pytest.raises(ValueError, match="truncated"):
        read(path)


@given(st.integers(1, 400))
def test_a_tiff_cut_in_its_tags_is_refused(tmp_path, lost):
    path = tmp_path / "a.tif"
    path.unlink(missing_ok=True)
    with rasterio.open(geotiff(path, COUNTS), "r+") as file:
        file.scales = [0.01]
    os.truncate(path, path.stat().st_size - lost)
    with pytest.raises(ValueError, match="truncated"):
        open_raster(path)


@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("with_times", [False, True])
def test_records_with_padding_are_counted(tmp_path, model, with_times):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=model) as file:
        for name, size in (("time", None), ("y", 3), ("x", 5)):
            file.createDimension(name, size)
        if with_times:
            file.createVariable("time", "i2", ("time",))[:] = np.arange(9)
        file.createVariable("v", "i2", ("time", "y", "x"))[:] = np.ones((9, 3, 5))
    assert read(path).sum() == 135
    os.truncate(path, path.stat().st_size - 3)
    with pytest.raises(ValueError, match="truncated"):
        read(path)


def test_pages_are_layers_and_a_thumbnail_is_reported(tmp_path):
    image = pytest.importorskip("PIL.Image")
    pages = np.float32([COUNTS, -COUNTS, 2 * COUNTS])
    first, *others = map(image.fromarray, pages)
    first.save(tmp_path / "a.tif", save_all=True, append_images=others)
    for ending in ("tif", "nc", "npy"):
        assert_array_equal(read(copy(tmp_path / "a.tif", tmp_path / f"b.{ending}")), pages)
    first.save(tmp_path / "c.tif", save_all=True, append_images=[first.resize((4, 3))])
    with pytest.warns(UserWarning, match="pages of c.tif"):
        assert_array_equal(read(tmp_path / "c.tif"), pages[:1])


def test_variables_of_a_container_are_chosen_by_name(tmp_path):
    with netCDF4.Dataset(netcdf(tmp_path / "a.h5", COUNTS), "a") as file:
        file.createVariable("other", "i2", ("y", "x"))[:] = -COUNTS
    with pytest.raises(ValueError, match="field, other; choose one"):
        read(tmp_path / "a.h5")
    assert read(tmp_path / "a.h5", variable="other").sum() == -COUNTS.sum()


def test_an_image_that_is_labelled_alpha_is_a_layer(tmp_path):
    bands = np.uint8([COUNTS % 200 + shift for shift in (1, 2, 3, 0)])
    assert_array_equal(read(copy(geotiff(tmp_path / "a.tif", bands), tmp_path / "b.tif")), bands)


def test_soft_edges_of_a_true_alpha_band_are_kept(tmp_path):
    bands = np.uint8([[[5, 6, 7, 8, 9]]] * 3 + [[[255, 255, 255, 90, 0]]])
    with rasterio.open(copy(geotiff(tmp_path / "a.tif", bands, nodata=1), tmp_path / "b.tif")) as file:
        assert_array_equal(file.read()[..., :4], bands[..., :4])
        assert (file.colorinterp[3].name, file.read(4)[0, 4]) == ("alpha", 0)


def test_a_cloud_optimized_geotiff(tmp_path):
    values = np.tile(COUNTS, (20, 15))
    with rasterio.open(geotiff(tmp_path / "a.tif", values, nodata=7), "r+") as file:
        file.scales, file.descriptions = [0.5], ["height"]
    with rasterio.open(copy(tmp_path / "a.tif", tmp_path / "b.tif", cog=True)) as file:
        assert (file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], file.overviews(1)) == ("COG", [2])
        assert (file.scales, file.descriptions, file.nodata, file.transform) == (
            (0.5,),
            ("height",),
            7,
            TRANSFORM,
        )
        assert_array_equal(file.read(1), values)
    assert sorted(os.listdir(tmp_path)) == ["a.tif", "b.tif"]


def test_an_error_file_has_neither_range_nor_statistics(tmp_path):
    attrs = {"valid_range": np.int16([0, 2000]), "actual_range": np.int16([1, 1200]), "STATISTICS_MEAN": 600}
    convert(netcdf(tmp_path / "a.nc", COUNTS, **attrs), tmp_path / "a.tif", driver="GTiff")
    for name in ("a.nc", "a.tif"):
        with open_raster(tmp_path / name) as raster:
            assert_array_equal(raster.limits, [[0, 2000]])
        for ending in ("nc", "tif"):
            stored = copy(tmp_path / name, tmp_path / f"b.{ending}", is_error=True).read_bytes()
            assert [key for key in attrs if key.encode() in stored] == []


def test_a_range_tag_that_the_values_belie_is_no_limit(tmp_path):
    with rasterio.open(geotiff(tmp_path / "a.tif", COUNTS / 4), "r+") as file:
        file.update_tags(1, valid_range="7500, 65535")
    with open_raster(tmp_path / "a.tif") as raster:
        assert_array_equal(raster.limits, [[-np.inf, np.inf]])
        assert_array_equal(raster.read(), COUNTS / 4)


@pytest.mark.parametrize("version", [2, 3])
def test_unwritten_zarr_chunks(tmp_path, version):
    def half_written(name, fill_value, values):
        options = {"shape": (30, 40), "chunks": (10, 40), "dtype": "f4", "zarr_format": version}
        zarr.open_array(tmp_path / name, mode="w", fill_value=fill_value, **options)[:20] = values[:20]
        return tmp_path / name

    assert np.isnan(read(half_written("a.zarr", -5, COUNTS))).sum() == 400
    with pytest.warns(UserWarning, match="1 of the 3 chunks.*--nodata 0"):
        assert not read(half_written("b.zarr", 0, COUNTS))[0, 20:].any()
    assert np.isnan(read(tmp_path / "b.zarr", nodata=0)).sum() == 400
    assert not np.isnan(read(half_written("rain.zarr", 0, COUNTS % 2))).any()


def test_chunks_of_zeros_are_written(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((3, 300), "i2"))
    with (
        open_raster(tmp_path / "a.npy") as like,
        create_raster(tmp_path / "b.zarr", like, Product((0,))) as write,
    ):
        write(0, slice(0, 3), slice(0, 300), like.read())
    assert zarr.open_array(tmp_path / "b.zarr/value", mode="r").nchunks_initialized == 2


@pytest.mark.parametrize(
    ("dims", "chunks"),
    [
        (("time", "band", "y", "x"), (6, 1, 4, 3)),
        (("time", "band", "y", "x"), (4, 2, 30, 20)),
        (("y", "x", "band", "time"), None),
    ],
)
def test_layers_that_share_chunks_are_unpacked_once(tmp_path, monkeypatch, dims, chunks):
    monkeypatch.setattr(_raster, "_CACHED_BYTES", 0)
    monkeypatch.setattr(_spool, "_CELL_PIXELS", 100)
    sizes = {"time": 6, "band": 2, "y": 30, "x": 20}
    values = np.arange(7200, dtype="f4").reshape([sizes[dim] for dim in dims])
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim in dims:
            file.createDimension(dim, sizes[dim])
        file.createVariable("v", "f4", dims, zlib=bool(chunks), chunksizes=chunks)[:] = values
    expected = np.moveaxis(values, (dims.index("y"), dims.index("x")), (-2, -1)).reshape(12, 30, 20)
    unpacked, original = [], _cf.DatasetRaster._read

    def counted(self, layers, *window):
        unpacked.append(len(layers) * math.prod(cut.stop - cut.start for cut in window))
        return original(self, layers, *window)

    monkeypatch.setattr(_cf.DatasetRaster, "_read", counted)
    with open_raster(tmp_path / "a.nc") as raster:
        raster.keep_unpacked(tmp_path)
        assert_array_equal(raster.read(0), expected[0])
        assert sum(unpacked) > 600
        for layer in range(12):
            assert_array_equal(raster.read(layer), expected[layer])
        with pickle.loads(pickle.dumps(raster)) as twin:
            assert_array_equal(
                twin.read_layers([7, 0, 7], slice(3, 17), slice(9, 20)), expected[[7, 0, 7], 3:17, 9:]
            )
        assert sum(unpacked) == values.size
    assert os.listdir(tmp_path) == ["a.nc"]


@given(st.lists(st.integers(0, 11), min_size=1, max_size=8))
def test_any_layers_are_read_at_once(tmp_path, layers):
    values = np.arange(12 * 30, dtype="i2").reshape(4, 3, 5, 6)
    path = netcdf(tmp_path / "a.nc", values, ("time", "band", "y", "x"), scale_factor=0.5)
    with open_raster(path) as raster:
        window = raster.read_layers(layers, slice(1, 4))
    assert window.dtype == np.float32
    assert_array_equal(window, values.reshape(12, 5, 6)[layers, 1:4] / 2)


@pytest.mark.parametrize("ending", ["gz", "zip"])
def test_a_raster_in_an_archive(tmp_path, ending):
    source, path = geotiff(tmp_path / "a.tif", COUNTS), tmp_path / f"a.tif.{ending}"
    if ending == "gz":
        path.write_bytes(gzip.compress(source.read_bytes()))
    else:
        with zipfile.ZipFile(path, "w") as archive:
            archive.write(source, "a.tif")
    source.unlink()
    assert_array_equal(read(path)[0], COUNTS)
    assert os.listdir(tmp_path) == [path.name]
    (cut := tmp_path / f"cut.tif.{ending}").write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        read(cut)


@pytest.mark.parametrize("is_error", [False, True])
def test_the_crs_of_gdal_s_zarr_reaches_netcdf(tmp_path, is_error):
    convert(geotiff(tmp_path / "a.tif", COUNTS), tmp_path / "a.zarr", driver="Zarr")
    with rasterio.open(copy(tmp_path / "a.zarr", tmp_path / "a.nc", is_error=is_error)) as file:
        assert (file.crs.to_epsg(), file.transform) == (32633, TRANSFORM)
        assert_array_equal(file.read(1), COUNTS)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_geotiff_is_unpacked_alike_on_any_threads(tmp_path, monkeypatch, threads):
    monkeypatch.setattr(_raster, "_CACHED_BYTES", 0)
    values, path = np.random.default_rng(0).random((96, 80), "f4"), tmp_path / "a.tif"
    geotiff(path, values, compress="deflate", tiled=True, blockxsize=16, blockysize=16)
    with open_raster(path) as raster:
        raster.keep_unpacked(tmp_path, threads)
        assert_array_equal(raster.read(0), values)
    stored = bytearray(path.read_bytes())
    stored[9000:12000] = bytes(3000)
    path.write_bytes(stored)
    with open_raster(path) as raster, pytest.raises(ValueError, match=r"a\.tif"):
        raster.keep_unpacked(tmp_path, threads)
        raster.read(0)
