# Usage: r_calls.R yeast.rda METHOD... Prints each method's median warm time.
library(micbio)
arguments <- commandArgs(trailingOnly = TRUE)
yeast <- get(load(arguments[1L]))
markers <- t(yeast$marker)
expression <- t(yeast$exp)

run <- function(method) {
    if (method == "adaptive") {
        micSelect(markers, expression)
    } else {
        micScan(markers, expression, method = method)
    }
}

for (method in arguments[-1L]) {
    run(method)
    seconds <- replicate(5L, system.time(run(method))[["elapsed"]])
    writeLines(format(median(seconds)))
}
