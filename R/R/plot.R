#' Plot a result
#'
#' @param x A result.
#' @param type
#' - `"genome"`: the evidence for each feature, along the genome if positions
#'   are known.
#' - `"effects"`: which of the strongest features act on which responses.
#' - `"manhattan"`: a response's LOD scores, with the 5% genome-wide threshold.
#' - `"qq"`: the marginal p-values against chance, with the inflation factor.
#' - `"locus"`: a feature's credible set, its interval and its genes.
#' - `"eqtl"`: markers against genes, with cis effects on the diagonal.
#' - `"steps"`: how each step of a selection shortened the description.
#' - `"founders"`, `"founderScan"`: the founders' effects at a pair's peak, or
#'   along its chromosome.
#' - `"interactions"`: a map of the pairs of loci that interact.
#' - `"levels"`: a pair's effect in each environment, or at each level.
#' - `"chains"`: the likeliest chains from locus to mediator to response.
#' @param ... Passed to the underlying [plot()], [barplot()] or [image()].
#' @param response,feature Which one to draw; by default the strongest, or for
#'     `"qq"` all responses.
#' @return `x`, invisibly.
#' @seealso [plotTraitByGenotype()]
#' @examples
#' data(simulatedCross)
#' if (hasMicbio()) {
#'     fit <- micSelect(simulatedCross, paste0("growth", 1:6))
#'     plot(fit)
#'     plot(fit, type = "manhattan", response = "growth1")
#'     plot(fit, type = "locus")
#' }
#' @export
plot.MicResult <- function(x, type = c(
                               "genome", "effects", "manhattan", "qq", "locus",
                               "eqtl", "steps", "founders", "founderScan",
                               "interactions", "levels", "chains"
                           ), ..., response = NULL, feature = NULL) {
    type <- match.arg(type)
    features <- micFeatures(x)
    always <- c("manhattan", "qq", "interactions", "levels")
    if (!nrow(features) && !type %in% always) type <- "nothing"
    switch(type,
        nothing = .notice("Nothing was found"),
        genome = .plotGenome(x, features, ...),
        effects = .plotEffects(
            micPairs(x), utils::head(features$feature, 25L), ...
        ),
        manhattan = .plotManhattan(x, response, ...),
        qq = .plotQq(x, response, ...),
        locus = .plotLocus(x, feature, ...),
        eqtl = .plotEqtl(x, ...),
        steps = .plotSteps(x, ...),
        founders = .plotFounders(x, feature, response, ...),
        founderScan = .plotFounderScan(x, feature, response, ...),
        interactions = .plotInteractions(x, ...),
        levels = .plotLevels(x, feature, response, ...),
        chains = .plotChains(x, ...)
    )
    invisible(x)
}

.notice <- function(text) {
    graphics::plot.new()
    graphics::text(0.5, 0.5, text, col = "grey40")
}

.orange <- "#D55E00"
.blue <- "#0072B2"

# Names that would be cut to the same text keep their ends instead.
.shorten <- function(x) {
    size <- nchar(x)
    short <- ifelse(size > 26L, paste0(substr(x, 1L, 23L), "..."), x)
    alike <- size > 26L & short %in% short[duplicated(short) & !duplicated(x)]
    ends <- paste0(substr(x, 1L, 8L), "...", substring(x, size - 14L))
    ifelse(alike, ends, short)
}

.legend <- function(names, ..., where = "topright") {
    graphics::legend(where, legend = names, bty = "n", cex = 0.7, ...)
}

# What to divide positions by, named by the unit that the summary uses.
.unit <- function(x, end) {
    if ("cM" %in% .table(x, "chromosomes")$unit) {
        return(c(cM = 1))
    }
    if (end < 1e7) c(kb = 1e3) else c(Mb = 1e6)
}

# Margins that fit the names, in lines of text.
.margins <- function(below, left) {
    lines <- function(names) 2 + 0.38 * max(nchar(.shorten(names)), 6L)
    graphics::par(mar = c(lines(below), lines(left), 2.5, 1))
}

# Draw with these defaults, except where the user's own arguments say otherwise.
.draw <- function(fun, defaults, ...) {
    do.call(fun, utils::modifyList(defaults, list(...)))
}

