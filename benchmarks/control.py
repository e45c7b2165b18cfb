"""The two closed loops of examples/, on many seeds.

python benchmarks/control.py [SEEDS]
"""

import runpy
import sys
from pathlib import Path

from common import row

EXAMPLES = Path(__file__).parents[1] / "examples"

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 10
    tracking_errors = runpy.run_path(EXAMPLES / "adaptive_control.py")["tracking_errors"]
    final_error = runpy.run_path(EXAMPLES / "active_heaters.py")["final_error"]
    row("seed", "tracking error, fixed", "adaptive", "ratio")
    for seed in range(min(count, 3)):
        fixed, adaptive = (tracking_errors(is_adaptive, seed)[-100:].mean() for is_adaptive in (False, True))
        row(seed, fixed, adaptive, adaptive / fixed)
    row("seed", "error, random switching", "active", "ratio")
    for seed in range(100, 100 + count):
        random, active = (final_error(is_active, seed) for is_active in (False, True))
        row(seed, random, active, active / random)
