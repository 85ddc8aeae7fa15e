"""Seconds from Ctrl-C to the draws so far, for a fit that is interrupted 500 draws after tuning."""

import os
import signal
import subprocess
import sys
import time

PROGRAM = """
import signal, sys, warnings
from tests.cases import QUIET, case_model
signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter("ignore")
def announce(trace, draw):
    if (draw.chain, draw.draw_idx) == (0, 600):
        print("sampling", flush=True)
idata = case_model(sys.argv[1]).fit(3000, 100, cores=int(sys.argv[2]), callback=announce, **QUIET)
print(idata.posterior.sizes["chain"], idata.posterior.sizes["draw"], flush=True)
"""


def latency(case, cores):
    command = [sys.executable, "-c", PROGRAM, case, str(cores)]
    with subprocess.Popen(command, start_new_session=True, stdout=subprocess.PIPE, text=True) as child:
        if child.stdout.readline() != "sampling\n":
            raise RuntimeError(f"The fit of {case} did not start.")
        started = time.perf_counter()
        os.killpg(child.pid, signal.SIGINT)
        chains, draws = child.stdout.readline().split()
        print(f"{case}, {cores} core(s): {time.perf_counter() - started:.2f} s, {chains} x {draws} draws")


if __name__ == "__main__":
    for name in sys.argv[1:] or ["multicentre", "kidney_3"]:
        for count in (1, 2):
            latency(name, count)
