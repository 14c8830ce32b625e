"""The settings of the descents, their starts and the prices. Amounts of money are parts of a plan's cost."""

TOLERANCE = 1e-7
"""What a descent may leave unsaved. Awards err by about the root of this."""
REDISPATCH_TOLERANCE = 1e-5
"""The same for the plan with operating measures alone, on which no payment rests."""
ROUGH_TOLERANCE = 5e-4
"""The same where the limits jump, as at the edge of a sudden failure."""
RESOLUTION = 2e-8
"""A linear programme cannot tell a smaller part of a requirement."""
MOST_MARGIN = 0.03
"""The largest part by which a step aims above a requirement."""
MOST_STEPS = 150
"""A descent that needs more has not converged."""
PATIENCE = 6
"""After so many steps in a row without progress, a descent returns to its best plan with a smaller trust region."""
SHRINK, GROW = 0.5, 1.6
"""The factors on a site's trust region. Shrinking faster ends sooner, but may stall short of the optimum."""
BUNDLE = 12
"""The steps for which an idle cut is kept. Longer memory learns more curvature, and makes larger programmes."""
RELEVANT = 1.1
"""A constraint with more than this multiple of its requirement, by its cuts, is not simulated."""
WATCHED_AT_ONCE, FAILURES_AT_ONCE = 8, 64
"""The missed constraints that one check adds to the descents. Nothing ranks failures, so more of those are added."""
SLIVER = 1e-4
"""An award that is worth less is dropped, if the other offers can stand in for it at less than this."""
SAME = 0.03
"""Starts and descents that are closer than this are one, and a cut from further away cannot end a descent."""
HOPELESS = 1.01
"""A descent rests while its guess of its end is above this multiple of the best objective."""
WORSE = 1.001
"""A shortfall or an objective counts as worse than another from this multiple on."""
FIRST_RADIUS = 0.4
"""The first trust region around a start's amounts, as a part of them. A wider one may slip out of its valley."""
PROMISE = 0.7
"""A start in bulk must promise to save this part of what it costs. A lower bar finds more, and takes longer."""
SURPRISE = 0.02
"""A site's scan must beat its gradient by this part of what a constraint lacks. Otherwise a descent finds the site."""
STARTS_AT_ONCE = 6
"""More starts run in one batch. Fewer let a better plan rule out the rest."""
RANKED, SIMULATED = 400_000, 256
"""The exchanges of whole plants that the cuts rank, and the best of those that are simulated."""
REMEMBERED = 1000
"""The cuts and plans that are kept for the choice among whole plants. More make each choice slower."""
PRICING_RADIUS, PRICING_ROUNDS, PRICE_TOLERANCE = 0.01, 8, 2e-3
"""Prices come from cuts within this part of the awards. Cuts are added until the marginal bids are matched so well."""
FEW_MEASURES = 24
"""With more rows of operating measures, a choice among block bids has many periods that hardly touch each other."""
REBIDS_TIMES_SIZE = 20_000
"""The losers for which a market is cleared again, times the network's points and the constraints that are simulated.

Each takes as long as a winner's payment, so on a large job they would outlast the market several times.
"""
