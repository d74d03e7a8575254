"""What Yelchuru and Skogestad (2011) report for the column. No solve reads these figures."""

from typing import NamedTuple


class Published(NamedTuple):
    """A cell of Table I. The loss is in the paper's scaling, ‖M‖²_F / (6 (n + nd))."""

    loss: float
    measurements: tuple[str, ...]


# The cells are listed by the number of measurements and the structure of H.
TABLE_ONE = {
    (2, "full"): Published(0.03657, ("T12", "T30")),
    (2, "disjoint"): Published(0.036868, ("T12", "T29")),
    (3, "full"): Published(0.024583, ("T12", "T30", "T31")),
    (3, "disjoint"): Published(0.024593, ("T12", "T30", "T31")),
    (4, "full"): Published(0.016365, ("T11", "T12", "T30", "T31")),
    (4, "disjoint"): Published(0.016385, ("T11", "T12", "T30", "T31")),
}

# Over all sizes, this is the largest ratio of the disjoint MIQP's loss to the full H's.
LARGEST_RATIO = 1.32