# The chromosomes end to end.
.genome <- function(x) {
    table <- .table(x, "chromosomes")
    if (is.null(table$name)) table$name <- table$chrom
    sizes <- tapply(table$end, table$name, max)
    names <- names(sizes)[order(
        !grepl("^[0-9]+$", names(sizes)), nchar(names(sizes)), names(sizes)
    )]
    sizes <- sizes[names] + 0.002 * sum(sizes)
    starts <- cumsum(sizes) - sizes
    place <- function(rows) {
        name <- table$name[match(rows$chrom, table$chrom)]
        as.vector(starts[match(name, names)]) + rows$pos
    }
    list(
        names = names, starts = starts, sizes = sizes, total = sum(sizes),
        middles = starts + sizes / 2, place = place
    )
}

.genomeAxes <- function(genome, top, defaults, ...) {
    .draw(graphics::plot, utils::modifyList(list(
        x = NA, xlim = c(0, genome$total), ylim = c(0, top), xaxt = "n",
        bty = "n", las = 1, xlab = "Chromosome"
    ), defaults), ...)
    shaded <- seq_along(genome$sizes) %% 2L == 0L
    graphics::rect(genome$starts, 0, genome$starts + genome$sizes, top,
        col = ifelse(shaded, "grey94", NA), border = NA
    )
    graphics::axis(1, genome$middles, genome$names,
        tick = FALSE, cex.axis = 0.7, line = -1
    )
}

# Label up to `most` points by priority, each only where it meets no other.
.labelPoints <- function(x, y, names, most, priority = y, font = 1L) {
    names <- .shorten(names)
    width <- 1.1 * graphics::strwidth(names, cex = 0.7, font = font)
    height <- 1.3 * graphics::strheight("X", cex = 0.7)
    shown <- integer()
    for (at in order(-priority)[seq_len(min(length(x), 20L * most))]) {
        meets <- abs(x[shown] - x[at]) < (width[shown] + width[at]) / 2 &
            abs(y[shown] - y[at]) < height
        if (length(shown) < most && !is.na(x[at]) && !any(meets)) {
            shown <- c(shown, at)
        }
    }
    if (length(shown)) {
        graphics::text(x[shown], y[shown], names[shown],
            pos = 3, offset = 0.3, cex = 0.7, font = font, xpd = TRUE
        )
    }
}

.plotGenome <- function(x, features, ...) {
    y <- features$bits_saved
    costed <- is(x, "MicSelection") || any(is.finite(features$net_bits))
    measure <- if (costed) "Bits saved" else "Bits"
    if (!any(is.finite(features$pos))) {
        top <- seq_len(min(25L, length(y)))
        return(.plotBars(features$feature[top], y[top], measure, ...))
    }
    genome <- .genome(x)
    at <- genome$place(features)
    .genomeAxes(genome, 1.12 * max(y), list(ylab = measure), ...)
    graphics::segments(at, 0, at, y, col = .blue)
    graphics::points(at, y, pch = 19, col = .blue, cex = 0.8)
    .labelPoints(at, y, features$feature, 6L)
}

.plotBars <- function(names, heights, measure, ...) {
    before <- .margins("", names)
    on.exit(graphics::par(before))
    .draw(graphics::barplot, list(
        height = rev(heights), horiz = TRUE, las = 1,
        names.arg = rev(.shorten(names)), cex.names = 0.75,
        col = .blue, border = NA, xlab = measure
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
    steps <- signif(max(abs(z), na.rm = TRUE) * (-2:2) / 2, 2L)
    .legend(steps,
        where = "bottom", inset = 1, xpd = TRUE, horiz = TRUE,
        title = "beta / se; a dot marks dominance",
        fill = grDevices::hcl.colors(5L, "Blue-Red 3")
    )
    bent <- which(!pairs$mode %in% c("additive", "group"))
    graphics::points(row[bent], column[bent], pch = 21, bg = "white")
    label <- function(side, names) {
        graphics::axis(side, seq_along(names), .shorten(names),
            las = 2, cex.axis = 0.7, tick = FALSE, line = -0.7
        )
    }
    label(2, features)
    if (named) label(1, responses)
    graphics::box(col = "grey70")
}
