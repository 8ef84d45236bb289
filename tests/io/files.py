"""Small raster files, written by the libraries that users write theirs with."""

import numpy as np
import pytest

rasterio = pytest.importorskip("rasterio")
netCDF4 = pytest.importorskip("netCDF4")

TRANSFORM = rasterio.Affine(30, 0, 500_000, 0, -20, 4_000_000)


def geotiff(path, values, **profile):
    bands = values.reshape(-1, *values.shape[-2:])
    count, height, width = bands.shape
    profile = {"crs": "EPSG:32633", "transform": TRANSFORM} | profile
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=bands.dtype, **profile) as file:
        file.write(bands)
    return path


def netcdf(path, values, dims=("y", "x"), model="NETCDF4", **attrs):
    with netCDF4.Dataset(path, "w", format=model) as file:
        file.title = "a test"
        for dim, size in zip(dims, values.shape, strict=True):
            file.createDimension(dim, None if dim == "time" and dim == dims[0] else size)
            file.createVariable(dim, "f8", (dim,))[:] = 10 + 2 * np.arange(size)
        variable = file.createVariable("field", values.dtype, dims, fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = values
    return path
