"""The package as it is installed: what importing it costs, and what its wheel holds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

import ray_repro as rr

ROOT = Path(__file__).parents[1]


def output_of(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_neither_importing_nor_a_small_job_imports_ray():
    code = (
        "import sys, ray_repro, ray_repro.cli; print('ray' in sys.modules); "
        "ray_repro.run(sys.argv[1]); print('ray' in sys.modules); "
        "import ray; print('ray' in sys.modules)"
    )
    said = output_of(sys.executable, "-c", code, ROOT / "jobs/mann_whitney.toml")
    assert said.split() == ["False", "False", "True"]


def test_a_built_wheel_runs_a_job_and_reports_it_from_another_folder(tmp_path):
    pip = [sys.executable, "-m", "pip", "--isolated", "--disable-pip-version-check"]
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    site, elsewhere = tmp_path / "site", tmp_path / "elsewhere"
    output_of(*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    output_of(*pip, "install", *offline, "--target", site, wheel)
    elsewhere.mkdir()
    job = shutil.copy(ROOT / "jobs/mann_whitney.toml", elsewhere)

    there = {"cwd": elsewhere, "env": os.environ | {"PYTHONPATH": str(site)}}
    used = output_of(sys.executable, "-c", "import ray_repro; print(ray_repro.__file__)", **there)
    assert Path(used.strip()).is_relative_to(site)
    assert "p = " in output_of(site / "bin/ray-repro", "run", job, "--output", "out", **there)
    output_of(site / "bin/ray-repro", "report", "out", **there)
    assert "p = " in (elsewhere / "out/report.html").read_text()
    rows = pd.read_parquet(elsewhere / "out/results")
    pd.testing.assert_frame_equal(rows, rr.run(job, engine="inline").results)


def test_kernels_from_the_cache_round_as_newly_compiled_ones_do(tmp_path):
    script, env = ROOT / "tests/fingerprints.py", os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled = output_of(sys.executable, script, env=env)
    assert compiled and any(tmp_path.rglob("*.nbc"))
    assert output_of(sys.executable, script, env=env) == compiled
