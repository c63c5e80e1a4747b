"""What the rows of one run share: its size, the data, a scratch folder and a Prefect server."""

import os
import platform
import re
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.results import Skipped

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Setting:
    """`resources` ends whatever a row starts through this."""

    resources: ExitStack
    toy: bool = False

    def data(self, name: str) -> Path:
        folder = Path(os.environ.get("EPIDRIFT_TEST_DATA", ROOT.parent / "shared" / "data")) / name
        if not folder.is_dir():
            raise Skipped(f"there are no data in {folder}: set EPIDRIFT_TEST_DATA")
        return folder.resolve()

    def folder(self) -> Path:
        """A new, empty one."""
        return Path(tempfile.mkdtemp(dir=self._scratch))

    @cached_property
    def _scratch(self) -> str:
        return self.resources.enter_context(tempfile.TemporaryDirectory(prefix="epidrift-bench-"))


def hardware() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    named = re.search(r"model name\s*: (.*)", info)
    processor = (named[1] if named else platform.machine()) + " with AVX-512" * ("avx512f" in info)
    return (
        f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB, "
        f"load {psutil.getloadavg()[0]:.1f}. {platform.system()}, Python {platform.python_version()}, "
        f"NumPy {version('numpy')}, Numba {version('numba')}."
    )
