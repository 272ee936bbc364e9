"""Text files, however the editor saved them."""

import codecs
from pathlib import Path

from ..core.errors import InputError
from ..core.limits import MAX_FILE_BYTES, require_within


def read_text(path: Path) -> str:
    try:
        require_within(path.stat().st_size, MAX_FILE_BYTES, f"bytes in {path.name}", "split it")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(f"Cannot tell the encoding of {path.name}: save it as UTF-8.") from None
