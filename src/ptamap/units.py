"""Units of time in seconds, of angle in radians, and of dispersion."""

import math

# A DM of 1 pc/cm³ delays by 1/(DISPERSION ν²) seconds, with ν in MHz.
DISPERSION = 2.41e-4
DAY = 86400.0
YEAR = 365.25 * DAY
ARCMIN = math.radians(1 / 60)
