"""What every raster format offers: a grid, and layers that are read a window at a time."""

import math
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._util import Encoding, Floats, Integers, UnusableError, integer, require_memory
from ._dataset import Dataset
from ._grid import Grid
from ._spool import Chunking, Spool
from ._times import Times, date_text

Write: TypeAlias = Callable[[int, slice, slice, Floats], None]  # layer of the output, rows, columns, values

_CACHED_BYTES = 1 << 22  # The libraries' own caches hold a file of this size whole.

# Neither a GDAL dataset nor the NetCDF library may be used by two threads at once.
LOCK = threading.RLock()


@dataclass(frozen=True)
class Product:
    """What an output holds, beside what it takes over from the raster that it is made like."""

    layers: tuple[int, ...]
    is_error: bool = False  # A standard deviation, in floats, and not the field.
    has_gaps: bool = False
    as_float: bool = False
    threads: int = 1  # for compression
    cog: bool = False  # A Cloud Optimized GeoTIFF.


class Raster(ABC):
    """An open raster file, as `open_raster` returns it. It can be pickled, and then reopens its file on use.

    Attributes
    ----------
    path : Path
    name : str
        The variable's name.
    shape : tuple of int
        Rows and columns.
    layers : int
        The number of bands, or of images along all further dimensions.
    grid : Grid
    units : str
        Empty if the file names none.
    steps, bands : ndarray of int
        The time step and the band of each layer, counted from 0.
    times : ndarray or None
        The date of each layer, as ``datetime64``; plain numbers if the file has times but no calendar.
    files : list of Path
        All that is read, such as a header or the sources of a VRT.
    holds_classes : bool
        Whether the file declares its values to be codes of classes, or flags.
    """

    name: str
    shape: tuple[int, int]
    grid: Grid
    units: str
    times: Times | None = None
    holds_classes = _has_palette = False
    _encodings: list[Encoding]  # by layer
    _chunking: Chunking | None = None
    _unplaced = ""  # What the file says of its place that the grid cannot hold, in words.
    _written: np.datetime64 | None = None  # A date that may only be that of the file's making.

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.files = [self.path]
        self._spool: Spool | None = None
        self._reads = 0
        self._threads = 1
        self._handle: Any = None
        self._stack = ExitStack()

    @property
    def layers(self) -> int:
        return len(self._encodings)

    @cached_property
    def steps(self) -> Integers:
        return np.zeros(self.layers, np.int64)

    @cached_property
    def bands(self) -> Integers:
        return np.arange(self.layers)

    @cached_property
    def limits(self) -> Floats:
        """The least and the greatest valid value of each layer, shaped (layers, 2); infinite if none is stated."""
        return np.array([encoding.limits for encoding in self._encodings])

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The type that `read_layers` gives: float32 where that loses nothing, else float64."""
        return np.result_type(*{encoding.float_type for encoding in set(self._encodings)})

    def layers_of(self, band: int | None) -> tuple[int, ...]:
        """The layers that a user's band number, counted from 1, stands for: that one of each file. None is all."""
        if band is None:
            return tuple(range(self.layers))
        if integer("band", band, 1) > self.layers:
            raise ValueError(f"{self.path.name} has no band {band}; choose one from 1 to {self.layers}")
        return (band - 1,)

    def packing(self, layer: int) -> tuple[float, float]:
        """The scale and the offset that turn a layer's stored values into physical ones."""
        return self._encodings[layer].scale, self._encodings[layer].offset

    def storable(self, layer: int, bounds: tuple[float, float]) -> tuple[float, float]:
        """The least and the greatest value within some bounds that a layer's type and packing can store."""
        return self._encodings[layer].storable(*bounds)

    def label(self, layer: int) -> str:
        """What to call a layer in a report."""
        if self.layers == 1:
            return self.name
        dated = self.times is not None and self.times.dtype.kind == "M" and self.steps.any()
        return f"band {layer + 1}" + (f" ({date_text(self.times[layer])})" if dated else "")  # type: ignore[index]

    def read(self, layer: int = 0, rows: slice = slice(None), columns: slice = slice(None)) -> Floats:
        """Return a window of one layer, counted from 0, as float64 in physical units with NaN for missing."""
        return self._window([layer], rows, columns, np.dtype(np.float64))[0]

    def read_layers(
        self, layers: Sequence[int] | None = None, rows: slice = slice(None), columns: slice = slice(None)
    ) -> NDArray[Any]:
        """Return a window of several layers, by default all, shaped (layers, rows, columns) and of type `dtype`."""
        return self._window(range(self.layers) if layers is None else layers, rows, columns, self.dtype)

    def _window(
        self, layers: Sequence[int], rows: slice, columns: slice, dtype: np.dtype[Any], *, raw: bool = False
    ) -> NDArray[Any]:
        layers = [integer("layer", layer, 0, self.layers - 1) for layer in layers]
        if rows.step not in (None, 1) or columns.step not in (None, 1):
            raise ValueError("a window has no step; read it whole and thin the array")
        rows, columns = (slice(*s.indices(n)[:2]) for s, n in zip((rows, columns), self.shape, strict=True))
        shape = len(layers), max(rows.stop - rows.start, 0), max(columns.stop - columns.start, 0)
        require_memory(
            math.prod(shape) * (dtype.itemsize + self._encodings[0].dtype.itemsize),
            f"reading {'×'.join(map(str, shape))} values of {self.path.name}",
            "read it by windows",
        )
        values = np.empty(shape, dtype)
        if values.size:
            self._decode(layers, rows, columns, list(values), raw)
        return values

    def _decode(
        self, layers: Sequence[int], rows: slice, columns: slice, out: Sequence[NDArray[Any]], raw: bool
    ) -> None:
        """Put the physical values of each layer's window into its array of ``out``; if ``raw``, the stored ones."""
        with reading(self.path):
            with LOCK:
                self._reads += 1
                if self._reads == 2:
                    self._start_spool(None, False)
                if self._spool:
                    stored = self._spool.read(self._read, layers, rows, columns)
                else:
                    stored = self._read(layers, rows, columns)
                masks = self._hidden(layers, rows, columns)
            for layer, source, hidden, values in zip(layers, stored, masks, out, strict=True):
                encoding = self._encodings[layer]
                (Encoding(encoding.dtype) if raw else encoding).decode(source, values)
                if hidden is not None:
                    np.copyto(values, np.nan, where=hidden)
                if source.dtype.kind == "f" and np.isinf(values).any():
                    marks = " ".join(f"--nodata={mark}" for mark in np.unique(values[np.isinf(values)]))
                    raise UnusableError(
                        f"it holds infinite values; if they mean missing, say so with {marks}"
                    )

    def keep_unpacked(self, folder: Path, threads: int = 1) -> None:
        """Until `close`, keep what has been decompressed in ``folder``. It speeds up a job of several passes.

        A format that can do so decompresses on this many threads.
        """
        self._start_spool(folder, True)
        if self._spool and threads > 1:
            with LOCK:
                self._release()
                self._threads = threads

    def _start_spool(self, folder: Path | None, if_compressed: bool) -> None:
        """Layers that share chunks always need one: read one by one, they would each unpack all the others."""
        chunking = self._chunking
        if self._spool or not chunking:
            return
        is_deep = chunking.groups.max() + 1 < self.layers
        is_large = self.layers * math.prod(self.shape) * chunking.dtype.itemsize > _CACHED_BYTES
        if is_large and (is_deep or (if_compressed and chunking.compressed)):
            with suppress(OSError):  # Without a place for it, reading is only slower.
                self._spool = Spool(chunking, self.shape, folder)

    def close(self) -> None:
        """Release the file. A later read opens it again."""
        with LOCK:
            self._release()
            if self._spool:
                self._spool.close()
            self._spool, self._reads, self._threads = None, 0, 1

    def _release(self) -> None:
        self._handle = None
        self._stack.close()

    def __enter__(self) -> "Raster":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_handle": None, "_stack": ExitStack(), "_reads": 0, "_threads": 1}

    @property
    def _file(self) -> Any:
        if self._handle is None:
            self._handle = self._stack.enter_context(self._open())
        return self._handle

    def _mark_missing(self, marks: Sequence[float]) -> None:
        for mark in marks:
            if not self._encodings[0].holds(mark):
                raise UnusableError(
                    f"it holds {self._encodings[0].dtype}, which cannot store the nodata {mark:g}"
                )
        marked = {encoding: encoding.with_nodata(*marks) for encoding in set(self._encodings)}
        self._encodings = [marked[encoding] for encoding in self._encodings]

    def _encoding_for(self, product: Product, layer: int, *, plain: bool = False) -> Encoding:
        """The layer's own encoding where it can hold the product, else floats."""
        own = self._encodings[layer]
        if plain or product.is_error or product.as_float or (product.has_gaps and not own.marks_gaps):
            return own.unpacked()
        return own

    @abstractmethod
    def _open(self) -> Any:
        """A context manager that gives the handle."""

    @abstractmethod
    def _read(self, layers: Sequence[int], rows: slice, columns: slice) -> Any:
        """Stored values, shaped (layers, rows, columns)."""

    def _hidden(self, layers: Sequence[int], rows: slice, columns: slice) -> Sequence[Any]:
        """For each layer, the pixels that a mask of the file hides, or None."""
        return [None] * len(layers)

    @abstractmethod
    def _describe(self, layers: tuple[int, ...]) -> tuple[Dataset, str, tuple[int, int]]:
        """Some layers as a dataset, with the path of their variable and the positions of its y and x axes."""


