"""Drawing a grid of estimated responses beside their truths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from simstudy.analysis.figures.axis_limits import ROUNDING, draw_level, mark_off_scale, vertical_range
from simstudy.analysis.figures.fonts import with_fonts
from simstudy.analysis.figures.panel_grid import (
    Sheets,
    check_panels,
    facets,
    label_panels,
    response_names,
)
from simstudy.analysis.figures.relabelling import estimand_line, has_units
from simstudy.analysis.figures.response_layout import Group, Member, arrange
from simstudy.analysis.figures.style import (
    BLUE,
    FONT_SIZE,
    GREY,
    TRUTH,
    ZERO,
    draw_band,
    plain,
    series_style,
    write_note,
)
from simstudy.analysis.labels import Names
from simstudy.analysis.measures.influence import Sample
from simstudy.analysis.measures.reading import CELL, loaded
from simstudy.analysis.text import listing
from simstudy.linear import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_VALUES = 2**23  # read at once
_OVERLAID_ALPHA = 0.12

Place = tuple[int, int]
"""The positions of a shock and a response."""


@dataclass(frozen=True)
class Spread:
    """A variable drawn as its median, and the central ranges that hold ``shares`` of its values."""

    name: str
    noun: str
    shares: tuple[float, ...]
    color: str = BLUE

    def legend(self) -> dict[str, Any]:
        # The ranges overlap, so the inner ones are darker.
        ranges = {
            f"{share:.0%} of {self.noun}s": {
                "facecolor": self.color,
                "alpha": 1 - 0.8 ** (len(self.shares) - i),
            }
            for i, share in enumerate(self.shares)
        }
        return {f"median {self.noun}": {"color": self.color, "linewidth": 1.3}} | ranges


@dataclass(frozen=True)
class Drawing:
    """What each panel shows. It applies to the estimators that store its first spread."""

    spreads: Sequence[Spread]
    lines: Mapping[str, tuple[str, Mapping[str, Any]]]
    """The label and the style of each variable without replications."""
    framed: int = 2
    """How many of a spread's ranges, from the innermost, the axis is sure to hold."""

    def overlaid(self) -> "Drawing":
        """Ranges would hide one another, so only the first line gets one, and it sets no axis."""
        spreads = [replace(each, shares=each.shares[:1]) for each in self.spreads]
        return Drawing(spreads, {"truth": self.lines["truth"]}, framed=0)


@dataclass(frozen=True, eq=False)
class _Curves:
    """What is drawn of one estimator in one scenario. Each array ends [shock, response, horizon]."""

    spreads: list[Array]
    """For each spread, its median and then the lower and upper end of each range."""
    lines: dict[str, Array]
    size: Array
    """[shock, response]: that of the truth."""

    def at(self, place: Place) -> "_Curves":
        return _Curves(
            [spread[:, *place] for spread in self.spreads],
            {name: line[place] for name, line in self.lines.items()},
            self.size[place],
        )

    @property
    def values(self) -> Array:
        return np.concatenate([*self.spreads, np.stack(list(self.lines.values()))])

    @property
    def note(self) -> str:
        """Why one response is not worth a panel, if so."""
        if np.isnan(self.values).all():
            return "not estimated"
        rounding = max(ROUNDING * np.nan_to_num(self.size), 1e-14)
        is_zero = not np.isnan(self.spreads[0]).all() and not (np.abs(self.values) > rounding).any()
        return ZERO if is_zero else ""


