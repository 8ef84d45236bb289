"""Reads GeoTIFF and whatever else GDAL reads, through rasterio."""

import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._util import CF_ATTRIBUTES, Encoding, UnusableError, require, states_classes
from ._cf import describe_grid, time_coordinate
from ._dataset import Dataset, Variable
from ._grid import Grid
from ._raster import LOCK, Raster, arrange
from ._spool import Chunking
from ._times import DATE, Times, cf_times, date_in, date_in_metadata, without_dates
from ._truncation import require_length, require_whole

_OPTIONS = {
    "GDAL_CACHEMAX": 64 << 20,  # Its own default is a share of the machine's memory.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": False,  # It would leave a file beside the input.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # Or the lost end of a JPEG reads as grey.
}
_RAW = ("ENVI", "EHdr", "RST", "RRASTER")  # drivers of files that hold bare values
_ARCHIVES = {".gz": "/vsigzip/", ".zip": "/vsizip/"}
_SAMPLE_SIDE = 256  # pixels that are enough to tell an alpha band from an image
_STALE = re.compile(r"(^|#)STATISTICS_|actual_range$")
_PER_BAND = re.compile(r"NETCDF_DIM_.*|NETCDF_VARNAME")


@contextmanager
def gdal() -> Iterator[Any]:
    rasterio = require("rasterio")
    options = {key: value for key, value in _OPTIONS.items() if key not in os.environ}
    with LOCK, rasterio.Env(**options), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield rasterio


def window_of(rows: slice, columns: slice) -> tuple[tuple[int, int], tuple[int, int]]:
    return (rows.start, rows.stop), (columns.start, columns.stop)


def current_tags(tags: dict[str, Any]) -> dict[str, Any]:
    """Tags without those that describe the old values or their storage."""
    return {key: value for key, value in tags.items() if not _STALE.search(key) and key not in CF_ATTRIBUTES}


def _address(path: Path) -> str | None:
    """GDAL's name for the one raster in an archive that no driver knows as it is, as they do SRTM's."""
    prefix = _ARCHIVES.get(path.suffix.lower())
    if not prefix and not path.is_dir():
        return None
    with gdal() as rasterio:
        for name in (None, *([f"{prefix}{path.absolute()}"] if prefix else [])):
            with suppress(rasterio.errors.RasterioIOError), rasterio.open(name or path.absolute()):
                return name
    if prefix:
        raise UnusableError("it is truncated, or holds something other than one raster; unpack it")
    raise UnusableError(f"it is a folder; name the files in it, as in {path / '*.tif'}")


