import pytest

from treefield import plot
from treefield.plot._figure import plain

pytest.importorskip("matplotlib")


def test_axes_are_saved_with_a_label_that_is_not_mathematics(tmp_path):
    ax = plot.new_figure(2, 1).subplots()
    ax.set_title(plain(r"$\cost$"))
    plot.save(ax, tmp_path / "a.PNG")
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_format_is_refused():
    with pytest.raises(ValueError, match=r"\.png"):
        plot.save(plot.new_figure(), "a.docx")
