"""Which columns hold dates: by what is written in them, by their names, or by their numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from simstudy.data.calendars import Months, month_of
from simstudy.data.dates import Dates, regular_dates
from simstudy.data.numbers import is_number, number_in, number_of
from simstudy.data.stamps import is_date_name, is_day_number, looks_like_date, part_of_year, stamp_of, year_of
from simstudy.data.tables.layout import Layout
from simstudy.errors import require_known
from simstudy.linear import Array

COUNTERS = ("", "t", "obs", "index", "unnamed: 0")
_PARTS_OF_YEAR = {"month": "m", "quarter": "q", "qtr": "q", "m": "m", "q": "q"}
_DAYS = ("day", "dy", "dd", "tag", "jour")
_GROUPED = re.compile(r"[1-9]\d?\d?([,.'\s])\d{3}(?:[.,]\d+)?")


class DateColumn(NamedTuple):
    positions: list[int]
    """One column, or those of the year, the month or quarter, and perhaps the day."""
    cells: list[Any]
    """Each row's date."""
    guessed: bool = False
    """Whether nothing but its numbers marks it as dates."""


def date_columns(layout: Layout, stated: str | bool | None) -> list[DateColumn]:
    """All that may date the rows, the likeliest first."""
    if layout.across:
        return [DateColumn([0], layout.columns[0])]
    layout = replace(layout, columns=list(map(_ungrouped, layout.columns)))
    names, columns = [name.lower() for name in layout.names], layout.columns
    chosen = []
    if isinstance(stated, str):
        require_known([stated], filter(None, layout.names), "date column")
        chosen = [position for position, name in enumerate(layout.names) if name == stated]
    written = [position for position, column in enumerate(columns) if _is_written(column)]
    written.sort(key=lambda position: (not is_date_name(names[position]), _is_constant(columns[position])))
    named = [position for position, name in enumerate(names) if is_date_name(name)]
    named.sort(key=lambda position: not _filled(columns[position], 1))
    parts = list(_named_parts(names, columns))
    parts += _unnamed_parts(names, columns, {position for each in parts for position in each.positions})
    likeliest = [
        *(_whole(layout, position) for position in (*chosen, *written)),
        *parts,
        *(_whole(layout, position) for position in named),
    ]
    coded = [
        DateColumn([position], column, guessed=True)
        for position, column in enumerate(columns)
        if _is_coded(column) or _numbers_events(names[position], column)
    ]
    # These are too sparse to date the table, but may date a short one beside it.
    sparse = [
        DateColumn([at], column) for at, column in enumerate(columns) if _holds_dates(_filled(column, 20))
    ]
    if likeliest:
        found = [*likeliest, *coded, *sparse]
    else:
        first = _row_labels(layout)
        # A column that counts the rows gives way to true dates.
        found = [*coded, *first] if coded and coded[0].positions != [0] else [*first, *coded]
    distinct: dict[tuple[int, ...], DateColumn] = {}
    for each in found:
        # The year of a split date is no column of dates by itself.
        if not any(set(each.positions) < set(earlier) for earlier in distinct):
            distinct.setdefault(tuple(each.positions), each)
    return list(distinct.values())


def counts_rows(name: str, column: Sequence[Any]) -> bool:
    """Whether it has the name of a counter, and goes up or down by one from nearly every row to the next."""
    if name.lower() not in COUNTERS:
        return False
    steps = np.diff(_numbers(column))
    return bool(max((steps == 1).mean(), (steps == -1).mean()) > 0.8)


def could_date_a_panel(name: str, column: Sequence[Any]) -> bool:
    """Whether it holds years, or has the name of a counter, and gives each of a run of them repeatedly."""
    if not (name.lower() in COUNTERS or all(map(year_of, column))) or 2 * len(set(column)) > len(column):
        return False
    steps = np.diff(np.unique(_numbers(column)))
    return len(steps) > 2 and bool((steps == 1).all())


