"""The sentences and the layout of an array's summary.html."""
