"""The child process of `running.run_engine`: times pulsars with Tempo2 or PINT and saves each result as it comes.

It reads its requests as JSON on standard input, and works on scratch copies in its working directory.
"""

import ctypes
import json
import os
import sys
import traceback
from pathlib import Path

from ptamap.io.engines.requests import FAILED, MARK, Engine, Request, save_result, setting


def _serve(time_pulsar: Engine, request: Request) -> None:
    """Save one pulsar's result, or print why there is none."""
    notes: list[str] = []
    try:
        arrays, fitted, version, clocks = time_pulsar(Path(request.par), Path(request.tim), request, notes)
        if (count := len(arrays["design"])) != request.toas:
            raise ValueError(f"it read {count} of the {request.toas} TOAs")
    except Exception as error:
        # A bare assertion has no words of its own, so the place where it failed must speak.
        frame = traceback.extract_tb(error.__traceback__)[-1]
        print(FAILED, f"{type(error).__name__}: {str(error).strip() or f'{frame.line} in {frame.name}'}")
    else:
        # The engine has entered in the par file whatever it had to use in place of these.
        ephemeris, time_standard = (setting(Path(request.par), key) or "" for key in ("EPHEM", "CLK"))
        time_scale = f"tai2tt_{time_standard[3:-1]}.clk".lower()
        clocks += [path for path in request.clocks if Path(path).name.lower() == time_scale][:1]
        record = {"notes": notes, "fitted": fitted, "version": version, "clocks": clocks}
        record |= {"ephemeris": ephemeris, "time_standard": time_standard}
        save_result(Path(request.par).with_suffix(".npz"), {**arrays, **record})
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
