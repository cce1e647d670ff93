# Skip where something is absent, except in CI, which must have everything.
need <- function(present, what) {
    if (!present) {
        (if (nzchar(Sys.getenv("CI"))) stop else testthat::skip)(
            paste(what, "is missing")
        )
    }
}

needPython <- function() need(hasMicbio(), "The Python side")

dataFile <- function(name) {
    path <- file.path(Sys.getenv("MICBIO_DATA"), name)
    need(file.exists(path), paste(name, "in MICBIO_DATA"))
    path
}

# The output of R code run in a new session.
inNewSession <- function(code, ...) {
    script <- withr::local_tempfile(lines = c("library(micbio)", code))
    withr::local_envvar(
        R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep),
        R_TESTS = NA, ...
    )
    system2(file.path(R.home("bin"), "Rscript"), shQuote(script),
        stdout = TRUE, stderr = TRUE
    )
}

quietly <- function(value) {
    suppressWarnings(value, classes = "micbioInputWarning")
}

expectSamePairs <- function(a, b) {
    columns <- c("feature", "response", "beta", "se", "bits")
    testthat::expect_gt(nrow(micPairs(a)), 0L)
    testthat::expect_equal(micPairs(a)[columns], micPairs(b)[columns])
}

data(simulatedCross, envir = environment())
traits <- paste0("growth", 1:6)
x <- t(SummarizedExperiment::assay(simulatedCross))
y <- as.matrix(SummarizedExperiment::colData(simulatedCross)[traits])
