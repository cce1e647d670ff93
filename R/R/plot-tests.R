# The marginal tests: one response along the genome, and all against chance.

.responseNumber <- function(x, response) {
    names <- micResponses(x)$response
    pairs <- micPairs(x)
    if (is.null(response)) response <- pairs$response[which.max(pairs$bits)]
    if (!length(response)) {
        return(1L)
    }
    if (!response %in% names) {
        .inputError("There is no response '", response, "' in the result.")
    }
    match(response, names)
}

.plotManhattan <- function(x, response, ...) {
    number <- .responseNumber(x, response)
    name <- micResponses(x)$response[number]
    tests <- .callPython("tests", state = x@state, response = number - 1L)
    pairs <- micPairs(x)
    pairs <- pairs[pairs$response == name, ]
    features <- .table(x, "profile_features")
    if (is.null(pairs$lod) || (is.null(tests$lod) && !nrow(pairs))) {
        return(.notice("This result kept no LOD scores for the response"))
    }
    chosen <- micFeatures(x)
    columns <- chosen$column[match(pairs$feature, chosen$feature)]
    drawn <- as.numeric(tests$lod)[match(columns, features$column)]
    heights <- ifelse(is.na(drawn), pairs$lod, drawn)
    top <- 1.15 * max(tests$lod, heights, tests$threshold)
    if (any(is.finite(features$pos))) {
        genome <- .genome(x)
        .genomeAxes(genome, top, list(ylab = "LOD", main = .shorten(name)), ...)
        at <- genome$place(features)
        hits <- genome$place(pairs)
    } else {
        at <- features$column + 1
        hits <- columns + 1
        .draw(graphics::plot, list(
            x = NA, xlim = range(at, hits), ylim = c(0, top), bty = "n",
            las = 1, xlab = "Feature", ylab = "LOD", main = .shorten(name)
        ), ...)
    }
    if (!is.null(tests$lod)) {
        if (tests$smooth) {
            chrom <- if (is.null(features$chrom)) 1L else features$chrom
            along <- order(at)
            for (part in split(along, rep_len(chrom, length(at))[along])) {
                graphics::lines(at[part], tests$lod[part], col = .blue)
            }
        } else {
            graphics::points(at, tests$lod, pch = 20, cex = 0.4, col = .blue)
        }
    }
    graphics::abline(h = tests$threshold, lty = 2, col = "grey40")
    graphics::points(hits, heights, pch = 19, col = .orange)
    .legend(c("reported", "5% genome-wide"),
        pch = c(19, NA), lty = c(NA, 2), col = c(.orange, "grey40")
    )
    .labelPoints(hits, heights, pairs$feature, 6L)
}

.plotQq <- function(x, response, ...) {
    number <- if (!is.null(response)) .responseNumber(x, response) - 1L
    found <- .callPython("quantiles", state = x@state, response = number)
    if (is.null(found)) {
        return(.notice("This result kept no p-values for the response"))
    }
    .draw(graphics::plot, list(
        x = found$expected, y = found$observed, pch = 20, col = .blue, las = 1,
        bty = "n", xlab = "Expected -log10 p", ylab = "Observed -log10 p",
        main = sprintf("Inflation factor %.2f", found$inflation)
    ), ...)
    graphics::abline(0, 1, col = "grey40")
}
