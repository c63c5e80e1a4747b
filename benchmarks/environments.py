"""Builds a peer's own environment when it is first needed, and talks to the peer's process in it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.results import Failed, Skipped
from benchmarks.setting import ROOT
from benchmarks.timing import Timed

PINS = {
    "epydemix": ("epydemix==1.5.0", "numpy==2.4.6", "scipy==1.17.1"),
    "particles": ("particles==0.4", "numpy==1.26.4", "scipy==1.17.1", "numba==0.68.1"),
    "pypfilt": ("pypfilt==0.8.7", "numpy==2.4.6", "scipy==1.17.1"),
    "pypomp": ("pypomp==1.1.0", "jax==0.10.2", "jaxlib==0.10.2"),  # the newest pypomp for Python 3.11
}
_ONE_THREAD = {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false", "NUMBA_NUM_THREADS": "1"}


def python_for(name: str) -> Path:
    folder, pins = ROOT / f".venv-{name}", " ".join(PINS[name])
    python, ready = folder / "bin" / "python", folder / ".ready"
    if python.exists() and ready.exists() and ready.read_text() == pins:
        return python
    for command in (
        ["venv", "--allow-existing", "--python", sys.executable, str(folder)],
        ["pip", "install", "--python", str(python), *PINS[name]],
    ):
        done = subprocess.run([sys.executable, "-m", "uv", "--quiet", *command], capture_output=True, text=True)
        if done.returncode:
            raise Skipped(f"{folder.name} could not be built: {done.stderr[-300:]}")
    ready.write_text(pins)
    return python


@contextmanager
def peer(name: str) -> Iterator[Callable[[int, int], Timed[float]]]:
    """Yields a function from an ensemble's size and a seed to the peer's answer, as it timed itself."""
    command, pipe = [str(python_for(name)), "-m", f"benchmarks.peers.in_{name}"], subprocess.PIPE
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            command, cwd=ROOT, env=os.environ | _ONE_THREAD, stdin=pipe, stdout=pipe, stderr=log, text=True
        ) as process,
    ):

        def ask(count: int, seed: int) -> Timed[float]:
            assert process.stdin and process.stdout
            print(json.dumps([count, seed]), file=process.stdin, flush=True)
            if not (reply := process.stdout.readline()):
                log.seek(0)
                raise Failed(f"{name} stopped: {log.read()[-500:]}")
            return Timed(*json.loads(reply))

        yield ask
