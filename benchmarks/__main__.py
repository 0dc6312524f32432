"""`python -m benchmarks [PART ...]` times the product. Run it on an idle machine."""

import os
import sys

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy loads

import pandas as pd  # noqa: E402

from benchmarks import (  # noqa: E402
    categories,
    contrasts,
    driver,
    hierarchies,
    means,
    records,
    regression,
    reports,
    scaling,
    speed,
    tables,
)

PARTS = {
    "ratios": speed.ratios,
    "kernels": speed.kernels,
    "figure": speed.logistic_figure,
    "sizes": scaling.sizes,
    "table": scaling.table,
    "large-tables": tables.large_tables,
    "hierarchies": hierarchies.growth,
    "shares": contrasts.share_times,
    "reports": reports.measure,
    "records": records.cost,
    "categories": categories.times,
    "all-cells": categories.all_cells,
    "regression": regression.times,
    "workers": scaling.workers,
    "start-up": scaling.start_up,
    "driver": lambda: [driver.measure()],
}

# These measure no time, so they run only when named.
STUDIES = {
    "thresholded-totals": contrasts.thresholded_totals,
    "noisy-slopes": contrasts.noisy_slopes,
    "regression-coverage": regression.coverage,
    "regression-laplace": regression.laplace_levels,
    "regression-search": regression.search_misses,
    "means": means.coverage,
    "distances": records.distances,
    "other-sizes": records.other_sizes,
    "records-coverage": records.coverage,
    "categories-widths": categories.widths,
    "categories-coverage": categories.coverage,
}
KNOWN = PARTS | STUDIES

if unknown := set(sys.argv[1:]) - set(KNOWN):
    sys.exit(f"Unknown part {unknown.pop()!r}: choose from {', '.join(KNOWN)}.")
for name in sys.argv[1:] or PARTS:
    rows = pd.DataFrame(KNOWN[name]())
    print(f"\n{name}\n{rows.to_string(index=False, na_rep='', float_format='{:.4g}'.format)}")
