"""Decompress a gzip, bzip2, xz or zip file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable

from ipwsurv.files.options import choose_table
from ipwsurv.files.parse_errors import reading

_STREAMS: dict[bytes, Callable[[memoryview], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}


def unpack(name: str, content: memoryview, table: str | None) -> tuple[str, memoryview, bool]:
    """The inner file's name and content, and whether `table` was used to choose it."""
    name = re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.IGNORECASE)
    with reading("a compressed file"):
        for signature, decompress in _STREAMS.items():
            if re.match(signature, content):
                return name, memoryview(decompress(content)), False
    if content[:4] != b"PK\x03\x04":
        return name, content, False
    with reading("a zip file or workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        if "[Content_Types].xml" in members or "mimetype" in members:
            return name, content, False
        members = [m for m in members if not re.search(r"^__MACOSX/|\.DS_Store$|/$", m)]
        chosen = len(members) > 1 or table in members
        member = choose_table(members, table if chosen else None, "files")
        return member, memoryview(archive.read(member)), chosen
