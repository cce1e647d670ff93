# Installs the named CRAN and Bioconductor packages that this R lacks.
absent <- function(packages) {
    folders <- vapply(packages, function(name) system.file(package = name), "")
    packages[!nzchar(folders)]
}

wanted <- commandArgs(trailingOnly = TRUE)
if (length(absent(wanted)) > 0L) {
    if (identical(unname(getOption("repos")["CRAN"]), "@CRAN@")) {
        chooseCRANmirror(ind = 1L)
    }
    if (length(absent("BiocManager")) > 0L) {
        install.packages("BiocManager")
    }
    BiocManager::install(absent(wanted), ask = FALSE, update = FALSE)
}
if (length(absent(wanted)) > 0L) {
    stop("R could not install: ", toString(absent(wanted)))
}
