import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# A namespace of its own, since other tests need the loopback that this one takes down.
ALONE = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "alone"]


@pytest.mark.lsl
def test_a_cut_of_the_network_loses_no_sample_and_no_marker():
    if not shutil.which("unshare") or subprocess.run([*ALONE, "true"], check=False).returncode:
        pytest.skip("no network namespace can be made here")
    script = Path(__file__).with_name("network_cut.py")
    command = [*ALONE, sys.executable, script, "7", "ip link set lo down", "ip link set lo up"]
    assert json.loads(subprocess.check_output(command, timeout=180)) == {
        "rates": [250],
        "lost": 0,
        "misplaced": 0,
        "notes": [],
        "markers": ["in the cut", "after it"],
    }
