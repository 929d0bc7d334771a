"""How far a run may go beyond its plan, in the closed basis and in the paper's."""

# Tails, cut-offs and time steps are chosen for the planned length of a run. Their safety factors are taken to
# last for this many times that length; a `Simulation` that goes further warns, or starts anew.
PLANNING_MARGIN = 4
