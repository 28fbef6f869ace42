"""Time calls of `deconvolve` from any release: ``python worker.py FOLDER``, where the folder holds its `sapg_jax`.

Each line of the input is JSON: the path of an array, and the call's settings. Each line of the output is its seconds.
"""

import json
import sys
import time
from importlib import import_module

import numpy as np

if __name__ == "__main__":
    sys.path[0] = sys.argv[1]
    deconvolve = import_module("sapg_jax").deconvolve
    for line in sys.stdin:
        path, settings = json.loads(line)
        image, started = np.load(path), time.perf_counter()
        deconvolve(image, **settings)
        print(time.perf_counter() - started, flush=True)
