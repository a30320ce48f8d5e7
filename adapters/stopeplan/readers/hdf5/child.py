"""The process that `process.read` starts."""

import faulthandler
import pickle
import sys

import numpy as np

from stopeplan.api.errors import StopeplanError
from stopeplan.readers.hdf5.contents import parse


def main() -> None:
    path, reading, seconds, answer = pickle.load(sys.stdin.buffer)

    def progress() -> None:
        faulthandler.dump_traceback_later(seconds, exit=True)

    progress()
    outcome: object
    try:
        with np.errstate(all="ignore"):
            outcome = parse(path, reading, progress)
    except StopeplanError as error:
        outcome = error.to_proto()
    faulthandler.cancel_dump_traceback_later()
    with answer.open("wb") as file:
        pickle.dump((outcome, reading.options, reading.notices), file, protocol=5)


if __name__ == "__main__":
    main()
