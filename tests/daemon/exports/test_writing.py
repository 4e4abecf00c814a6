import sys
from pathlib import Path

import pytest

from gappy_daemon.exports import FORMATS, Contents, contents, write_rows


def files_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("suffix", sorted(set(FORMATS) - {".nc4"}))
def test_a_failed_export_leaves_the_earlier_one(flow, tmp_path, suffix):
    out = tmp_path / f"x{suffix}"
    write_rows(out, Contents(flow.tracker, 1), [flow.rows.part([0])])
    before = files_in(tmp_path)
    with pytest.raises(ValueError, match="expected 3 frames to export, and got 2"):
        write_rows(out, Contents(flow.tracker, 3), [flow.rows.part([1, 2])], force=True)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("name", ["x.csv", "x.nc", "x.pvd"])
def test_the_size_of_blocks_changes_nothing(cli, flow, tmp_path, monkeypatch, name):
    cli("export", flow.store, "--out", tmp_path / name, "--std")
    whole = files_in(tmp_path)
    monkeypatch.setattr(contents, "_VALUES", 2 * flow.tracker.model.geometry.valid.size)
    monkeypatch.setattr("gappy_daemon.exports.stored._BLOCK", 5)
    cli("export", flow.store, "--out", tmp_path / name, "--std", "--force")
    assert files_in(tmp_path) == whole


def test_force_replaces_only_a_folder_of_exported_frames(cli, flow, tmp_path):
    command, folder = ("export", flow.store, "--out", tmp_path / "x.pvd"), tmp_path / "x_frames"
    cli(*command, "--every", 4)
    cli(*command, "--every", 6, "--force")
    assert sorted(path.name for path in folder.glob("*.vtu")) == ["0.vtu", "1.vtu"]
    (tmp_path / "x.pvd").rename(tmp_path / "kept.pvd")
    assert "x_frames exists" in cli(*command, code=2).err

    for make_foreign in ((folder / "notes.txt").touch, (folder / ".gappy-export").unlink):
        (folder / "notes.txt").unlink(missing_ok=True)
        make_foreign()
        before = files_in(tmp_path)
        assert "--force does not replace" in cli(*command, "--force", code=2).err
        assert files_in(tmp_path) == before


def test_an_earlier_collection_returns_if_the_new_frames_cannot_be_moved(
    flow, tmp_path, monkeypatch
):
    def failing(path, target):
        if path.name == target.name == "x_frames":
            raise OSError("no room")
        return rename(path, target)

    arguments = tmp_path / "x.pvd", Contents(flow.tracker, 1)
    write_rows(*arguments, [flow.rows.part([0])])
    before, rename = files_in(tmp_path), Path.rename
    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="no room"):
        write_rows(*arguments, [flow.rows.part([1])], force=True)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize(
    ("out", "options", "said"),
    [
        ("x.xlsx", [], ".nc, .nc4, .zarr, .pvd, .vtkhdf, .csv, .parquet"),
        ("x.pvd", ["--point", "a:1,1"], "write .csv or .parquet"),
        ("x.csv", ["--point", "a:5,5"], "--point: virtual sensor 'a' at x=5, y=5 is outside"),
        ("x.csv", ["--point", "a:1,1", "--point", "a:1,0"], "names 'a' twice"),
        ("plate.zarr/.gappy/sensors.csv", ["--force"], "never replaces"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(cli, flow, out, options, said):
    before = files_in(flow.site.folder)
    assert said in cli("export", flow.store, "--out", flow.site.folder / out, *options, code=2).err
    assert files_in(flow.site.folder) == before


def test_a_missing_library_is_named_and_csv_needs_none(cli, flow, tmp_path, monkeypatch):
    for name in ("parquet", "csv_table"):
        monkeypatch.delitem(sys.modules, f"gappy_daemon.exports.{name}", raising=False)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    said = cli("export", flow.store, "--out", tmp_path / "x.parquet", code=2).err
    assert "needs pyarrow, which comes with gappyd's 'files' extra" in said
    assert "Wrote 12 frames" in cli("export", flow.store, "--out", tmp_path / "x.csv").out
