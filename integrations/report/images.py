"""Charts as a PNG file."""

from __future__ import annotations

import functools
import importlib.util
import io
import math
from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from .chart import Chart, Point, shortened

_COLOURS = {"trial": "#7fa3cc", "best": "#d9622b", "default": "#6b7684", "model": "#1f4e85"}
_INK, _GRID = "#3a4452", "#e4e8ee"


def png(charts: Sequence[Chart]) -> bytes:
    """A grid of charts of one size."""
    scale = 2 if len(charts) <= 4 else 1  # small pictures are worth more pixels
    n_columns = min(len(charts), 3 if len(charts) <= 9 else 5)
    width, height = charts[0].width * scale, charts[0].height * scale
    sheet = Image.new(
        "RGB", (width * n_columns, height * math.ceil(len(charts) / n_columns)), "white"
    )
    for i, chart in enumerate(charts):
        sheet.paste(_draw(chart, scale), (i % n_columns * width, i // n_columns * height))
    file = io.BytesIO()
    sheet.save(file, "PNG", compress_level=1)
    return file.getvalue()


def _draw(chart: Chart, scale: int) -> Image.Image:
    image = Image.new("RGB", (chart.width * scale, chart.height * scale), "white")
    pen, font = ImageDraw.Draw(image), _font(11 * scale)
    left, top, right, bottom = chart.frame

    def line(points: Sequence[Point], colour: str, width: int = 1) -> None:
        pen.line([(x * scale, y * scale) for x, y in points], colour, width * scale)

    def write(x: float, y: float, text: str, anchor: str, colour: str = _INK) -> None:
        pen.text((x * scale, y * scale), " ".join(text.split()), colour, font, anchor)

    for y, label in chart.y_ticks:
        line([(left, y), (right, y)], _GRID)
        write(left - 6, y, label, "rm")
    for x, label in chart.x_ticks:
        write(x, bottom + 7, label, "ma")
    line([(left, bottom), (right, bottom)], _COLOURS["default"])
    write((left + right) / 2, chart.height - 8, shortened(chart.x_label, 44), "ms")
    for x, y in chart.off_scale:
        line([(x, y), (x, y - 5 if y == bottom else y + 5)], _COLOURS["trial"], 2)
    for role, points in chart.lines:
        line(points, _COLOURS[role], 2 if role == "best" else 1)
    for i, (role, text) in enumerate(chart.legend.items()):
        y = bottom - 12 - 15 * i if chart.higher_is_better else top + 22 + 15 * i
        write(right - 4, y, text, "rs", _COLOURS[role])
    for role, (x, y), _ in chart.dots:
        pen.circle((x * scale, y * scale), (4 if role == "best" else 2.5) * scale, _COLOURS[role])

    side = Image.new("RGB", (int(bottom - top) * scale, 14 * scale), "white")
    middle = side.width / 2, side.height / 2
    ImageDraw.Draw(side).text(middle, " ".join(chart.y_label.split()), _INK, font, "mm")
    image.paste(side.rotate(90, expand=True), (0, int(top) * scale))
    return image


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """matplotlib ships a font with more scripts than Pillow's, and need not be imported for it."""
    spec = importlib.util.find_spec("matplotlib")
    path = Path((spec and spec.origin) or "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not path.is_file():
        return ImageFont.load_default(size)
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