def draw_responses(
    cube: xr.Dataset,
    drawing: Drawing,
    *,
    overlay: str | None = None,
    across: str | None = None,
    merge: bool = False,
    sheets: Sheets | None = None,
) -> "Figure":
    """Draw a presented cube. With ``merge``, one row stands for those that would look the same."""
    places = response_names(cube, has_units(cube))
    common, groups = arrange(cube, overlay, across)
    check_panels(len(groups) * len(places))
    overlaid = list(dict.fromkeys(member.label for group in groups for member in group.members if overlay))
    drawing = drawing.overlaid() if overlay else drawing
    cube = cube.assign({name: loaded(cube[name]) for name in ("status", *drawing.lines) if name in cube})
    curves = {member: _curves(cube, drawing, member) for group in groups for member in group.members}
    groups = _merged(groups, curves) if merge else groups
    zeros = [
        place
        for place in places
        if {each.at(place).note for each in curves.values()} - {"not estimated"} == {ZERO}
    ]
    title = [common, estimand_line(cube)]
    if zeros and len(zeros) < len(places):
        title.append(f"Zero throughout, and not drawn: {listing([places.pop(place) for place in zeros])}")
    one_truth = all(len({_truth_key(curves[member]) for member in group.members}) == 1 for group in groups)
    styles = {
        label: series_style(i) | ({} if one_truth else {"linestyle": "-"}) for i, label in enumerate(overlaid)
    }
    headings: list[list[Sequence[str]]] = [
        [group.heading for group in groups],
        [[heading] for heading in places.values()],
    ]
    rows, columns = headings[::-1] if across else headings
    figure, grid = facets(
        len(rows),
        len(columns),
        title=title,
        legend=_legend(drawing, list(curves.values()), styles),
        height=1.45,
        heading_lines=max(map(len, columns)),
        sheets=sheets,
    )
    x, names = cube["horizon"].values, Names.of(cube.attrs)
    for place, panels in zip(places, grid if across else grid.T, strict=True):
        sharing: dict[object, list[tuple[Axes, dict[Member, _Curves]]]] = {}
        for group, axes in zip(groups, panels, strict=True):
            own = {member: curves[member].at(place) for member in group.members}
            if all(notes := [each.note for each in own.values()]):
                write_note(axes, notes[0])
                continue
            sharing.setdefault(frozenset(map(_truth_key, own.values())), []).append((axes, own))
            _name_series(axes, cube["series"].values[:, place[1]], group)
        for shared in sharing.values():
            limits = _limits([each for _, own in shared for each in own.values()], drawing.framed)
            for axes, own in shared:
                axes.set_ylim(limits)
                _draw_panel(axes, x, drawing, own, styles)
    label_panels(grid, rows, columns, names.horizon, x)
    return with_fonts(figure)


def _name_series(axes: "Axes", series: Array, group: Group) -> None:
    """Where a response is another series in each scenario, say in the corner which this one is."""
    own = {series[member.scenario] for member in group.members}
    if len(own) == 1 and len(set(series)) > 1:
        name = plain(own.pop(), 28)
        axes.text(0.99, 0.99, name, transform=axes.transAxes, ha="right", va="top", size=FONT_SIZE - 1)


def _curves(cube: xr.Dataset, drawing: Drawing, member: Member) -> _Curves:
    names = ["status", "size", *(spread.name for spread in drawing.spreads), *drawing.lines]
    own = cube[[name for name in names if name in cube]]
    own = own.isel(scenario=member.scenario, estimator=member.estimator)
    spreads = []
    for spread in drawing.spreads:
        sample = _sample(own, spread.name)
        ends = [0.5 + side * share / 2 for share in spread.shares for side in (-1, 1)]
        spreads.append(np.stack([sample.at(probability) for probability in (0.5, *ends)]))
    lines = {name: own[name].transpose(*CELL[1:]).values for name in drawing.lines if name in own}
    return _Curves(spreads, lines, own["size"].values)


def _merged(groups: list[Group], curves: Mapping[Member, _Curves]) -> list[Group]:
    alike: dict[bytes, list[Group]] = {}
    for group in groups:
        own = curves[group.members[0]]
        has_results = not np.isnan(own.spreads[0]).all()
        alike.setdefault(own.values.tobytes() if has_results else repr(group).encode(), []).append(group)
    return [
        Group((f"{first.heading[0]} (+{len(rest)} alike)", *first.heading[1:]), first.members)
        if rest
        else first
        for first, *rest in alike.values()
    ]


