"""Reading long logs, against `numpy.loadtxt`. Each read is a fresh process, imports included."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import hardware, print_header, print_row

ROWS, COLUMNS, REPEATS = 1_000_000, 6, 3

# The peak comes from /proc, since the one that getrusage reports may be the parent's.
MEASURE = """
import re, sys, time, warnings
began = time.process_time()
warnings.simplefilter("ignore")
path = sys.argv[1]
{}
seconds = time.process_time() - began
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(seconds, int(peak) / 1024, abs(values[:, -1]).sum())
"""
OURS = "import jdromor; values = jdromor.load_samples(path)"
THEIRS = "import numpy; values = numpy.loadtxt(path, delimiter=',', skiprows=1)"


def measure(code: str, path: Path) -> np.ndarray:
    command = [sys.executable, "-c", MEASURE.format(code), str(path)]
    return np.array(subprocess.check_output(command, text=True).split(), float)


def main() -> None:
    noise = np.random.default_rng(0).standard_normal((ROWS, COLUMNS))
    timed = np.column_stack([np.arange(ROWS) / 100, noise[:, 1:]])
    logs = {
        "full precision": (noise, "%.18e", "a,b,c,d,e,f"),
        "six decimals": (noise, "%.6f", "a,b,c,d,e,f"),
        "six decimals, with time": (timed, "%.6f", "time,b,c,d,e,f"),
    }
    print(f"{ROWS:,} rows of {COLUMNS} columns; {hardware()}\n")
    print_header("log", "file", "jdromor", "loadtxt", "CPU time ratio", "memory ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for name, (values, style, heading) in logs.items():
            np.savetxt(path, values, style, ",", header=heading, comments="")
            rounds = [[measure(code, path) for code in (OURS, THEIRS)] for _ in range(REPEATS)]
            ours, theirs = np.median(rounds, axis=0)
            np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-12)
            print_row(
                name,
                f"{path.stat().st_size / 1e6:.0f} MB",
                *(f"{seconds:.2f} s, {peak:.0f} MiB" for seconds, peak, _ in (ours, theirs)),
                *(f"{ratio:.2f}" for ratio in (ours / theirs)[:2]),
            )


if __name__ == "__main__":
    main()
