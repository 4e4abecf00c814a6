import errno

import pytest
from numba.core import caching

from gappy.kernels.compiling import compiled


def double(number):
    return 2 * number


def loads_from_disk():
    """Runs the kernel as a new process would."""
    kernel = compiled(double)
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def zero_the_machine_code(content):
    start = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 2
    return content[:start] + bytes(64) + content[start + 64 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", lambda _: b""), ("nbc", lambda content: content[:99]), ("nbc", zero_the_machine_code)],
)
def test_a_damaged_cache_is_reported_and_written_again(folder, capsys, suffix, damage):
    assert not loads_from_disk()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [loads_from_disk(), loads_from_disk()] == [False, True]
    assert capsys.readouterr().err.count("is damaged") == 1


@pytest.mark.parametrize("filled", [True, False])
def test_a_read_only_cache_is_read_and_else_done_without(folder, capsys, monkeypatch, filled):
    def refuse(*_, **__):  # permissions would not stop root
        raise OSError(errno.EROFS, "Read-only file system")

    if filled:
        loads_from_disk()
    monkeypatch.setattr(caching.tempfile, "TemporaryFile", refuse)
    assert loads_from_disk() == filled
    assert ("set NUMBA_CACHE_DIR" in capsys.readouterr().err) != filled


def test_a_file_in_the_place_of_the_cache_is_done_without(folder, capsys):
    folder.touch()
    assert not loads_from_disk()
    assert "cannot be cached" in capsys.readouterr().err


def test_code_for_other_types_is_never_run(folder):
    kernel = compiled(double)
    assert (kernel(0.25), kernel(21 + 0j)) == (0.5, 42)
    first, second = sorted(folder.rglob("*.nbc"))
    first.write_bytes(second.read_bytes())
    again = compiled(double)
    assert type(again(0.25)) is float
    assert not again.stats.cache_hits
