"""Several rasters on one grid as one: files of a date each, or the pages of a file."""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._cf import describe_grid, time_coordinate
from ._dataset import Dataset, Variable
from ._grid import difference
from ._raster import LOCK, Raster, arrange
from ._times import DATE, Times, dates_in_names

_MOST_OPEN = 48  # files; a process may have as few as 256
_BAND_IN_NAME = re.compile(r"(?<![a-z0-9])(?:b|band_?)\d{1,2}a?(?![a-z0-9])", re.I)


class RasterStack(Raster):
    """The layers of its members, one member after another."""

    def __init__(self, members: Sequence[Raster], *, of_files: bool) -> None:
        first = members[0]
        super().__init__(first.path)
        for member in members[1:]:
            _require_alike(member, first)
        self.members, self.of_files = list(members), of_files
        self.name, self.shape, self.units = first.name, first.shape, first.units
        self.grid = next((member.grid for member in members if member.grid.located), first.grid)
        self.files = list(dict.fromkeys(file for member in members for file in member.files))
        self.holds_classes = any(member.holds_classes for member in members)
        self.limits = np.concatenate([member.limits for member in members])
        self._has_palette = any(member._has_palette for member in members)
        self._unplaced = first._unplaced
        self._encodings = [encoding for member in members for encoding in member._encodings]
        # By layer: the number of its member, and its own number there.
        self.origins = [
            (number, layer) for number, each in enumerate(members) for layer in range(each.layers)
        ]
        self._recent: dict[int, None] = {}
        self.times = _times(members, of_files)
        self.steps, self.bands = self._arrange()

    def _arrange(self) -> tuple[Any, Any]:
        steps = [(number, self.members[number].steps[layer]) for number, layer in self.origins]
        bands = [self.members[number].bands[layer] for number, layer in self.origins]
        named = [tuple(_BAND_IN_NAME.findall(self.members[number].path.name)) for number, _ in self.origins]
        times = [0] * self.layers if self.times is None else self.times.tolist()
        if self.of_files and not any(bands) and (len(set(named)) > 1 or len(set(times)) == 1):
            return arrange(times, named)  # a file for each band
        return arrange(steps, bands)

    def layers_of(self, band: int | None) -> tuple[int, ...]:
        if band is None or not self.of_files:
            return super().layers_of(band)
        starts = itertools.accumulate((member.layers for member in self.members), initial=0)
        return tuple(
            start + member.layers_of(band)[0] for member, start in zip(self.members, starts, strict=False)
        )

    def label(self, layer: int) -> str:
        if not self.of_files:
            return super().label(layer)
        number, own = self.origins[layer]
        member = self.members[number]
        return member.path.name + (f", {member.label(own)}" if member.layers > 1 else "")

    def keep_unpacked(self, folder: Path, threads: int = 1) -> None:
        for member in self.members:
            member.keep_unpacked(folder, threads)

    def close(self) -> None:
        for member in self.members:
            member.close()

    def _release(self) -> None:
        for member in self.members:
            member._release()

    def use(self, number: int) -> Raster:
        """A member, which may now open its file. Those that were opened first stay open, for the next round."""
        with LOCK:
            if number not in self._recent and len(self._recent) >= _MOST_OPEN:
                self.members[self._recent.popitem()[0]]._release()
            self._recent[number] = None
        return self.members[number]

    def _decode(
        self, layers: Sequence[int], rows: slice, columns: slice, out: Sequence[NDArray[Any]], raw: bool
    ) -> None:
        wanted: dict[int, list[tuple[int, NDArray[Any]]]] = {}
        for layer, values in zip(layers, out, strict=True):
            number, own = self.origins[layer]
            wanted.setdefault(number, []).append((own, values))
        for number, pairs in wanted.items():
            member = self.use(number)
            member._decode([pair[0] for pair in pairs], rows, columns, [pair[1] for pair in pairs], raw)
            if member._spool:  # An open file holds on to what it unpacked: 64 MB each, in NetCDF.
                with LOCK:
                    member._release()

    def _open(self) -> Any:
        return nullcontext()

    def _read(self, layers: Sequence[int], rows: slice, columns: slice) -> Any:
        raise TypeError("only the members of a stack have stored values")

    def _describe(self, layers: tuple[int, ...]) -> tuple[Dataset, str, tuple[int, int]]:
        steps, bands = self.steps[list(layers)], self.bands[list(layers)]
        width = len(set(bands))
        in_order = np.array_equal(bands, np.tile(bands[:width], len(layers) // width))
        in_order = in_order and np.array_equal(steps, steps[::width].repeat(width))
        labels = {}
        if self.times is not None and len(set(steps)) > 1 and in_order:
            labels["time"] = time_coordinate("time", self.times[list(layers[::width])])
            if width > 1:
                labels["band"] = Variable.of(("band",), (bands[:width] + 1).astype(np.int32), {})
        elif len(layers) > 1:
            labels["band"] = Variable.of(("band",), np.array(layers, np.int32) + 1, {})
            if self.times is not None:
                labels["time"] = time_coordinate("band", self.times[list(layers)])
        encoding = self._encodings[layers[0]]
        attrs = encoding.to_cf() | ({"units": self.units} if self.units else {})
        return describe_grid(self.grid, self.name, encoding.dtype, attrs, labels)


def _require_alike(member: Raster, first: Raster) -> None:
    name, other = (
        str(each.path) if member.path.name == first.path.name else each.path.name for each in (member, first)
    )
    if (how := difference(member.grid, first.grid)) and member.path != first.path:
        raise ValueError(
            f"{name} is not on the grid of {other}: {how}; resample it (gdalwarp), or leave it out"
        )
    if (own := member.bands.max() + 1) != (wanted := first.bands.max() + 1):
        raise ValueError(f"{name} has {own} bands but {other} has {wanted}; give every date the same bands")


def _times(members: Sequence[Raster], of_files: bool) -> Times | None:
    """By layer. Metadata comes first, then the names of the files, then those of their folders."""
    own = [member.times for member in members]
    stated = [times for times in own if times is not None]
    complete = len(stated) == len(own) and len({times.dtype for times in stated}) == 1
    found = [np.concatenate(stated)] if complete else []
    if not any(member.steps.any() for member in members):
        names = [member.path.name for member in members]
        dates = [dates_in_names(names), dates_in_names([member.path.parent.name for member in members])]
        dates = dates if of_files else []
        # Files of several makers: each has its date somewhere.
        mixed = [_date_of(member) if of_files else member._written for member in members]
        if all(date is not None for date in mixed) and (of_files or len(set(mixed)) > 1):
            dates.append(np.array(mixed, DATE))
        found += [
            np.repeat(each, [member.layers for member in members]) for each in dates if each is not None
        ]
        undated = [name for name, date in zip(names, mixed, strict=True) if date is None]
        if of_files and not found and 0 < len(undated) < len(names):
            advice = "put one in each name, as in 2020-01-31"
            warnings.warn(f"{undated[0]} has no date, so no file's date is used; {advice}", stacklevel=5)
    return next((times for times in found if len(set(times)) > 1), found[0] if found else None)


def _date_of(member: Raster) -> Any:
    if member.times is not None and member.times.dtype.kind == "M":
        return member.times[0]
    named = dates_in_names([member.path.name])
    return member._written if named is None else named[0]


def output_names(paths: Sequence[Path], endings: Sequence[str]) -> list[str]:
    """The name of each file's output, which is led by those of its folders where it would not be unique."""
    names = [path.stem + ending for path, ending in zip(paths, endings, strict=True)]
    for depth in range(max(len(path.parents) for path in paths)):
        if max(Counter(name.lower() for name in names).values()) == 1:
            return names
        names = [
            f"{''.join(path.parent.parts[-depth - 1 :][:1])}_{name}"
            for path, name in zip(paths, names, strict=True)
        ]
    raise ValueError(
        "two inputs differ only in their endings, and their outputs would share a name; rename one"
    )
