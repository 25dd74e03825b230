"""Everything that touches a file: users' data, the timing packages, and ptamap's own results."""
