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

_STAGES = {"Fitting": (5, 30), "Kriging": (30, 95)}  # their stretch of the progress bar, in percent
_FLAGS_HINT = " In QGIS, look under Advanced Parameters; a flag without a field there goes into the last one."
_NO_WINDOW = 0x08000000  # Windows' CREATE_NO_WINDOW


class Cancelled(Exception):
    """The user has pressed Cancel."""


def run(
    arguments: list[str], folder: Path, outputs: Iterable[str], feedback: QgsProcessingFeedback
) -> dict[str, Any]:
    """Run one of geokrige's commands, log its summary, and return what it prints as JSON."""
    command = ["geokrige", *arguments, "--overwrite", "--json", "--progress"]
    feedback.pushCommandInfo(subprocess.list2cmdline(command))
    printed = call(command, folder, outputs, feedback)
    json_part = re.search(r"^\{.*", printed, re.MULTILINE | re.DOTALL)
    if not json_part:
        raise QgsProcessingException(f"The command did no work. {printed or settings.REMEDY}")
    facts: dict[str, Any] = json.loads(json_part[0])
    feedback.pushConsoleInfo(facts["summary"])
    return facts


def call(command: list[str], folder: Path, outputs: Iterable[str], feedback: QgsProcessingFeedback) -> str:
    """Run a module in geokrige's Python, and return what it prints.

    It works in `folder`, and nothing unfinished is left beside its `outputs`.
    """
    python = settings.interpreter()
    job_id = secrets.token_hex(4)  # which the names of this job's drafts carry
    windows = sys.platform == "win32"
    with open(folder / "printed.txt", "w+b") as printed:
        try:
            process = subprocess.Popen(
                [python, "-m", *command],
                cwd=folder,
                env={**cleaned(os.environ, python, windows), "GEOKRIGE_JOB": job_id},
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=subprocess.PIPE,
                creationflags=_NO_WINDOW if windows else 0,
            )
        except (OSError, ValueError) as error:
            raise QgsProcessingException(f"Cannot start {python}: {error}. {settings.REMEDY}") from None
        try:
            messages = _follow(process, feedback)
        finally:
            _stop(process)
            _remove_drafts(outputs, job_id)
        if process.returncode:
            raise QgsProcessingException(_failure(python, process.returncode, messages))
        printed.seek(0)
        return printed.read().decode(errors="replace")


def _follow(process: subprocess.Popen[bytes], feedback: QgsProcessingFeedback) -> list[str]:
    """Pass on the progress and the notices until the process ends, and return its other lines."""
    lines: queue.Queue[bytes] = queue.Queue()
    messages: list[str] = []
    # A thread does the reading, which blocks, so that this one can see a cancellation.
    threading.Thread(target=_read_lines, args=(process.stderr, lines), daemon=True).start()
    feedback.setProgress(1)
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if not line:
            process.wait()
            return messages
        text = line.decode(errors="replace").rstrip()
        if progress := re.fullmatch(r"progress: (\w+) (\d+)/(\d+)", text):
            _show_progress(feedback, progress[1], int(progress[2]), int(progress[3]))
        elif text.startswith("warning: "):
            feedback.pushWarning(text.partition(" ")[2])
        elif text.startswith("Compiling"):
            feedback.setProgressText(text)
        elif text:
            messages.append(text)
    raise Cancelled


def _read_lines(stream: IO[bytes], lines: queue.Queue[bytes]) -> None:
    """Put each line of a stream into a queue, and then an empty one to mark the end."""
    with stream:
        for line in stream:
            lines.put(line)
    lines.put(b"")


def _show_progress(feedback: QgsProcessingFeedback, action: str, done: int, total: int) -> None:
    """Move the bar within an action's stretch, and name the action when it starts."""
    first, last = _STAGES.get(action, _STAGES["Kriging"])
    feedback.setProgress(first + (last - first) * done / max(total, 1))
    if done == 0:
        feedback.setProgressText(action)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Ask a process to end, if it still runs, and kill it after two seconds."""
    process.terminate()
    try:
        process.wait(2)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _remove_drafts(outputs: Iterable[str], job_id: str) -> None:
    """Delete the unfinished files that a killed job has left beside its outputs."""
    for parent in {Path(output).parent for output in outputs}:
        for draft in parent.glob(f".geokrige-partial-{job_id}*"):
            shutil.rmtree(draft, ignore_errors=True)


def _failure(python: str, status: int, messages: list[str]) -> str:
    """Return what to tell the user of a process that failed: geokrige's own refusal, if it gave one."""
    for index, line in enumerate(messages):
        if line.lower().startswith("error: "):
            refusal = " ".join(messages[index:]).partition(" ")[2]
            return refusal + _FLAGS_HINT if "--" in refusal else refusal
    if not messages:
        cause = f"stopped with status {status} and no word."
    elif "No module named" in messages[-1]:
        cause = f"does not have geokrige ({messages[-1]})."
    else:
        return f"geokrige stopped with status {status}:\n" + "\n".join(messages[-20:])
    if status < 0:  # a signal ended it
        cause += " It may have run out of memory."
    return f"{python} {cause} {settings.REMEDY}"
