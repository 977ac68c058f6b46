"""Colour bars and scale bars on paper."""

from typing import Any

from fluorobayes.figures._colours import Scale
from fluorobayes.figures._paper import MM_AN_INCH, SMALL_PT, plain, wrapped
from fluorobayes.figures._ticks import scale_bar, tick_labels

_TITLE_MM, _GAP_MM, _THICK_MM = 54.0, 1.6, 2.3


def draw_scale(axes: Any, scale: Scale, *, below: bool = False, bar: Any = None) -> None:
    """A colour bar, whose end is pointed where it clips, or a key. It is beside the axes."""
    from matplotlib import cm, colors, lines, ticker

    if scale.names:
        dots = [lines.Line2D([], [], marker="o", ms=4, ls="", color=c) for c in scale.colours]
        key = (bar or axes).legend(
            [lines.Line2D([], [], ls=""), *dots], [scale.title, *scale.names],
            loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=len(dots) + 1, frameon=False,
            fontsize=SMALL_PT, handlelength=0.6, handletextpad=0.3, columnspacing=0.7,
            borderaxespad=0.1,
        )  # fmt: skip
        for text in key.get_texts():
            text.set_parse_math(False)
        if bar is not None:
            bar.set_axis_off()
        return
    width, height = axes.get_position().size * axes.figure.get_size_inches() * MM_AN_INCH
    place = (1 + _GAP_MM / width, 0.1, _THICK_MM / width, 0.8)
    if below:
        place = (0.1, -(_GAP_MM + _THICK_MM) / height, 0.8, _THICK_MM / height)
    ends = ("neither", "min", "max", "both")[scale.clips[0] + 2 * scale.clips[1]]
    ramp = cm.ScalarMappable(
        colors.Normalize(scale.low, scale.high), colors.ListedColormap(scale.colours)
    )
    round_ones = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(scale.low, scale.high)
    ticks = [tick for tick in round_ones if scale.low <= tick <= scale.high * (1 + 1e-9)]
    made = axes.figure.colorbar(
        ramp,
        cax=bar or axes.inset_axes(place),
        extend=ends,
        orientation="horizontal" if below else "vertical",
    )
    made.set_ticks(ticks, labels=tick_labels(ticks))
    made.set_label(
        wrapped(scale.title, _TITLE_MM if below else height, SMALL_PT), **plain(SMALL_PT)
    )
    made.ax.tick_params(labelsize=SMALL_PT, width=0.6, length=2)
    made.outline.set_linewidth(0.6)


def draw_scale_bar(
    axes: Any, width: float, *, calibrated: bool, per_unit: float = 1.0, place: str = "lower right"
) -> None:
    """A scale bar for axes that are `width` nm or pixels wide, of which a unit is `per_unit`."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    length, label = scale_bar(width, calibrated=calibrated)
    bar = AnchoredSizeBar(
        axes.transData, length / per_unit, label, place, 0.25, 0.3, 2,
        size_vertical=width / per_unit / 120, color="white", fontproperties={"size": SMALL_PT},
    )  # fmt: skip
    bar.patch.set(facecolor="black", alpha=0.55, linewidth=0)
    axes.add_artist(bar)
