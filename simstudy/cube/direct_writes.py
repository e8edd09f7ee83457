"""Writing a large cube past the system's cache of files.

Filling that cache is most of the cost of a write, and a large cube would only push other files out of it.
"""

import errno
import mmap
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_CACHED = 2**29  # bytes that a run first writes through the cache: the closing table reads a small cube next
_LARGE_FILE = 2**20


class DirectWrites:
    """Takes over the large files once a run has written much. Only one thread may give it those."""

    def __init__(self) -> None:
        self._flag: int = getattr(os, "O_DIRECT", 0)
        self._offered = 0
        self._memory = np.empty(0, np.uint8)

    def wrote(self, path: Path, content: Sequence[bytes | memoryview]) -> bool:
        """Write the file if that is worth it, and the file system allows it."""
        size = sum(map(len, content))
        self._offered += size
        if not self._flag or self._offered < _CACHED or size < _LARGE_FILE:
            return False
        try:
            with open(path, "wb", buffering=0, opener=self._open) as file:
                rest = self._in_whole_pages(content, size)
                while rest:
                    rest = rest[file.write(rest) :]
                file.truncate(size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
            self._flag = 0
        return bool(self._flag)

    def _open(self, path: str, flags: int) -> int:
        return os.open(path, flags | self._flag, 0o666)

    def _in_whole_pages(self, content: Sequence[bytes | memoryview], size: int) -> memoryview:
        """A copy that starts and ends at the edge of a page, as a direct write needs."""
        if len(self._memory) < size + 2 * mmap.PAGESIZE:
            self._memory = np.zeros(2 * size, np.uint8)
        pages, done = self._memory.data[-self._memory.ctypes.data % mmap.PAGESIZE :], 0
        for part in content:
            pages[done : done + len(part)] = part
            done += len(part)
        return pages[: size + -size % mmap.PAGESIZE]
