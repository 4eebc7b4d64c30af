"""Counts false, infinite and loose bounds among generated cases, by an exact oracle.

`python benchmarks/soundness.py 5000` runs the seeds from 0 to 4999. Two processes can share that
as `soundness.py 2500` and `soundness.py 2500 --first 2500`. It needs the test dependencies.
"""

import argparse
import collections
import sys
import time
from pathlib import Path

from common import print_header, print_row

TESTS = Path(__file__).parent.parent / "tests"
VERDICTS = "false", "infinite", "loose", "loose with a notice", "uncertified", "refused", "crashed"


def main() -> int:
    sys.path[:0] = str(TESTS), str(TESTS / "soundness")
    from case_generator import Verdict, drawn, judge

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int, nargs="?", default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--awkwardness", type=float, default=0.3, help="the share of extreme scales"
    )
    arguments = parser.parse_args()
    counts = collections.Counter[str]()
    for case in map(drawn, range(arguments.first, arguments.first + arguments.cases)):
        try:
            verdict = judge(case._replace(awkwardness=arguments.awkwardness))
        except Exception as error:  # a long run should not be lost to one case
            verdict = Verdict("crashed", repr(error))
        counts[verdict.kind] += 1
        if verdict.kind != "sound":
            print(*case[:5], *verdict, sep=" | ", file=sys.stderr, flush=True)
    print_header("cases", *VERDICTS, "CPU minutes")
    print_row(counts.total(), *(counts[one] for one in VERDICTS), f"{time.process_time() / 60:.1f}")
    return int(counts["false"] + counts["crashed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
