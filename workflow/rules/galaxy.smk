"""The Galaxy study."""

stage("galaxy_run", "The reconstruction errors of one array.", nc="galaxy/runs/{population}_{sky}_{pulsars}.nc")
stage("galaxy_summary", "The recoverable multipole against pulsar count.", nc="galaxy/galaxy.nc")
stage("galaxy_table", "That, and its power laws.", "csv", "Galaxy", csv="galaxy/galaxy.csv", exponents="galaxy/exponents.csv")

figure("galaxy_figure", "The measured curves beside the paper's law and the Fisher matrix's.", "Galaxy")