def _truth_key(curves: _Curves) -> bytes:
    """The same for truths that differ by rounding alone."""
    truth = np.nan_to_num(curves.lines["truth"])
    # The odd offsets keep round numbers, which truths often are, off the edges of the rounding.
    unit = 10 ** np.ceil(np.log10(max(np.abs(truth).max(), 1e-12)) + 0.123)
    return bytes(np.round(np.r_[truth.ravel() / unit, np.log10(unit)] + np.pi, 6).tobytes())


def _legend(drawing: Drawing, curves: Sequence[_Curves], styles: Mapping[str, Any]) -> dict[str, Any]:
    if styles:
        first = next(iter(styles))
        shaded = {"facecolor": styles[first]["color"], "alpha": _OVERLAID_ALPHA}
        return {"truth": TRUTH, **styles, f"68% of estimates: {first}": shaded}
    drawn = [name for name in curves[0].lines if any(np.isfinite(each.lines[name]).any() for each in curves)]
    legend: dict[str, Any] = dict(drawing.lines[name] for name in reversed(drawn))
    for spread in drawing.spreads:
        legend |= spread.legend()
    return legend


def _limits(shared: Sequence[_Curves], framed: int) -> tuple[float, float]:
    truths = [line for each in shared for name, line in each.lines.items() if not name.startswith("limit")]
    ordinary = max(np.nan_to_num(np.abs(truths)).max(), *(np.nan_to_num(each.size) for each in shared))
    # Where the estimates spread far beyond the truth, their inner ranges set the yardstick.
    inner = sorted(np.nan_to_num(np.quantile(np.abs(each.spreads[0][:3]), 0.9)) for each in shared)
    spreads = [spread for each in shared for spread in each.spreads]
    curves = [curve for spread in spreads for curve in spread[: 1 + 2 * framed]]
    curves += [line for each in shared for line in each.lines.values()]
    return vertical_range(curves, ordinary=max(ordinary, inner[(len(inner) - 1) // 2]), margins=spreads)


def _draw_panel(
    axes: "Axes", x: Array, drawing: Drawing, members: Mapping[Member, _Curves], styles: Mapping[str, Any]
) -> None:
    draw_level(axes)
    drawn = []
    one_truth = len(set(map(_truth_key, members.values()))) == 1
    for member, curves in members.items():
        for spread, (median, *ends) in zip(drawing.spreads, curves.spreads, strict=True):
            style = styles.get(member.label, {"color": spread.color})
            if styles and member.label != next(iter(styles)):
                ends = []
            for lower, upper in zip(ends[::2], ends[1::2], strict=True):
                draw_band(
                    axes, x, lower, upper, color=style["color"], alpha=_OVERLAID_ALPHA if styles else 0.2
                )
            drawn.append((median, {**style, "linewidth": 1.3}))
        if not styles:
            drawn += [(line, dict(drawing.lines[name][1])) for name, line in curves.lines.items()]
        elif not one_truth:
            drawn.append((curves.lines["truth"], TRUTH | {"color": style["color"]}))
    if styles and one_truth:
        drawn.append((curves.lines["truth"], TRUTH))
    for values, style in drawn:
        axes.plot(x, values, marker="o" if len(x) == 1 else "", markersize=3, **style)
    mark_off_scale(axes, x, [(values, style["color"]) for values, style in drawn])
    if all(np.isnan(each.spreads[0]).all() for each in members.values()):
        axes.text(0.5, 0.5, "no results", transform=axes.transAxes, ha="center", color=GREY, size=FONT_SIZE)


def _sample(cube: xr.Dataset, name: str) -> Sample:
    """[shock, response, horizon, value]. Of very many replications, the first are a fair sample."""
    most = max(1000, _MOST_VALUES * cube.sizes["replication"] // cube[name].size)
    cube = cube.isel(replication=slice(most))
    values = (
        loaded(cube[name]).where(cube["status"].isin([1, 2])).transpose("shock", "response", "horizon", ...)
    )
    return Sample(np.ascontiguousarray(values.values).reshape(*values.shape[:3], -1))
