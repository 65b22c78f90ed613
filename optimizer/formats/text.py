"""Text files as editors and spreadsheets save them."""

import codecs
import json
import unicodedata
from pathlib import Path
from typing import Any

from optimizer.errors import InputError

MAX_TEXT_BYTES = 128 * 2**20

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(path: str | Path) -> bytes:
    """The bytes of a text file that a user has named."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    check_text_size(len(data), str(path))
    return data


def unreadable(path: object, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read: {(error.strerror or str(error)).lower()}.")


def check_text_size(size_bytes: int, name: str) -> None:
    if size_bytes > MAX_TEXT_BYTES:
        raise InputError(f"{name} is past the limit of {MAX_TEXT_BYTES // 2**20} MiB for text.")


def decode_text(data: bytes, name: str, *, any_code_page: bool = False) -> str:
    """The text of UTF-8, UTF-16 or UTF-32 bytes, with every line ended by a line feed alone.

    A legacy code page cannot be told from the bytes. Where only numbers and ASCII titles count,
    `any_code_page` lets the other letters become replacement characters.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, errors="replace" if any_code_page else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{name} is not Unicode text; save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(data: bytes, name: str) -> Any:
    def refuse_doubles(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if key in fields:
                raise InputError(f"{name} gives the field '{key}' twice in one object.")
            fields[key] = value
        return fields

    # Names that look alike must be alike, also where one was pasted from a web page or a Mac.
    text = unicodedata.normalize("NFC", decode_text(data, name)).replace("\u00a0", " ")
    try:
        return json.loads(text, object_pairs_hook=refuse_doubles)
    except json.JSONDecodeError as error:
        cause = error.msg[0].lower() + error.msg[1:].removesuffix(" at")
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{name} is not valid JSON: {cause} at {place}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} is nested too deeply, or has a number too long.") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows itself by the zero byte in each ASCII character.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
