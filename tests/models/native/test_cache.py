import os
import subprocess
import sys

HEADER = "from epidrift.models.native import native\n"


def test_machine_code_is_renewed_when_a_function_that_it_calls_changes(tmp_path):
    (tmp_path / "caller.py").write_text(f"{HEADER}from callee import inner\n@native\ndef outer(): return 10 * inner()")
    command = [sys.executable, "-B", "-c", "import caller; print(caller.outer())"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for number in (1, 2):
        (tmp_path / "callee.py").write_text(f"{HEADER}@native\ndef inner(): return {number}")
        assert int(subprocess.check_output(command, cwd=tmp_path, env=environment)) == 10 * number
        assert any((tmp_path / "cache").rglob("caller.*.nbc"))
