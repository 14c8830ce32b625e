"""Exciters of PSS/E's library, with their limits. Each gives the field voltage, from the values of its dyr record."""

from pp_inertia.dynamics.exciters import ac, dc, static
from pp_inertia.dynamics.records import Models

EXCITERS: Models = {
    "NONE": lambda field: field.voltage.equations.constant(field.efd),
    "SEXS": static.sexs,
    "SCRX": static.scrx,
    "EXST1": static.exst1,
    "ESST1A": static.esst1a,
    "ESST3A": static.esst3a,
    "ESST4B": static.esst4b,
    "EXAC1": ac.esac1a,
    "EXAC2": ac.exac2,
    "ESAC1A": ac.esac1a,
    "ESAC6A": ac.esac6a,
    "EXDC1": dc.dc_exciter(on_shaft=True),
    "EXDC2": dc.dc_exciter(bus_fed=True, on_shaft=True),
    "ESDC1A": dc.dc_exciter(),
    "ESDC2A": dc.dc_exciter(bus_fed=True),
    "DC4B": dc.dc4b,
    "IEEEX1": dc.dc_exciter(),
    "IEEET1": dc.ieeet1,
    "IEEET2": dc.ieeet2,
    "EXPIC1": dc.expic1,
}
