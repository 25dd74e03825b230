"""Units of time, in seconds."""

DAY = 86400.0
YEAR = 365.25 * DAY
