import runpy

import pytest

from evgames.core import compiled

KERNEL = """
from evgames.core.compiled import compiled

@compiled()
def double(x):
    return 2 * x
"""


@pytest.mark.parametrize(("is_writable", "outlook"), [(True, "Later runs"), (False, "No folder")])
def test_a_kernel_runs_with_or_without_a_cache_and_says_so_once(
    is_writable, outlook, tmp_path, monkeypatch, caplog
):
    (tmp_path / "kernel.py").write_text(KERNEL)
    if not is_writable:  # a file in a folder's place stops root too
        (tmp_path / "__pycache__").touch()
        for variable in ("HOME", "XDG_CACHE_HOME"):
            monkeypatch.setenv(variable, str(tmp_path / "__pycache__"))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr(compiled._notice, "is_given", False)
    double = runpy.run_path(str(tmp_path / "kernel.py"))["double"]
    assert (double(2), double(0.25)) == (4, 0.5)
    (notice,) = caplog.messages
    assert notice.startswith("Compiling") and outlook in notice
