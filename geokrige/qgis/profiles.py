"""Where QGIS keeps its profiles, and their settings files."""

from __future__ import annotations

import codecs
import os
import re
import string
import struct
import sys
from pathlib import Path


def default_profiles() -> list[Path]:
    """Return the default profile of each major version of QGIS that has run here, or else of version 3."""
    return [root / "profiles" / _default_name(root / "profiles/profiles.ini") for root in _roots()]


def _roots() -> list[Path]:
    """Return the folders that hold QGIS's profiles, one for each major version."""
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        return [Path(custom)]
    roots = [_application_data() / "QGIS" / name for name in ("QGIS3", "QGIS4")]
    return [root for root in roots if root.is_dir()] or roots[:1]


def _application_data() -> Path:
    """Return the folder in which this system's programs keep the user's data."""
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData/Roaming")
    if sys.platform == "darwin":
        return Path.home() / "Library/Application Support"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")


def _default_name(index: Path) -> str:
    """Return the name of the default profile, as a ``profiles.ini`` gives it, with Qt's escapes undone."""
    text = index.read_text("utf-8", "replace") if index.is_file() else ""
    entry = re.search(r'(?m)^defaultProfile="?(.+?)"?\s*$', text)
    if not entry:
        return "default"
    return re.sub(r"\\x([0-9a-fA-F]{1,4})", lambda code: chr(int(code[1], 16)), entry[1])


def settings_files(profile: Path) -> list[Path]:
    """Return a profile's settings files that exist, or else the one that QGIS will look for."""
    folder = profile / ("qgis.org" if sys.platform == "darwin" else "QGIS")
    paths = [folder / "QGIS3.ini", folder / "QGIS4.ini"]
    expected = folder / ("QGIS4.ini" if "QGIS4" in profile.parts else "QGIS3.ini")
    return [path for path in paths if path.is_file()] or [expected]


def _quoted(value: str) -> str:
    """Return text as Qt writes it, in plain ASCII: Qt 5 reads these files as Latin-1, and Qt 6 as UTF-8."""
    if value.isalnum() and value.isascii():
        return value
    text = ""
    is_escaped = False
    for (code,) in struct.iter_unpack(">H", value.encode("utf-16-be", "surrogatepass")):
        character = chr(code)
        # A hexadecimal digit after an escape would be read as part of it, and so is escaped too.
        is_escaped = not 32 <= code < 127 or (is_escaped and character in string.hexdigits)
        if is_escaped:
            text += f"\\x{code:x}"
        elif character in '\\"':
            text += "\\" + character
        else:
            text += character
    return f'"{text}"'


def with_setting(data: bytes, section: str, key: str, value: str) -> bytes:
    """Return a settings file's contents with one line set, and every other byte as it was."""
    newline = b"\r\n" if b"\r\n" in data else b"\n"
    header = f"[{section}]".encode()
    entry = f"{key}={_quoted(value)}".encode() + newline
    lines = data.splitlines(keepends=True)
    if lines and not lines[-1].endswith(b"\n"):
        lines[-1] += newline
    stripped = [line.strip().removeprefix(codecs.BOM_UTF8) for line in lines]
    if header not in stripped:
        if lines:
            lines.append(newline)  # a blank line between sections
        return b"".join([*lines, header + newline, entry])
    start = stripped.index(header) + 1
    stop = start
    while stop < len(lines) and not stripped[stop].startswith(b"["):
        stop += 1
    others = [line for line in lines[start:stop] if line.partition(b"=")[0].strip() != key.encode()]
    return b"".join([*lines[:start], entry, *others, *lines[stop:]])