def ranks(keys: Sequence[Any]) -> Integers:
    """Number the distinct keys from 0, in the order in which they first appear."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def arrange(times: Sequence[Any], kinds: Sequence[Any]) -> tuple[Integers, Integers]:
    """The step and the band of layers that have these times and are of these kinds. No two layers share both."""
    steps, bands = ranks(times), ranks(kinds)
    if len(set(zip(steps, bands, strict=True))) == len(steps):
        return steps, bands
    if not steps.any():
        return steps, np.arange(len(steps))
    seen = Counter[Any]()  # A time that is repeated is a further step.
    repeats = []
    for pair in zip(steps, bands, strict=True):
        repeats.append((pair[0], seen[pair]))
        seen[pair] += 1
    return ranks(repeats), bands


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the many errors of the file libraries into a ValueError that names the file."""
    try:
        yield
    except (ImportError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except UnusableError as error:
        raise ValueError(f"cannot use {path}: {error}") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or error.__cause__ or error
        refusal = ValueError(f"cannot read {path}: it is truncated, damaged or of another format ({cause})")
        try:
            raise refusal from None
        finally:
            # GDAL's errors cannot be unpickled, and Dask sends on any error that holds one as a bare Exception.
            refusal.__context__ = None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the likely cause of a failed write, which GDAL and HDF5 do not pass on."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error.__cause__ or error
        raise OSError(
            f"could not write {path.name} ({cause}); if the disk is full, free some space or write elsewhere"
        ) from error
