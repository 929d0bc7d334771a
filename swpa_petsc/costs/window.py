"""The size, set-up and motion of the window basis."""

# The window, counted on Hall bars and graphene ribbons of 10³ to 10⁵ sites.
WINDOW_WAVES = 0.75  # modes for each shift along the window and open channel
EDGE_WAVES = 2.5  # those that resolve the Fermi edge, for each open channel and digit
CLOSED_WAVES = 1.0  # those of the closed channels, for each orbital of a boundary and digit
TRAPPED_WAVES = 0.25  # those that stay in the device, for each that the leads carry
DRAFT = 1.25  # modes before the truncation, for each after it
DRAFT_PRODUCTS = 16  # products of the draft's size that the truncation costs, eigenvalues included
TWO_TIME = 10  # how much longer the motion takes with correlations, which read ψ at all its frequencies
FEEDBACK_PASSES = 4  # further passes over a span until the feedback is consistent
STEP_MATRICES = 22  # of the model's size, held during a step
HEAP = 1.5e7  # numbers of the set-up that the process does not give back before the steps
SAMPLING_COLUMNS = 700  # vectors of the device's size in the sampler's temporaries
MOST_WINDOW_MODES = 12_000  # a step then takes an hour
