"""The tuned numbers of the search for a front, one table for each method.

They were tuned on bbob-biobj's instances 1 to 3 and on pymoo's problems. The ablation sets them to
take a part out. Limits of memory, time and rounding stand beside the code that they guard.
"""

from sspcx._surrogates.taylor import Hyperparameters
from sspcx._trust_region.radius import RadiusRule


class Turns:
    model = 0.72  # its least share
    children, mutants, crosses = 0.075, 0.3, 0.05  # least shares of the rest, to show their gains
    beside_a_model = 0.55  # times those, while it lasts
    fading = 0.08  # of a mean gain, with each result of that kind
    largest_gain = 0.2  # of the extent: one lucky point is not to take all turns
    repeats = 0.25  # under noise, the share of points that evaluate a member again


class Members:
    first_spread = 0.5  # the share of the start range that the first points cover
    sampled = 8  # members of a large front that are looked at, to choose one
    discouraged = 0.1  # a factor on a member's chance of a step, for each that has failed
    outside = 1e-4  # a factor on its chance, if it lies beyond the reference
    tilt = 0.01  # a member that trades off worse is dominance-resistant, and sets no extent
    beyond = 0.2  # of the extent: how far past the front a point is still of interest


class Children:
    few = 10  # a front of fewer members also takes parents from behind it
    along, across = 1.0, 0.7  # ω_ξ, and c in ω_η = c/√D
    least = 0.2  # d ÷ |D⃗|, as neighbours on a front tend to lie on one line
    redrawn = 0.3  # the share of mutations that draw a coordinate anew
    finest = 4.0  # the others move it by 10 to a power from minus this to 0, in start ranges
    discrete = 0.6  # the share of mutations in a discrete coordinate, as steps serve the others
    along_the_front = 0.3  # the share of mutations of a coordinate in which the parents differ


class Ends:
    """Also on the designs and pairs of the suite `ends`. Gains are shares of the front's extent."""

    leg, walking_leg = 1.0, 0.5  # results, times D + 2
    # Urgent ends get first_share of the turns, and D/(D + half_share) after rises_for·D results.
    first_share, rises_for, half_share = 0.25, 7, 7
    # It presses while a fading maximum of its legs' gains, each cut to `quick`, is above `slow`.
    quick, slow, fading = 1e-2, 3e-3, 0.65
    quick_walk, slow_walk = 0.05, 0.008  # and so it walks
    walking, stride = 0.7, 0.03  # of an urgent end's turns; of the extent, from leg to leg
    penalty_decay = 0.95  # slow, or steps set out again from results that are beyond the limits
    polishing, if_idle = 0.7, 0.5  # the share of turns, and a factor for each idle leg in a row
    quota, quota_grows = 0.5, 200  # of all results: that, or their number ÷ (quota_grows·D) if less
    tilt, quick_fading = 1e-3, 0.05  # the others weigh tilt·√gain, where that gain fades so fast
    noise = 0.3  # of the roughness: a gain that may be luck


class Aims:
    challenges, unchallenged = 0.6, 10  # the share of steps, after so many results a coordinate
    other_basins = 0.15  # the share that may go to a challenger with no choice of its own
    greed = 3  # the power of its contribution to the hypervolume, by which a member is chosen
    patience = 5  # a challenger's failures in a row
    closing_in = 0.1  # of its lag: a challenger's step that makes up less has failed
    varied = 0.35  # the share of the model's turns that may vary a missing choice
    tries = 15  # past so many failures of a choice, further tries grow seldom
    around = 2  # worse members that must lie nearer to the best of a basin than any better one
    apart = 0.03  # and how far that must be, as a share of the start range's diagonal


class Allowance:
    per_coordinate, lasting_share = 70, 0.002  # points that models choose, and then a share of all
    for_more = 50  # with over two objectives, where a step costs more and gains less
    for_an_end = 60  # for each coordinate: the run at each end has an allowance of its own
    for_equalities = 6  # times as many, as no other point meets one


class Steps:
    # Beside the usual: all but quadratic, smooth, rough, and separable.
    rivals = tuple(Hyperparameters(*each) for each in ((1e-4, 2), (1e-2, 2), (10, 2), (1e-2, 200)))
    neighbours = 120  # results in a fit, or three for each coordinate
    own = 2  # results a coordinate, from which on a choice gets a fit of its own
    rule = RadiusRule(growth=2.5, kept=0.9, kept_if_fair=0.9, shrinking=0.5, floor=0.0)
    narrowest, widest = 0.1, 10.0  # the radius, in the fit's unit
    margin = 0.7  # of a constraint's error of prediction
    adapt_every, curvature_pace = 3, 5.0  # steps; and as in a local run
    fading = 0.05  # of the rate of success, with each step
    # The search on the models:
    sums, lengths = 5, (1.0, 0.4, 0.12, 1e9)  # weighted sums, and their steps ÷ the radius
    along, nearest = (0.5, 0.25, -0.5, -1.5), 5  # of the way to each of so many members
    rounds, variations, bases = 3, 32, 4  # generations, their size, and the best that they vary
    shortening, least_moved = 0.6, 0.15  # of a generation's moves; the share of coordinates in one


class Acquisition:
    share = 0.4  # of the model's turns, with discrete coordinates; all, if a quadratic is of no use
    fewest, memory = 5, 150  # results; of more, it takes those nearest to the bases
    noise = 0.03  # beside the variance of the scores
    beta, bases = 1.0, 3  # the bases change with each ask, so the bound itself need not be bold
