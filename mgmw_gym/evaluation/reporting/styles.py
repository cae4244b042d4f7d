"""Each scheduler's colour and marker, which are the same in every figure."""

import colorsys
import zlib

from mgmw_gym.support.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY

_STYLES = {
    "max-weight": ("#000000", "s"),
    "mgmw": (ORANGE, "o"),
    "gmm": (GREEN, "v"),
    "backlog-greedy": ("#999933", "^"),
    "random": (GREY, "X"),
    "tuned-max-weight": (PURPLE, "D"),
    "biased-max-weight": (SKY, "P"),
    "agent": (BLUE, "*"),
    "evolution": (BLUE, "*"),  # the agent that `mgmw train` gives, on the leaderboard
    "local-search": ("#882255", "h"),
    "distributed-mgmw": ("#332288", "d"),
    "earliest-deadline": (RED, "p"),
    "shortest-path-backpressure": ("#661100", "X"),
    "fplinq": ("#CC6677", "<"),
    "flashlinq": ("#44AA99", ">"),
    "itlinq": ("#117733", "8"),
    "itlinq-plus": ("#AA4499", "H"),
}
_OTHER_MARKERS = "<>d8oHsD^vP"
_HUES, _BRIGHTNESSES, _SATURATION = 360, (0.5, 0.68, 0.86), 0.75


def scheduler_style(label: str) -> dict[str, str]:
    """Give the colour and marker of a scheduler in the package's figures, so that your own figures can match them.

    They depend on the label alone. The usual schedulers have colours that colour-blind readers can tell apart.
    Settings after a colon change only the marker.

    Args:
        label: The scheduler's name or label.

    Returns:
        The keyword arguments `color` and `marker` for matplotlib.

    Examples:
        >>> scheduler_style("mgmw")
        {'color': '#E69F00', 'marker': 'o'}
    """
    if label in _STYLES:
        return dict(zip(("color", "marker"), _STYLES[label], strict=True))
    rest, hue = divmod(zlib.crc32(str(label).encode(errors="backslashreplace")), _HUES)
    rest, shade = divmod(rest, len(_BRIGHTNESSES))
    channels = colorsys.hsv_to_rgb(hue / _HUES, _SATURATION, _BRIGHTNESSES[shade])
    colour = "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)
    colour, _ = _STYLES.get(str(label).partition(":")[0], (colour, None))
    return {"color": colour, "marker": _OTHER_MARKERS[rest % len(_OTHER_MARKERS)]}
