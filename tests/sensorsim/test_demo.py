import os
import re
import shutil
import subprocess
import sys
import zipfile

from gappy_sensorsim import example
from tests.support.processes import ROOT
from tests.support.site import open_store


def test_the_demo_runs_from_a_wheel_without_torch_or_mfem(tmp_path):
    unwanted = shutil.ignore_patterns(".*", "work", "build", "*.egg-info", "*.zarr*", "tests")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=unwanted)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    installed = tmp_path / "installed"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(installed)
    assert (installed / "gappy_daemon/web/static/page.js").exists()
    for extra in ("torch", "mfem", "matplotlib", "netCDF4", "vtkmodules"):
        (installed / f"{extra}.py").write_text(f"raise ModuleNotFoundError(name='{extra}')")

    done = subprocess.run(
        [sys.executable, "-m", "gappy", "demo", "--seconds", "3", "--store", "kept.zarr"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Frames stored: 780 of 780" in done.stdout
    assert 0.01 < float(re.search(r"truth: ([\d.]+)%", done.stdout)[1]) < 0.15
    assert open_store(tmp_path / "kept.zarr").field.shape == (780, 60, 60)


def test_the_bundled_example_is_small():
    assert sum(path.stat().st_size for path in example.FOLDER.iterdir()) < 2_000_000
