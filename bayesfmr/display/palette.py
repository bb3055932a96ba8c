"""Colours that the plots and the report share."""

# From Okabe and Ito's set for colour-blind readers, with Paul Tol's indigo for their pale yellow.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#332288", "#d55e00", "#56b4e9")
BLUE, ORANGE, VERMILLION = COLOURS[0], COLOURS[1], COLOURS[5]
GREY = "#949494"

# Their number is coprime with that of the colours, so 42 clusters get a pair each.
_MARKERS = "o^sDvP"


def colour(cluster: int) -> str:
    """Grey for -1, the rows without a label."""
    return GREY if cluster < 0 else COLOURS[cluster % len(COLOURS)]


def marker(cluster: int) -> str:
    return "x" if cluster < 0 else _MARKERS[cluster % len(_MARKERS)]
