"""The child process of `running.run_engine`: times pulsars with Tempo2 or PINT and saves each result as it comes.

It reads its requests as JSON on standard input, and works on scratch copies in its working directory.
"""

import ctypes
import json
import os
import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ptamap.io.engines.requests import FAILED, MARK, Request, Timed, setting


def _serve(time_pulsar: Callable[[Path, Path, Request], Timed], request: Request) -> None:
    """Save one pulsar's result, or print why there is none."""
    par = Path(request.par)
    try:
        timed = time_pulsar(par, Path(request.tim), request)
        if len(timed.design) != request.toas:
            raise ValueError(f"it read {len(timed.design)} of the {request.toas} TOAs")
    except Exception as error:
        # A bare assertion has no words of its own, so the place where it failed must speak.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        print(FAILED, f"{type(error).__name__}: {str(error).strip() or f'{frame.line} in {frame.name}'}")
    else:
        # The engine has entered in the par file whatever it had to use in place of these.
        ephemeris, standard = (setting(par, key) or "" for key in ("EPHEM", "CLK"))
        of_tt = [path for path in request.clocks if Path(path).name.lower() == f"tai2tt_{standard[3:-1]}.clk".lower()]
        timed = replace(timed, clocks=[*timed.clocks, *of_tt[:1]], ephemeris=ephemeris, time_standard=standard)
        timed.save(par.with_suffix(".npz"))
    # Tempo2 prints through C's own buffer, which must be emptied before the next mark.
    ctypes.CDLL(None).fflush(None)
    sys.stdout.flush()


def main() -> None:
    """Work through the requests on standard input, with the engine named on the command line."""
    engine = sys.argv[1]
    if engine == "pint":
        from ptamap.io.engines.pint_worker import time_pulsar
    else:
        from ptamap.io.engines.tempo2_worker import time_pulsar
    for request in (Request(*fields) for fields in json.load(sys.stdin)):
        print(MARK, flush=True)
        if engine == "pint":
            _serve(time_pulsar, request)
        # Tempo2 keeps state from one pulsar to the next, so each gets a process of its own.
        elif (child := os.fork()) == 0:
            _serve(time_pulsar, request)
            os._exit(0)
        elif (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) < 0:
            print(FAILED, f"it crashed (signal {-status})", flush=True)


if __name__ == "__main__":
    main()
