"""Compiled code is reused only for the sources that it was made from, and never fails a run."""

import errno
import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

import structured_h as sh
from structured_h import search
from structured_h.search.compiled import cache, jit, machine_code
from structured_h.search.compiled.fingerprint import compute_fingerprint, search_modules
from structured_h.solving import compiling

NARROW = """
import numba, numpy as np
numba.version_info = numba.version_info._replace(short=(99, 0))
from structured_h.search.compiled import numba_patches
from structured_h.search.shared.limits import FREE, IN, Limits, narrow
limits = Limits(np.ones((1, 3)), np.ones(1), np.ones(1), np.ones(0, np.int64), False)
arguments = limits, np.array([IN, FREE, FREE])
if not (cached := narrow.load_code().is_compiled_for(arguments)):
    narrow.code.compile(arguments)
narrow.code.call(*arguments)
print(numba_patches.IS_TESTED_VERSION, arguments[1].tolist(), cached)
"""


@pytest.fixture
def places(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "second"))
    return cache.list_folders()


def double(x):
    return 2 * x


def was_cached():
    """Whether a new process would find `double` compiled. Either way, it must work."""
    code = machine_code.MachineCode(double, "double", LookupError)
    if not (cached := code.is_compiled_for((1.5,))):
        code.compile((1.5,))
    assert code.call(1.5) == 3
    return cached


KERNELS = """
from typing import NamedTuple
from structured_h.search.compiled.jit import kernel

SCALE = 2.0
UNUSED = 1

class Pair(NamedTuple):
    first: float
    second: float

@kernel
def inner(x, offset=0.5):
    'Adds an offset.'
    total = x + offset
    return total * 3

@kernel
def outer(pair):
    return SCALE * inner(pair.first) + sum([k + 7 for k in range(2)])

def plain():
    return 10
"""


def key_of(source):
    module = ModuleType("kernels")
    exec(source, vars(module))
    return compute_fingerprint([module])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2.0", "SCALE = 2"),
        ("x + offset", "x - offset"),
        ("total * 3", "total * 4"),
        ("offset=0.5", "offset=0.25"),
        ("k + 7", "k + 8"),
        ("pair.first", "pair.second"),
        ("first: float\n    second: float", "second: float\n    first: float"),
    ],
)
def test_a_change_that_is_compiled_in_changes_the_key(old, new):
    assert key_of(KERNELS.replace(old, new)) != key_of(KERNELS)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Adds an offset.", "Shifts x."),
        ("SCALE = 2.0", "# A comment.\n\nSCALE = 2.0"),
        ("UNUSED = 1", "UNUSED = 2"),
        ("return 10", "return 11"),
        ("total", "shifted"),
    ],
)
def test_other_changes_keep_the_key(old, new):
    assert old in KERNELS
    assert key_of(KERNELS.replace(old, new)) == key_of(KERNELS)


def test_a_new_process_has_every_kernel_in_its_key():
    program = "from structured_h.search.compiled import cache; print(cache.list_folders()[0].name)"
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    for module in pkgutil.walk_packages(search.__path__, f"{search.__name__}."):
        import_module(module.name)
    assert printed.strip() == "structured-h-" + compute_fingerprint(search_modules())


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "one bit": lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(places, damage):
    assert (was_cached(), was_cached()) == (False, True)
    (file,) = places[0].iterdir()
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert (was_cached(), was_cached()) == (False, True)


def test_a_whole_file_that_numba_cannot_use_is_replaced(places, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(machine_code, "serialize", lambda *_: b"from another numba")
        was_cached()
    assert (was_cached(), was_cached()) == (False, True)


def test_code_for_another_processor_is_left_alone(places, monkeypatch):
    was_cached()
    monkeypatch.setattr(machine_code, "describe_processor", lambda _: "another")
    assert (was_cached(), len(os.listdir(places[0]))) == (False, 2)


@pytest.mark.parametrize("cause", [errno.ENOSPC, errno.EACCES, errno.ENAMETOOLONG])
@pytest.mark.parametrize("refusing", [1, 2])
def test_a_folder_that_refuses_a_file_is_passed_over(places, monkeypatch, cause, refusing):
    usual = Path.write_bytes

    def write(path, content):
        if path.parent in places[:refusing]:
            usual(path, content[:10])
            raise OSError(cause, os.strerror(cause))
        return usual(path, content)

    monkeypatch.setattr(Path, "write_bytes", write)
    assert (was_cached(), was_cached(), cache.is_writable()) == (False, *[refusing == 1] * 2)
    assert os.listdir(places[0]) == []


def test_a_path_that_the_system_refuses_is_passed_over(places, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path.joinpath(*["deep" * 50] * 200)))
    assert (was_cached(), cache.has_entry("double"), was_cached()) == (False, True, True)
    (file,) = places[1].iterdir()
    assert len(str(file.relative_to(places[1].parent))) < 50


def test_the_compile_command_says_when_nothing_can_be_kept(places, monkeypatch):
    for place in places:
        place.parent.touch()
    monkeypatch.setattr(jit, "ENTRIES", [])
    entry = jit.entry(double)
    monkeypatch.setattr(
        compiling, "list_samples", lambda: {"": lambda: sh.solve(sh.example("toy"), 4)}
    )
    entry.load_code().compile((1.5,))
    with pytest.raises(sh.InputError, match=r"cannot keep .*first or .*second"):
        compiling.compile_all()


def test_only_the_folders_that_were_used_last_are_kept(places):
    old = [places[0].with_name(f"structured-h-{k:016x}") for k in range(6)]
    foreign = places[0].with_name("structured-h-notes")
    for age, folder in enumerate([*old, foreign]):
        (folder / "inner").mkdir(parents=True)
        os.utime(folder, (1e9 - age, 1e9 - age))
    was_cached()
    assert set(places[0].parent.iterdir()) == {places[0], foreign, *old[:3]}


def narrowed():
    command = [sys.executable, "-c", NARROW]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_two_first_runs_at_once_on_a_numba_that_has_no_shortcuts(places):
    for process in [narrowed(), narrowed()]:
        assert process.communicate()[0].startswith("False [1.0, 0.0, 0.0]")
    assert narrowed().communicate()[0].strip() == "False [1.0, 0.0, 0.0] True"
    assert len(os.listdir(places[0])) == 1
