# Founder effects, effects that depend on something, and chains.

# The rows of the table's first pair that fits.
.onePair <- function(table, feature, response) {
    if (!is.null(feature)) table <- table[table$feature == feature, ]
    if (!is.null(response)) table <- table[table$response == response, ]
    if (!nrow(table)) {
        .inputError("Nothing to draw for ", toString(c(feature, response)), ".")
    }
    first <- table[1L, ]
    table[table$feature == first$feature & table$response == first$response, ]
}

.pairTitle <- function(rows) {
    paste(.shorten(rows$feature[1L]), "on", .shorten(rows$response[1L]))
}

# Estimates side by side, each with two standard errors.
.plotEstimates <- function(rows, names, y, colours, fill, label, ...) {
    before <- .margins(names, "")
    on.exit(graphics::par(before))
    at <- seq_along(y)
    .draw(graphics::plot, list(
        x = NA, xlim = c(0.5, length(y) + 0.5), xaxt = "n", bty = "n", las = 1,
        ylim = range(0, y - 2 * rows$se, y + 2 * rows$se, na.rm = TRUE),
        xlab = "", ylab = label, main = .pairTitle(rows)
    ), ...)
    graphics::axis(1, at, .shorten(names), las = 2, cex.axis = 0.8)
    graphics::abline(h = 0, col = "grey60")
    graphics::abline(h = rows$mean_beta[1L], col = .orange, lty = 2)
    graphics::segments(at, y - 2 * rows$se, at, y + 2 * rows$se, col = colours)
    graphics::points(at, y, pch = 21, col = colours, bg = fill, cex = 1.4)
}

.plotFounders <- function(x, feature, response, ...) {
    if (!nrow(micFounderEffects(x))) {
        return(.notice("No locus has founder effects"))
    }
    rows <- .onePair(micFounderEffects(x), feature, response)
    colours <- .callPython("colours", founders = rows$founder)
    .plotEstimates(
        rows, rows$founder, rows$effect, colours,
        ifelse(rows$allele == 1L, colours, "white"),
        "Founder effect (filled: high allele)", ...
    )
}

.plotFounderScan <- function(x, feature, response, ...) {
    if (!nrow(.table(x, "founder_scans"))) {
        return(.notice("No locus has founder effects"))
    }
    rows <- .onePair(.table(x, "founder_scans"), feature, response)
    rows <- rows[order(rows$pos), ]
    founders <- unique(rows$founder)
    colours <- .callPython("colours", founders = founders)
    unit <- .unit(x, max(rows$pos))
    at <- rows$pos / unit
    .draw(graphics::plot, list(
        x = NA, xlim = range(at) + c(0, 0.25 * diff(range(at))), bty = "n",
        ylim = range(rows$effect), las = 1, main = .pairTitle(rows),
        xlab = paste0("Chromosome ", rows$chrom[1L], " (", names(unit), ")"),
        ylab = "Founder effect"
    ), ...)
    for (one in seq_along(founders)) {
        mine <- rows$founder == founders[one]
        graphics::lines(at[mine], rows$effect[mine], col = colours[one])
    }
    columns <- 1L + length(colours) %/% 12L
    .legend(founders, col = colours, lwd = 2, ncol = columns)
}

.plotLevels <- function(x, feature, response, ...) {
    if (!nrow(micLevelEffects(x))) {
        return(.notice("No effect was split by level"))
    }
    rows <- .onePair(micLevelEffects(x), feature, response)
    rows <- rows[rows$other == rows$other[1L], ]
    .plotEstimates(
        rows, rows$level, rows$beta, .blue, .blue, "Effect (dashed: mean)", ...
    )
}

.plotInteractions <- function(x, ...) {
    found <- micInteractions(x)
    found <- found[!found$other %in% micLevelEffects(x)$other, ]
    if (!nrow(found)) {
        return(.notice("No two loci interact"))
    }
    if (!any(is.finite(found$pos))) {
        names <- utils::head(paste(found$feature, "x", found$other), 25L)
        evidence <- -log10(found$p_value[seq_along(names)] + 1e-300)
        return(.plotBars(names, evidence, "-log10 p", ...))
    }
    genome <- .genome(x)
    one <- genome$place(found)
    two <- genome$place(list(chrom = found$other_chrom, pos = found$other_pos))
    .genomeAxes(genome, genome$total, list(
        yaxt = "n", xlab = "Chromosome of one locus", ylab = "Of the other"
    ), ...)
    graphics::axis(2, genome$middles, genome$names,
        tick = FALSE, cex.axis = 0.7, las = 1
    )
    colours <- grDevices::adjustcolor(c(.blue, .orange), 0.6)
    graphics::points(pmin(one, two), pmax(one, two),
        pch = 16, col = colours[1L + found$removable],
        cex = sqrt(pmin(-log10(found$p_value), 40)) / 2.5
    )
    .legend(c("on any scale", "a change of scale removes it"),
        where = "bottomright", pch = 16, col = colours, title = "Area: -log10 p"
    )
}

.plotChains <- function(x, ...) {
    found <- micChains(x)
    found <- found[found$probability >= 0.1, ]
    if (!nrow(found)) {
        return(.notice("No mediator stands out"))
    }
    found <- utils::head(found[order(-found$probability), ], 15L)
    found <- found[order(found$feature, found$mediator), ]
    nodes <- found[c("feature", "mediator", "response")]
    y <- do.call(rbind, lapply(nodes, function(names) {
        (match(names, unique(names)) - 0.5) / length(unique(names))
    }))
    .draw(graphics::matplot, list(
        x = 1:3, y = y, type = "l", lty = 1, axes = FALSE, xlab = "", ylab = "",
        xlim = c(0.6, 3.4), ylim = c(1.1, -0.05),
        col = ifelse(found$probability > 0.5, .blue, .orange),
        lwd = 0.5 + 5 * pmin(abs(found$share), 1)
    ), ...)
    graphics::axis(3, 1:3, c("Locus", "Mediator", "Response"), tick = FALSE)
    graphics::text(row(y), y, .shorten(t(nodes)), pos = 3, cex = 0.7)
    .legend(c("probability above 0.5", "0.1 to 0.5"),
        where = "bottom", horiz = TRUE, lwd = 2, col = c(.blue, .orange)
    )
}
