"""The tolerances that the search, the methods and the verdict must agree on. All are relative."""

# H Gy is singular if a relative change this small in its terms would make it so. Rounding in Gy
# alone can then account for all that is left.
SINGULAR_TOLERANCE = 1e-12

# If random H on a pattern are all this near to singular, no H on the pattern is invertible.
# Between this tolerance and the one for a singular H Gy, arithmetic cannot decide.
RANK_DEFICIENCY_TOLERANCE = 1e-14

# The relative error in a loss is about this number times the condition number of H Gy.
LOSS_ROUNDOFF = 1e-15

# A measurement whose noise is below this share of its span counts as precise. Weighted by its
# noise, it would swamp the other measurements in a combination.
MAX_PRECISE_NOISE_SHARE = 1e-6

# This is added to a divisor, to keep 0/0 out of a scaling.
TINY = 1e-300

# Losses that are closer than this are tied. It is the relative gap of an exact ranking.
EQUAL_LOSS_TOLERANCE = 1e-9

# A lower bound that is further than this above the loss of its own design is wrong.
MAX_BOUND_OVERSHOOT = 1e-6

# The next two are shares of the loss that H would have if none of its terms cancelled.
# A loss below this share is rounding error.
NEGLIGIBLE_LOSS_SHARE = 1e-28

# A loss below this share may be rounding error, and so gives no lower bound.
MIN_LOSS_SHARE_FOR_BOUND = 1e-25
