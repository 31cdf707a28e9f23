"""The manual's examples run, and its names and links exist."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil

import pytest
from support import DATA, ROOT, cli

import geokrige as gk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    shutil.copytree(DATA, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QGIS_CUSTOM_CONFIG_PATH", str(tmp_path))  # or an example would change the user's QGIS
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if command := re.search(r"(?:^|bin/)geokrige (.*)", line):
                cli(*shlex.split(command[1]))
    assert text.startswith("# ")
    for target, heading in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        path = page.parent / target
        assert path.exists()
        assert not heading or f"#-{heading}\n" in path.read_text(encoding="utf-8").lower().replace(" ", "-")


@pytest.mark.parametrize("module", ["api.functions", "api.values", "variogram.models", "variogram.joint"])
def test_docstring_examples(module):
    failed, tried = doctest.testmod(importlib.import_module(f"geokrige.{module}"))
    assert tried and not failed


def test_the_reference_has_every_name_and_signature():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    calls = [
        gk.read_points,
        gk.fit,
        gk.load,
        gk.empirical_variogram,
        gk.Band,
        gk.Nearest,
        gk.Secondary,
        gk.SpaceTime,
    ]
    calls += [gk.Model.predict, gk.Model.to_xarray, gk.Model.to_geotiff, gk.Model.cross_validate]
    for call in calls:
        parameters = ", ".join(name for name in inspect.signature(call).parameters if name != "self")
        assert f"`{call.__name__}({parameters})`" in text.replace("*, ", "")
    for name in [*gk.__all__, *dir(gk.Model)]:
        assert name.startswith("_") or (f"`{name}" in text and (name not in gk.__all__ or getattr(gk, name)))


def test_ci_runs_the_readme_s_test_command():
    (command,) = [
        line for line in (ROOT / "README.md").read_text(encoding="utf-8").splitlines() if "pytest" in line
    ]
    assert command in (ROOT / ".ci/run").read_text().splitlines()


def test_the_files_and_functions_that_the_developers_page_names_exist():
    text = (ROOT / "docs/development.md").read_text(encoding="utf-8")
    named = re.findall(r"`([\w/]+\.py)(?::(\w+))?`", text)
    assert named
    for file, function in named:
        source = (ROOT / "geokrige" / file).read_text(encoding="utf-8")
        assert not function or f"def {function}(" in source
