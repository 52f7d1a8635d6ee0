"""Compiled steps on disk. A counter of traces shows whether a program was compiled or loaded."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtvp
from jaxtvp._runtime import Job, cache, own_configuration, running, step, steps

TRACES = []
posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs owners and modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTVP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(steps, "PROGRAMS", {})
    return tmp_path / "cache"


def compiles(power=2, dtype="float64"):
    """Run a step as a new process would, check its result, and say whether it was compiled."""

    @step("power")
    def raised(power, x):
        TRACES.append(power)
        return jnp.sum(x**power)

    TRACES.clear()
    with own_configuration(dtype), running(Job(dtype, 1, False)):
        assert raised(power, np.array([2, 1], dtype)) == 2**power + 1
    return bool(TRACES)


@posix
def test_a_program_is_compiled_once_and_kept_private(folder):
    settings = dict(jax.config.values)
    assert [compiles(), compiles()] == [True, False] and dict(jax.config.values) == settings
    assert [each.stat().st_mode & 0o777 for each in (folder, *folder.iterdir())] == [0o700, 0o600]


def test_the_key_covers_options_precision_versions_and_processor(folder, monkeypatch):
    assert compiles() and compiles(power=3) and compiles(dtype="float32")
    monkeypatch.setattr(cache.jaxlib, "__version__", "99")
    assert compiles()
    monkeypatch.setattr(cache, "_processor", lambda: "another")
    assert compiles() and not compiles()


def test_the_keys_cover_what_jaxs_own_do(folder, monkeypatch):
    assert compiles() and not compiles()
    monkeypatch.setenv("LIBTPU_INIT_ARGS", "--xla_tpu_megacore_fusion_allow_ags=false")
    assert compiles()
    with jax.default_matmul_precision("bfloat16"):
        assert compiles()
    square = step()(lambda x: x @ x)
    for precision in ("bfloat16", "float32", "bfloat16"):
        with jax.default_matmul_precision(precision), running(Job("float32", 1, False)):
            square(np.eye(2, dtype="float32"))
    assert sum(key[0] is square for key in steps.PROGRAMS) == 2


def test_nothing_is_stored_once_the_source_has_changed_under_the_process(folder, monkeypatch):
    monkeypatch.setattr(cache, "_source_digest", lambda: "edited")
    assert compiles() and compiles()


@pytest.mark.parametrize("fault", ["empty", "cut", "flipped", "another's", "a folder"])
def test_a_corrupt_file_costs_time_only(folder, fault):
    compiles(power=3)
    (other,) = folder.iterdir()
    compiles()
    (file,) = set(folder.iterdir()) - {other}
    content = file.read_bytes()
    flipped = content[:500] + bytes([content[500] ^ 1]) + content[501:]
    file.unlink()
    if fault == "a folder":
        file.mkdir()
    else:
        faults = {"empty": b"", "cut": content[:-9], "flipped": flipped}
        file.write_bytes(faults.get(fault, other.read_bytes()))
    assert compiles() and compiles() == (fault == "a folder")


@posix
@pytest.mark.parametrize("fault", ["open folder", "open file", "link", "another owner"])
def test_what_others_could_have_written_is_not_loaded(folder, monkeypatch, fault):
    compiles()
    (file,) = folder.iterdir()
    if fault == "link":
        file.symlink_to(file.rename(folder / "elsewhere"))
    elif fault == "another owner":
        monkeypatch.setattr(os, "geteuid", lambda: file.stat().st_uid + 1)
    else:
        (folder if fault == "open folder" else file).chmod(0o777)
    assert compiles()


def test_a_folder_that_cannot_be_made_or_is_full_costs_time_only(folder, monkeypatch):
    folder.write_text("a file")
    assert compiles() and compiles() and folder.read_text() == "a file"
    folder.unlink()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(cache, "_checksum", full)
    assert compiles() and not list(folder.iterdir())


def test_the_folder_is_bounded_and_keeps_what_was_used_last(folder, monkeypatch):
    compiles()
    (file,) = folder.iterdir()
    (folder / "notes.txt").write_text("the user's")
    monkeypatch.setattr(cache, "_MOST_BYTES", int(2.5 * file.stat().st_size))

    def later(power):  # a file system's clock may be too coarse to order the calls
        for each in folder.iterdir():
            os.utime(each, (0, each.stat().st_mtime - 10))
        return compiles(power)

    assert [later(power) for power in (3, 2, 4, 2, 3)] == [True, False, True, False, True]
    assert len(list(folder.iterdir())) == 3 and (folder / "notes.txt").exists()


def test_it_can_be_turned_off_or_left_to_the_platform(folder, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))
    monkeypatch.setenv("JAXTVP_CACHE", "off")
    assert compiles() and not folder.exists()
    monkeypatch.delenv("JAXTVP_CACHE")
    assert compiles() and len(list((folder / "jaxtvp").iterdir())) == 1


@pytest.mark.slow
def test_processes_share_it_at_once_and_an_edit_is_never_stale(folder, tmp_path):
    """float32 compiles every step, and the band's has a call of LAPACK."""
    shutil.copytree(Path(jaxtvp.__file__).parent, tmp_path / "jaxtvp")
    script = (
        "import numpy as np, jaxtvp as tvp; y = np.sin(np.arange(99.0))\n"
        "print(tvp.fit(y, np.ones(99), h=0.2, dtype='float32').bands()[1].iloc[9, 0])"
    )

    def start():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes)

    first = [float(each.communicate()[0]) for each in [start(), start()]]
    stored = {file: file.stat().st_ino for file in folder.iterdir()}
    assert first == [float(start().communicate()[0])] * 2
    assert stored == {file: file.stat().st_ino for file in folder.iterdir()}
    kernels = tmp_path / "jaxtvp/core/_regression/kernels.py"
    kernels.write_text(kernels.read_text().replace("3 / 4 * (1 - u * u)", "3 / 4 * (2 - u * u)"))
    assert float(start().communicate()[0]) != first[0]
