import subprocess
import sys
from pathlib import Path

HARNESS = Path(__file__).resolve().parents[2] / "benchmarks" / "crashes.py"


def test_a_killed_import_leaves_the_state_before_or_after():
    command = [sys.executable, HARNESS, "--kills", "4", "--commands", "import"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "4 kills" in done.stdout
