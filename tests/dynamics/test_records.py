"""Each model's table of fields against a record that someone else wrote."""

import inspect

import pytest

from pp_inertia.dynamics.exciters import EXCITERS
from pp_inertia.dynamics.governors import GOVERNORS, turbine
from pp_inertia.dynamics.records import FIELDS, TEXT_FIELDS
from pp_inertia.dynamics.stabilisers import STABILISERS

TEXAS = "Texas A&M's ACTIVSg2000"
NORDIC = "Nordic 44"
WECC = "NREL's WECC 240"
ANDES = "ANDES's cases"
OPENIPSL = "OpenIPSL's runs of PSS/E"
RECORDS = [
    # The models, the source, the record, and what some of its values mean there.
    ("GENCLS", OPENIPSL, "6 0", "H=6"),
    ("GENROU GENROE", OPENIPSL, "5 .07 .9 .09 4.28 0 1.84 1.75 .41 .6 .2 .12 .11 .39", "Tqo'=.9 H=4.28 Xq'=.6 Xl=.12"),
    ("GENSAL GENSAE", OPENIPSL, "5 .07 .09 4.28 0 1.84 1.75 .41 .2 .12 .11 .39", "Tqo''=.09 H=4.28 Xd''=.2 S12=.39"),
    ("GENTPJ GENTPJ1 GENTPJU1", "InterPSS", "7.25 .035 .72 .045 4.15 1.3 2.05 1.91 .36 .59 .27 .23 .16 .075 .31 .22",
     "H=4.15 Xd''=.27 Xl=.16 S12=.31"),
    ("TGOV1", WECC, ".08 2 1 0 3 15 .4", "R=.08 VMAX=1 T2=3 T3=15 Dt=.4"),
    ("GAST", OPENIPSL, ".05 .4 .1 3 .9 2 1 -.05 0", "T2=.1 AT=.9 VMAX=1 VMIN=-.05"),
    ("HYGOV", OPENIPSL, ".05 .3 5 .05 .5 .02 .415 0 1.25 1.2 .2 .08", "r=.3 VELM=.02 GMAX=.415 Tw=1.25 At=1.2 qNL=.08"),
    ("IEESGO", OPENIPSL, ".01 0 .15 .3 8 .4 .1 .7 .43 1 0", "T5=8 K1=.1 K3=.43 PMAX=1"),
    ("IEEEG1", TEXAS, "0 0 20 .2511 0 .2 2 -2 1.1911 0 .4242 1 0 8.5669 .3471 0 .5 .3093 0 0 0 0",
     "K=20 Uc=-2 PMAX=1.1911 T5=8.5669 K5=.3093"),
    ("WSIEG1", "Opal-RT's defaults",
     "0 0 20 .5 1 1 .1 -.2 1 0 .4 .2 0 7 .1 0 .6 .2 0 .3 .1 0 0 0 0 0 0 99 99 0 0 0 0 0 0 0",
     "Uc=-.2 T5=7 K7=.1 GV2=99 PGV2=99"),
    ("GGOV1", TEXAS,
     "1 1 .04 1 .05 -.05 10 2 0 1 1 .15 .1289 1.3041 .2 .5 0 0 3 1 1 1 0 .1 -.1 0 .01 10 .1 390.24 0 4 5 99 -99",
     "R=.04 Kpgov=10 Kturb=1.3041 Rclose=-.1 Trate=390.24 db=0 Tsa=4"),
    ("SEXS", NORDIC, ".05 100 200 .5 0 4", "TB=100 K=200 EMAX=4"),
    ("SCRX", TEXAS, ".1 10.01 100 0 -4 5 0 0", "TB=10.01 EMIN=-4 EMAX=5"),
    ("EXST1", OPENIPSL, ".02 10 -10 .1 1 80 .05 8 -3 .2 .1 1", "TC=.1 KA=80 VRMIN=-3 KC=.2 TF=1"),
    ("ESST1A", OPENIPSL, "1 2 .1 .3 -.3 2 10 .08 .083 300 .1 7 -7 5.2 -5.2 .38 1 1 1 0",
     "VOS=2 TC=2 TB=10 KA=300 VAMAX=7 VRMAX=5.2 KC=.38 ILR=0"),
    ("ESST3A", ANDES, ".02 .2 -.2 8 1 5 20 0 99 -99 1 3.67 .435 5.48 .01 .0098 3.86 3.33 .4 99 0",
     "KM=8 KA=20 KP=3.67 VBMAX=5.48 THETAP=3.33 TM=.4"),
    ("ESST4B", OPENIPSL, ".3 2.97 2.97 1 -.87 .01 1 .2 1 -.87 .1 6.73 .1 8.41 .1 0 0",
     "TA=.01 KIM=.2 KP=6.73 VBMAX=8.41"),
    ("EXPIC1", TEXAS, "0 3 1 1 -.87 0 0 0 1 -.87 0 1 0 7.4304 0 0 0 1 0 1.2 0 6.4388 0 .08",
     "KA=3 VR2=-.87 EFDMAX=7.4304 E2=1.2 KP=6.4388 KC=.08"),
    ("EXAC1", TEXAS, "0 0 0 400 .05 5.2477 -5.2477 1.1 .035 1 .2469 .5 1 2.7077 .0366 3.6102 .1831",
     "KA=400 TE=1.1 KC=.2469 KD=.5 E1=2.7077"),
    ("ESAC1A", OPENIPSL, ".04 2 10 400 .02 9 -5.34 .8 .03 1 .2 .48 1 5.25 .03 7 .1 3 -3",
     "KA=400 VAMAX=9 KD=.48 E2=7 VRMAX=3"),
    ("EXAC2", TEXAS, "0 1 1 1000 .05 100 -100 1 27.2628 -27.2628 1.3 4 0 .49 1 .1 1.6 1 14 3.6225 .0004 4.83 .0106",
     "VRMAX=27.2628 KL=4 KF=.49 KD=1.6 VLR=14"),
    ("ESAC6A", TEXAS,
     "0 575.606 17.4788 3 .1399 .9 9.08 -9.08 9.08 -9.08 1 100 0 10 0 0 0 0 1 5.0009 .1209 6.6679 .806",
     "TK=3 TC=.9 VFELIM=100 VHMAX=10 E1=5.0009"),
    ("EXDC2", ANDES, ".02 20 .02 1 1 5.2 -4.16 1 .83 .0754 1.246 0 0 0 1 1", "VRMAX=5.2 TE=.83 KF=.0754 TF=1.246"),
    ("ESDC1A ESDC2A IEEEX1", OPENIPSL, ".04 75 .05 1 1 3.9 -3.9 0 .5 .07 1 0 2.47 .035 4.5 .47",
     "KE=0 TE=.5 E1=2.47 SE2=.47"),
    ("IEEET1", TEXAS, "0 25 .2 1 -1 0 .646 .103 1 0 2.9479 .0822 3.9306 .3766", "VRMIN=-1 TE=.646 KF=.103 E1=2.9479"),
    ("IEEET2", NORDIC, "0 729 .04 5.32 -4.05 1 .44 .0667 2 .44 6.5 .054 8 .202", "KA=729 KF=.0667 TF1=2 E1=6.5"),
    ("DC4B", OPENIPSL, "1 1 .01 40 14 15 .01 10.9 0 .15 .01 1 1 0 1 0 1.5 .03 3 1.2",
     "KP=40 KD=15 VRMAX=10.9 KA=.15 E1=1.5"),
    ("IEEEST", TEXAS, "1 0 1.013 .013 0 0 1.013 .113 0 .02 0 0 1.65 1.65 3 .1 -.1 0 0",
     "A6=.113 T5=1.65 KS=3 LSMIN=-.1"),
    ("ST2CUT", ANDES, "1 0 0 0 0 0 0 0 30 30 .23 .025 .23 .025 0 0 .06 -.06 0 0", "T3=30 T5=.23 T8=.025 LSMAX=.06"),
    ("PSS2A", OPENIPSL, "1 0 3 0 5 1 5 0 0 5 5 5 .758 1 .12 .1 2 .47 .07 .47 .07 .1 -.1",
     "ICS2=3 M=5 KS2=.758 T8=.12 KS1=2"),
    ("STAB2A", NORDIC, "1 2 0 2 .55 1 .01 .03", "K4=.55 T5=.01 HLIM=.03"),
    ("REGCA1", WECC, "1 .02 10 .9 .4 1.22 1.2 .9 .5 -1.3 .02 0 100 -100 .7", "Tg=.02 Rrpwr=10 Iolim=-1.3"),
    ("REECA1", WECC,
     "0 0 1 0 0 0 -99 99 .02 0 0 0 1.1 -1 0 0 0 0 .05 .44 -.44 1.05 .9 0 .01 10 60 0 .02 99 -99 1 0 1.11 .02 "
     "-1 1 2 1 0 0 0 0 -1 1 2 1 0 0 0 0", "dPmax=99 dPmin=-99 PMAX=1 PMIN=0 Imax=1.11 Tpord=.02 Vp1=-1 Vp2=2"),
    ("REECB1", OPENIPSL,
     "0 0 1 1 0 -99 99 0 -.05 -.05 0 1.05 -1.05 0 .05 .436 -.436 1.1 .9 0 .1 0 40 .02 99 -99 1 0 1.82 .02",
     "dPmax=99 dPmin=-99 PMAX=1 Imax=1.82 Tpord=.02"),
    ("REPCA1", WECC, "0 0 0 0 0 0 1 .02 18 5 0 .05 0 0 0 .02 .1 -.1 -1 1 .43 -.43 1 .05 .25 -1 1 99 -99 1 0 .1 0 0",
     "Fflag=1 Kig=.05 Tp=.25 fdbd1=-1 femax=99 Pmax=1 Tg=.1"),
]  # fmt: skip


