"""Compressed files, and archives that hold one file."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import IO, Any

from .options import check_size
from .table import listed

_CHUNK, _KEPT_UNCHECKED = 2**20, 2**24
_MAX_LAYERS = 3
_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_OTHER_ARCHIVES = (b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd")
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def unpack(file: IO[bytes]) -> IO[bytes]:
    """The file inside, or `file` itself if it is not packed. A workbook counts as not packed."""
    for _ in range(_MAX_LAYERS + 1):
        start = file.read(512)
        file.seek(0)
        try:
            inner = _inner_file(file, start)
        except _DAMAGE:
            kind = "workbook or archive" if start.startswith(b"PK") else "compressed file"
            raise ValueError(f"This is a damaged {kind}. Copy or save it again.") from None
        except RuntimeError:  # zipfile's error for passwords and unknown methods
            raise ValueError("This archive is locked or unusual. Unpack it first.") from None
        if inner is None:
            file.seek(0)
            return file
        file = io.BytesIO(inner)
    raise ValueError("This file is packed many times over. Unpack it first.")


def _inner_file(file: IO[bytes], start: bytes) -> bytes | None:
    if start.startswith(_OTHER_ARCHIVES):
        raise ValueError("This file is compressed, but not by gzip, bzip2, xz or zip. Unpack it.")
    for signature, open_stream in _STREAMS.items():
        if re.match(signature, start):
            return _read_within_limit(open_stream(file))
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = zipfile.ZipFile(file)
        check_size(n_bytes=sum(part.file_size for part in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return None
        files = [part.filename for part in archive.infolist() if not part.is_dir()]
        return _read_within_limit(archive.open(_only_file(files)))
    if start[257:263] in (b"ustar\x00", b"ustar "):
        with tarfile.open(fileobj=file, mode="r:") as tar:
            member = tar.getmember(_only_file([part.name for part in tar if part.isfile()]))
            check_size(n_bytes=member.size)
            return _read_within_limit(tar.extractfile(member))
    return None


def _only_file(names: list[str]) -> str:
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]  # macOS's
    if len(names) != 1:
        raise ValueError(
            f"This archive holds {len(names)} files ({listed(names)}), and must hold one. "
            "Unpack it, and pass the table."
        )
    return names[0]


def _read_within_limit(stream: Any) -> bytes:
    """A stream may not state its size, or state it wrongly. So a long one is measured first."""
    data = bytes(stream.read(_KEPT_UNCHECKED))
    size = len(data)
    while chunk := stream.read(_CHUNK):
        size += len(chunk)
        check_size(n_bytes=size)
    check_size(n_bytes=size)
    if size == len(data):
        return data
    stream.seek(0)
    return bytes(stream.read(size))
