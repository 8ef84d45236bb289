import os

import pytest

from treefield.io import atomic_outputs


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(*paths, then=None, **options):
    with atomic_outputs(*paths, **options) as drafts:
        for draft in filter(None, drafts):
            draft.write_text("new")
        if then:
            raise then


def test_outputs_replace_earlier_files_and_their_sidecars(tmp_path):
    (tmp_path / "a.tif").write_text("old")
    (tmp_path / "a.tif.aux.xml").write_text("stale")
    write(tmp_path / "a.tif", None, tmp_path / "b")
    assert contents(tmp_path) == {"a.tif": "new", "b": "new"}


def test_an_interrupt_leaves_earlier_files(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "a", tmp_path / "b", then=KeyboardInterrupt)
    assert contents(tmp_path) == {"a": "old"}


def test_a_failed_move_undoes_the_earlier_ones(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("old")
    replace = os.replace

    def fail_on_c(source, target):
        if target.name == "c":
            raise PermissionError("in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_on_c)
    with pytest.raises(PermissionError):
        write(*(tmp_path / name for name in "abc"))
    assert contents(tmp_path) == {"a": "old"}


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["a", "a"], "two outputs"),
        (["in"], "overwrite an input"),
        (["no/a"], "does not exist"),
        (["folder.zarr"], "is a folder"),
    ],
)
def test_bad_paths_are_refused(tmp_path, names, cause):
    (tmp_path / "in").write_text("input")
    (tmp_path / "folder.zarr").mkdir()
    with pytest.raises(ValueError, match=cause):
        write(*(tmp_path / name for name in names), inputs=[tmp_path / "in"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder.zarr", "in"]
