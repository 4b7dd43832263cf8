"""A folder beside a journal that holds the latest fits, so that they need not be made again.

It is only a cache. An entry that is missing or damaged counts as absent, and one that cannot be
written is left out. Entries are JSON and raw arrays, so reading one runs no code.
"""

import hashlib
import json
import os
import uuid
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy
import sklearn

from skwls._archive import Reader, write_archive
from skwls._codec import PlainDecoder, PlainEncoder
from skwls._version import __version__

T = TypeVar("T")

_MANIFEST = "entry.json"
# This many entries of each kind stay. A command may need that of the last command but one.
_N_KEPT = 3
# A larger entry is not written, since a journal should not bring gigabytes along unasked.
_MOST_BYTES = 200 * 2**20


class FitCache:
    """The entries of one journal.

    Parameters
    ----------
    journal : str
        The journal's path.
    context : plain values and arrays
        All that fits depend on besides what is passed to `key`.
    """

    def __init__(self, journal: str, context: Any) -> None:
        self._folder, self._context = Path(f"{journal}-cache"), _digest((_release(), context))

    def key(self, *facts: Any) -> str:
        """Return the key of whatever is computed from these plain values and arrays."""
        return _digest((self._context, *facts))

    def load(self, kind: str, key: str, restore: Callable[[Any], T]) -> T | None:
        """Return what ``restore`` makes of an entry, or None if there is no sound one."""
        path = self._folder / f"{kind}-{key}.zip"
        # What a damaged archive raises depends on which byte was hit.
        with suppress(Exception), zipfile.ZipFile(path) as archive:
            reader = Reader(archive)
            written_key, content = json.loads(reader.read(_MANIFEST))
            if written_key == key:
                found = restore(PlainDecoder(reader.read).decode(content))
                with suppress(OSError):
                    os.utime(path)
                return found
        return None

    def save(self, kind: str, key: str, content: Any) -> None:
        """Add an entry if that is possible, and remove those that were used longest ago."""
        with suppress(OSError, TypeError):
            manifest = json.dumps([key, (encoder := PlainEncoder()).encode(content, kind)])
            if encoder.n_bytes > _MOST_BYTES:
                return
            self._folder.mkdir(exist_ok=True)
            members = {_MANIFEST: manifest.encode(), **encoder.arrays}
            write_archive(self._folder / f"{kind}-{key}.zip", members, durable=False)
            # The pattern also finds the drafts that a kill has left behind.
            entries = sorted(self._folder.glob(f"*{kind}-*.zip*"), key=os.path.getmtime)
            for path in entries[:-_N_KEPT]:
                path.unlink()


def _digest(value: Any) -> str:
    """Return a hash of a value. The encoder names each array by a hash of its content."""
    try:
        text = json.dumps(PlainEncoder().encode(value, "key"))
    except TypeError:
        # Nothing shows whether such a value is the same another time, so it gets a key of its own.
        text = uuid.uuid4().hex
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@cache
def _release() -> list[str]:
    """Return what tells this code from any other. An install from git has no version of its own."""
    source = hashlib.sha256()
    with suppress(OSError):
        for path in sorted(Path(__file__).parents[2].rglob("*.py")):
            source.update(path.read_bytes())
    return [__version__, source.hexdigest(), np.__version__, scipy.__version__, sklearn.__version__]
