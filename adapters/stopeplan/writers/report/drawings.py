"""The long section and the plan of each level, to scale, along the model's own axes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopeplan.blockmodel.boxes import meeting_pairs
from stopeplan.writers import solids
from stopeplan.writers.colours import RAMP
from stopeplan.writers.report import plotting as plot
from stopeplan.writers.report.numbers import counted, given, short
from stopeplan.writers.report.orebody import Orebody
from stopeplan.writers.report.plotting import Chart
from stopeplan.writers.report.stopes import colourings, hover_texts
from stopeplan.writers.source import ExportSource

ORE = "#ddd6cc"


class Drawings:
    """Of a plan that has stopes. They are coloured by period, or else by the first grade, or by value."""

    def __init__(self, source: ExportSource, orebody: Orebody | None) -> None:
        self.source, self.orebody = source, orebody
        self.low, self.high = solids.bounds(source.stopes)
        self.hover = hover_texts(source)
        self.colouring = next(colouring for colouring in colourings(source) if colouring.name != "Level")
        self.rotation = solids.frame_of(source).rotation
        spread = [self.low, self.high, *([[orebody.low, orebody.high]] if orebody else [])]
        self.start, self.end = np.concatenate(spread).min(axis=0), np.concatenate(spread).max(axis=0)
        room = 0.02 * (self.end - self.start).max()
        self.start, self.end = self.start - room, self.end + room
        self.sides = self.end - self.start
        self.strike = int(self.sides[1] > self.sides[0])

    def long_section(self) -> Chart:
        # What is drawn last is in front.
        order = np.argsort(self.colouring.numbers * (-1 if self.source.scheduled else 1), kind="stable")
        front = "first mined" if self.source.scheduled else "richest"
        towards = ("+y", "-x")[self.strike] if self.rotation else ("north", "west")[self.strike]
        note = f"Looking {towards}. Where stopes stand one behind another, the {front} is in front."
        axes = (self.strike, 2)
        return Chart("Long section", self._figure(order, axes), note, aspect=self._aspect(axes), wide=True)

    def level_plans(self) -> list[Chart]:
        """From the top down. A mine that runs north is laid along the page."""
        axes = (1, 0) if self.sides[1] > 1.8 * self.sides[0] else (0, 1)
        charts = []
        for level, stopes in self.source.stopes.groupby("level"):
            floor, roof = stopes["z_min"].min(), stopes["z_max"].max()
            figure = self._figure(stopes.index.to_numpy(), axes, (floor + roof) / 2)
            about = f"{counted(len(stopes), 'stope')}, {short(stopes['tonnes'].sum(), 't')}"
            title = f"Level {level}: {given(round(floor, 2))} to {given(round(roof, 2))} m"
            charts.append(Chart(title, figure, about, aspect=self._aspect(axes)))
        return charts[::-1]

    def _aspect(self, axes: tuple[int, int]) -> float:
        return float(self.sides[axes[1]] / self.sides[axes[0]])

    def _figure(self, rows: NDArray[np.intp], axes: tuple[int, int], at: float | None = None) -> plot.Figure:
        low, high = self.low[rows][:, axes], self.high[rows][:, axes]
        least, most = self.colouring.range
        stopes: dict[str, Any] = {
            "type": "bar",
            "x": plot.values((low + high)[:, 0] / 2),
            "width": plot.values((high - low)[:, 0]),
            "base": plot.values(low[:, 1]),
            "y": plot.values((high - low)[:, 1]),
            "marker": {
                "color": plot.values(self.colouring.numbers[rows]),
                "cmin": least,
                "cmax": most,
                "colorscale": plot.colourscale(RAMP),
                "line": {"color": "white", "width": 0.6},
            },
            "hovertext": [self.hover[row] for row in rows],
            "hoverinfo": "text",
        }
        if self.source.scheduled:
            labels = np.char.mod("%.0f", self.colouring.numbers[rows])
            labels[_covered(low, high)] = ""
            placing = {"textposition": "inside", "insidetextanchor": "middle", "textangle": 0}
            stopes |= {"text": labels.tolist(), **placing}
        # With y along the page, x must run down it, or the plan would be a mirror image.
        across, up = self._axis(axes[0]), self._axis(axes[1], reverse=axes == (1, 0))
        return plot.figure(
            [*self._ore(axes, at), stopes],
            across,
            up | {"scaleanchor": "x"},
            showlegend=False,
            uniformtext={"mode": "hide", "minsize": 9},
            hoverlabel={"bgcolor": "white", "align": "left"},
        )

    def _ore(self, axes: tuple[int, int], at: float | None) -> list[dict[str, Any]]:
        if self.orebody is None:
            return []
        across, up, share = self.orebody.shadow(axes, at)
        shades = {"zmin": 0, "zmax": 1, "colorscale": [[0, "white"], [1, ORE]], "showscale": False}
        cells = {"x": plot.values(across), "y": plot.values(up), "z": plot.values(share.T, 1)}
        return [{"type": "heatmap", **cells, **shades, "hoverinfo": "skip"}]

    def _axis(self, a: int, reverse: bool = False) -> dict[str, Any]:
        names = ("Model x", "Model y", "Elevation") if self.rotation else ("Easting", "Northing", "Elevation")
        span = [float(self.start[a]), float(self.end[a])]
        frame = {"showline": True, "mirror": True, "linecolor": plot.GREY, "ticks": "outside", "ticklen": 3}
        return plot.axis(
            f"{names[a]} (m)",
            range=span[::-1] if reverse else span,
            constrain="domain",
            showgrid=False,
            zeroline=False,
            separatethousands=False,
            tickformat="~f",
            **frame,
        )


def _covered(low: NDArray[np.float64], high: NDArray[np.float64]) -> NDArray[np.intp]:
    """The rectangles that a later one overlaps, whose labels would be cut."""
    # Of rectangles that coincide, only the last can show; pairs among them would be many.
    boxes = np.hstack([low, high])
    last = np.sort(len(boxes) - 1 - np.unique(boxes[::-1], axis=0, return_index=True)[1])
    pairs, overlaps = meeting_pairs(low[last], high[last])
    return np.setdiff1d(np.arange(len(boxes)), np.delete(last, pairs[overlaps == 2].min(axis=1)))
