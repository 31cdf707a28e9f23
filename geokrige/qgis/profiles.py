"""Where QGIS keeps its profiles, and their settings files."""

from __future__ import annotations

import codecs
import os
import re
import string
import sys
from pathlib import Path


def default_profiles() -> list[Path]:
    """The default profile of each major version of QGIS that has run here, or else of version 3."""
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        roots = [Path(custom)]
    else:
        if sys.platform == "win32":
            data = Path(os.environ.get("APPDATA") or Path.home() / "AppData/Roaming")
        elif sys.platform == "darwin":
            data = Path.home() / "Library/Application Support"
        else:
            data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
        roots = [root for name in ("QGIS3", "QGIS4") if (root := data / "QGIS" / name).is_dir()] or [
            data / "QGIS/QGIS3"
        ]
    return [root / "profiles" / _default_name(root / "profiles/profiles.ini") for root in roots]


def _default_name(index: Path) -> str:
    text = index.read_text("utf-8", "replace") if index.is_file() else ""
    found = re.search(r'(?m)^defaultProfile="?(.+?)"?\s*$', text)
    return (
        re.sub(r"\\x([0-9a-fA-F]{1,4})", lambda code: chr(int(code[1], 16)), found[1]) if found else "default"
    )


def settings_files(profile: Path) -> list[Path]:
    """Those that exist, or else the one that QGIS will look for."""
    folder = profile / ("qgis.org" if sys.platform == "darwin" else "QGIS")
    found = [path for name in ("QGIS3.ini", "QGIS4.ini") if (path := folder / name).is_file()]
    return found or [folder / ("QGIS4.ini" if "QGIS4" in profile.parts else "QGIS3.ini")]


def _quoted(value: str) -> str:
    """As Qt writes text. It is plain ASCII, since Qt 5 reads these files as Latin-1 and Qt 6 as UTF-8."""
    result = []
    escaping = False
    units = value.encode("utf-16-be", "surrogatepass")
    for code in (256 * high + low for high, low in zip(units[::2], units[1::2])):
        escaping = not 32 <= code < 127 or (escaping and chr(code) in string.hexdigits)
        result.append(f"\\x{code:x}" if escaping else "\\" * (chr(code) in '\\"') + chr(code))
    return value if value.isalnum() and value.isascii() else f'"{"".join(result)}"'


def with_setting(data: bytes, section: str, key: str, value: str) -> bytes:
    """A settings file with one line set, and every other byte as it was."""
    end = b"\r\n" if b"\r\n" in data else b"\n"
    lines = data.splitlines(keepends=True)
    entry = f"{key}={_quoted(value)}".encode() + end
    if lines and not lines[-1].endswith(b"\n"):
        lines[-1] += end
    names = [line.strip().removeprefix(codecs.BOM_UTF8) for line in lines]
    if (header := f"[{section}]".encode()) not in names:
        return b"".join([*lines, end * bool(lines), header + end, entry])
    start = names.index(header) + 1
    stop = next((k for k in range(start, len(names)) if names[k].startswith(b"[")), len(names))
    others = [line for line in lines[start:stop] if line.partition(b"=")[0].strip() != key.encode()]
    return b"".join([*lines[:start], entry, *others, *lines[stop:]])
