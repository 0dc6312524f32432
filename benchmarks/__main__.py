"""`python -m benchmarks [PART ...]` times the product. Run it on an idle machine."""

import os
import sys

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy loads

import pandas as pd  # noqa: E402

from benchmarks import driver, scaling, speed  # noqa: E402

PARTS = {
    "ratios": speed.ratios,
    "kernels": speed.kernels,
    "figure": speed.logistic_figure,
    "sizes": scaling.sizes,
    "table": scaling.table,
    "workers": scaling.workers,
    "start-up": scaling.start_up,
    "driver": lambda: [driver.measure()],
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"Unknown part {unknown.pop()!r}: choose from {', '.join(PARTS)}.")
for name in sys.argv[1:] or PARTS:
    rows = pd.DataFrame(PARTS[name]())
    print(f"\n{name}\n{rows.to_string(index=False, na_rep='', float_format='{:.4g}'.format)}")
