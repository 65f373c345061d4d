"""The private folder that holds what was uploaded, and what waits to be downloaded."""

import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from optim.errors import Fault, InputError
from optim.io.limits import MAX_FILE_BYTES, MAX_MODEL_BYTES, MAX_UPLOADED_BYTES
from optim.io.readers.files import too_large


def base_name(name: str) -> str:
    """A file's own name, in a form that any system can store and that leads nowhere else."""
    name = re.sub(r'[\x00-\x1f\x7f<>:"|?*]', "_", re.split(r"[/\\]", name)[-1])
    return name.encode(errors="replace")[-240:].decode(errors="ignore").rstrip(". ") or "file"


class Uploads:
    """Each file lies under its own name, in a folder of its own."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="spares-", ignore_cleanup_errors=True)
        self._files: dict[str, Path] = {}

    def close(self) -> None:
        self._folder.cleanup()

    def new(self, name: str) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder.name)) / base_name(name)

    def save(self, name: str, stream: IO[bytes], size: int) -> str:
        """Keep a file, and give the key to its `path`. One too large is refused unread."""
        name = base_name(name)
        most = MAX_MODEL_BYTES if name.lower().endswith(".toml") else MAX_FILE_BYTES
        if size > most:
            raise InputError(Fault(too_large(most), name))
        if size + sum(each.stat().st_size for each in [*self._files.values()]) > MAX_UPLOADED_BYTES:
            limit = f"the limit of {MAX_UPLOADED_BYTES / 1e6:,.0f} MB"
            raise InputError(Fault(f"takes the uploads past {limit}; start again", name))
        path = self.new(name)
        try:
            with path.open("wb") as file:
                shutil.copyfileobj(stream, file)
            self._files[path.parent.name] = path
        except OSError as error:
            message = f"cannot be stored ({error.strerror}); free some disk space"
            raise InputError(Fault(message, name)) from error
        finally:
            if path.parent.name not in self._files:
                self.remove(path)
        return path.parent.name

    def path(self, key: str) -> Path:
        if key not in self._files:
            raise InputError("that upload is no longer here; add the file again")
        return self._files[key]

    def holds(self, path: Path) -> bool:
        return path.is_relative_to(self._folder.name)

    def remove(self, path: Path) -> None:
        self._files.pop(path.parent.name, None)
        shutil.rmtree(path.parent, ignore_errors=True)

    def keep_only(self, used: Iterable[Path]) -> None:
        for path in set(self._files.values()) - set(used):
            self.remove(path)