def open_parts(path: Path, variable: str | None) -> list["GdalRaster"]:
    """The pages of a TIFF, the chosen variable of a container such as HDF5, or else the file itself."""
    if path.is_file():
        require_whole(path)
    whole = _address(path)
    with gdal() as rasterio, rasterio.open(whole or path.absolute()) as file:
        listed = file.tags(ns="SUBDATASETS")
        names = [listed[f"SUBDATASET_{number + 1}_NAME"] for number in range(len(listed) // 2)]
        is_tiff, count = file.driver == "GTiff", file.count
    if is_tiff or not names:
        if variable is not None:
            raise UnusableError("it has bands and no variables; choose one with --band")
        first, *others = (GdalRaster(path, name) for name in names or [whole])
        pages = [page for page in others if (page.shape, page.layers) == (first.shape, first.layers)]
        if len(pages) < len(others):
            advice = "split the file with gdal_translate -sds to use them"
            warnings.warn(
                f"pages of {path.name} that differ in size from the first are left out; {advice}",
                stacklevel=4,
            )
        return [first, *pages]
    by_name = {name.rpartition(":")[2].strip('/"'): name for name in names}
    if variable is None and (count or len(names) == 1):
        return [GdalRaster(path, whole if count else names[0])]
    if variable is None:
        raise UnusableError(f"it holds several variables: {', '.join(by_name)}; choose one with --variable")
    found = [name for key, name in by_name.items() if variable in (key, key.rpartition("/")[2])]
    if len(found) != 1:
        raise UnusableError(f"it holds no single image called {variable!r}; choose from {', '.join(by_name)}")
    return [GdalRaster(path, found[0])]


class GdalRaster(Raster):
    """The bands of a file, or of one of its parts. An alpha band is a mask and no layer."""

    def __init__(self, path: Path, part: str | None = None) -> None:
        super().__init__(path)
        self._part = part
        with self._open() as file, gdal():
            self.files = list(dict.fromkeys([self.path, *map(Path, file.files)]))
            _require_whole(file, self.files[1:])
            colours = [colour.name for colour in file.colorinterp]
            marked = (band for band in file.indexes[1:] if colours[band - 1] == "alpha")
            self._alpha = next((band for band in marked if _is_opacity(file, band)), None)
            self._indexes = [band for band in file.indexes if band != self._alpha]
            self._has_palette = self.holds_classes = "palette" in colours
            flags = [{flag.name for flag in each} for each in file.mask_flag_enums]
            # GDAL's mask is only one of a mask band, nodata and alpha. Here each of them counts.
            self._masked = {band for band in self._indexes if flags[band - 1] <= {"per_dataset", "nodata"}}
            self._masked -= {band for band in self._indexes if flags[band - 1] == {"nodata"}}
            self._encodings = _encodings(file, self._indexes)
            self.name = (len(self._indexes) == 1 and file.descriptions[0]) or "value"
            self.shape = file.shape
            self.units = file.units[0] or file.tags(1).get("GRIB_UNIT", "").strip("[]")
            crs = file.crs.to_wkt() if file.crs else None
            self.grid = Grid.from_transform(tuple(file.transform)[:6], file.shape, crs)
            shared = file.profile.get("interleave") == "pixel"
            self._chunking = Chunking(
                np.arange(self.layers) * (not shared),
                file.block_shapes[0][0],
                file.block_shapes[0][1],
                self._encodings[0].dtype,
                bool(file.profile.get("compress")) or file.driver not in ("GTiff", *_RAW),
            )
            self._read_tags(file)

    def _read_tags(self, file: Any) -> None:
        shared, own = file.tags(), [file.tags(band) for band in self._indexes]
        descriptions = file.descriptions
        texts = [descriptions[band - 1] or "" for band in self._indexes]
        self.holds_classes |= any(map(states_classes, own))
        self._written = date_in(shared.get("TIFFTAG_DATETIME", ""))
        self.times, kinds = _band_times(shared, own, texts)
        if self.times is not None:
            self.steps, self.bands = arrange(self.times.tolist(), kinds)
        elif (date := date_in_metadata(shared | file.tags(ns="IMAGERY"))) is not None:
            self.times = np.full(self.layers, date, DATE)
        for layer, tags in enumerate(own):
            stated = {
                key: text.strip("{}[]") for key, text in (shared | tags).items() if key.startswith("valid_")
            }
            if stated:
                encoding = self._encodings[layer]
                ranged = Encoding.from_cf(encoding.dtype, stated)
                # A tag outlives the arithmetic that makes it untrue, so it marks nothing as missing.
                sample = _sample(file, self._indexes[layer], masked=True).compressed()
                if not ((sample < ranged.low) | (sample > ranged.high)).any():
                    self.limits[layer] = replace(encoding, low=ranged.low, high=ranged.high).limits

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with gdal() as rasterio, rasterio.Env(GDAL_NUM_THREADS=str(self._threads)):
            file = rasterio.open(self._part or self.path)
        try:
            yield file
        finally:
            file.close()

    def _read(self, layers: Sequence[int], rows: slice, columns: slice) -> Any:
        bands, window = [self._indexes[layer] for layer in layers], window_of(rows, columns)
        with gdal():
            if len(set(self._file.dtypes)) == 1:
                return self._file.read(bands, window=window)
            dtype = self._encodings[0].dtype
            return np.array([self._file.read(band, window=window) for band in bands], dtype)

    def _hidden(self, layers: Sequence[int], rows: slice, columns: slice) -> Sequence[Any]:
        clear = self._opacity(rows, columns) == 0 if self._alpha else None
        masks = [clear] * len(layers)
        for place, layer in enumerate(layers):
            if (band := self._indexes[layer]) in self._masked:
                with gdal():
                    hidden = self._file.read_masks(band, window=window_of(rows, columns)) == 0
                masks[place] = hidden if clear is None else hidden | clear
        return masks

    def _opacity(self, rows: slice, columns: slice) -> Any:
        with gdal():
            return self._file.read(self._alpha, window=window_of(rows, columns))

    def _describe(self, layers: tuple[int, ...]) -> tuple[Dataset, str, tuple[int, int]]:
        encoding = self._encodings[layers[0]]
        attrs = encoding.to_cf() | ({"units": self.units} if self.units else {})
        labels = {}
        if len(layers) > 1:
            labels["band"] = Variable.of(
                ("band",), np.array([self._indexes[i] for i in layers], np.int32), {}
            )
            if self.times is not None and self.steps.any():
                labels["time"] = time_coordinate("band", self.times[list(layers)])
        dataset, name, axes = describe_grid(self.grid, self.name, encoding.dtype, attrs, labels)
        with gdal():
            tags = current_tags(self._file.tags())
        return replace(dataset, groups={"": tags | dataset.groups[""]}), name, axes


def _encodings(file: Any, bands: list[int]) -> list[Encoding]:
    dtype = np.result_type(*(complex if "complex" in name else name for name in set(file.dtypes)))
    stated = list(zip(file.scales, file.offsets, file.nodatavals, strict=True))
    return [
        Encoding(dtype, (), scale, offset, approximate=True).with_nodata(*([] if mark is None else [mark]))
        for scale, offset, mark in (stated[band - 1] for band in bands)
    ]


def _require_whole(file: Any, others: list[Path]) -> None:
    for path in filter(Path.is_file, others):  # such as the sources of a VRT
        require_whole(path)
    header = file.tags(ns="ENVI")
    is_plain = header.get("file_compression", "0") == "0" and "NBITS" not in file.tags(1, "IMAGE_STRUCTURE")
    if (
        file.driver in _RAW and is_plain and os.path.isfile(file.name)
    ):  # GDAL takes a short one for a sparse one.
        size = file.count * math.prod(file.shape) * np.dtype(file.dtypes[0]).itemsize
        require_length(Path(file.name), int(header.get("header_offset", 0)) + size)


def _sample(file: Any, band: int, *, masked: bool = False) -> Any:
    return file.read(band, out_shape=tuple(min(side, _SAMPLE_SIDE) for side in file.shape), masked=masked)


def _is_opacity(file: Any, band: int) -> bool:
    """GDAL calls any fourth band of bytes alpha. A true one has one value nearly wherever it is not 0."""
    sample = _sample(file, band)
    counts = np.unique(sample[sample != 0], return_counts=True)[1]
    return bool(2 * counts.max(initial=0) >= counts.sum())


def _band_times(
    shared: dict[str, str], own: list[dict[str, str]], texts: list[str]
) -> tuple[Times | None, list[Any]]:
    """The time of each band if all have one, and what else tells the bands apart."""
    if all("GRIB_VALID_TIME" in tags for tags in own):
        seconds = np.array([int(tags["GRIB_VALID_TIME"].split()[0]) for tags in own], "datetime64[s]")
        return seconds.astype(DATE), [(tags.get("GRIB_ELEMENT"), tags.get("GRIB_SHORT_NAME")) for tags in own]
    for key in filter(_PER_BAND.fullmatch, own[0]):
        prefix = key.removeprefix("NETCDF_DIM_") + "#"
        attrs = {name.removeprefix(prefix): text for name, text in shared.items() if name.startswith(prefix)}
        if " since " in attrs.get("units", "") and all(key in tags for tags in own):
            kinds = [
                tuple(tags[name] for name in tags if _PER_BAND.fullmatch(name) and name != key)
                for tags in own
            ]
            return cf_times(np.array([float(tags[key]) for tags in own]), attrs), kinds
    for dates in ([date_in_metadata(tags) for tags in own], [date_in(text) for text in texts]):
        if all(date is not None for date in dates):
            return np.array(dates, DATE), [without_dates(text) for text in texts]
    return None, []
