"""The fields of each model's record in a dyr file, and how a control is built from the text of such a record."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

_ROUND_ROTOR = "Tdo' Tdo'' Tqo' Tqo'' H D Xd Xq Xd' Xq' Xd''"
_IEEEG1 = "JBUS M K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
_CURVE = "E1 SE1 E2 SE2"
_LAYOUTS = {
    # Machines
    "GENCLS": "H D",
    "GENROU GENROE": f"{_ROUND_ROTOR} Xl S10 S12",
    "GENSAL GENSAE": "Tdo' Tdo'' Tqo'' H D Xd Xq Xd' Xd'' Xl S10 S12",
    "GENTPJ GENTPJ1 GENTPJU1": f"{_ROUND_ROTOR} Xq'' Xl S10 S12 Kis",
    # Governors
    "TGOV1": "R T1 VMAX VMIN T2 T3 Dt",
    "GAST": "R T1 T2 T3 AT KT VMAX VMIN Dturb",
    "HYGOV": "R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL",
    "IEESGO": "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN",
    "IEEEG1": _IEEEG1,
    "WSIEG1": f"{_IEEEG1} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK",
    "GGOV1": """Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb Wfnl Tb Tc Teng Tfload
        Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb Rup Rdown""",
    # Static exciters
    "SEXS": "TA_TB TB K TE EMIN EMAX",
    "SCRX": "TA_TB TB K TE EMIN EMAX CSWITCH rc_rfd",
    "EXST1": "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF",
    "ESST1A": "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
    "ESST3A": "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN",
    "ESST4B": "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP",
    "EXPIC1": f"TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE {_CURVE} KP KI KC",
    # Rotating exciters. EXAC1's only limits, which PSS/E calls VRMAX and VRMIN, are those of its amplifier.
    "EXAC1": f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {_CURVE}",
    "ESAC1A": f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {_CURVE} VRMAX VRMIN",
    "EXAC2": f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {_CURVE}",
    "ESAC6A": f"TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ KC KD KE {_CURVE}",
    "EXDC1 EXDC2 ESDC1A ESDC2A IEEEX1": f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF SWITCH {_CURVE}",
    "IEEET1": f"TR KA TA VRMAX VRMIN KE TE KF TF SWITCH {_CURVE}",
    "IEEET2": f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 {_CURVE}",
    "DC4B": f"OEL UEL TR KP KI KD TD VRMAX VRMIN KA TA KE TE KF TF VEMIN {_CURVE}",
    # Stabilisers
    "IEEEST": "ICS IB A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL",
    "ST2CUT": "ICS1 IB1 ICS2 IB2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL",
    "PSS2A": "ICS1 IB1 ICS2 IB2 M N TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4 VSTMAX VSTMIN",
    "STAB2A": "K2 T2 K3 T3 K4 K5 T5 HLIM",
    # Renewable plants
    "REGCA1": "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel",
    "REECA1": """BUSR PFFLAG VFLAG QFLAG PFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Iqfrz Thld Thld2 Tp
        QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi Vbias Tiq dPmax dPmin PMAX PMIN Imax Tpord
        Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4""",
    "REECB1": """BUSR PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp
        QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord""",
    "REPCA1": """BUSR BUS1 BUS2 CKT VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin
        Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup""",
}
FIELDS = {model: tuple(fields.split()) for models, fields in _LAYOUTS.items() for model in models.split()}
"""By model, the names of the values that follow the unit's ID in a dyr file."""
POWER_ORDER = ("dPmax", "dPmin", "PMAX", "PMIN", "Imax", "Tpord")
"""The fields of a REEC that act on the active power."""
TEXT_FIELDS = {**FIELDS, "NONE": (), "REPCA1": (*FIELDS["REPCA1"], *POWER_ORDER, "Tconv")}
"""Those of a control's text in a net. There a REPCA1 goes on with values of its REEC, and with the Tg of its REGC."""

Models = Mapping[str, Callable[..., Any]]
"""By name. Each takes what it is connected to, and then fields by their names. Those with defaults may be absent."""


@cache
def _parameters(model: Callable[..., Any]) -> dict[str, bool]:
    """Return the fields that a model reads, each with whether it must be given."""
    parameters = list(inspect.signature(model).parameters.values())[1:]
    return {each.name: each.default is each.empty for each in parameters}


def value_counts(models: Models, name: str) -> tuple[int, int]:
    """Return the number of values up to the last that a model needs, and up to the last that it reads."""
    required = _parameters(models[name])
    read = {field: number for number, field in enumerate(TEXT_FIELDS[name], start=1) if field in required}
    needed = [number for field, number in read.items() if required[field]]
    return max(needed, default=0), max(read.values(), default=0)


def from_record(models: Models, record: str, connection: Any) -> Any:
    """Build a model from a text with its name and its values. Raises a ValueError that says what is wrong."""
    words = tuple(record.replace(",", " ").replace("'", " ").upper().split())
    name = words[0] if words else ""
    if name not in models:
        raise ValueError(f"{name!r} is none of {', '.join(models)}")
    try:
        return models[name](connection, **dict(_named_values(models[name], words)))
    except OverflowError:
        raise ValueError(f"{name} has a value that is far too large") from None
    except ZeroDivisionError:
        raise ValueError(f"{name} has a zero where it divides, such as its droop or its gain") from None


@lru_cache(maxsize=4096)
def _named_values(model: Callable[..., Any], words: tuple[str, ...]) -> tuple[tuple[str, float], ...]:
    """Return the fields of a record that its model reads, with their values."""
    name = words[0]
    fields = TEXT_FIELDS[name]
    least, _ = value_counts({name: model}, name)
    values = [float(word) for word in words[1:]]
    finite = sum(map(math.isfinite, values))
    if finite < max(least, len(values)):
        raise ValueError(f"{name} needs {least} numbers, and has {finite}")
    if len(values) > len(fields):
        raise ValueError(f"{name} takes {len(fields)} numbers, without the unit's ID, and has {len(values)}")
    read = _parameters(model)
    return tuple((field, value) for field, value in zip(fields, values, strict=False) if field in read)
