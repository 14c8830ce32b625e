"""Chooses the formulation that suits a study."""

from collections.abc import Sequence

import numpy as np

from pp_inertia.adapter.offers.candidates import Candidate
from pp_inertia.adapter.study import Study
from pp_inertia.clearing.code_market import CodeFormulation
from pp_inertia.clearing.formulation import Formulation
from pp_inertia.requirements.base import Requirement

TIME_LIMIT_S = 600.0


def formulate(
    study: Study,
    requirement: Requirement,
    shortfall_price: float | None = None,
    seconds: float = TIME_LIMIT_S,
    candidates: Sequence[Candidate] = (),
) -> Formulation:
    kind = CodeFormulation if study.full else Formulation
    return kind(study, requirement, requirement.criteria(study), shortfall_price or np.inf, seconds, candidates)
