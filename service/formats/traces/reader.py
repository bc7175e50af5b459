"""From a file's bytes to a trace."""

from array import array
from collections.abc import Iterator
from itertools import compress, islice

import numpy as np

from schemas.base import Caveat
from schemas.limits import enforce_size
from schemas.problems import Refusal
from schemas.traces import Reading, TraceOptions, TraceSummary
from service.formats.traces import values
from service.formats.traces.faults import quoted, unreadable
from service.formats.traces.layout import ARRIVAL, DEPARTURE, Layout, event_words, find_layout, is_blank
from service.formats.traces.sources import Row, View, views_of
from service.formats.traces.values import Column
from solvers.compiled import Floats
from solvers.traces import Trace

_HEAD_ROWS = 200
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_SPREADSHEET_DAYS = (40_000, 55_000)
_MISSING = frozenset(("", "-", "na", "n/a", "nan", "null", "none", "\\n"))


def read_trace(body: bytes, options: TraceOptions | None = None) -> tuple[Trace, TraceSummary]:
    reader = _Reader(options or TraceOptions())
    arrivals, departures, begun_before = reader.read(body)
    if not len(arrivals) or not len(departures):
        raise unreadable(f"the log has {len(arrivals):,} arrivals and {len(departures):,} departures; it needs both")
    origin = min(arrivals.min(), departures.min())
    arrivals, departures = np.sort(arrivals - origin), np.sort(departures - origin)
    shortfall = np.arange(1, len(departures) + 1) - np.searchsorted(arrivals, departures, "right")
    trace = Trace(arrivals, departures, max(int(shortfall.max()), begun_before))
    if not trace.duration > 0:
        raise unreadable("all events have the same time")
    if trace.initially_present:
        message = (
            f"The log starts with requests already inside. They are taken to be {trace.initially_present:,}, which is "
            "right if the system empties at least once."
        )
        reader.warnings.append(Caveat(code="started_busy", message=message))
    if (
        reader.reading.time_unit is None
        and _SPREADSHEET_DAYS[0] < origin < _SPREADSHEET_DAYS[1]
        and trace.mean_stay < 0.1
    ):
        message = (
            "The times look like a spreadsheet's date numbers. If they are, this trace and what is learnt from it "
            "count in days."
        )
        reader.warnings.append(Caveat(code="unit_assumed", message=message))
    if abs(len(arrivals) - len(departures)) > max(0.05 * len(arrivals), 20):
        message = (
            "Arrivals and departures differ much in number. If events are missing from the log, the counts inside "
            "are wrong."
        )
        reader.warnings.append(Caveat(code="unbalanced", message=message))
    counts = {"arrivals": len(arrivals), "departures": len(departures), "initially_present": trace.initially_present}
    return trace, TraceSummary(
        **counts, duration=trace.duration, mean_stay=trace.mean_stay, read_as=reader.reading, warnings=reader.warnings
    )


