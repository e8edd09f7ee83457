"""Results on their way into a cube. A worker cuts and compresses them, so the writer only places bytes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simstudy.cube.chunks import encode
from simstudy.cube.layout import Layout, spans, within
from simstudy.cube.schema import VARIABLES, Array, Labels
from simstudy.cube.store import Content

ChunkId = tuple[str, int, tuple[int, ...]]
"""A chunk's variable, its number along the rows, and its place along the other axes."""


@dataclass(frozen=True, eq=False)
class Block:
    """One estimator's results for consecutive replications: each variable as [row, *axes]."""

    values: dict[str, Array]
    labels: Labels

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.values)

    @property
    def status(self) -> Array:
        return self.values["status"]

    def fits(self, layout: Layout) -> bool:
        """Whether its variables and labels all have their places yet."""
        known = all(set(labels) <= set(layout.axes.get(axis, ())) for axis, labels in self.labels.items())
        return known and self.values.keys() <= layout.chunks.keys()

    def compressed(self, layout: Layout, start: int) -> "Compressed":
        """As the chunks of the rows from ``start``, which are blank in their other rows."""
        parts, extents, size = [], {}, 0
        for name, values in self.values.items():
            for chunk, content in cut(layout, name, values, self.labels, start) if name != "status" else ():
                parts.append(content)
                extents[chunk] = slice(size, size := size + len(content))
        joined = np.frombuffer(b"".join(parts), np.uint8)
        plain_bytes = sum(values.nbytes for values in self.values.values())
        return Compressed(self.variables, self.labels, self.status, joined, extents, plain_bytes)


@dataclass(frozen=True, eq=False)
class Compressed:
    """A block as chunks, but for its status."""

    variables: tuple[str, ...]
    labels: Labels
    status: Array
    content: Array
    """The chunks end to end: an array, which Dask sends without copying it."""
    extents: dict[ChunkId, slice]
    plain_bytes: int

    def chunk(self, chunk: ChunkId) -> Content | None:
        return self.content.data[self.extents[chunk]] if chunk in self.extents else None


def cut(
    layout: Layout, name: str, values: Array, labels: Labels, start: int
) -> Iterator[tuple[ChunkId, bytes]]:
    variable, shape, tiles = VARIABLES[name], layout.chunks[name], layout.tiles(name, labels)
    for number, span in spans(range(start, start + len(values)), shape[0]):
        for tile in tiles:
            chunk = np.full(shape, variable.blank, variable.dtype)
            chunk[within(span, number * shape[0]), *tile.in_chunk] = values[within(span, start), *tile.in_own]
            yield (name, number, tile.place), encode(chunk)


@lru_cache(maxsize=64)
def blank_chunk(name: str, *shape: int) -> bytes:
    return encode(np.full(shape, VARIABLES[name].blank, VARIABLES[name].dtype))
