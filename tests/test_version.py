import shutil
import subprocess
import sys
from pathlib import Path

from specdb.version import code_fingerprint

ROOT = Path(__file__).parents[1]


def fingerprint_of(package):
    code = f"import runpy; print(runpy.run_path({str(package / 'version.py')!r})['code_fingerprint']())"
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()


def test_the_fingerprint_follows_code_and_weights_and_not_how_they_were_installed(tmp_path):
    wheel = shutil.copytree(ROOT / "specdb", tmp_path / "specdb", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in ("schema", "sql"):
        shutil.copytree(ROOT / folder, wheel / "_data" / folder)
    for path in [*wheel.rglob("*.py"), *wheel.rglob("*.sql")]:
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (wheel / "._limits.py").write_bytes(b"left by macOS")
    seen = [fingerprint_of(wheel)]
    assert seen == [code_fingerprint()]
    for name in ("limits.py", "_data/sql/search.sql", "predict/weights/retention.npz"):
        with (wheel / name).open("ab") as file:
            file.write(b" ")
        seen.append(fingerprint_of(wheel))
    assert len(set(seen)) == 4
