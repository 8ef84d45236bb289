"""Writes several files so that all of them appear, or none."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]

# GDAL trusts these beside a raster, so those of an earlier output must go with it.
_SIDECARS = (".aux.xml", ".ovr", ".msk")
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


@contextlib.contextmanager
def atomic_outputs(
    *paths: PathLike | None, inputs: Iterable[PathLike | None] = ()
) -> Iterator[tuple[Any, ...]]:
    """Give a draft path for each output, and move the drafts into place if the block succeeds.

    Paths that cannot be written are refused on entry, before any work. After an error or an
    interrupt the drafts are gone and earlier files of the same names are as they were.

    Parameters
    ----------
    *paths : path or None
        The outputs. None stands for one that was not asked for.
    inputs : iterable of path or None
        Files that no output may replace.

    Yields
    ------
    tuple of Path or None
        For each output, a path with the same file name in a hidden folder beside it.
    """
    targets = [None if path is None else Path(os.path.realpath(path)) for path in paths]
    _check(paths, targets, [Path(os.path.realpath(path)) for path in inputs if path is not None])
    with contextlib.ExitStack() as stack:
        drafts = [
            None if path is None or target is None else _draft(path, target, stack)
            for path, target in zip(paths, targets, strict=True)
        ]
        try:
            yield tuple(drafts)
            _commit([(d, t) for d, t in zip(drafts, targets, strict=True) if d and t])
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            names = ", ".join(Path(path).name for path in paths if path is not None)
            cause = f"no room to write {names} ({os.strerror(error.errno)})"
            raise OSError(error.errno, f"{cause}; free some space or write elsewhere") from error


def _check(paths: Iterable[PathLike | None], targets: list[Path | None], inputs: list[Path]) -> None:
    seen: set[Path] = set()
    for path, target in zip(paths, targets, strict=True):
        if target is None:
            continue
        if target in seen:
            raise ValueError(f"{path} is named as two outputs; give each its own file")
        seen.add(target)
        if any(_overlap(target, source) for source in inputs):
            raise ValueError(f"{path} would overwrite an input; choose another name for the output")
        if not target.parent.is_dir():
            raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
        if target.is_dir():
            is_store = any((target / mark).exists() for mark in _ZARR_MARKS)
            if not (is_store and target.suffix.lower() == ".zarr"):
                raise ValueError(f"cannot write {path}: it is a folder; name a file")
        elif target.exists() and not target.is_file():
            raise ValueError(f"cannot write {path}: it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise ValueError(f"cannot write {path}: it is read-only")


def _overlap(target: Path, source: Path) -> bool:
    if target.is_relative_to(source) or (target.suffix and source.is_relative_to(target)):
        return True
    return target.exists() and source.exists() and target.samefile(source)


def _draft(path: PathLike, target: Path, stack: contextlib.ExitStack) -> Path:
    try:
        folder = Path(tempfile.mkdtemp(prefix=".treefield-", dir=target.parent))
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from error
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    (folder / "new").mkdir()
    (folder / "old").mkdir()
    return folder / "new" / Path(path).name


def _commit(pairs: list[tuple[Path, Path]]) -> None:
    for draft, _ in pairs:
        if draft.is_file():  # A full disk may show only now.
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
    with contextlib.ExitStack() as undo:
        for draft, target in pairs:
            if not draft.exists():
                continue
            for ending in ("", *_SIDECARS):
                new, place = Path(f"{draft}{ending}"), Path(f"{target}{ending}")
                _replace(new, place, draft.parent.parent / "old" / place.name, undo)
        undo.pop_all()


def _replace(new: Path, place: Path, backup: Path, undo: contextlib.ExitStack) -> None:
    """Put `new`, or nothing if there is none, at `place`, and note in `undo` how to go back."""
    if place.is_file() and new.is_file():
        with contextlib.suppress(OSError):  # Not every file system has modes and links.
            shutil.copymode(place, new)
            os.link(place, backup)  # With a link, the name is never vacant.
    if backup.exists():
        undo.callback(os.replace, backup, place)
        os.replace(new, place)
        return
    if place.exists():
        os.replace(place, backup)
        undo.callback(os.replace, backup, place)
    if new.exists():
        os.replace(new, place)
        undo.callback(os.replace, place, new)
