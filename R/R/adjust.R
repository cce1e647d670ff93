# R's p.adjust for the Python core: consecutive families of p-values, each the
# smallest of a stated number of tests. Numbers travel as raw doubles.
.adjustFamilies <- function(p, method, sizes, tests) {
    doubles <- function(bytes) readBin(bytes, "double", length(bytes) %/% 8L)
    p <- doubles(p)
    sizes <- doubles(sizes)
    tests <- doubles(tests)
    ends <- cumsum(sizes)
    for (i in seq_along(sizes)) {
        family <- seq.int(to = ends[i], length.out = sizes[i])
        p[family] <- stats::p.adjust(p[family], method, n = tests[i])
    }
    writeBin(p, raw())
}
