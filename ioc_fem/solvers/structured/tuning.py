"""The constants of the structured method. Residuals are relative, as in `residuals.py`."""

# The hierarchy.
COARSEST_VERTICES = 300  # up to here a cold start is as quick as a warm one
LEAST_COARSENING = 0.7  # a mesh that keeps a larger share of the cells saves nothing

# What the driver asks of a mesh that only supplies a start.
ROUGH_NEWTON = 1e-2  # the transfer to the next mesh loses this much anyway
ROUGH_NEWTON_STEPS = 3  # fewer leave the free boundary where the coarser mesh had it
ROUGH_LAGRANGIAN = 2e-3  # a penalised iterate needs more, since it lies off its active sets

# Landing on the active sets.
EXACT = 1e-10  # a start this good solves the finer mesh too, as u = w = 0 does
CLOSE = 1e-4  # from here the active sets can be read off, and ties told from a thin interface
ROUNDING_ONLY = 1e-3  # an estimate this far below a missed tolerance leaves rounding as the cause
TIED_SHARE = 0.01  # of the domain; a smaller tied region is a free boundary
# Biactive cells outnumber their vertices, so n is not unique there. A finite stiffness, this many
# times the mesh's own, holds n near its value and keeps the matrix regular.
BIACTIVE_STIFFNESS = 1e4
CONTACT_STIFFNESS = 1e15  # likewise: w is fixed, up to rounding
REFINEMENT_SWEEPS, SWEEP_RTOL, SWEEP_GAIN = 6, 1e-4, 0.3  # a sweep that gains less met rounding

# Newton steps at the kinks.
NEWTON_STEPS = 60
PATIENCE = 12  # steps without a better residual
NEWTON_RTOL = 3e-3  # the active sets change more than this from step to step
# ε, as a share of the distance that a multiplier of typical size moves one cell. A narrow kink
# lands sooner; a wide one stops cells from jumping to and fro.
FIRST_WIDTH, LEAST_WIDTH, NARROW, WIDEN = 0.03, 1e-6, 0.5, 2.0
BARRIER_STEPS = 2  # enough to move the contact set, which an active set does layer by layer
BARRIER_SIZE = 0.1  # of the multipliers
BARRIER_SHRINK = 0.05  # of the barrier, and at most of its variables, per step

# The augmented Lagrangian method.
WEAK_PENALTY = 0.04  # times c″: the problem is nearly convex
FIRM_PENALTY = 100.0  # times c″: it stays near the solution without bounds
DESCENT_PENALTY = 1e4  # times the mesh's stiffness: no cell leaves its start but to descend
RESUMED_PENALTY = 1e3  # likewise, where another method has come `CLOSE`
LARGEST_PENALTY = 1e8  # likewise; past it, rounding takes over
CONTACT_PENALTY = 10.0  # times ρ: w ≥ w_a is convex, and gains nothing from a weak one
GROWTH, ENOUGH_GAIN = 5.0, 0.02  # ρ grows unless the residual fell to this share
OUTER_STEPS, INNER_STEPS = 40, 60
ROUGH_RTOL, FINAL_RTOL = 1e-3, 1e-7  # its line search takes the Newton step to be exact

USELESS = 0.1  # a linear solve that leaves more of its right-hand side is no Newton step
