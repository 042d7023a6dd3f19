"""Every chosen number of the scaling, the local steps and the penalty parameter, and why."""

# Scaling.
UNEVEN = 10.0  # coordinates whose curvatures are within this factor share one number
# Up to this condition number, cheap gradient steps are nearly as few as Newton's.
WELL_CONDITIONED = 30.0
ILL_CONDITIONED = 100.0  # on a unit diagonal; above it, a shared matrix saves more than it costs
NEARLY_LINEAR = 1e-3  # of a proximal weight; with less curvature, the sets decide how far x goes
PASSES = 10  # of each kind, in equilibration; they leave a percent of the given units
EQUATION = 1e3  # M along an equation's normal; it makes different agents' orthogonal
INEQUALITY = 10.0  # the same for a row that may not bind
ROUNDING = 1e-13  # a move over what moved, or an eigenvalue on a unit diagonal, that is only noise
SOFTEST_SHIFT = 1e-4  # such an eigenvalue, below which a model with classes gets another basis
FILL = 0.1  # the curvature that a direction with no more than that is given
BUDGET = 8  # passes over the data that a matrix may add to a step; and solves for a factorisation
FLOOR = 1e-4  # of a size from a coupled problem's set-up, for one that is 0 at the answer
APART = 1e4  # how far sizes may spread before the outer ones are taken for 0 or infinity
FILLED = 20.0  # times its entries that sparse data may grow by a rotation; dense rows are so fast
VAST = 1e3  # times the next agent: what one counts for that is over ten times as large
VAST_IN_ROW = 10.0  # the same in a coupling; more leaves the other rows' prices too soft to rest
IDLE_SET = 1e7  # times the shortest stated length; from more room, σ could not rise enough
FAR_START = 1e4  # times the problem's lengths; coming in from further leaves too much rounding

# What an agent adds to a sum.
BLUR = 0.25  # of its matrix, in each direction; a preconditioner bears a factor of 2
BOUND_BITS = 6  # of a Lipschitz constant or a modulus, so that a step is at most 3% shorter
LONE_ROW = 0.1  # on a unit diagonal, beside the matrix of a single row; it blurs the row by a tenth

# Local steps.
MARGIN = 1.2  # of a gradient step's T over the Lipschitz constant, which is estimated from below
ROUGH = 0.5  # the error that a step may have, over its length
EXACT = 1e-6  # the same, where it must be solved closely
ROUNDS = 30  # the most that an inner iteration takes
PINNED = 8.0  # the self edge's penalty over the curvature at a kink or bound; 1/this elsewhere

# The penalty parameter σ.
RELAXATION = 1.5  # γ. Nearer to 2, the edges ring wherever a kink or a bound holds an agent
DATA_RELAXATION = 1.7  # on large data with curvature, where little does
LOSSY_RELAXATION = 1.4  # over-relaxation also magnifies a codec's error
SHARED_PENALTY = 0.7  # σ's start there, over set-up's estimate, which tends to be high
FADING = 0.1  # σ's start on large data, where curvature at the answer is far below the first
WINDOW = 10  # rounds in which σ may double, where a change costs a factorisation
SHORT_WINDOW = 4  # where it costs little; even, as over-relaxed states alternate
SHORT_GAIN = 0.7
MOVE_WEIGHT = 6.0  # of u's squared move against y's; below 4, the swings of a long graph drive σ up
MEMORY = 1.3  # the anchor's lag, over the rounds that news takes to cross the graph
PRICE_MEMORY = 10.0  # the same for prices under a diagonal σ, whose swings are far slower
FORGET = 10  # σ goes a quarter of the way back whenever its rounds pass this times a square
FORGET_FROM = 3  # the root of the first such square
LEARNED_PRICES = 92  # the most that σ is a matrix for; it is factored whenever other rows bind
FAINT = 0.02  # of the largest squared move; a direction that moved less is hardly learned
RANGE = 1e8  # σ stays within this factor of its start, so that Newton systems keep digits
LARGEST_AT_REST = 10.0  # times its start that an axis of σ keeps once nothing moves along it
PRICE_RANGE = 1e11  # the same for a learned σ of prices, where a tie in the 13th digit moves goods
GRADIENT_RANGE = 1e30  # a gradient step solves no system, and a bound of 1e20 is still a bound
ABSENT = 1e-3  # of its σ, with which an edge that has left a switching graph damps the step
STATE_NOISE = 10.0, 100.0  # of y and of u, over ROUNDING; large penalties cost a step digits
PRICE_NOISE = 0.1, 0.03  # the same for prices, which come from a formula

# The safeguard.
# Windows between its checks, unless σ learns; also between renewals of a stored Hessian.
CHECK_EVERY = 8
WORSE = 100.0  # a residual over its first value; ordinary runs stay near 1
REST = 20_000  # the rounds of an edge after which its σ rests in any case
IDLE = 1e-10  # a move over what moved; rounds with less are not counted toward that

# From one solve to the next.
MOVED = 8.0  # the factor by which sizes may change before set-up, or the run, begins anew
JUMP = 30.0  # the same for a cost or for x within a budget, before the edges are told
STEEPER = 1.1  # the same for the smoothness, under a step size that was chosen for it
STRAINED = 100.0  # a dual variable over its usual size, for each agent; more may mean no answer
ASTRAY = 0.03  # of a length; a state whose edges are further from agreeing is no head start
STEADY = 0.5  # σ over its start while a problem drifts; it would take the drift for slow progress
SHORT_BUDGET = 100  # rounds; within a longer one, σ can learn from the method's own moves
