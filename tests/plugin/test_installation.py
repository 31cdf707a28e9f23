"""Installing the plugin, and its rules for each platform. None of this needs QGIS."""

import ast
import configparser
import sys
import zipfile

import pytest
from support import ROOT, cli

import geokrige as gk
from geokrige.qgis.geokrige_qgis.environment import cleaned
from geokrige.qgis.profiles import default_profiles, settings_files, with_setting


def test_the_plugin_needs_only_qgis_and_python_38():
    imported = set()
    for path in (ROOT / "geokrige/qgis/geokrige_qgis").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"), feature_version=(3, 8))):
            if isinstance(node, ast.Import):
                imported |= {name.name for name in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"qgis"}


def test_installing_twice_keeps_the_other_settings(tmp_path):
    before = (
        b"[PythonPlugins]\r\nother=true\r\ngeokrige_qgis=false\r\n\r\n[UI]\r\nstate=@ByteArray(\\0\xff)\r\n"
    )
    path = settings_files(tmp_path)[0]
    path.parent.mkdir()
    path.write_bytes(before)
    cli("qgis", "install", "--profile", tmp_path)
    once = path.read_bytes()
    cli("qgis", "install", "--profile", tmp_path)
    assert path.read_bytes() == once
    assert set(before.split(b"\r\n")) - set(once.split(b"\r\n")) == {b"geokrige_qgis=false"}
    settings = configparser.RawConfigParser()
    settings.read_string(once.decode("latin-1"))
    assert dict(settings["PythonPlugins"]) == {"geokrige_qgis": "true", "other": "true"}
    assert (tmp_path / "python/plugins/geokrige_qgis/interpreter.txt").read_text() == sys.executable


def test_a_windows_path_is_written_as_qt_reads_it():
    assert (
        with_setting(b"", "P", "k", "C:\\Léa, B\\python.exe")
        == b'[P]\nk="C:\\\\L\\xe9\\x61, B\\\\python.exe"\n'
    )


@pytest.mark.parametrize(
    ("platform", "expected"),
    [
        ("win32", "Roaming/QGIS/QGIS3/profiles/default/QGIS/QGIS3.ini"),
        ("darwin", "Library/Application Support/QGIS/QGIS3/profiles/default/qgis.org/QGIS3.ini"),
        ("linux", ".local/share/QGIS/QGIS3/profiles/default/QGIS/QGIS3.ini"),
    ],
)
def test_each_platforms_profile(platform, expected, tmp_path, monkeypatch):
    for name in ("XDG_DATA_HOME", "QGIS_CUSTOM_CONFIG_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("APPDATA", str(tmp_path / "Roaming"))
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path)
    monkeypatch.setattr(sys, "platform", platform)
    assert settings_files(*default_profiles()) == [tmp_path / expected]


def test_the_zip_is_the_same_plugin(tmp_path):
    cli("qgis", "zip", "-o", tmp_path / "plugin.zip")
    cli("qgis", "install", "--profile", tmp_path)
    plugins = tmp_path / "python/plugins"
    with zipfile.ZipFile(tmp_path / "plugin.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    assert files == {path.relative_to(plugins).as_posix(): path.read_bytes() for path in plugins.glob("*/*")}
    assert f"version={gk.__version__}" in files["geokrige_qgis/metadata.txt"].decode()
    assert "--overwrite" in cli("qgis", "zip", "-o", tmp_path / "plugin.zip", status=2).output


def test_osgeo4w_is_taken_out_of_the_environment():
    given = dict.fromkeys(
        ["PYTHONHOME", "PythonPath", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH"], "x"
    )
    given |= {
        "OSGEO4W_ROOT": "C:\\PROGRA~1\\Q",
        "Path": "C:\\Progra~1\\Q\\bin;D:\\QGIS 3\\bin;C:\\Windows",
        "TEMP": "T",
    }
    result = cleaned(given, "C:\\env\\python.exe", windows=True)
    assert set(result) == {"OSGEO4W_ROOT", "Path", "TEMP", "PYTHONIOENCODING"}
    assert result["Path"] == "C:\\env;C:\\env\\Library\\bin;C:\\Windows"
