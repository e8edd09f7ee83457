"""Writing a cube, in an order that is safe to stop at any point.

Chunks come before the status that declares them finished, and before the manifest that promises them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from simstudy.cube import shards
from simstudy.cube.blocks import Block, Compressed, blank_chunk, cut
from simstudy.cube.chunks import encode
from simstudy.cube.layout import PAGE, File, spans, within
from simstudy.cube.lock import Lease, acquire
from simstudy.cube.manifest import EstimatorRecord, Manifest, extended, load_manifest
from simstudy.cube.metadata import publish
from simstudy.cube.reader import Cube, checked_manifest
from simstudy.cube.schema import LIMITS, VARIABLES, Array, Labels, Status
from simstudy.cube.store import PARTIAL, RECORD, Content, Store
from simstudy.errors import CubeError


class Piece(NamedTuple):
    """An estimator's block, from the replication ``start``."""

    estimator: int
    start: int
    block: Block | Compressed


class _Update(NamedTuple):
    """A chunk to store: whole, or only its ``rows`` where its others hold finished work."""

    estimator: int
    number: int
    content: Content
    rows: slice | None = None


_Updates = defaultdict[File, list[_Update]]


class Writer(Cube):
    """The one writer of a cube."""

    def __init__(self, store: Store, manifest: Manifest, lock: Lease) -> None:
        super().__init__(store, manifest)
        self._lock = lock
        self.furthest: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """By scenario and estimator, where there is any, the replication after the last that is finished."""
        self._limits: defaultdict[tuple[str, int], dict[int, Array | float]] = defaultdict(dict)
        """By variable, estimator and scenario. They count only once the manifest says so, and wait for it."""
        self._published: dict[str, Any] | None = manifest.fields() if manifest.published else None

    @classmethod
    @contextmanager
    def hold(cls, store: Store, empty: Manifest) -> Iterator["Writer"]:
        """Lock the cube, which is ``empty`` if it does not exist yet."""
        load_manifest(store)  # What is no cube must not get a lock file.
        lock = acquire(store)
        try:
            yield cls(store, checked_manifest(store) or empty, lock)
        finally:
            lock.release()

    def survey(self, skip: Collection[int] = (), *, verify: bool = True) -> None:
        """Note how far the work of all estimators but those in ``skip`` goes, and ``verify`` the results."""
        records, rows = self.manifest.estimators, range(self.manifest.replications)
        estimators = [slot for slot in range(len(records)) if slot not in skip]

        def look_at(scenario: int) -> None:
            finished = self.statuses(estimators, scenario, rows).astype(bool)
            firsts = np.where(finished.all(axis=1), len(rows), finished.argmin(axis=1))
            ends = np.where(finished.any(axis=1), len(rows) - finished[:, ::-1].argmax(axis=1), 0)
            for estimator, first_pending, end in zip(estimators, firsts.tolist(), ends.tolist(), strict=True):
                if scenario < len(reached := records[estimator].reached):
                    reached[scenario] = min(reached[scenario], first_pending)
                if end:
                    self.furthest[scenario][estimator] = end
                if end and verify:
                    self.verify(estimator, scenario)

        for estimator in estimators:
            self.verify(estimator, None)
        self.store.map(look_at, range(max((len(records[each].reached) for each in estimators), default=0)))

    def commit(self) -> None:
        """Store the manifest as it stands, and all that is derived from it."""
        self._store_limits()
        if self._has_changed():
            self._withdraw()
            publish(self.store, self.manifest)
            self.manifest.published = True
            self._published = self.manifest.save(self.store)

    def prepare(self) -> None:
        """Make room for the manifest's estimators and scenarios, after these have been changed."""
        manifest = self.manifest
        for record in manifest.estimators:
            manifest.allot(record.variables, record.axes)
        if self._has_changed():
            self._withdraw()
        for name in self.store.names(RECORD):
            if name.endswith(PARTIAL):
                self.store.delete(f"{RECORD}/{name}")
        clearing = {slot for slot, record in enumerate(manifest.estimators) if record.clearing}
        for name in manifest.chunks if clearing else ():
            files = filter(None, map(self.layout.file_at, self.store.keys_under(name)))
            self.store.map(partial(self._clear, clearing), files)
        for slot in clearing:
            manifest.estimators[slot].clearing = False
        for name in set(manifest.chunks) - set(manifest.variables()):
            del manifest.chunks[name]
            manifest.shards.pop(name, None)
        manifest.axes = {axis: each for axis, each in manifest.axes.items() if manifest.labels(axis)}

    def put_truths(self, estimator: int, truths: Mapping[int, Mapping[str, Array]], count: int) -> None:
        """Store the truths of these scenarios, and blanks for the other new ones of the first ``count``."""
        self._widen([(estimator, {name for truth in truths.values() for name in truth}, {})])
        record = self.manifest.estimators[estimator]
        for name in (name for name in record.variables if not VARIABLES[name].replicated):
            given = {} if name in LIMITS else {at: truth.get(name, np.nan) for at, truth in truths.items()}
            self._put_rows(name, estimator, given, count)
        record.reached = record.reached + [0] * (count - len(record.reached))

    def put_limits(self, estimator: int, scenario: int, limits: Mapping[str, Array]) -> None:
        """Any other of the ``LIMITS`` becomes blank."""
        self._widen([(estimator, limits, {})])
        for name in LIMITS:
            if name in self.manifest.estimators[estimator].variables:
                self._limits[name, estimator][scenario] = limits.get(name, np.nan)

    def reopen_failed(self, estimators: Sequence[int], scenario: int, replications: int) -> int:
        """Make the failures among the first so many replications pending, and count them."""
        end, count = min(replications, max(self.furthest.get(scenario, {}).values(), default=0)), 0
        for page, span in spans(range(end), PAGE):
            changed = {}
            statuses = self.statuses(estimators, scenario, range(page * PAGE, (page + 1) * PAGE))
            for estimator, status in zip(estimators, statuses, strict=True):
                if len(failed := np.flatnonzero(status[: len(span)] == Status.FAILED)):
                    status[failed] = Status.PENDING
                    changed[estimator, page] = status
                    # Its limit is then due again as well.
                    record = self.manifest.estimators[estimator]
                    record.reached[scenario] = min(record.reached[scenario], span.start + int(failed[0]))
                    record.stale.discard(scenario)
                    count += len(failed)
            self._put_statuses(scenario, changed)
        return count

    def put(self, scenario: int, pieces: Sequence[Piece]) -> None:
        """Store blocks of one scenario. Each file that they touch is written once."""
        self._widen([(piece.estimator, piece.block.variables, piece.block.labels) for piece in pieces])
        pages, layout = self._status_pages(scenario, pieces), self.layout
        places = {estimator: self._places(estimator) for estimator, _ in pages}
        updates: _Updates = defaultdict(list)
        for estimator, start, block in pieces:
            block = block.compressed(layout, start) if isinstance(block, Block) else block
            for page, span in spans(range(start, start + len(block.status)), PAGE):
                for name, place in places[estimator]:
                    for update in self._updates(name, place, estimator, block, span, pages[estimator, page]):
                        updates[layout.file(name, estimator, scenario, update.number, place)].append(update)
                pages[estimator, page][within(span, page * PAGE)] = block.status[within(span, start)]
        self._apply(updates)
        ends = self.furthest[scenario]
        for estimator, start, block in pieces:
            ends[estimator] = max(ends.get(estimator, 0), start + len(block.status))
        self._put_statuses(scenario, pages)

    def _status_pages(self, scenario: int, pieces: Sequence[Piece]) -> dict[tuple[int, int], Array]:
        """Those that the pieces touch, by estimator and number."""
        pages, stored = {}, defaultdict(list)
        for estimator, start, block in pieces:
            for page, _ in spans(range(start, start + len(block.status)), PAGE):
                if (estimator, page) not in pages:
                    pages[estimator, page] = np.zeros(PAGE, np.int8)
                    if self.furthest[scenario].get(estimator, 0) > page * PAGE:
                        stored[page].append(estimator)
        for page, estimators in stored.items():
            statuses = self.statuses(estimators, scenario, range(page * PAGE, (page + 1) * PAGE))
            pages |= {(estimator, page): each for estimator, each in zip(estimators, statuses, strict=True)}
        return pages

    def _places(self, estimator: int) -> list[tuple[str, tuple[int, ...]]]:
        """The variable and the tile of each chunk that the estimator has in a replication, but its status."""
        record, layout = self.manifest.estimators[estimator], self.layout
        names = [name for name in record.variables if name != "status" and VARIABLES[name].replicated]
        return [(name, tile.place) for name in names for tile in layout.tiles(name, record.axes)]

    def _updates(
        self, name: str, place: tuple[int, ...], estimator: int, block: Compressed, rows: range, page: Array
    ) -> Iterator[_Update]:
        """For a tile's chunks over these rows, of which ``page`` is the status so far."""
        shape, origin = self.manifest.chunks[name], rows.start // PAGE * PAGE
        for number, span in spans(rows, shape[0]):
            first = number * shape[0]
            others = range(first, span.start), range(span.stop, first + shape[0])
            merge = any(each and page[within(each, origin)].any() for each in others)
            content = block.chunk((name, number, place)) or blank_chunk(name, *shape)
            yield _Update(estimator, number, content, within(span, first) if merge else None)

    def _put_statuses(self, scenario: int, pages: Mapping[tuple[int, int], Array]) -> None:
        updates: _Updates = defaultdict(list)
        for (estimator, page), status in pages.items():
            file = self.layout.file("status", estimator, scenario, page, ())
            updates[file].append(_Update(estimator, page, encode(status)))
        self._apply(updates)

    def _put_rows(self, name: str, estimator: int, given: Mapping[int, Array | float], count: int) -> None:
        """Change rows of a variable without replications, and see that it has ``count`` of them."""
        record, layout = self.manifest.estimators[estimator], self.layout
        count, updates = max(count, len(record.reached)), defaultdict(list)
        for _, span in spans(range(count), layout.chunks[name][0]):
            is_new, rows = span.stop > len(record.reached), [row for row in span if row in given]
            if not (is_new or rows):
                continue
            stored = self.read(name, estimator, None, span)
            values = stored.copy()
            for row in rows:
                values[row - span.start] = given[row]
            if is_new or not np.array_equal(values, stored, equal_nan=True):
                for (_, number, place), content in cut(layout, name, values, record.axes, span.start):
                    file = layout.file(name, estimator, None, number, place)
                    updates[file].append(_Update(estimator, number, content))
        self._apply(updates)

    def _store_limits(self) -> None:
        for (name, estimator), limits in self._limits.items():
            self._put_rows(name, estimator, limits, 0)
        self._limits.clear()

    def _apply(self, updates: Mapping[File, Sequence[_Update]]) -> None:
        self.store.map(lambda file: self._update(file, updates[file]), updates)

    def _update(self, file: File, updates: Sequence[_Update]) -> None:
        stored = self._chunks_to_keep(file) if file.sharded or updates[0].rows else None
        chunks, merged = dict(stored or {}), {}
        for estimator, number, content, rows in updates:
            position = file.position(estimator, number)
            if rows is None:
                chunks[position] = content
                continue
            if position not in merged:
                merged[position] = self.needed(file, chunks or stored, estimator, number).copy()
            merged[position][rows] = self.decoded(file, estimator, content)[rows]
        self._write(file, chunks | {position: encode(values) for position, values in merged.items()})

    def _chunks_to_keep(self, file: File) -> dict[int, Content] | None:
        """A corrupt shard is replaced only if it should hold no finished work."""
        try:
            return self.chunks_in(file)
        except CubeError:
            records, length = self.manifest.estimators, self.manifest.chunks[file.name][0]
            users = [at for at in file.estimators if at < len(records) and file.name in records[at].variables]
            rows = range(file.numbers.start * length, file.numbers.stop * length)
            if file.scenario is None or self.statuses(users, file.scenario, rows).any():
                raise
            return None

    def _write(self, file: File, chunks: Mapping[int, Content]) -> None:
        self._lock.check()
        if not chunks:
            self.store.delete(file.key)
        else:
            self.store.write(file.key, *(shards.join(chunks, file.size) if file.sharded else chunks.values()))

    def _clear(self, estimators: Set[int], file: File) -> None:
        """Take the chunks of these estimators out of a file."""
        if estimators.isdisjoint(file.estimators):
            return
        others = set(file.estimators[: len(self.manifest.estimators) - file.estimators.start]) - estimators
        chunks = (self._chunks_to_keep(file) or {}) if others else {}
        kept = {at: each for at, each in chunks.items() if file.estimators[at // len(file.numbers)] in others}
        if not kept or len(kept) < len(chunks):
            self._write(file, kept)

    def _widen(self, needs: Iterable[tuple[int, Iterable[str], Labels]]) -> None:
        """Add variables and labels to estimators' records, with blank chunks under their finished work."""
        wider: dict[int, EstimatorRecord] = {}
        for estimator, names, labels in needs:
            record = wider.get(estimator, self.manifest.estimators[estimator])
            variables = extended(record.variables, names)
            axes = {
                axis: extended(record.axes.get(axis, []), new)
                for axis, new in labels.items()
                if new != record.axes.get(axis)
            }
            if variables != record.variables or any(record.axes.get(axis) != axes[axis] for axis in axes):
                update = {"variables": variables, "axes": record.axes | axes}
                wider[estimator] = record.model_copy(update=update)
        if not wider:
            return
        for record in wider.values():
            self.manifest.allot(record.variables, record.axes)
        self._withdraw()
        updates: _Updates = defaultdict(list)
        for estimator, record in wider.items():
            for name in record.variables:
                self._add_blanks(updates, name, estimator, record)
        self._apply(updates)
        for estimator, record in wider.items():
            self.manifest.estimators[estimator] = record
        self.commit()

    def _add_blanks(self, updates: _Updates, name: str, estimator: int, wider: EstimatorRecord) -> None:
        record, layout = self.manifest.estimators[estimator], self.layout
        held = {tile.place for tile in layout.tiles(name, record.axes)} if name in record.variables else set()
        if not (places := [tile.place for tile in layout.tiles(name, wider.axes) if tile.place not in held]):
            return
        blank = blank_chunk(name, *layout.chunks[name])
        ends: dict[int | None, int] = {None: len(record.reached)}
        if VARIABLES[name].replicated:
            ends = {at: each[estimator] for at, each in self.furthest.items() if estimator in each}
        for scenario, end in ends.items():
            for (number, _), place in product(spans(range(end), layout.chunks[name][0]), places):
                file = layout.file(name, estimator, scenario, number, place)
                updates[file].append(_Update(estimator, number, blank))

    def _has_changed(self) -> bool:
        return not self.manifest.published or self.manifest.fields() != self._published

    def _withdraw(self) -> None:
        self._store_limits()
        self._lock.check()
        self.manifest.published = False
        self.manifest.save(self.store)
