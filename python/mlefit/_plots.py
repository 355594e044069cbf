"""One plot: as the reports draw it, or on matplotlib's axes."""

from __future__ import annotations

import io
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._errors import UsageError
from ._files import write_whole
from ._keywords import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKERS = "os^D"
#: With more points than this, dots are drawn small.
MANY_DOTS = 600
#: matplotlib's lengths are points, and those of the reports are pixels.
POINTS_A_PIXEL = 0.75
DOTS_AN_INCH = 150
TITLE_CHARACTERS = 70


def _as_text(text: str) -> str:
    """matplotlib would read what stands between two dollar signs as a formula."""
    return text.replace("$", r"\$")


def _draw_layer(ax: Axes, layer: dict[str, Any]) -> Any:
    x, y = np.array(layer["points"], dtype=np.float64).reshape(-1, 2).T
    mark, colour, marker = layer["mark"], layer["colour"], MARKERS[layer["series"] % len(MARKERS)]
    if mark == "area":
        breaks = np.flatnonzero(np.isnan(x + y))
        outlines = [part[~np.isnan(part).any(axis=1)] for part in np.split(np.column_stack([x, y]), breaks)]
        sides = [side for outline in outlines if len(outline) for side in outline.T]
        return next(iter(ax.fill(*sides, color=colour, alpha=0.25, linewidth=0)), None)
    dashes = (0, [length / layer["width"] for length in layer["dashes"]]) if layer["dashes"] else "-"
    styles: dict[str, dict[str, Any]] = {
        "path": {"linestyle": dashes, "marker": marker, "markersize": 4},
        "dots": {"linestyle": "", "marker": marker, "markersize": 4 if len(x) <= MANY_DOTS else 1.5, "alpha": 0.7},
        "crosses": {"linestyle": "", "marker": "x"},
        "rings": {"linestyle": "", "marker": "o", "markersize": 9, "fillstyle": "none"},
    }
    style = styles.get(mark, {"linestyle": dashes})
    return ax.plot(x, y, color=colour, linewidth=POINTS_A_PIXEL * layer["width"], **style)[0]


def _set_axis(ax: Axes, name: str, axis: dict[str, Any], is_shared: bool) -> None:
    """Axes that already had a drawing keep room for it."""
    low, high = axis["limits"]
    if is_shared:
        before = getattr(ax, f"get_{name}lim")()
        low, high = min(low, *before), max(high, *before)
    ax.set(**{f"{name}label": _as_text(axis["label"]), f"{name}scale": "log" if axis["is_log"] else "linear"})
    if axis["ticks"] is not None:
        places, labels = [tick[0] for tick in axis["ticks"]], [_as_text(tick[1]) for tick in axis["ticks"]]
        getattr(ax, f"set_{name}ticks")(places, labels)
    ax.set(**{f"{name}lim": (low, high)})


class Plot:
    """One plot, which a notebook shows. `svg` is its text."""

    #: A plot that an earlier version pickled has only its SVG.
    _sketch: dict[str, Any] | None = None

    def __init__(self, sketch: dict[str, Any]) -> None:
        self.svg: str = sketch["svg"]
        self._sketch = sketch

    def draw(self, ax: Axes | None = None) -> Axes:
        """Draws it on matplotlib's axes, or on those of a new figure, and returns them."""
        if self._sketch is None:
            raise UsageError("this plot has only its SVG; make it again")
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots()[1]
        is_shared = ax.has_data()
        for name in "xy":
            _set_axis(ax, name, self._sketch[name], is_shared)
        named = set()
        for layer in self._sketch["layers"]:
            artist = _draw_layer(ax, layer)
            if artist is not None and layer["label"] is not None and layer["label"] not in named:
                named.add(layer["label"])
                # A legend leaves out a label that begins with an underscore.
                artist.set_label(" " * layer["label"].startswith("_") + _as_text(layer["label"]))
        if named:
            ax.legend()
        ax.set_title(textwrap.fill(_as_text(self._sketch["title"]), TITLE_CHARACTERS))
        return ax

    def save(self, path: FilePath) -> None:
        """Writes NAME.svg; or with matplotlib NAME.png, NAME.pdf or any other of its formats."""
        kind = Path(path).suffix.lower().removeprefix(".")
        if kind in ("svg", ""):
            return write_whole(path, (self.svg + "\n").encode())
        try:
            from matplotlib.figure import Figure
        except ImportError as error:
            raise UsageError(f"a {kind} file needs matplotlib; install that, or save the plot as SVG") from error
        figure, picture = Figure(layout="constrained"), io.BytesIO()
        if kind not in figure.canvas.get_supported_filetypes():
            raise UsageError(f"a plot cannot be saved as {kind!r}; name the file .svg, .png or .pdf")
        self.draw(figure.subplots())
        figure.savefig(picture, format=kind, dpi=DOTS_AN_INCH)
        write_whole(path, picture.getvalue())

    def _repr_svg_(self) -> str:
        return self.svg
