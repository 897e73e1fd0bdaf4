"""Print the benchmark table:  python -m bench [--backend cuda] [CASE...]"""

import argparse
import fnmatch
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import gpuhct
from bench.cases import CASES, measure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument(
        "--backend", default="cpu", choices=["cpu", "cuda", "cuda-matmul", "cuda-fused", "numpy"]
    )
    parser.add_argument("--all", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := [pattern for pattern in arguments.cases if not fnmatch.filter(CASES, pattern)]:
        parser.error(f"no such case: {', '.join(unknown)}")
    names = [name for pattern in arguments.cases for name in fnmatch.filter(CASES, pattern)]
    try:
        gpuhct.pattern_function(0, 0, 0, backend=arguments.backend)
    except gpuhct.BackendError as error:
        parser.error(str(error))
    print(
        f"| Measure ({arguments.backend}) | Value | Target | Detail |\n|---|---|---|---|",
        flush=True,
    )
    met = True
    for name in names or CASES:
        # A process for each case, so that none inherits another's memory or threads.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for row in pool.submit(measure, name, arguments.backend).result():
                print(row, flush=True)
                met &= row.met
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
