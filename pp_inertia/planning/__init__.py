"""A planner's questions before and after the bids: what a grid code needs, and how far a result rests on its loads."""
