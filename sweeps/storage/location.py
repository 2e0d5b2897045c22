"""Where a store lives: a folder, a zip file or an fsspec URL, as keys and bytes."""

import os
import re
import zipfile
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from pathlib import Path

from zarr.abc.store import Store as ZarrStore
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from sweeps.reading.errors import InputError, StoreError, missing_extra

Address = str | os.PathLike[str]

PARTIAL = ".partial"  # Zarr writes a chunk under this ending, then renames it


def resolve(address: Address) -> str:
    """A URL, or an absolute path that means the same to every worker."""
    text = os.fspath(address).removeprefix("file://")
    if "://" in text:
        return text.rstrip("/")
    if not text:
        raise InputError("the store's path is empty")
    return str(Path(text.removeprefix("zip::")).expanduser().resolve())


def require_lasting(address: Address) -> None:
    """For commands, whose process ends with the run."""
    if re.search(r"(^|::)memory://", os.fspath(address), re.IGNORECASE):
        raise InputError(f"{address} would vanish when this command ends: name a folder")


async def _collect(names: AsyncIterator[str]) -> list[str]:
    return [name async for name in names]


class Location:
    def __init__(self, address: Address | None, *, writable: bool) -> None:
        """``address`` None is a new store in memory."""
        self.url = "" if address is None else resolve(address)
        self.name = "the store" if address is None else os.fspath(address)
        self.zarr = self._connect(writable)

    def _connect(self, writable: bool) -> ZarrStore:
        if not self.url:
            return MemoryStore()
        if writable and self.url.lower().endswith(".zip"):
            raise InputError(
                f"{self.name}: a zip file cannot be written in place. Write to a folder, "
                "with --reuse to take points from a zip, and then use `escape export`."
            )
        if "://" in self.url:
            return self._remote(writable)
        path = Path(self.url)
        if (
            path.is_file()
            and not writable
            and (path.suffix.lower() == ".zip" or zipfile.is_zipfile(path))
        ):
            return self._zipped(path)
        if path.exists() and not path.is_dir():
            raise InputError(f"{self.name} is a file, not a store: name another path")
        if not writable and not path.exists():
            raise InputError(f"{self.name} does not exist")
        return LocalStore(path, read_only=not writable)

    def _zipped(self, path: Path) -> ZarrStore:
        """A file manager zips the store's folder too, so the root may lie further down."""
        try:
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith("zarr.json")]
        except (zipfile.BadZipFile, ValueError, EOFError):
            raise StoreError(
                f"{self.name} is damaged: it is not a whole zip file. Copy or export it again."
            ) from None
        except OSError as error:
            raise StoreError(f"cannot read {self.name}: {error.strerror}") from None
        folders = [name.rpartition("/")[0] for name in names if "/._" not in name]
        root = min(folders, key=len, default="")
        if not root:
            return sync(ZipStore.open(path, mode="r"))
        if not all(f"{folder}/".startswith(f"{root}/") for folder in folders):
            raise InputError(f"{self.name} holds several stores: unzip it, and name one")
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from fsspec.implementations.zip import ZipFileSystem

        files = AsyncFileSystemWrapper(ZipFileSystem(path.open("rb")), asynchronous=True)
        return FsspecStore(files, read_only=True, path=root)

    def _remote(self, writable: bool) -> ZarrStore:
        try:
            # Listings must not be cached: other processes write here too.
            options = {"use_listings_cache": False}
            return FsspecStore.from_url(self.url, storage_options=options, read_only=not writable)
        except ImportError as error:
            if self.url.startswith("s3"):
                raise missing_extra("s3", "an s3:// URL") from None
            raise InputError(f"{self.name}: {error}") from None
        except ValueError as error:
            raise InputError(f"{self.name}: {error}") from None

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn the back end's own exceptions into one that names the store and the cause."""
        try:
            yield
        except (InputError, StoreError):
            raise
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            action = "read" if self.zarr.read_only else "write to"
            raise StoreError(f"cannot {action} {self.name}: {cause}") from error

    def read(self, key: str) -> bytes | None:
        with self.reporting():
            buffer = sync(self.zarr.get(key, default_buffer_prototype()))
        return None if buffer is None else buffer.to_bytes()

    def has(self, key: str) -> bool:
        with self.reporting():
            return sync(self.zarr.exists(key))

    def write(self, key: str, data: bytes, *, replace: bool = True) -> None:
        put = self.zarr.set if replace else self.zarr.set_if_not_exists
        with self.reporting():
            try:
                sync(put(key, default_buffer_prototype().buffer.from_bytes(data)))
            except OSError:
                # A run that has just finished swept up the partial file, or there are no hard
                # links to claim a name with.
                if replace or not self.has(key):
                    sync(self.zarr.set(key, default_buffer_prototype().buffer.from_bytes(data)))

    def remove(self, key: str) -> None:
        with self.reporting():
            sync(self.zarr.delete(key))

    def keys(self, prefix: str = "") -> list[str]:
        with self.reporting():
            try:
                keys = sync(_collect(self.zarr.list_prefix(prefix)))
            except FileNotFoundError:  # another run has just removed a folder
                keys = sync(_collect(self.zarr.list_prefix(prefix)))
        return [key for key in keys if not key.endswith("/")]

    def entries(self) -> list[str]:
        """The names at the top level, without half-written files."""
        with self.reporting():
            return [n for n in sync(_collect(self.zarr.list_dir(""))) if not n.endswith(PARTIAL)]

    def contents(self) -> dict[str, bytes]:
        return {key: data for key in self.keys() if (data := self.read(key)) is not None}
