"""The zip archive of a model file or a cached fit: written in one step, and read within a limit."""

import os
import shutil
import sys
import uuid
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from skwls._limits import MAX_FILE_BYTES

# Members are read this much at a time, so that the limit is noticed before memory runs out.
_CHUNK_BYTES = 2**20


class RefusedError(ValueError):
    """An intact file that cannot be used."""


def check_size(n_bytes: int, subject: str) -> None:
    """Raise if a model of this size is over the limit."""
    if n_bytes > MAX_FILE_BYTES:
        raise RefusedError(
            f"{subject} {n_bytes / 2**30:.1f} GiB or more, and the limit of a model file is "
            f"{MAX_FILE_BYTES / 2**30:g} GiB. Split the outputs between several models, or "
            "lower max_terms."
        )


def write_archive(path: Path, members: dict[str, bytes], *, durable: bool = True) -> None:
    """Write a new file, and put it in the place of any old one; if ``durable``, once on disk."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist; create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the path of a file.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                for name, data in members.items():
                    archive.writestr(name, data)
            if durable:
                file.flush()
                _sync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _sync(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        # There fsync stops at the drive's cache. Network drives refuse to go further.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


class Reader:
    """Reads members, counting every byte that comes out, however often a member is asked for."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._n_bytes = archive, 0
        check_size(sum(member.file_size for member in archive.infolist()), "It holds")

    def check_uses(self, names: Iterable[str]) -> None:
        """Raise if reading these members, each as often as it is named, would exceed the limit."""
        sizes = {member.filename: member.file_size for member in self._archive.infolist()}
        check_size(self._n_bytes + sum(sizes.get(name, 0) for name in names), "It unpacks to")

    def read(self, name: str) -> bytearray:
        """Return the content of a member."""
        # zipfile unpacks the other methods without bound, whatever size was declared or asked for.
        method = self._archive.getinfo(name).compress_type
        if method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise RefusedError(
                "it is damaged, or was packed again by a method whose size cannot be checked. "
                "Use the file as skwls.save wrote it, or pack it with deflate."
            )
        data = bytearray()
        with self._archive.open(name) as member:
            while chunk := member.read(_CHUNK_BYTES):
                self._n_bytes += len(chunk)
                check_size(self._n_bytes, "It unpacks to")
                data += chunk
        return data
