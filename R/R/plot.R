#' Plot a result
#'
#' @param x A result.
#' @param type `"genome"` shows the bits that each feature saves, along the
#'     genome if positions are known. `"effects"` shows which of the strongest
#'     features act on which responses, coloured by `beta / se`.
#' @param ... Passed to the underlying [plot()], [barplot()] or [image()].
#' @return `x`, invisibly.
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross, paste0("growth", 1:6))
#'     plot(fit)
#'     plot(fit, type = "effects")
#' }
#' @export
plot.MicResult <- function(x, type = c("genome", "effects"), ...) {
    type <- match.arg(type)
    features <- micFeatures(x)
    if (!nrow(features)) {
        graphics::plot.new()
        graphics::text(0.5, 0.5, "Nothing was found", col = "grey40")
    } else if (type == "effects") {
        .plotEffects(micPairs(x), utils::head(features$feature, 25L), ...)
    } else if (any(is.finite(features$pos))) {
        .plotGenome(features, .table(x, "chromosomes"), ...)
    } else {
        .plotBars(utils::head(features, 25L), ...)
    }
    invisible(x)
}

.blue <- "#0072B2"

.shorten <- function(x) {
    ifelse(nchar(x) > 26L, paste0(substr(x, 1L, 23L), "..."), x)
}

# Margins that fit the names, in lines of text.
.margins <- function(below, left) {
    lines <- function(names) 2 + 0.38 * max(nchar(.shorten(names)), 6L)
    graphics::par(mar = c(lines(below), lines(left), 2, 1))
}

# Draw with these defaults, except where the user's own arguments say otherwise.
.draw <- function(fun, defaults, ...) {
    do.call(fun, utils::modifyList(defaults, list(...)))
}

.plotGenome <- function(features, chromosomes, ...) {
    sizes <- chromosomes$end + 0.002 * sum(chromosomes$end)
    starts <- cumsum(sizes) - sizes
    x <- starts[match(features$chrom, chromosomes$chrom)] + features$pos
    y <- features$bits_saved
    .draw(graphics::plot, list(
        x = NA, xlim = c(0, sum(sizes)), ylim = c(0, 1.12 * max(y)),
        xaxt = "n", bty = "n", las = 1, xlab = "Chromosome", ylab = "Bits saved"
    ), ...)
    shaded <- seq_along(sizes) %% 2L == 0L
    graphics::rect(starts, 0, starts + sizes, 1.12 * max(y),
        col = ifelse(shaded, "grey94", NA), border = NA
    )
    graphics::axis(1, starts + sizes / 2, chromosomes$chrom,
        tick = FALSE, cex.axis = 0.7, line = -1
    )
    graphics::segments(x, 0, x, y, col = .blue)
    graphics::points(x, y, pch = 19, col = .blue, cex = 0.8)
    top <- seq_len(min(6L, length(x)))
    graphics::text(x[top], y[top], .shorten(features$feature[top]),
        pos = 3, cex = 0.7, xpd = TRUE
    )
}

.plotBars <- function(features, ...) {
    before <- .margins("", features$feature)
    on.exit(graphics::par(before))
    .draw(graphics::barplot, list(
        height = rev(features$bits_saved), horiz = TRUE, las = 1,
        names.arg = rev(.shorten(features$feature)), cex.names = 0.75,
        col = .blue, border = NA, xlab = "Bits saved"
    ), ...)
}

.plotEffects <- function(pairs, features, ...) {
    pairs <- pairs[pairs$feature %in% features, ]
    responses <- unique(pairs$response)
    named <- length(responses) <= 60L
    features <- rev(features)
    z <- matrix(NA_real_, length(responses), length(features))
    row <- match(pairs$response, responses)
    column <- match(pairs$feature, features)
    z[cbind(row, column)] <- pmin(pmax(pairs$beta / pairs$se, -12), 12)
    before <- .margins(if (named) responses else "", features)
    on.exit(graphics::par(before))
    .draw(graphics::image, list(
        x = 0:nrow(z) + 0.5, y = 0:ncol(z) + 0.5, z = z, axes = FALSE,
        zlim = c(-1, 1) * max(abs(z), na.rm = TRUE),
        col = grDevices::hcl.colors(51L, "Blue-Red 3"), ylab = "",
        xlab = if (named) "" else paste(length(responses), "responses")
    ), ...)
    graphics::mtext("beta / se: red is positive, blue negative", cex = 0.8)
    label <- function(side, names) {
        graphics::axis(side, seq_along(names), .shorten(names),
            las = 2, cex.axis = 0.7, tick = FALSE, line = -0.7
        )
    }
    label(2, features)
    if (named) label(1, responses)
    graphics::box(col = "grey70")
}
