"""The constants of the structured method. Residuals are relative, as in `residuals.py`.

A mesh's stiffness is about β/h², and is compared with the curvature c″.
"""

# The hierarchy.
COARSEST_VERTICES = 300  # up to here a search is as quick as a warm start
SEARCHED_VERTICES = 2500  # up to here it is affordable, where no coarser mesh resolves w
RESOLVED = 10.0  # the stiffness from which a mesh has the minima of finer ones
TOO_STIFF = 1e5  # the ‖T‖/α from which Newton's method often fails on the next mesh
LEAST_COARSENING = 0.7  # a mesh that keeps a larger share of the cells saves nothing

# What the driver asks of a mesh that only supplies a start.
ROUGH_NEWTON = 1e-2  # the transfer to the next mesh loses this much anyway
ROUGH_NEWTON_STEPS = 3  # fewer leave the free boundary where the coarser mesh had it
ROUGH_LAGRANGIAN = 2e-3  # a penalised iterate needs more, since it lies off its active sets

# Landing on the active sets.
EXACT = 1e-10  # a start this good solves the finer mesh too, as u = w = 0 does
CLOSE = 3e-4  # from here the active sets can be read off, and ties told from a thin interface
ROUNDING_ONLY = 1e-3  # an estimate this far below a missed tolerance leaves rounding as the cause
ROUNDING_MARGIN = 30.0  # sums over a mesh round by this many units
POLISHED = 1e-13  # on the smallest meshes one more step to this costs nothing
TIED_SHARE = 0.01  # of the domain; a smaller tied region is a free boundary
# Biactive cells outnumber their vertices, so n is not unique there. A finite stiffness, this many
# times the mesh's own, holds n near its value and keeps the matrix regular.
BIACTIVE_STIFFNESS = 1e4
CONTACT_STIFFNESS = 1e15  # likewise: w is fixed, up to rounding
SWEEP_RTOL, SWEEP_GAIN = 1e-4, 0.3  # a sweep that gains less met rounding

# The homotopy. Its gap and penalty are shares of the objective's size.
HOMOTOPY_STEPS = 70
SMOOTHED = 1e-4  # the share of an observed state's curvature that the roughest modes of w feel
SIGMA_GROWTH = 2.0  # faster ends in higher minima; slower gains a tenth of a percent
LAGGING = 2.0  # σ grows once the penalty is this multiple of the gap, so the path has been reached
LARGEST_SIGMA = 5.0  # times c″ + β/h²: the penalty then reaches far less than one cell can move
CENTRING = 0.1  # the share of the gap that a step aims for
CORRECT_BELOW = 0.9  # a shorter step is worth Mehrotra's second solve
# A few cells that cross a concave kink would block every step. This share of the variables may
# overshoot, and is set back to `CLIP` times its last value.
CLIPPED_SHARE, CLIP = 0.01, 0.1
SHORT = 0.4  # such a step means too small a start while it is infeasible, and later the path's end
STUCK = 3  # steps at one σ that close no gap: a few cells go to and fro
REINFLATIONS = 6  # how often the start may be enlarged
# Newton's method takes over at the first of these once steps get short. Long ones are sure
# progress, and go on to the second, and both are later on a soft mesh.
HAND_OVER, LATE_HAND_OVER = 1e-3, 1e-4
BARRIER_RANGE = 1e4  # times the data: a bound further away would swamp the barrier, and is left out
UNREACHED = 1.2  # likewise, if it is that far everywhere; unless the path then crosses it
NO_ROOM = 1e-9  # likewise: between bounds this close there is no barrier either
HOLDING = 1e6  # times the mesh's stiffness, for what is held in place of a barrier

