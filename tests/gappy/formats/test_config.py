import re

import msgspec
import pytest

from gappy import InputError
from gappy.formats.alarms import Alarm
from gappy.formats.config import Broker, Http, Stream, read_config
from tests.support.processes import ROOT

SAMPLE = (ROOT / "config.toml").read_text()
STREAM = '[[stream]]\nname = "a"\nmodel = "m"\nsensors = "s"\nstore = "z"\n'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.toml").write_text(text, encoding, newline="")
    return read_config(tmp_path / "c.toml")


def test_the_sample_loads_and_explains_every_setting(tmp_path):
    assert read(tmp_path, SAMPLE).streams[0].store == tmp_path / "plate.zarr"
    kinds = Broker, Http, Stream, Alarm
    known = {field.name for kind in kinds for field in msgspec.structs.fields(kind)} - {"alarm"}
    assert set(re.findall(r"^(?:# )?(\w+) = ", SAMPLE, re.MULTILINE)) == known


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = SAMPLE.replace("plate", "Kühler")
    assert read(tmp_path, text.replace("\n", "\r\n"), encoding) == read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "has no stream"),
        ("x = ", "not valid TOML"),
        (STREAM + "noise_sdt = 1", "unknown key 'noise_sdt'; did you mean 'noise_std'"),
        (STREAM + "[brocker]", "did you mean 'broker'"),
        (STREAM + "noise_std = -1", "noise_std: Expected `float` >= 0"),
        (STREAM + "time_scale = nan", "time_scale"),
        (STREAM + 'clock = "gps"', "choose from 'device', 'arrival'"),
        (STREAM + 'timezone = "Mars/Olympus"', "is no time zone"),
        (STREAM + 'keep_fields = "7"', "an age like"),
        (STREAM + 'topic = "a/+"', "go together"),
        (STREAM + 'topic = "a/#"', "spelt out"),
        (STREAM + STREAM, "two streams have the name a"),
        (STREAM.replace('model = "m"\n', ""), "add the key `model`"),
        (STREAM + '[broker]\nurl = "http://127.0.0.1"', "should be like mqtt://"),
        (STREAM + '[broker]\nurl = "mqtt://0.0.0.0"\nembedded = true', "loopback"),
        (STREAM + '[http]\nlisten = "here"', "should be like 127.0.0.1:8650"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_wrong_setting_is_named(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)


def test_a_password_in_the_url_is_refused_and_not_repeated(tmp_path):
    with pytest.raises(InputError, match="password_env") as raised:
        read(tmp_path, STREAM + '[broker]\nurl = "mqtt://me:hunter2@127.0.0.1"')
    assert "hunter2" not in str(raised.value)