def repeats_dates(column: Sequence[Any], dates: Dates) -> bool:
    """Whether it only gives the year, the quarter or the month of each row's date."""
    first = number_in(column[0])
    if first is None or not first.is_integer() or len(column) < 8 or not isinstance(dates.calendar, Months):
        return False
    years, months = np.divmod(month_of(dates.calendar.last_day(dates.periods)), 12)
    parts = [
        part for part in (years + 1970, months // 3 + 1, months + 1) if part[0] == first and np.ptp(part)
    ]
    return any(np.array_equal(_numbers(column), part) for part in parts)


def joined_parts(years: Sequence[Any], parts: Sequence[Any], separator: str = "-") -> list[Any]:
    """Dates from years and their months or quarters. A year may be written in its first row only."""
    order = [part_of_year(part) or number_in(part) or 0 for part in parts]
    forward = 2 * sum(after > before for before, after in pairwise(order)) >= len(order) - 1
    dates: list[Any] = []
    year = None
    for row, part in enumerate(parts):
        if years[row] is not None:
            year = _text(years[row])
        elif part is None or order[row] == order[row - 1] or (order[row] > order[row - 1]) != forward:
            year = None
        if year is None or part is None:
            dates.append(year or (None if part is None else f"{_text(part)} (with no year)"))
        else:
            dates.append(f"{year}{separator if is_number(part) else '-'}{_text(part)}")
    return dates


def _text(cell: Any) -> str:
    return str(cell) if (number := number_of(cell, ".")) is None else f"{number:g}"


def _whole(layout: Layout, position: int) -> DateColumn:
    """A column of dates, in which "2001 Q1" may be followed by "Q2"."""
    cells = layout.columns[position]
    if not (stamp_of(cells[0]) and any(map(part_of_year, cells[:5]))):
        return DateColumn([position], cells)
    years, parts = zip(*map(_year_and_part, cells), strict=True)
    return DateColumn([position], joined_parts(list(years), list(parts)))


def _year_and_part(cell: Any) -> tuple[str | None, str | None]:
    """Either may be missing, and the year may stand first or last."""
    if not (match := re.fullmatch(r"(\d{4})?\W*(.*?)\W*(\d{4})?", str(cell or ""))):
        return None, None
    first, part, last = match.groups()
    return first or last, part or None


def _from_parts(columns: Sequence[list[Any]], positions: list[int], separator: str) -> list[Any]:
    years, parts, *days = (columns[position] for position in positions)
    if not days:
        return joined_parts(years, parts, separator)
    pairs = zip(joined_parts(years, parts), days[0], strict=True)
    return [f"{month}-{_text(day)}" if month else month for month, day in pairs]


def _named_parts(names: list[str], columns: Sequence[list[Any]]) -> Iterator[DateColumn]:
    """Each column named year, with the month or quarter, and any day, that no other year is nearer to."""
    years, taken = [position for position, name in enumerate(names) if name == "year"], set[int]()

    def beside(year: int, wanted: str) -> list[int]:
        free = (at for at, name in enumerate(names) if name == wanted and at not in taken)
        return [at for at in free if abs(at - year) == min(abs(at - each) for each in years)][:1]

    for year in years:
        for part, separator in _PARTS_OF_YEAR.items():
            if (found := beside(year, part)) and (len(part) > 1 or _holds_parts(columns[found[0]])):
                positions = [year, *found, *beside(year, "day")]
                taken.update(positions)
                yield DateColumn(positions, _from_parts(columns, positions, separator))
                break


def _unnamed_parts(names: list[str], columns: Sequence[list[Any]], taken: set[int]) -> Iterator[DateColumn]:
    """Years beside months or quarters, under any names, if together they go through the calendar."""
    for positions in _pairs(columns):
        if taken.intersection(positions):
            continue
        free = (at for at, name in enumerate(names) if name in _DAYS and at not in taken)
        days = [at for at in free if _holds_days(columns[at])][:1]
        cells = _from_parts(columns, positions + days, ":")
        # In a panel, the dates repeat.
        dates = regular_dates(list(dict.fromkeys(filter(stamp_of, cells))))
        if days or (dates and dates.calendar.name != "annual" and dates.is_steady):
            taken = taken.union(positions, days)
            yield DateColumn(positions + days, cells, guessed=True)


def _holds_days(column: Sequence[Any]) -> bool:
    """A column named dy is as likely to be the change in y."""
    return all(cell is None or number_in(cell) in range(1, 32) for cell in column)


def _pairs(columns: Sequence[list[Any]]) -> Iterator[list[int]]:
    for year, column in enumerate(columns):
        if year_of(column[0]) and all(cell is None or year_of(cell) for cell in column):
            nearest = sorted(range(len(columns)), key=lambda part: abs(part - year - 0.25))[:6]
            yield from ([year, part] for part in nearest if _holds_parts(columns[part]))


def _holds_parts(column: Sequence[Any]) -> bool:
    filled = set(column) - {None}
    return bool(filled) and all(number_in(cell) in range(1, 13) or part_of_year(cell) for cell in filled)


def _row_labels(layout: Layout) -> list[DateColumn]:
    """A first column labels the rows if it has no name, counts them or the years, or holds only words."""
    name, first = layout.names[0], layout.columns[0]
    if not name or counts_rows(name, first) or _counts_years(first):
        return [_whole(layout, 0)]
    only_words = not any(is_number(str(cell).rstrip("% ")) for cell in first)
    is_distinct = len(set(first)) > len(first) / 2
    return [_whole(layout, 0)] if only_words and (is_distinct or stamp_of(first[0])) else []


def _is_coded(column: Sequence[Any]) -> bool:
    """Whether its numbers go through the calendar, as 200101, 2001.25 or day numbers do."""
    cell = next(iter(_filled(column, 1)), None)
    if (first := number_in(cell)) is None:
        return False
    if not (is_day_number(first) or looks_like_date(cell) or year_of(round(10_000 * (first % 1), 3))):
        return False
    # In a panel, the dates repeat.
    cells = list(dict.fromkeys(cell for cell in column if cell is not None))
    if len(cells) < 5 or not (start := regular_dates(cells[:30])) or not start.is_steady:
        return False
    dates = regular_dates(cells)
    in_runs = sum(before == after for before, after in pairwise(_filled(column, 200))) > 2
    return dates is not None and dates.is_steady and not in_runs and _has_exact_days(cells, dates)


def _numbers_events(name: str, column: Sequence[Any]) -> bool:
    """Whether it holds dates at any steps: like 20010131, or as other numbers under a name like date_fomc."""
    cells = [cell for cell in column if cell is not None]
    if re.search(r"date(?!d)", name):  # Not "consolidated".
        fits = all(is_number(cell) and (is_day_number(cell) or looks_like_date(cell)) for cell in cells)
    else:
        fits = len(cells) > 4 and all(map(_is_packed_day, cells))
    if not fits:
        return False
    steps = np.diff(_numbers(cells))
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _is_packed_day(cell: Any) -> bool:
    number = number_in(cell) or 0
    return number > 10**7 and 1 <= number % 100 <= 31 and looks_like_date(cell)


def _ungrouped(column: list[Any]) -> list[Any]:
    """Without the thousands separators that a spreadsheet may put into 2,001 or 200.101."""
    first = _GROUPED.fullmatch(column[0]) if isinstance(column[0], str) else None
    if not first or not all(cell is None or _GROUPED.fullmatch(str(cell)) for cell in column):
        return column
    return [cell and str(cell).replace(first[1], "", 1) for cell in column]


def _has_exact_days(cells: Sequence[Any], dates: Dates) -> bool:
    """A series that grows by about 30 a month is no day number: the steps must be the calendar's own."""
    numbers = _numbers(cells)
    if not (10_000 < numbers[0] < 100_000 or 600_000 < numbers[0] < 800_000) or np.ptp(numbers) < 4 * len(
        cells
    ):
        return True
    ends = (dates.calendar.first_day(dates.periods), dates.calendar.last_day(dates.periods))
    return any(np.ptp(numbers - days) == 0 for days in ends)


def _filled(column: Sequence[Any], count: int) -> list[Any]:
    return list(islice((cell for cell in column if cell is not None), count))


def _is_constant(column: Sequence[Any]) -> bool:
    return len(set(column)) == 1


def _is_written(column: Sequence[Any]) -> bool:
    """Whether it starts with dates, or with years that have quarters or months stacked below them."""
    if _holds_dates(column[:20]):
        return True
    return bool(year_of(column[0]) and stamp_of(column[-1]) and stamp_of(column[-2]))


def _holds_dates(cells: Sequence[Any]) -> bool:
    return 2 * sum(stamp_of(cell) is not None for cell in cells) > len(cells)


def _numbers(column: Sequence[Any]) -> Array:
    return np.array([number_of(cell, ".") for cell in column], dtype=float)


def _counts_years(column: Sequence[Any]) -> bool:
    """Whether it goes through years, in steps of a year, a quarter or a month."""
    years = _numbers(column)
    months = 12 * np.abs(np.diff(years))
    regular = any((np.abs(months - step) < 0.02).mean() > 0.8 for step in (1, 3, 12))
    return bool(regular and 1700 < years[0] < 2100)
