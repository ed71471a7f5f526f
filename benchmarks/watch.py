"""Run a command, then print its seconds and peak bytes as the last line of standard error.

A process inherits its parent's peak memory, so the parent has to be as small as this one.
"""

import resource
import subprocess
import sys
from time import perf_counter

start = perf_counter()
status = subprocess.call(sys.argv[1:])
seconds = perf_counter() - start
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit
print(f"\n{seconds} {peak}", file=sys.stderr)
sys.exit(status)