# Newton steps at the kinks.
NEWTON_STEPS = 120
STIFF_STEPS = 20  # past `TOO_STIFF`, a homotopy then costs less than going on
PATIENCE = 10  # steps without a better residual or objective
ASTRAY = 30.0  # times the least residual, and above 1: the steps will not come back
DESCENDING = 1e-7  # the share by which the objective must fall to count as better
# A linear solve need not be more exact than the active sets, which change with the residual.
FORCING, NEWTON_RTOL, LOOSEST_RTOL = 10.0, 3e-3, 6e-2
LAST_SIGMA = 15.0  # times c″: from here the concave kinks are taken as they are
RESTART_GROWTH = 3.0  # of σ on a finer mesh, which has only its finest scales left to decide
# ε, as a share of the distance that a multiplier of typical size moves one cell. A narrow kink
# lands sooner, and a wide one stops a cell from jumping to and fro; so each cell has its own.
WIDEST, NARROWEST, NARROW, WIDEN = 0.03, 1e-3, 0.65, 1.4
UNDECIDED = 0.5  # of the biactive cells' distance from their kinks: a nearer cell keeps its side
# Where β holds w only loosely, full steps overshoot. After so many steps without gain, they are
# halved while that lowers the merit.
IDLE_STEPS, HALVINGS = 4, 4
BARRIER_STEPS = 2  # enough to move the contact set, which an active set does layer by layer
BARRIER_SIZE = 0.1  # of the multipliers
BARRIER_SHRINK = 0.05  # of the barrier, and at most of its variables, per step

CAUTION = 10.0  # times the residual: the curvature that a robust loss is lent, as in `Readings`

# The smoothing, for single measurements. Its blur δ is a share of the size of u.
PRECISE = 1e3  # c″ over the part of it that holds w: from here Newton's method alone goes astray
FIRST_BLUR, LAST_BLUR = 0.5, 1e-11
ROUGH_BLUR, RESOLVED_BLUR = 1e-3, 0.1  # a start needs this, or this share of w's change in a cell
LANDING_BLUR, NEXT_LANDING = 1e-5, 1e-2  # where Newton's method is tried, and tried again
SHRINK, QUICK_STAGE = 0.4, 4  # δ shrinks twice over after a stage of so few steps
LEAST_SHRINK = 0.9  # a stage that goes astray is tried again with a milder one, up to this
DATA_BLUR = 0.3  # times δ²: measurements are sharp while δ still lets the sets change
STAGE_STEPS, SETTLED, CENTRED = 40, 1e-3, 0.03  # of the objective; of what the blur adds to it
PRICE = 1.2  # times the multiplier: the line search's penalty on leaving the lower level
LANDING_STEPS = 3  # without gain
WORSE = 0.3  # a finer mesh that ends this share above the coarser one has gone astray

# The augmented Lagrangian method.
FIRM_PENALTY = 100.0  # times c″: it stays near the solution without bounds
DESCENT_PENALTY = 1e4  # times the mesh's stiffness: no cell leaves its start but to descend
RESUMED_PENALTY = 30.0  # likewise, to keep what Newton's method gained; 30 times more if `CLOSE`
LARGEST_PENALTY = 1e8  # likewise; past it, rounding takes over
CONTACT_PENALTY = 10.0  # times ρ: the bounds on w are convex, and gain nothing from a weak one
GROWTH, ENOUGH_GAIN = 5.0, 0.02  # ρ grows unless the residual fell to this share
LAGRANGIAN_STEPS = 60  # of its outer loop, and of each inner one
FINAL_RTOL = 1e-7  # its line search takes the Newton step to be exact

# Linear solves.
ROUGH_RTOL = 1e-3  # on the way to a start
USELESS = 0.1  # one that leaves more of its right-hand side is no Newton step
# A new border costs as much as a GMRES iteration for every few modes, so the old one is kept until
# it costs that many more. Below so many vertices, neither is worth saving.
MODES_PER_ITERATION, KEEP_BORDER_FROM = 4, 2000

# Further starts.
CHEAP_START_STEPS = 20  # a start that needs more is not cheap
HEAVY_STATE = 1e3  # c″ over the part of it that is u_o's
GRACE = 2.0  # seconds after a stop, or as long as it had run, to solve the lower level once more
TINY_CELLS = 40  # up to here they cost milliseconds, and one cell can decide the minimum
FURTHER_STARTS, FURTHER_STEPS, FRUITLESS_STARTS = 8, 400, 4  # the budget of `--certify`
SLOW_GROWTH = 1.4  # of σ in those
PERTURBATION = 2.0  # a seeded start moves each vertex by this many times what a typical force would
OFFSET = 10.0  # times what the data moves u: a bound or a target beyond that is a mere level
