import io
import json
import zipfile

import numpy as np
import pytest

from gappy import InputError, load
from gappy.formats.model_file import save


def rewritten(source, target, name, content):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, content(old.read(member)) if member == name else old.read(member))
    return target


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("decoder", ["pod", "trajectory"])
def test_saving_a_loaded_model_gives_the_same_bytes(plant, tmp_path, decoder):
    save(plant.model(decoder), tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == plant.model_file(decoder).read_bytes()


def test_a_pickle_inside_is_refused_and_never_run(plant, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    trap = npy(np.array([Trap()]))
    with pytest.raises(InputError, match="damaged"):
        load(rewritten(plant.model_file("pod"), tmp_path / "m", "error.npy", lambda _: trap))
    assert not (tmp_path / "sprung").exists()


def test_arrays_that_disagree_are_refused(plant, tmp_path):
    wrong = npy(np.ones(3))
    with pytest.raises(InputError, match="do not fit together"):
        load(
            rewritten(plant.model_file("pod"), tmp_path / "m", "atlas/spread.npy", lambda _: wrong)
        )


def test_a_later_format_asks_for_an_upgrade(plant, tmp_path):
    def later(header):
        return json.dumps(json.loads(header) | {"version": 99})

    with pytest.raises(InputError, match="upgrade gappyd"):
        load(rewritten(plant.model_file("pod"), tmp_path / "m", "model.json", later))


def test_a_cut_off_file_is_refused(plant, tmp_path):
    (tmp_path / "m").write_bytes(plant.model_file("pod").read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "m")
