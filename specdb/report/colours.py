"""Okabe and Ito's colours, which colour-blind readers can tell apart. static/style.css repeats them."""

BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
INK = "#1d2733"
GREY = "#8a949e"

SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
ORIGINS = {"measured": BLUE, "predicted": ORANGE}
