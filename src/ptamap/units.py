"""Units of time in seconds, and of angle in radians."""

import math

DAY = 86400.0
YEAR = 365.25 * DAY
ARCMIN = math.radians(1 / 60)
