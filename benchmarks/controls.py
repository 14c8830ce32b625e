"""The exciters that ANDES has too, each on all machines of Kundur, after a trip with constant-impedance loads."""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np

import pp_inertia as ppi
from benchmarks.full_model import KUNDUR
from benchmarks.yardstick import Event, case_files, load, ours, theirs

SATURATION = {"E1": 3.1, "SE1": 0.03, "E2": 4.2, "SE2": 0.1}
ALTERNATOR = {"TE": 0.8, "KF": 0.03, "TF": 1, "KC": 0.2, "KD": 0.38, "KE": 1} | SATURATION
AMPLIFIER = {"TR": 0.02, "TB": 0, "TC": 0, "KA": 40, "TA": 0.02}
EXCITERS = {
    "ESST1A": {"UEL": 1, "VOS": 1, "TR": 0.02, "VIMAX": 1, "VIMIN": -1, "TC": 1, "TB": 10, "TC1": 1, "TB1": 1}
    | {"KA": 100, "TA": 0.02, "VAMAX": 9, "VAMIN": -9, "VRMAX": 6, "VRMIN": -5, "KC": 0.04, "KF": 0.01, "TF": 1}
    | {"KLR": 0, "ILR": 9},
    "ESST4B": {"TR": 0.02, "KPR": 2, "KIR": 1, "VRMAX": 1, "VRMIN": -0.87, "TA": 0.02, "KPM": 1, "KIM": 0, "VMMAX": 1}
    | {"VMMIN": -0.87, "KG": 0, "KP": 6, "KI": 0, "VBMAX": 8, "KC": 0.1, "XL": 0, "THETAP": 0},
    "EXAC1": AMPLIFIER | {"VRMAX": 14, "VRMIN": -14} | ALTERNATOR,
    "ESAC1A": AMPLIFIER | {"VAMAX": 14, "VAMIN": -14} | ALTERNATOR | {"VRMAX": 12, "VRMIN": -12, "KF": 0},
}
"""Values in the order of a dyr record. ANDES gets them by name, since it reads some records in another order.

Its ESAC1A leaves the rate feedback unconnected, so that is off here.
"""
EVENT = Event(4, loads="impedance")


def main() -> None:
    raw, dyr = case_files(*KUNDUR)
    without = re.sub(r"\s*\d+ 'EXDC2[^/]*/", "", Path(dyr).read_text())
    with tempfile.TemporaryDirectory() as folder:
        bare, own = Path(folder, "bare.dyr"), Path(folder, "own.dyr")
        bare.write_text(without)
        for name, values in EXCITERS.items():
            text = " ".join(map(str, values.values()))
            own.write_text(without + "".join(f"\n{bus} '{name}' 1 {text} /" for bus in range(1, 5)))
            true = np.array(theirs(raw, str(bare), EVENT, exciter=(name, values)))
            cells = [f"{value:.3f}" for value in (true[0], *ours(load(raw, str(own)), EVENT) / true)]
            print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ppi.InertiaWarning)
    main()
