"""Files in a folder or under an fsspec URL, each replaced whole or not at all."""

import os
import shutil
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from simstudy.cube.direct_writes import DirectWrites
from simstudy.errors import CubeError

RECORD = "record"
"""The subgroup for all that is no array, where xarray does not look."""
PARTIAL = ".partial"

Location = str | os.PathLike[str]
Content = bytes | memoryview
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Store(ABC):
    """Bytes by key. Whatever goes wrong with the storage is a ``CubeError``."""

    location: str

    def __str__(self) -> str:
        return self.location

    @abstractmethod
    def read(self, key: str, part: range | None = None) -> bytes | None:
        """All of a file, or as much of ``part`` as it has; ``None`` if there is no such file."""

    @abstractmethod
    def write(self, key: str, *content: Content, durable: bool = False) -> None:
        """``durable`` waits until the content would outlast a power cut."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove a file or a whole folder, if it exists."""

    @abstractmethod
    def names(self, folder: str = "") -> list[str]:
        """What a folder holds; nothing if it does not exist."""

    @abstractmethod
    def keys_under(self, folder: str) -> list[str]:
        """The files in a folder, at any depth."""

    def map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        """Call a function that uses the store on each item, several at once where that is quicker."""
        return [function(item) for item in items]

    def damaged(self, what: str) -> CubeError:
        return CubeError(f"the cube {self} is damaged: {what}")


class Folder(Store):
    def __init__(self, path: Location) -> None:
        self.location = os.fspath(path)
        self.path = Path(path).expanduser().absolute()
        self._direct = DirectWrites()

    def read(self, key: str, part: range | None = None) -> bytes | None:
        try:
            with open(f"{self.path}/{key}", "rb", buffering=0) as file:  # noqa: PTH123 (a hot path)
                if part is None:
                    return file.readall()
                file.seek(part.start)
                content = file.read(len(part))
                while len(content) < len(part) and (more := file.read(len(part) - len(content))):
                    content += more
                return content
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise CubeError(f"cannot read {key} in {self}: {error.strerror}") from None

    def write(self, key: str, *content: Content, durable: bool = False) -> None:
        partial = self.path / f"{RECORD}/{os.getpid()}-{threading.get_ident()}{PARTIAL}"
        try:
            if durable or not self._direct.wrote(partial, content):
                with partial.open("wb") as file:
                    file.writelines(content)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
            try:
                partial.replace(f"{self.path}/{key}")
            except FileNotFoundError:
                (self.path / key).parent.mkdir(parents=True, exist_ok=True)
                partial.replace(self.path / key)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise self.unwritable(error) from None

    def create(self, key: str, content: bytes) -> bool:
        """Make a file unless it exists. Of several that try at once, on any machines, one succeeds."""
        try:
            with (self.path / key).open("xb") as file:
                file.write(content)
        except FileExistsError:
            return False
        except OSError as error:
            with suppress(OSError):
                (self.path / key).unlink()
            raise self.unwritable(error) from None
        return True

    def delete(self, key: str) -> None:
        try:
            if (path := self.path / key).is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise self.unwritable(error) from None

    def names(self, folder: str = "") -> list[str]:
        try:
            return [entry.name for entry in (self.path / folder).iterdir()]
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise CubeError(f"{self} is not a cube: {self.path / folder} is no folder") from None
        except OSError as error:
            raise CubeError(f"cannot read {self}: {error.strerror}") from None

    def keys_under(self, folder: str) -> list[str]:
        def refuse(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError):
                raise CubeError(f"cannot read {self}: {error.strerror}") from None

        keys = []
        for inner, _, names in os.walk(self.path / folder, onerror=refuse):
            start = Path(inner).relative_to(self.path).as_posix()
            keys += [f"{start}/{name}" for name in names]
        return keys

    def unwritable(self, error: OSError) -> CubeError:
        return CubeError(
            f"cannot write to {self}: {error.strerror}. "
            "All finished work is kept; put that right, and run the same command to continue."
        )


class Bucket(Store):
    """Object storage, where an upload appears whole or not at all."""

    _AT_ONCE = 16

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        from fsspec.core import url_to_fs

        self.location = url
        with self._trying("open"):
            self.files, root = url_to_fs(url, **{"use_listings_cache": False, **options})
        self.root = root.rstrip("/")

    def read(self, key: str, part: range | None = None) -> bytes | None:
        path = f"{self.root}/{key}"
        with self._trying("read"), suppress(FileNotFoundError):
            if part is None:
                return bytes(self.files.cat_file(path))
            try:
                return bytes(self.files.cat_file(path, start=part.start, end=part.stop))
            except FileNotFoundError:
                raise
            except OSError:  # S3 refuses a range that starts past the end, as in a file that was cut short.
                return bytes(self.files.cat_file(path))[part.start : part.stop]
        return None

    def write(self, key: str, *content: Content, durable: bool = False) -> None:
        with self._trying("write to"):
            self.files.pipe_file(f"{self.root}/{key}", b"".join(content))

    def delete(self, key: str) -> None:
        with self._trying("write to"), suppress(FileNotFoundError):
            for path in self.files.find(f"{self.root}/{key}"):
                self.files.rm_file(path)

    def names(self, folder: str = "") -> list[str]:
        with self._trying("read"), suppress(FileNotFoundError):
            paths = self.files.ls(f"{self.root}/{folder}".rstrip("/"), detail=False)
            return [path.rpartition("/")[2] for path in paths if not path.endswith("/")]
        return []

    def keys_under(self, folder: str) -> list[str]:
        with self._trying("read"), suppress(FileNotFoundError):
            return [path.removeprefix(f"{self.root}/") for path in self.files.find(f"{self.root}/{folder}")]
        return []

    def map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
        with ThreadPoolExecutor(self._AT_ONCE) as pool:
            return list(pool.map(function, items))

    @contextmanager
    def _trying(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Each of fsspec's backends has errors of its own.
            lacks_s3fs = isinstance(error, ImportError) and self.location.startswith(("s3://", "s3a://"))
            hint = "; run `pip install s3fs`" if lacks_s3fs else ""
            raise CubeError(f"cannot {action} {self}: {type(error).__name__}: {error}{hint}") from None


def open_store(location: Location, storage_options: Mapping[str, Any] | None = None) -> Store:
    text = os.fspath(location).removeprefix("file://")
    return Bucket(text, storage_options or {}) if "://" in text else Folder(text)
