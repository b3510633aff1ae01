"""A user's file as text."""

import codecs
import gzip
import zlib
from pathlib import Path

from processors.errors import StagewireError


def read_text(path: Path, encoding: str | None = None) -> str:
    """UTF-8, or UTF-16 with a mark; gzip is unpacked."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        marked = content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        return content.decode(encoding or ("utf-16" if marked else "utf-8-sig"))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise StagewireError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise StagewireError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise StagewireError(f"{path} line {line} is not UTF-8; save the file as UTF-8") from None
