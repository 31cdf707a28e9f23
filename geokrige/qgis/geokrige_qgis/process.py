"""Run geokrige's command line, follow it, and stop it."""

from __future__ import annotations

import json
import os
import queue
import re
import secrets
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from qgis.core import QgsProcessingException, QgsProcessingFeedback

from . import settings
from .environment import cleaned

_STAGES = {"Fitting": (5, 30), "Kriging": (30, 95)}  # their stretch of the progress bar
_WHERE = " In QGIS, look under Advanced Parameters; a flag without a field there goes into the last one."
_NO_WINDOW = 0x08000000


class Cancelled(Exception):
    pass


def run(
    arguments: list[str], folder: Path, outputs: Iterable[str], feedback: QgsProcessingFeedback
) -> dict[str, Any]:
    """The summary of a command."""
    command = ["geokrige", *arguments, "--overwrite", "--json", "--progress"]
    feedback.pushCommandInfo(subprocess.list2cmdline(command))
    if not (found := re.search(r"^\{.*", printed := call(command, folder, outputs, feedback), re.M | re.S)):
        raise QgsProcessingException(f"The command did no work. {printed or settings.REMEDY}")
    facts: dict[str, Any] = json.loads(found[0])
    feedback.pushConsoleInfo(facts["summary"])
    return facts


def call(command: list[str], folder: Path, outputs: Iterable[str], feedback: QgsProcessingFeedback) -> str:
    """What a module prints. It works in `folder`, and nothing unfinished is left beside its `outputs`."""
    python = settings.interpreter()
    job = secrets.token_hex(4)
    windows = sys.platform == "win32"
    with open(folder / "printed.txt", "w+b") as printed:
        try:
            process = subprocess.Popen(
                [python, "-m", *command],
                cwd=folder,
                env={**cleaned(os.environ, python, windows), "GEOKRIGE_JOB": job},
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=subprocess.PIPE,
                creationflags=_NO_WINDOW if windows else 0,
            )
        except (OSError, ValueError) as error:
            raise QgsProcessingException(f"Cannot start {python}: {error}. {settings.REMEDY}") from None
        try:
            said = _follow(process, feedback)
        finally:
            _stop(process)
            for parent in {Path(output).parent for output in outputs}:
                for draft in parent.glob(f".geokrige-partial-{job}*"):
                    shutil.rmtree(draft, ignore_errors=True)
        if process.returncode:
            raise QgsProcessingException(_failure(python, process.returncode, said))
        printed.seek(0)
        return printed.read().decode(errors="replace")


def _follow(process: subprocess.Popen[bytes], feedback: QgsProcessingFeedback) -> list[str]:
    """Pass on the progress and the notices until the process ends, and return its other lines."""
    lines: queue.Queue[bytes] = queue.Queue()
    said: list[str] = []

    def read(stream: IO[bytes]) -> None:
        with stream:
            for line in stream:
                lines.put(line)
        lines.put(b"")

    threading.Thread(target=read, args=(process.stderr,), daemon=True).start()
    feedback.setProgress(1)
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if not line:
            process.wait()
            return said
        text = line.decode(errors="replace").rstrip()
        if step := re.fullmatch(r"progress: (\w+) (\d+)/(\d+)", text):
            first, last = _STAGES.get(step[1], (30, 95))
            feedback.setProgress(first + (last - first) * int(step[2]) / max(int(step[3]), 1))
            if step[2] == "0":
                feedback.setProgressText(step[1])
        elif text.startswith("warning: "):
            feedback.pushWarning(text.partition(" ")[2])
        elif text.startswith("Compiling"):
            feedback.setProgressText(text)
        elif text:
            said.append(text)
    raise Cancelled


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(2)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _failure(python: str, status: int, said: list[str]) -> str:
    for index, line in enumerate(said):
        if line.lower().startswith("error: "):
            message = " ".join(said[index:]).partition(" ")[2]
            return message + _WHERE * ("--" in message)
    if not said or "No module named" in said[-1]:
        cause = (
            f"does not have geokrige ({said[-1]})" if said else f"stopped with status {status} and no word"
        )
        return f"{python} {cause}. " + ("It may have run out of memory. " * (status < 0)) + settings.REMEDY
    return f"geokrige stopped with status {status}:\n" + "\n".join(said[-20:])
