"""Point sources."""

stage("sources", "The blind search and the coherent fit.", nc="arrays/{array}/sources.nc")
stage("source_zoom", "Images that close in on the strongest source.", nc="arrays/{array}/source_zoom.nc")
stage("source_table", "The sources found.", "csv", "Point sources", csv="arrays/{array}/sources.csv")

figure("source_figure", "From the whole sky to the diffraction limit.", "Point sources")
