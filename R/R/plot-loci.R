# One locus, the eQTL map, and a search's steps.

.plotLocus <- function(x, feature, ...) {
    sets <- credibleSets(x)
    features <- micFeatures(x)
    withSets <- features$feature[features$feature %in% sets$feature]
    if (is.null(feature) && !length(withSets)) {
        return(.notice("No credible sets"))
    }
    if (is.null(feature)) feature <- withSets[1L]
    if (!feature %in% sets$feature) {
        .inputError("'", feature, "' has no credible set.")
    }
    members <- sets[sets$feature == feature, ]
    lead <- members[members$member == feature, ][1L, ]
    title <- paste0(.shorten(feature), ": ", nrow(members), " in the 95% set")
    if (!isTRUE(is.finite(lead$pos))) {
        members <- utils::head(members, 25L)
        return(.plotBars(members$member, members$probability, "Probability",
            main = title, ...
        ))
    }
    members <- members[members$chrom %in% lead$chrom, ]
    unit <- .unit(x, max(members$pos))
    scale <- unname(unit)
    row <- features[features$feature == feature, ]
    interval <- c(row$interval_start, row$interval_end) / scale
    genes <- micCandidates(x)
    genes <- utils::head(genes[genes$feature == feature, ], 150L)
    at <- members$pos / scale
    height <- max(members$probability)
    span <- range(at, interval, na.rm = TRUE)
    .draw(graphics::plot, list(
        x = NA, xlim = span + c(-1, 1) * max(0.15 * diff(span), 0.01),
        ylim = height * c(if (nrow(genes)) -0.75 else 0, 1.1), yaxt = "n",
        bty = "n", main = title, ylab = "Probability",
        xlab = paste0("Chromosome ", lead$chrom, " (", names(unit), ")")
    ), ...)
    graphics::axis(2, pretty(c(0, height)), las = 1)
    if (length(interval)) {
        graphics::rect(interval[1L], -height, interval[2L], 1.1 * height,
            col = "grey94", border = NA
        )
    }
    graphics::segments(at, 0, at, members$probability, col = "grey40")
    graphics::points(at, members$probability,
        pch = 19, col = ifelse(members$member == feature, .orange, .blue)
    )
    .legend(c("chosen", "others in the set", "95% interval"),
        pch = c(19, 19, 15), col = c(.orange, .blue, "grey85")
    )
    if (nrow(genes)) .plotGenes(genes, scale, height)
}

.plotGenes <- function(genes, scale, height) {
    lane <- rank(genes$start, ties.method = "first") %% 4L
    y <- -height * (0.2 + 0.17 * lane)
    graphics::segments(genes$start / scale, y, genes$end / scale, y,
        lwd = 4, lend = "butt", col = ifelse(genes$rank == 1L, .orange, .blue)
    )
    middle <- (genes$start + genes$end) / 2 / scale
    .labelPoints(middle, y, genes$gene, nrow(genes), -genes$rank, font = 3L)
}

.plotEqtl <- function(x, ...) {
    pairs <- micPairs(x)
    if (is.null(pairs$cis_trans)) {
        .inputError("The eQTL map needs positions of features and responses.")
    }
    genome <- .genome(x)
    responses <- micResponses(x)
    y <- genome$place(responses)[match(pairs$response, responses$response)]
    .genomeAxes(genome, genome$total, list(
        yaxt = "n", xlab = "Marker's chromosome", ylab = "Gene's chromosome"
    ), ...)
    graphics::axis(2, genome$middles, genome$names,
        tick = FALSE, cex.axis = 0.7, las = 1
    )
    graphics::points(genome$place(pairs), y,
        pch = 20, cex = min(1, 30 / sqrt(nrow(pairs))),
        col = ifelse(pairs$cis_trans %in% "cis", .orange, .blue)
    )
    .legend(c("cis", "trans"),
        where = "bottom", inset = 1, xpd = TRUE, horiz = TRUE, pch = 19,
        col = c(.orange, .blue)
    )
}

.plotSteps <- function(x, ...) {
    if (!is(x, "MicSelection")) {
        .inputError("Only a selection has steps; this is a scan.")
    }
    bits <- -c(0, micSteps(x)$total_bits_saved)
    .draw(graphics::plot, list(
        x = seq_along(bits) - 1L, y = bits, type = "o", pch = 20, col = .blue,
        bty = "n", las = 1, xlab = "Step", ylab = "Description length (bits)"
    ), ...)
}