@pytest.mark.parametrize(("models", "source", "record", "meaning"), RECORDS, ids=[row[0] for row in RECORDS])
def test_a_table_names_the_values_of_a_foreign_record(models, source, record, meaning):
    expected = dict(pair.split("=") for pair in meaning.split())
    for model in models.split():
        named = dict(zip(FIELDS[model], record.split(), strict=True))
        assert len(named) == len(FIELDS[model])
        assert {field: named[field] for field in expected} == expected, source


def test_only_exdc1_has_no_foreign_record():
    assert set(FIELDS) - {model for row in RECORDS for model in row[0].split()} == {"EXDC1"}


def test_a_model_reads_no_field_that_its_tables_lack():
    """Such a parameter would keep its default in silence."""
    names = {}
    for models in (GOVERNORS, EXCITERS, STABILISERS):
        for name, model in models.items():
            names.setdefault(model, []).append(name)
    for model, own in names.items():
        fields = {field for name in own for field in TEXT_FIELDS[name]}
        assert set(list(inspect.signature(model).parameters)[1:]) <= fields, own


def test_a_text_with_the_units_id_is_refused():
    with pytest.raises(ValueError, match="TGOV1 takes 7 numbers, without the unit's ID, and has 8"):
        turbine("'TGOV1' 1 0.05 0.5 1 0 2.1 7 0", 0.5, 100)
