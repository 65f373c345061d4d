"""The zip archive of XML files that an .xlsx or .ods file is."""

import io
import posixpath
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any
from urllib.parse import unquote
from xml.parsers import expat

# XML is parsed this many bytes at a time, so that a reader can stop early.
PIECE_BYTES = 1 << 17


class Archive:
    """Finds a member whatever the letter case, slashes and escapes of its name.

    An empty member counts as absent.
    """

    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        members = self._zip.infolist()
        self.size = sum(member.file_size for member in members)
        self._members = {_key(member.filename): member for member in members if member.file_size}

    def __contains__(self, member: str) -> bool:
        return _key(member) in self._members

    def read(self, member: str) -> bytes:
        return self._zip.read(self._members[_key(member)])

    def parse(
        self,
        member: str,
        start: Callable[[str, dict[str, str]], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
        namespaces: bool = True,
    ) -> Iterator[None]:
        """Feed a member to the handlers, pausing after each piece.

        Names are "namespace name", or without `namespaces` as they are written, which is quicker.
        """

        def refuse(*args: Any) -> None:
            raise ValueError("it has a document type declaration")

        if member not in self:
            raise ValueError(f"it lacks {member}")
        parser = expat.ParserCreate(namespace_separator=" " if namespaces else None)
        parser.buffer_text = True
        # No spreadsheet program writes one, and its entities could expand without limit.
        parser.StartDoctypeDeclHandler = refuse
        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.CharacterDataHandler = text
        with self._zip.open(self._members[_key(member)]) as stream:
            # A script's template may leave a blank line before the XML declaration.
            piece = stream.read(PIECE_BYTES).lstrip()
            while piece:
                parser.Parse(piece, False)
                yield
                piece = stream.read(PIECE_BYTES)
        parser.Parse(b"", True)


def _key(member: str) -> str:
    return posixpath.normpath(unquote(member).replace("\\", "/").lstrip("/")).lower()


@lru_cache(maxsize=1024)
def local(name: str) -> str:
    """Without its namespace. LibreOffice's second value-type, which shows errors, gets a +."""
    return name.replace(":", " ").rpartition(" ")[2] + ("+" if "calcext" in name else "")
