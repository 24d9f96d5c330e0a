"""A pytest plugin, loaded by conftest.py, that keeps tests from going unrun in silence.

A test file that pytest does not collect is an error. Under CI=true, so is a package that `importorskip` cannot import.
"""

import importlib
import os
import re

import pytest

_DEFINES_TEST = re.compile(r"^(async def test|def test|class Test)", re.MULTILINE)


def in_ci():
    return os.getenv("CI") == "true"


def pytest_configure(config):
    # Outside CI, these options leave files out on purpose.
    if in_ci() or not any(config.getoption(name, None) for name in ("lf", "ignore", "ignore_glob", "stepwise")):
        config.pluginmanager.register(_Collection())
    if in_ci():
        patch = pytest.MonkeyPatch()
        patch.setattr(pytest, "importorskip", lambda name, *arguments, **keywords: importlib.import_module(name))
        config.add_cleanup(patch.undo)


class _Collection:
    def __init__(self):
        self.seen = set()

    def pytest_itemcollected(self, item):
        self.seen.add(item.path)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        report = yield
        if not report.passed:  # skipped or broken, which pytest reports itself
            self.seen.add(collector.path)
        return report

    def pytest_collection_modifyitems(self, config):
        folders = [config.invocation_params.dir / argument for argument in config.args]
        files = {path for folder in folders if folder.is_dir() for path in _test_files(folder.resolve())}
        for path in sorted(files - {path.resolve() for path in self.seen}):
            name = os.path.relpath(path, config.rootpath)
            cause = f"No test was collected from {name}. Name it test_*.py, in a folder that norecursedirs allows."
            config.hook.pytest_collectreport(report=pytest.CollectReport(name, "failed", cause, []))


def _test_files(folder):
    """Those named like a test file, and those that define a test under any name."""
    tests = folder / "tests" if (folder / "pyproject.toml").exists() else folder
    for path in tests.rglob("*.py"):
        if path.name.startswith("test_") or _DEFINES_TEST.search(path.read_text(encoding="utf-8")):
            yield path
