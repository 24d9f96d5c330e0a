import subprocess
import sys
from pathlib import Path

import pytest

HARNESS = Path(__file__).resolve().parents[2] / "benchmarks" / "crashes.py"


@pytest.mark.parametrize("name", ["import", "edit"])
def test_a_killed_write_leaves_the_state_before_or_after(name):
    command = [sys.executable, HARNESS, "--kills", "4", "--commands", name]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "4 kills" in done.stdout
