"""docs/functions.md says what the registry holds."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).resolve().parent.parent / "docs" / "list_functions.py"


def test_the_list_of_functions_is_current():
    # In a process of its own, since other tests register rules.
    run = subprocess.run([sys.executable, SCRIPT, "--check"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    if "other versions" in run.stdout:
        pytest.skip("the list was made with other versions of the libraries")
