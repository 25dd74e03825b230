"""Tables of pulsars and galaxies, in the shapes that people save them."""