class _Reader:
    def __init__(self, options: TraceOptions) -> None:
        self.options, self.reading = options, Reading()
        self.warnings: list[Caveat] = []

    def read(self, body: bytes) -> tuple[Floats, Floats, int]:
        """The times of arrivals and of departures, and how many requests are known to have begun before the log."""
        layout, rows = self._choose(views_of(body, self.options, self.reading))
        self.reading.columns = {role: layout.name(role) for role in layout.columns}
        columns = self._columns(layout, rows)
        if "event" in columns:
            return *self._events(layout, columns), 0
        self.reading.layout = "requests"
        return self._requests(layout, columns)

    def _choose(self, views: list[View]) -> tuple[Layout, Iterator[Row]]:
        found, refusals = [], []
        for described, rows in views:
            try:
                if layout := find_layout(list(islice(rows(), _HEAD_ROWS)), self.options):
                    found.append((layout, described, rows))
            except Refusal as refusal:
                refusals.append(refusal)
        if refusals and (not found or self.reading.format == "xlsx"):
            raise refusals[0]
        if not found:
            detail = (
                "no columns were recognized. A log has an event and a time in each row, or a start and an end or "
                "duration; name "
                "them, or give their numbers, in ?event_column=&time_column= (with ?arrival=&departure= for unusual "
                "words) or ?start_column=&end_column= or &duration_column="
            )
            raise unreadable(detail, None, "event_column")
        if len(found) > 1 and self.reading.format == "xlsx":
            raise unreadable(
                f"the sheets {', '.join(repr(each[1]['sheet']) for each in found)} all hold logs; choose with ?sheet=",
                None,
                "sheet",
            )
        # A title can happen to split into the right words at spaces, so spaces are the last resort.
        layout, described, rows = min(found, key=lambda each: (each[1].get("separator") == "space", each[0].first_line))
        self.reading.separator, self.reading.sheet = described.get("separator"), described.get("sheet")
        return layout, rows()

    def _columns(self, layout: Layout, rows: Iterator[Row]) -> dict[str, Column]:
        lines, cells_of = array("q"), {role: list[str]() for role in layout.columns}
        wanted = [(cells_of[role].append, index) for role, index in layout.columns.items()]
        needed, probe = max(layout.columns.values()) + 1, next(iter(layout.columns.values()))
        may_be_ragged = self.reading.separator == "space" and not layout.header
        for line, cells in rows:
            if line < layout.first_line:
                continue
            if len(cells) != layout.width or not cells[probe][:1].isalnum() or cells == layout.header:
                if is_blank(cells) or cells == layout.header:
                    continue
                if any(map(str.strip, cells[layout.width :])) and not may_be_ragged:
                    hint = "; is a decimal comma not in quotes?" if self.reading.separator == "comma" else ""
                    raise unreadable(f"it has {len(cells)} cells, where {layout.width} are expected{hint}", line)
                if len(cells) == layout.columns.get("count"):
                    cells = [*cells, "1"]
                if len(cells) < needed:
                    raise unreadable(
                        f"it has {len(cells)} cells, where {layout.width} are expected: {quoted(' '.join(cells))}", line
                    )
            lines.append(line)
            for append, index in wanted:
                append(cells[index].strip())
            if not len(lines) & 0xFFFF:
                enforce_size("trace_events", len(lines), "The log has", "rows or more")
        if not lines:
            raise unreadable("there is a header, but no data")
        self.reading.first_line = lines[0]
        return {
            role: Column(repr(layout.name(role)) if layout.header else layout.name(role), cells, lines)
            for role, cells in cells_of.items()
        }

    def _times(self, columns: list[Column], other_numbers: list[Column]) -> list[Floats]:
        is_dated = values.is_date(next((column.cells[0] for column in columns if column.cells), ""))
        self.reading.decimal = values.decimal_mark(other_numbers if is_dated else columns + other_numbers, self.options)
        if not is_dated:
            return [values.numbers(column, self.reading.decimal) for column in columns]
        self.reading.times, self.reading.time_unit = "dates", "s"
        return values.date_seconds(columns, self.options)

    def _events(self, layout: Layout, columns: dict[str, Column]) -> tuple[Floats, Floats]:
        words, events = event_words(self.options), columns["event"]
        meanings = {cell: words.get(cell.casefold(), 0) for cell in set(events.cells)}
        signs = np.fromiter(map(meanings.__getitem__, events.cells), np.int64, len(events.cells))
        if not signs.all():
            first = int(np.flatnonzero(signs == 0)[0])
            if self.options.other_events == "refuse":
                detail = (
                    f"{quoted(events.cells[first])} is neither an arrival nor a departure; set ?arrival= and "
                    "?departure= to the log's words, or ?other_events=skip"
                )
                raise unreadable(detail, events.lines[first], "other_events")
            self.warnings.append(
                Caveat(
                    code="rows_skipped",
                    message=f"{np.count_nonzero(signs == 0):,} rows with other events were left out.",
                )
            )
            columns, signs = (
                {role: _only(column, (signs != 0).tolist()) for role, column in columns.items()},
                signs[signs != 0],
            )
        time = columns["time"]
        if "date" in columns and time.cells and ":" in time.cells[0][:3]:
            time = time._replace(
                cells=[f"{day[:10]} {clock}" for day, clock in zip(columns["date"].cells, time.cells, strict=True)]
            )
        self.reading.time_unit = self.options.time_unit or layout.unit("time")
        (times,) = self._times([time], [])
        counts = self._counts(layout, columns["count"]) if "count" in columns else np.ones(len(times), np.int64)
        arrivals, departures = (np.repeat(times[signs == sign], counts[signs == sign]) for sign in (ARRIVAL, DEPARTURE))
        return arrivals, departures

    def _counts(self, layout: Layout, column: Column) -> np.ndarray:
        counts = values.numbers(column._replace(cells=[cell or "1" for cell in column.cells]), self.reading.decimal)
        for index in np.flatnonzero((counts < 0) | (counts % 1 != 0))[:1]:
            detail = (
                f"{quoted(column.cells[index])} in {column.name} is not a number of events; set ?count_column=none if "
                "it is something else"
            )
            raise unreadable(detail, column.lines[index], "count_column")
        # Request ids stand where counts do, but each occurs only twice.
        is_named = layout.header or self.options.count_column
        if not is_named and len(counts) >= 10 and len(np.unique(counts)) >= 0.45 * len(counts):
            raise unreadable(
                f"{column.name} could hold counts or ids; set ?count_column=3 or ?count_column=none",
                column.lines[0],
                "count_column",
            )
        enforce_size("trace_events", counts.sum(), "The log has", "events")
        return counts.astype(np.int64)

    def _requests(self, layout: Layout, columns: dict[str, Column]) -> tuple[Floats, Floats, int]:
        """A request without a start was inside when the log began; one without an end, when it stopped."""
        known = {role: [cell.casefold() not in _MISSING for cell in column.cells] for role, column in columns.items()}
        roles, count = [role for role in ("start", "end") if role in columns], len(known[next(iter(known))])
        enforce_size("trace_events", 2 * count, "The log has", "events")
        present = {role: _only(column, known[role]) for role, column in columns.items()}
        self.reading.time_unit = self.options.time_unit or layout.unit(roles[0])
        if len(roles) == 2 and None not in (units := {layout.unit(role) for role in roles}) and len(units) > 1:
            raise unreadable("the start and the end are in different units")
        lasting = [present["duration"]] if "duration" in present and not _is_clock(present["duration"]) else []
        times = {role: np.full(count, np.nan) for role in ("start", "end", "duration")}
        for role, parsed in zip(roles, self._times([present[role] for role in roles], lasting), strict=True):
            times[role][known[role]] = parsed
        if "duration" in columns:
            times["duration"][known["duration"]] = self._durations(layout, present["duration"], times[roles[0]])
            times |= (
                {"end": times["start"] + times["duration"]}
                if roles == ["start"]
                else {"start": times["end"] - times["duration"]}
            )
        start, end = times["start"], times["end"]
        lines = columns[roles[0]].lines
        for index in np.flatnonzero(end < start)[:1]:
            raise unreadable("the request ends before it starts", lines[index])
        for index in np.flatnonzero(np.isnan(start) & np.isnan(end))[:1]:
            raise unreadable("the request has neither a start nor an end", lines[index])
        if np.isnan(end).any():
            message = (
                f"{np.isnan(end).sum():,} requests have no end (the first on line "
                f"{lines[int(np.isnan(end).argmax())]}), and count as inside until the log stops."
            )
            self.warnings.append(Caveat(code="unfinished_requests", message=message))
        return start[~np.isnan(start)], end[~np.isnan(end)], int(np.isnan(start).sum())

    def _durations(self, layout: Layout, column: Column, times: Floats) -> Floats:
        """In the unit of the times."""
        is_clock = _is_clock(column)
        durations = values.clock_seconds(column) if is_clock else values.numbers(column, self.reading.decimal)
        unit = "s" if is_clock else self.options.duration_unit or layout.unit("duration")
        if unit is None:
            if self.reading.times == "dates":
                message = f"{column.name} names no unit, so it was read as seconds; ?duration_unit= sets another."
                self.warnings.append(Caveat(code="unit_assumed", message=message))
            return durations
        # Times since 1970 give their unit away by their size.
        since_1970 = (
            name
            for name in ("s", "ms", "us", "ns")
            if np.all(np.abs(times[~np.isnan(times)] * _SECONDS[name] - 2e9) < 1e9)
        )
        self.reading.time_unit = self.reading.time_unit or next(since_1970, "s" if unit == "s" else None)
        if self.reading.time_unit is None:
            raise unreadable(
                f"{column.name} is in {unit}, but the unit of the times is not stated; set ?time_unit=",
                None,
                "time_unit",
            )
        return durations * (_SECONDS[unit] / _SECONDS[self.reading.time_unit])


def _is_clock(column: Column) -> bool:
    return bool(column.cells) and ":" in column.cells[0]


def _only(column: Column, keep: list[bool]) -> Column:
    return (
        column
        if all(keep)
        else Column(column.name, list(compress(column.cells, keep)), list(compress(column.lines, keep)))
    )
