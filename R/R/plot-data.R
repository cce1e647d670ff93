#' Plot one response against one feature, or two
#'
#' Genotypes are drawn as groups with their means; any other feature as a
#' scatter with its line.
#'
#' @param features,responses The data, as for [micSelect()].
#' @param feature,response Their names.
#' @param ... Passed to [plot()].
#' @param other A second marker, each of whose genotypes gets its own colour.
#' @return A data frame of the feature and the response, invisibly.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     plotTraitByGenotype(simulatedCross, "growth1", "c2_15", "growth1")
#' }
#' @export
plotTraitByGenotype <- function(features, responses, feature, response, ...,
                                other = NULL) {
    shown <- .callPython("pair",
        features = .describe(features), responses = .describe(responses),
        names = c(feature, other), response = response
    )
    first <- shown$features[[1L]]
    second <- if (!is.null(other)) shown$features[[2L]]
    at <- first$values
    class <- if (is.null(second)) rep(1L, length(at)) else second$values + 1L
    grouped <- length(first$names) > 0L
    colours <- c(.blue, .orange, "#009E73", "#CC79A7", "#56B4E9")
    shift <- grouped * 0.6 * ((seq_len(max(class)) - 0.5) / max(class) - 0.5)
    # An even spread, which leaves the session's random numbers alone.
    spread <- grouped * 0.36 * ((seq_along(at) * 0.618) %% 1 - 0.5) / max(class)
    .draw(graphics::plot, list(
        x = at + shift[class] + spread, y = shown$y, pch = 20, bty = "n",
        col = grDevices::adjustcolor(colours, 0.5)[class], las = 1,
        xlim = range(at) + grouped * c(-0.5, 0.5),
        xaxt = if (grouped) "n" else "s", xlab = feature, ylab = response
    ), ...)
    if (grouped) graphics::axis(1, seq_along(first$names) - 1L, first$names)
    for (one in unique(class)) {
        mine <- data.frame(x = at, y = shown$y)[class == one, ]
        colour <- if (is.null(second)) .orange else colours[one]
        if (grouped) {
            means <- stats::aggregate(y ~ x, mine, mean)
            graphics::lines(means$x + shift[one], means$y,
                type = "o", pch = 18, cex = 2, col = colour, lwd = 2
            )
        } else {
            graphics::abline(stats::lm(y ~ x, mine), col = colour)
        }
    }
    if (!is.null(second)) .legend(second$names, fill = colours, title = other)
    both <- data.frame(shown$given, shown$y)
    invisible(stats::setNames(both, c(feature, response)))
}
